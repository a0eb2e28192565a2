"""Where a new stream on an Iceberg table starts.

Iceberg's stream begins with the files that the oldest surviving snapshot added, which misses the rows of
expired snapshots and fails on an overwrite. So the table is first read as it stands, and followed from there.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.reading.files.paths import is_table_name
from rps_spark.reading.options import Reading
from rps_spark.spark.sources.catalog import described, refresh
from rps_spark.spark.sources.inputs import is_named

FROM_TIMESTAMP = "stream-from-timestamp"


@dataclass(frozen=True)
class IcebergTable:
    spark: SparkSession
    location: str

    @staticmethod
    def at(spark: SparkSession, location: str, reading: Reading) -> "IcebergTable | None":
        provider = reading.format
        if is_table_name(location):
            refresh(spark, location.removeprefix("table:"))
            provider = described(spark, location.removeprefix("table:")).get("Provider")
        return IcebergTable(spark, location) if (provider or "").lower() == "iceberg" else None

    def _metadata(self, kind: str) -> DataFrame:
        if not is_named(self.location):
            return self.spark.read.format("iceberg").load(f"{spark_location(self.location)}#{kind}")
        return self.spark.table(f"{self.location.removeprefix('table:')}.{kind}")

    def current_snapshot(self) -> int | None:
        return next((row.snapshot_id for row in self._metadata("refs").collect() if row.name == "main"), None)

    def time_after(self, start: int) -> int | None:
        """Return the millisecond at which the snapshot after `start` was committed, or None if there is none yet."""
        snapshot = self.current_snapshot()
        rows = self._metadata("snapshots").selectExpr("snapshot_id", "parent_id", "unix_millis(committed_at)").collect()
        known = {snapshot_id: (parent, time) for snapshot_id, parent, time in rows}
        # From the current snapshot back to the one after `start`.
        times: list[int] = []
        while snapshot != start and snapshot in known:
            snapshot, time = known[snapshot]
            times.append(time)
        # Iceberg finds a stream's first snapshot by its time alone.
        is_ambiguous = any(later <= times[-1] for later in times[:-1])
        if snapshot != start or is_ambiguous:
            raise StateError(
                f"{self.location} has no unbroken history since snapshot {start}, at which the state took it: "
                f"snapshots have expired or were rolled back. Use a new {option('state')}, which takes the table as "
                "it stands."
            )
        return times[-1] if times else None
