"""Sessions that span micro-batches. The lines of the open ones are kept as Parquet files in the state.

A batch writes its checked lines, sorts them together with the open ones, and writes them again with the status of their
sessions. Its snapshot names that folder, so the open sessions move on exactly when the sample does.
"""

import math
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import StateError
from rps_spark.phrases import counted
from rps_spark.reading.chunks import LineCounter, ParsedRows
from rps_spark.reading.keys import KEY_JOINT
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.long_tables import Lines
from rps_spark.reading.tables.sessions import CLOSED, LEFT_OUT, OPEN, STATUS, TOO_LONG, with_statuses
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.resources import cores
from rps_spark.spark.sources.files import READER_OPTIONS, UNCHECKED_FILES
from rps_spark.spark.sources.scans import Scan, ScanLayout, Source
from rps_spark.spark.streaming.session_lines import REPORT, on_time, parse_lines, read_reports, report_on, stored_fields
from rps_spark.spark.udfs import map_parsed, map_whole_keys
from rps_spark.state.checkpoint import START_OVER
from rps_spark.state.snapshot import OpenSessions, Watermark
from rps_spark.state.store import SESSIONS, Store

_FEWEST_LINES_PER_TASK = 20_000
_MOST_LINES_PER_TASK = 2_000_000
# Over Spark Connect, which does not tell.
_ASSUMED_CORES = 200
_NAMED_SESSIONS = 5


class SessionsMoved(NamedTuple):
    """What a micro-batch has done to the sessions."""

    closed: Source
    still_open: OpenSessions
    too_long: list[str]
    """The keys of the first few sessions that it has left out."""


