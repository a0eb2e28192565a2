"""The folders of Parquet files in which a state keeps the lines of its sessions."""

from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import StateError
from rps_spark.phrases import counted
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.files import READER_OPTIONS, UNCHECKED_FILES
from rps_spark.state.checkpoint import START_OVER
from rps_spark.state.snapshot import OpenSessions
from rps_spark.state.store import SESSIONS, Store

MOST_LINES_PER_TASK = 2_000_000


@dataclass(frozen=True)
class SessionFiles:
    """Reads and writes the folders within a state's `sessions`."""

    spark: SparkSession
    store: Store

    @property
    def state(self) -> str:
        return self.store.folder.location

    def write(self, frame: DataFrame, name: str, schema: pa.Schema) -> DataFrame:
        """Write a frame to a folder, and return what reads it back."""
        with plain_errors():
            frame.write.options(**UNCHECKED_FILES).mode("overwrite").parquet(self._location(name))
        return self._read(name, schema)

    def read(self, name: str, schema: pa.Schema, lines: int) -> DataFrame:
        """Read a folder that a snapshot names, with so many lines."""
        if not self.store.folder.names(f"{SESSIONS}/{name}"):
            raise self.lost(name, lines)
        return self._read(name, schema)

    def lost(self, name: str | None, lines: int) -> StateError:
        return StateError(
            f"{self.state}/{SESSIONS}/{name} should hold {counted(lines, 'line')} of sessions, and "
            f"some are missing. {START_OVER}"
        )

    def _read(self, name: str, schema: pa.Schema) -> DataFrame:
        reader = self.spark.read.format("parquet").options(**READER_OPTIONS).schema(from_arrow_schema(schema))
        return reader.load(self._location(name))

    def _location(self, name: str) -> str:
        return f"{spark_location(self.state)}/{SESSIONS}/{name}"


def prune_sessions(store: Store, number: int, before: OpenSessions, now: OpenSessions) -> None:
    """Delete all sessions but those of snapshot `number` and of the one before, to which a run may fall back."""
    store.prune_sessions(number, before.folders | now.folders)
    if now.folder != before.folder:
        store.folder.delete_folder(f"{SESSIONS}/{now.folder}/new")
