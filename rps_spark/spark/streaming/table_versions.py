"""The versions of a Delta or Iceberg table: from which one a stream goes on, and which commits changed rows."""

import re
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from rps_spark.cluster.locations import file_systems_for, spark_location, with_host
from rps_spark.schema.names import caseless
from rps_spark.spark.sources.catalog import delta_history, delta_id, delta_table_at, refresh
from rps_spark.spark.sources.frames import in_utc
from rps_spark.spark.sources.inputs import is_named
from rps_spark.spark.streaming.changes import Bounds, TableChange
from rps_spark.spark.streaming.delta_log import DeltaLog, files_of
from rps_spark.spark.streaming.readers import UNREACHABLE, Reader
from rps_spark.state.checkpoint import TablePlace
from rps_spark.state.taken import Taken
from rps_spark.storage.paths import full_name

# The metrics of a Delta commit that took rows away, with or without deletion vectors.
_REMOVAL = re.compile(r"num(Target)?(RemovedFiles|FilesRemoved|DeletedRows|UpdatedRows|RowsDeleted|RowsUpdated)")
_UPKEEP = ("OPTIMIZE", "REORG", "VACUUM")
# Iceberg's operations, and the status and the content of an entry in its manifests.
_CHANGING = ("overwrite", "delete")
_EXISTING, _ADDED = 0, 1
_DATA, _POSITION_DELETES = 0, 1
_DELETED_FROM = "referenced_data_file"


def table_of(spark: SparkSession, reader: Reader) -> "DeltaTable | IcebergTable | None":
    """Return the table that a reader reads, or None if its input has no versions."""
    if reader.format == "iceberg":
        return IcebergTable(spark, reader.location)
    return DeltaTable(spark, reader.location, reader.folder) if reader.format == "delta" else None