@dataclass(frozen=True)
class SessionStore:
    """The open sessions of one state, as one micro-batch sees them."""

    spark: SparkSession
    store: Store
    reading: Reading
    chosen_partitions: int | None

    def move_on(self, engine: SparkEngine, before: OpenSessions, watermark: Watermark, number: int) -> SessionsMoved:
        """Add the engine's lines to the sessions that were open, for the snapshot of this `number`."""
        # A batch that is run again, or by a second writer, must not write over what a snapshot names.
        folder = f"{number:012d}-{secrets.token_hex(4)}"
        new = engine.with_whole_records(lambda: self._write_new_lines(engine.source, watermark, f"{folder}/new"))
        lines = new.unionByName(self._open_lines(before), allowMissingColumns=True) if before.lines else new
        left_out, (line_count, open_count) = read_reports(lines, "key", STATUS)
        if open_count != before.lines:
            raise self._lost(before)
        lines = lines.select(*self._fields.names).where(F.col("key").isNotNull())
        if left_out.latest is None or line_count == open_count:
            return SessionsMoved(replace(self._as_source(new, 1), left_out=left_out), before, [])

        reached = watermark.moved(left_out.latest - self.reading.timing.delay_seconds).reached
        assert reached is not None
        lines = self._write_statuses(lines, self._partitions(line_count), reached, f"{folder}/lines")
        counts, too_long = _count_statuses(lines)
        left_out = left_out._replace(tally=replace(left_out.tally, long_rows=counts[TOO_LONG]))
        closed = self._as_source(lines, self._partitions(counts[CLOSED]))
        still_open = OpenSessions(folder, counts[OPEN] + counts[LEFT_OUT])
        return SessionsMoved(replace(closed, left_out=left_out), still_open, too_long)

    @property
    def _fields(self) -> pa.Schema:
        return stored_fields(self.reading).append(pa.field(STATUS, pa.string()))

    def _write_new_lines(self, source: Source, watermark: Watermark, name: str) -> DataFrame:
        """Read the batch once, and store its good lines beside the reports on the others."""
        reading = self.reading
        schema = pa.unify_schemas([self._fields, REPORT])

        def lines_and_reports(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
            counter = LineCounter()
            for lines in parsed:
                tables = [schema.empty_table(), report_on(lines, counter, reading.selection.on_bad_row, watermark)]
                if isinstance(lines, Lines):
                    tables.append(on_time(lines, watermark).cast(stored_fields(reading)))
                yield pa.concat_tables(tables, promote_options="default")

        frame = map_parsed(source, lambda chunk: parse_lines(chunk, reading, watermark), lines_and_reports, schema)
        return self._write(frame, name, schema)

    def _write_statuses(self, lines: DataFrame, partitions: int, watermark: float, name: str) -> DataFrame:
        gap = self.reading.timing.gap_seconds
        most_lines = self.reading.timing.most_session_lines
        by_key = lines.repartition(partitions, "key").sortWithinPartitions("key")
        frame = map_whole_keys(by_key, lambda some: with_statuses(some, gap, watermark, most_lines), self._fields)
        return self._write(frame, name, self._fields)

    def _open_lines(self, sessions: OpenSessions) -> DataFrame:
        name = f"{sessions.folder}/lines"
        if not self.store.folder.names(f"{SESSIONS}/{name}"):
            raise self._lost(sessions)
        return self._read(name, self._fields).where(F.col(STATUS).isin(OPEN, LEFT_OUT))

    def _as_source(self, lines: DataFrame, partitions: int) -> Source:
        """Make a source of the closed sessions among some lines."""
        closed = lines.where(F.col(STATUS) == CLOSED).select(*stored_fields(self.reading).names)
        scan = Scan(closed.repartition(partitions, "key"), ScanLayout("sessions", "the sessions"))
        return Source((scan,), self.reading, group_partitions=partitions)

    def _partitions(self, lines: int) -> int:
        """Choose how many tasks share some lines: one for each core, unless that leaves each very few or very many."""
        if self.chosen_partitions:
            return self.chosen_partitions
        count = min(cores(self.spark) or _ASSUMED_CORES, lines // _FEWEST_LINES_PER_TASK)
        return max(count, math.ceil(lines / _MOST_LINES_PER_TASK), 1)

    def _write(self, frame: DataFrame, name: str, schema: pa.Schema) -> DataFrame:
        """Write a frame to a folder, and return what reads it back."""
        with plain_errors():
            frame.write.options(**UNCHECKED_FILES).mode("overwrite").parquet(self._location(name))
        return self._read(name, schema)

    def _read(self, name: str, schema: pa.Schema) -> DataFrame:
        reader = self.spark.read.format("parquet").options(**READER_OPTIONS).schema(from_arrow_schema(schema))
        return reader.load(self._location(name))

    def _location(self, name: str) -> str:
        return f"{spark_location(self.store.folder.location)}/{SESSIONS}/{name}"

    def _lost(self, sessions: OpenSessions) -> StateError:
        return StateError(
            f"{self.store.folder.location}/{SESSIONS}/{sessions.folder} should hold "
            f"{counted(sessions.lines, 'line')} of open sessions, and some are missing. {START_OVER}"
        )


def prune_sessions(store: Store, number: int, before: OpenSessions, now: OpenSessions) -> None:
    """Delete all sessions but those of snapshot `number` and of the one before, to which a run may fall back."""
    for name in store.folder.names(SESSIONS):
        written_for = name.partition("-")[0]
        if written_for.isdigit() and int(written_for) <= number and name not in (before.folder, now.folder):
            store.folder.delete_folder(f"{SESSIONS}/{name}")
    if now.folder != before.folder:
        store.folder.delete_folder(f"{SESSIONS}/{now.folder}/new")


def _count_statuses(lines: DataFrame) -> tuple[dict[str, int], list[str]]:
    """Return how many lines have each status, and the first few keys of sessions that are too long."""
    statuses = (OPEN, CLOSED, LEFT_OUT, TOO_LONG)
    counts = (F.count_if(F.col(STATUS) == status).alias(status) for status in statuses)
    keys = F.sort_array(F.collect_list(F.when(F.col(STATUS) == TOO_LONG, F.col("key"))))
    (row,) = lines.agg(*counts, F.slice(keys, 1, _NAMED_SESSIONS).alias("keys")).collect()
    return {status: row[status] for status in statuses}, [key.replace(KEY_JOINT, ", ") for key in row["keys"]]
