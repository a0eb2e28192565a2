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
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.reading.chunks import BadRow, LineCounter, ParsedRows
from rps_spark.reading.tables.long_tables import Lines, with_text_items
from rps_spark.reading.tables.sessions import (
    CLOSED,
    DROPPED,
    LATE,
    LEFT_OUT,
    OPEN,
    OWN_STATUSES,
    PAST,
    STATUS,
    TOO_LONG,
    Cutoffs,
    with_statuses,
)
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import KEY_JOINT
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.resources import cores
from rps_spark.spark.shared_disk import check_rows_written, write_whole
from rps_spark.spark.sources.scans import LeftOut, Scan, ScanLayout, Source
from rps_spark.spark.streaming.past_sessions import add_outlines, drop_old_outlines, with_outlines
from rps_spark.spark.streaming.session_files import MOST_LINES_PER_TASK, SessionFiles
from rps_spark.spark.streaming.session_lines import (
    REPORT,
    parse_lines,
    read_reports,
    rejected_line,
    report_on,
    stored_fields,
)
from rps_spark.spark.udfs import map_parsed, map_whole_keys
from rps_spark.state.snapshot import OpenSessions, PastSessions, Watermark

_FEWEST_LINES_PER_TASK = 20_000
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

    files: SessionFiles
    schema: InputSchema
    chosen_partitions: int | None

    def move_on(self, engine: SparkEngine, before: OpenSessions, watermark: Watermark, number: int) -> SessionsMoved:
        """Add the engine's lines to the sessions that were open, for the snapshot of this `number`."""
        # A batch that is run again, or by a second writer, must not write over what a snapshot names.
        folder = f"{number:012d}-{secrets.token_hex(4)}"
        new = engine.with_whole_records(lambda: self._write_new_lines(engine.source, watermark, f"{folder}/new"))
        lines = new.unionByName(self._open_lines(before), allowMissingColumns=True) if before.lines else new
        flagged = lines.withColumn(OPEN, F.when(F.col(STATUS) == OPEN, True))
        left_out, (line_count, held_count, open_count) = read_reports(flagged, "key", STATUS, OPEN)
        if held_count != before.lines:
            raise self.files.lost(before.folder, before.lines)
        lines = lines.select(*self._fields.names).where(F.col("key").isNotNull())
        if left_out.earliest is None or left_out.latest is None:
            return SessionsMoved(replace(self._as_source(new, 1), left_out=left_out), before, [])

        timing = self.schema.timing
        cutoffs = _cutoffs(before, watermark, left_out.latest - timing.delay_seconds)
        if left_out.earliest < cutoffs.applied:
            since = max(left_out.earliest, cutoffs.horizon) - timing.gap_seconds * 2
            lines = with_outlines(self.files, lines, before, since)
        lines = self._write_statuses(lines, self._partitions(line_count), cutoffs, f"{folder}/lines")
        counts, too_long = _count_statuses(lines)
        own_count = line_count - held_count + open_count
        check_rows_written(own_count, sum(counts[status] for status in OWN_STATUSES), self.files.state)

        still_open = replace(before, folder=folder, lines=counts[OPEN] + counts[LEFT_OUT])
        if counts[PAST]:
            ended = PastSessions(f"{folder}-past", counts[PAST], cutoffs.reached)
            still_open = add_outlines(self.files, still_open, ended, lines)
        closed = self._as_source(lines, self._partitions(counts[CLOSED]))
        closed = replace(closed, left_out=self._with_rejected(left_out, lines, counts))
        return SessionsMoved(closed, drop_old_outlines(still_open, cutoffs, timing.gap_seconds), too_long)

    def earliest_open(self, sessions: OpenSessions) -> float:
        """Return the time of the earliest line of any open session, or infinity if none is open."""
        if not sessions.lines:
            return math.inf
        return float(self._open_lines(sessions).agg(F.min("time")).collect()[0][0])

    def _with_rejected(self, left_out: LeftOut, lines: DataFrame, counts: dict[str, int]) -> LeftOut:
        """Add the lines that were late, and those of sessions that are too long, to a batch's bad ones."""

        def rejected() -> Iterator[BadRow]:
            yield from left_out.bad_rows()
            for line in lines.where(F.col(STATUS).isin(LATE, DROPPED)).toLocalIterator():
                yield rejected_line(line.asDict(), line[STATUS] == LATE, self.schema)

        tally = replace(left_out.tally, late_rows=counts[LATE], long_rows=counts[TOO_LONG])
        return left_out._replace(tally=tally, bad_rows=rejected, rejected_lines=counts[LATE] + counts[DROPPED])

    @property
    def _fields(self) -> pa.Schema:
        return stored_fields(self.schema).append(pa.field(STATUS, pa.string()))

    def _write_new_lines(self, source: Source, watermark: Watermark, name: str) -> DataFrame:
        """Read the batch once, and store its good lines beside the reports on the others."""
        schema = self.schema
        struct = pa.unify_schemas([self._fields, REPORT])

        def lines_and_reports(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
            counter = LineCounter()
            for lines in parsed:
                tables = [struct.empty_table(), report_on(lines, counter, schema.selection.on_bad_row, watermark)]
                if isinstance(lines, Lines):
                    tables.append(with_text_items(lines.table).cast(stored_fields(schema)))
                yield pa.concat_tables(tables, promote_options="default")

        frame = map_parsed(source, lambda chunk: parse_lines(chunk, schema, watermark), lines_and_reports, struct)
        with plain_errors():
            return write_whole(frame, self.files.state, lambda rows: self.files.write(rows, name, struct))

    def _write_statuses(self, lines: DataFrame, partitions: int, cutoffs: Cutoffs, name: str) -> DataFrame:
        gap = self.schema.timing.gap_seconds
        most_lines = self.schema.timing.most_session_lines
        by_key = lines.repartition(partitions, "key").sortWithinPartitions("key")
        frame = map_whole_keys(by_key, lambda some: with_statuses(some, gap, cutoffs, most_lines), self._fields)
        return self.files.write(frame, name, self._fields)

    def _open_lines(self, sessions: OpenSessions) -> DataFrame:
        lines = self.files.read(f"{sessions.folder}/lines", self._fields, sessions.lines)
        return lines.where(F.col(STATUS).isin(OPEN, LEFT_OUT))

    def _as_source(self, lines: DataFrame, partitions: int) -> Source:
        """Make a source of the closed sessions among some lines."""
        closed = lines.where(F.col(STATUS) == CLOSED).select(*stored_fields(self.schema).names)
        scan = Scan(closed.repartition(partitions, "key"), ScanLayout("sessions", "the sessions"))
        return Source((scan,), self.schema, group_partitions=partitions)

    def _partitions(self, lines: int) -> int:
        """Choose how many tasks share some lines: one for each core, unless that leaves each very few or very many."""
        if self.chosen_partitions:
            return self.chosen_partitions
        count = min(cores(self.files.spark) or _ASSUMED_CORES, lines // _FEWEST_LINES_PER_TASK)
        return max(count, math.ceil(lines / MOST_LINES_PER_TASK), 1)


def _cutoffs(before: OpenSessions, watermark: Watermark, moved_to: float) -> Cutoffs:
    horizon, applied = (-math.inf if time is None else time for time in (before.horizon, watermark.applied))
    return Cutoffs(horizon, applied, max(applied, moved_to))


def _count_statuses(lines: DataFrame) -> tuple[dict[str, int], list[str]]:
    """Return how many lines have each status, and the first few keys of sessions that are too long."""
    statuses = (*OWN_STATUSES, LEFT_OUT, TOO_LONG, PAST)
    counts = (F.count_if(F.col(STATUS) == status).alias(status) for status in statuses)
    keys = F.sort_array(F.collect_list(F.when(F.col(STATUS) == TOO_LONG, F.col("key"))))
    (row,) = lines.agg(*counts, F.slice(keys, 1, _NAMED_SESSIONS).alias("keys")).collect()
    return {status: row[status] for status in statuses}, [key.replace(KEY_JOINT, ", ") for key in row["keys"]]
