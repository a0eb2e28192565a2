"""The versions of a Delta or Iceberg table: from which one a stream goes on, and which commits changed rows."""

import re
from dataclasses import dataclass

from pyspark.sql import DataFrame, Row, SparkSession

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.spark.sources.catalog import delta_history, delta_id, delta_table_at, refresh
from rps_spark.spark.sources.inputs import is_named
from rps_spark.spark.streaming.readers import Reader
from rps_spark.state.taken import Taken

# The metrics of a Delta commit that took rows away, with or without deletion vectors.
_REMOVAL = re.compile(r"num(Target)?(RemovedFiles|FilesRemoved|DeletedRows|UpdatedRows|RowsDeleted|RowsUpdated)")
_UPKEEP = ("OPTIMIZE", "REORG", "VACUUM")


def table_of(spark: SparkSession, reader: Reader) -> "DeltaTable | IcebergTable | None":
    """Return the table that a reader reads, or None if its input has no versions."""
    if reader.format == "iceberg":
        return IcebergTable(spark, reader.location)
    return DeltaTable(spark, reader.location) if reader.format == "delta" else None


@dataclass(frozen=True)
class DeltaTable:
    spark: SparkSession
    location: str

    @property
    def _name(self) -> str:
        if is_named(self.location):
            return self.location.removeprefix("table:")
        return delta_table_at(self.spark, spark_location(self.location))

    def id(self) -> str | None:
        return delta_id(self.spark, self._name)

    def current_version(self) -> int | None:
        return int(delta_history(self.spark, self._name, 1)[0].version)

    def options_after(self, taken: Taken) -> dict[str, str] | None:
        """Return the options of a stream of the commits after the start, or None while there is none."""
        assert taken.table_start is not None
        if self.id() != taken.table_id:
            raise StateError(
                f"{self.location} has been dropped and made again since the state took it. Use a new "
                f"{option('state')}, which takes the table as it stands."
            )
        return None if self.current_version() == taken.table_start else {"startingVersion": str(taken.table_start + 1)}

    def changes_after(self, version: int) -> tuple[int, int]:
        """Return how many later commits have deleted or updated rows, and the last version that was looked at."""
        current = self.current_version() or 0
        # A history is read from its end, which may have moved on.
        commits = delta_history(self.spark, self._name, 2 * (current - version) + 100) if current > version else []
        return sum(_removes_rows(commit) for commit in commits if version < commit.version <= current), current


def _removes_rows(commit: Row) -> bool:
    if commit.operation.startswith(_UPKEEP):
        return False
    metrics = commit.operationMetrics or {}
    has_removed = any(_REMOVAL.fullmatch(name) and count != "0" for name, count in metrics.items())
    return has_removed or "REPLACE" in commit.operation or commit.operationParameters.get("mode") == "Overwrite"


@dataclass(frozen=True)
class IcebergTable:
    """Iceberg's stream begins with the files that the oldest surviving snapshot added.

    That misses the rows of expired snapshots and fails on an overwrite. So the table is first read as it stands.
    """

    spark: SparkSession
    location: str

    def id(self) -> str | None:
        """Return None, since the id of a snapshot already tells its table."""
        return None

    def current_version(self) -> int | None:
        if is_named(self.location):
            refresh(self.spark, self.location.removeprefix("table:"))
        return next((row.snapshot_id for row in self._metadata("refs").collect() if row.name == "main"), None)

    def options_after(self, taken: Taken) -> dict[str, str] | None:
        """Return the options of a stream of the snapshots after the start, or None while there is none."""
        later, reached = self._back_to(taken.table_start)
        # Iceberg finds a stream's first snapshot by its time alone.
        is_ambiguous = any(snapshot.time <= later[-1].time for snapshot in later[:-1])
        if reached != taken.table_start or is_ambiguous:
            raise StateError(
                f"{self.location} has no unbroken history since snapshot {taken.table_start}, at which the state took "
                f"it: snapshots have expired or were rolled back. Use a new {option('state')}, which takes the table "
                "as it stands."
            )
        return {"stream-from-timestamp": str(later[-1].time)} if later else None

    def changes_after(self, version: int) -> tuple[int, int]:
        """Return how many later snapshots have deleted or updated rows, and the last one that was looked at."""
        later, _ = self._back_to(version)
        changes = sum(snapshot.operation in ("overwrite", "delete") for snapshot in later)
        return changes, later[0].snapshot_id if later else version

    def has_expired_snapshots(self) -> bool:
        _, reached = self._back_to(None)
        return reached is not None

    def _back_to(self, version: int | None) -> tuple[list[Row], int | None]:
        """Return the snapshots from the current one back to `version` or to an expired one, and the id reached."""
        reached = self.current_version()
        columns = ("snapshot_id", "parent_id", "operation", "unix_millis(committed_at) AS time")
        known = {row.snapshot_id: row for row in self._metadata("snapshots").selectExpr(*columns).collect()}
        later = []
        while reached != version and reached in known:
            later.append(known[reached])
            reached = known[reached].parent_id
        return later, reached

    def _metadata(self, kind: str) -> DataFrame:
        if not is_named(self.location):
            return self.spark.read.format("iceberg").load(f"{spark_location(self.location)}#{kind}")
        return self.spark.table(f"{self.location.removeprefix('table:')}.{kind}")