@dataclass(frozen=True)
class DeltaTable:
    spark: SparkSession
    location: str
    folder: str | None = None
    """Where it lies, if it is a table of a catalog."""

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
        return None if self.current_version() == taken.table_start else {"startingVersion": str(taken.table_start + 1)}

    def changes_after(self, version: int) -> tuple[int, int]:
        """Return how many later commits have deleted or updated rows, and the last version that was looked at."""
        current = self.current_version() or 0
        # A history is read from its end, which may have moved on.
        commits = delta_history(self.spark, self._name, 2 * (current - version) + 100) if current > version else []
        return sum(_removes_rows(commit) for commit in commits if version < commit.version <= current), current

    def change_since(self, place: TablePlace, time_col: str | None, is_followed: bool) -> TableChange | None:
        """Return what keeps a stream from going on from a place by appends alone, if anything does."""
        current = self.current_version() or 0
        if current < place.version or place.table_id not in (None, self.id()):
            return TableChange(f"{self.location} has been dropped and made again", current)
        if current == place.version:
            return None
        cause = f"rows of {self.location} were deleted or updated after its version {place.version}"
        folder = self.folder or full_name(with_host(self.location, self.spark))
        try:
            log = DeltaLog(file_systems_for(self.spark)(folder), folder.rstrip("/"))
            actions = log.commits(place.version, current)
            if not files_of(actions, "remove"):
                if not log.has_lost_files(actions):
                    return None
                cause = f"files of {self.location} were vacuumed before they were read"
            bounds = log.bounds(actions, place.version, time_col) if time_col and place.is_whole else None
        except UNREACHABLE:
            # The commits may have been cleaned up, or only Spark may reach them.
            known = delta_history(self.spark, self._name, current - place.version + 1)
            if known[-1].version > place.version + 1:
                return TableChange(f"{self.location} no longer has the commits after version {place.version}", current)
            return TableChange(cause, current) if self.changes_after(place.version)[0] else None
        return TableChange(cause, current, bounds)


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
        later, _ = self._back_to(taken.table_start)
        return {"stream-from-timestamp": str(later[-1].time)} if later else None

    def change_since(self, place: TablePlace, time_col: str | None, is_followed: bool) -> TableChange | None:
        """Return what keeps a stream from going on from a place by appends alone, if anything does.

        If it `is_followed` already, Spark's checkpoint names that snapshot.
        """
        later, reached = self._back_to(place.version)
        current = later[0].snapshot_id if later else reached
        if reached != place.version:
            return TableChange(f"{self.location} has no unbroken history since snapshot {place.version}", current)
        if any(snapshot.operation in _CHANGING for snapshot in later):
            cause = f"rows of {self.location} were deleted or updated after its snapshot {place.version}"
        elif is_followed and later and not self._metadata("snapshots").where(F.col("snapshot_id") == reached).take(1):
            cause = f"snapshot {place.version} of {self.location} has expired"
        elif not is_followed and any(snapshot.time <= later[-1].time for snapshot in later[:-1]):
            # Iceberg finds a stream's first snapshot by its time alone.
            cause = f"the snapshots of {self.location} are not in the order of their times"
        else:
            return None
        commits = [snapshot.snapshot_id for snapshot in later if snapshot.operation != "replace"]
        return TableChange(cause, current, self._bounds(commits, time_col) if time_col and place.is_whole else None)

    def _bounds(self, commits: list[int], column: str) -> Bounds | None:
        """Return the bounds of a column in the files that some snapshots added, removed or deleted rows from."""
        entries = self._metadata("all_entries")
        measured: Any = entries.schema["readable_metrics"].dataType
        name = next((each for each in measured.names if caseless(each) == caseless(column)), None)
        kind = name and measured[name].dataType["lower_bound"].dataType.typeName()
        if name is None or kind == "string":
            return None
        metrics = F.col("readable_metrics")[name]
        as_text = in_utc if kind == "timestamp" else lambda bound: bound.cast("string")
        file: Any = entries.schema["data_file"].dataType
        files = entries.select(
            "status",
            "snapshot_id",
            "data_file.content",
            "data_file.file_path",
            (F.col(f"data_file.{_DELETED_FROM}") if _DELETED_FROM in file.names else F.lit(None)).alias("target"),
            as_text(metrics["lower_bound"]).alias("low"),
            as_text(metrics["upper_bound"]).alias("high"),
            (metrics["null_value_count"] == F.col("data_file.record_count")).alias("is_null"),
        )
        changed = files.where(F.col("snapshot_id").isin(commits) & (F.col("status") != _EXISTING)).collect()
        found = [row for row in changed if row.content == _DATA]
        targets = self._deleted_from([row for row in changed if row.content != _DATA and row.status == _ADDED])
        if targets:
            found += files.where(F.col("file_path").isin(*targets)).collect()
        is_known = targets is not None and targets <= {row.file_path for row in found}
        if not is_known or any(None in (row.low, row.high) and not row.is_null for row in found):
            return None
        return [(row.low, row.high) for row in found if not row.is_null]

    def _deleted_from(self, deletes: list[Row]) -> set[str] | None:
        """Return the data files that some delete files apply to, or None if that cannot be told."""
        if any(row.content != _POSITION_DELETES for row in deletes):
            return None
        targets = {row.target for row in deletes if row.target}
        if unnamed := {row.file_path for row in deletes if not row.target}:
            positions = self._metadata("position_deletes").where(F.col("delete_file_path").isin(*unnamed))
            pairs = positions.select("delete_file_path", "file_path").distinct().collect()
            if unnamed - {row.delete_file_path for row in pairs}:
                return None
            targets |= {row.file_path for row in pairs}
        return targets

    def changes_after(self, version: int) -> tuple[int, int]:
        """Return how many later snapshots have deleted or updated rows, and the last one that was looked at."""
        later, _ = self._back_to(version)
        changes = sum(snapshot.operation in _CHANGING for snapshot in later)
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
