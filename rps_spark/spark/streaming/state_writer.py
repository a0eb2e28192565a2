"""Take rows into a stream's state, keep those that are set aside, save the snapshot, and write the outputs."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pyspark.sql import SparkSession

from rps_spark.cluster.locations import opener_for
from rps_spark.errors import StateError
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.sampling.sample import ROW_COUNTS
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.sources.scans import Source
from rps_spark.spark.streaming.batch_log import log_batch
from rps_spark.spark.streaming.guard import InputGuard
from rps_spark.spark.streaming.rereading import periods_of
from rps_spark.spark.streaming.session_files import SessionFiles, prune_sessions
from rps_spark.spark.streaming.session_lines import LeftOutLine
from rps_spark.spark.streaming.sessions import SessionStore
from rps_spark.spark.table_outputs import write_patterns
from rps_spark.state.periods import tally_of_periods
from rps_spark.state.rejected import rejected_name
from rps_spark.state.snapshot import Cursor, OpenSessions, Snapshot
from rps_spark.state.store import Store
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.options import Options
from rps_spark.tasks.outlining import BadRowCounter
from rps_spark.tasks.replanning import with_fitting_plan
from rps_spark.tasks.updating import SplitGroups, update_state
from rps_spark.writing.outputs import Outputs
from rps_spark.writing.pattern_table import PatternTable

Results = Callable[[Snapshot], tuple[PatternTable, dict[str, Any]]]
"""Makes a stream's output and its summary of a state."""


@dataclass
class StateWriter:
    """The one writer of a state. It holds no session, since Spark Connect runs it on the server."""

    state: str
    snapshot: Snapshot
    next_number: int
    guard: InputGuard
    source_name: str | None
    outputs: Outputs
    chosen_partitions: int | None
    """The user's number of shuffle partitions. A batch's own session has Spark's default from the checkpoint."""
    results: Results
    is_surveyed: bool = False
    item_type: ItemType | None = None
    is_first_since_start: bool = True

    def __post_init__(self) -> None:
        if self.snapshot.model is not None:
            raise StateError(f"{self.state} holds a classifier, which would fall behind. Use rps classify.")

    def advance(self, engine: SparkEngine, store: Store, batch_id: int) -> Snapshot:
        """Return the snapshot with the batch in it."""
        splits_groups = self.guard.on_change == "ignore"
        return update_state(self.snapshot, engine, read=store.with_contents, splits_groups=splits_groups)

    def apply(self, source: Source, cursor: Cursor, store: Store, files: Sequence[Entry], started: float) -> None:
        """Take a batch into the sample and save the snapshot. `started` is the `perf_counter` at which it began.

        `files` are those of the state's record that it brings.
        """
        engine = self.engine_for(source, store)
        self._record_periods(files, engine)
        before = self.snapshot
        moved = None
        # Sessions that come from Spark's checkpoint have closed already.
        if source.schema.timing.session_gap and not source.left_out:
            moved = self.sessions(engine, store).move_on(
                engine, before.open_sessions or OpenSessions(), before.watermark, self.next_number
            )
            engine = SparkEngine(moved.closed, engine.options)
        try:
            snapshot = self.advance(engine, store, cursor.batch_id)
        except SplitGroups as split:
            # The rebuild that follows stands for the whole batch, and a bad line belongs to no group.
            split.periods |= _periods_of_bad_rows(engine)
            raise
        snapshot = self.with_rejected(snapshot, engine, store, cursor.batch_id)
        more: dict[str, Any] = {"long_sessions": moved.too_long} if moved and moved.too_long else {}
        if before.rebuild:
            more["rebuilt_periods"] = len(snapshot.ledger.with_rows) if before.sample.settings.period else 1
        snapshot = _logging(snapshot, **more)
        # A table's upkeep and Spark's own batches bring nothing, and must not age the sample.
        if not (files or before.rebuild or any(snapshot.sample.history[-1][name] for name in ROW_COUNTS)):
            snapshot = before
        left_out = engine.source.left_out
        if left_out and left_out.latest is not None:
            reached = left_out.latest - source.schema.timing.delay_seconds
            snapshot = replace(snapshot, watermark=snapshot.watermark.moved(reached))
        if moved:
            snapshot = replace(snapshot, open_sessions=moved.still_open)
        self.save(snapshot, engine, cursor, store, started)
        if moved:
            prune_sessions(store, self.next_number - 1, before.open_sessions or OpenSessions(), moved.still_open)

    def _record_periods(self, files: Sequence[Entry], engine: SparkEngine) -> None:
        """Add to the record of some files in which periods their lines lie, once it is known how times are written."""
        state = replace(self.snapshot, schema=engine.options.schema)
        statuses = state.taken.files or {}
        if reader := self.guard.own_reader:
            unknown = [file for file in files if statuses[file.name].periods is None]
            found = periods_of(engine.source.spark, unknown, state, reader)
            taken = state.taken.amended({name: statuses[name]._replace(periods=own) for name, own in found.items()})
            self.snapshot = replace(self.snapshot, taken=taken) if found else self.snapshot

    def save(self, snapshot: Snapshot, engine: SparkEngine, cursor: Cursor, store: Store, started: float) -> None:
        """Store a snapshot with its cursor, and log its batch if that was a time step."""
        schema = engine.options.schema
        is_time_step = snapshot.sample.updates > self.snapshot.sample.updates
        if is_time_step:
            finished_at = datetime.now(UTC).isoformat(timespec="seconds")
            snapshot = _logging(snapshot, seconds=round(time.perf_counter() - started, 3), at=finished_at)
            # The batch's entry takes over the doubts, so that each is logged once, and a later one is not crowded out.
            tally = snapshot.sample.tally
            snapshot = _logging(snapshot, warnings=list(tally.doubts)) if tally.doubts else snapshot
            snapshot = replace(snapshot, sample=replace(snapshot.sample, tally=replace(tally, doubts=())))
            schema = replace(schema, doubts=())
        self.snapshot = store.save(self.next_number, replace(snapshot, schema=schema, cursor=cursor))
        self.next_number += 1
        self.is_first_since_start = False
        if is_time_step:
            log_batch(snapshot.sample.history[-1])

    def with_rejected(self, snapshot: Snapshot, engine: SparkEngine, store: Store, batch_id: int) -> Snapshot:
        """Keep a batch's rejected rows, before its snapshot and under its name, so that a replay replaces them.

        Return the snapshot with them counted in its ledger.
        """
        name = rejected_name(batch_id, snapshot.taken.rebuilds)
        left_out = engine.source.left_out
        calendar = snapshot.sample.settings.calendar
        counter = BadRowCounter(calendar)
        rebuild = snapshot.rebuild

        def lines() -> Iterator[bytes]:
            for row in engine.skipped_rows(True):
                # A rebuild also reads some lines of the periods that it leaves as they are.
                if row.time is None or not rebuild or rebuild.covers(row.time, row.source):
                    if not isinstance(row, LeftOutLine):
                        counter(row)
                    yield row.as_line(with_time=bool(calendar))

        if snapshot.sample.history[-1]["bad_rows"] or (left_out and left_out.rejected_lines):
            store.folder.write(name, lines())
        elif self.is_first_since_start or rebuild:
            store.folder.delete(name)
        snapshot = replace(snapshot, ledger=snapshot.ledger.merge(counter.ledger()))
        if not (rebuild and rebuild.spans is not None):
            return snapshot
        tally = tally_of_periods(snapshot, snapshot.sample.tally.rows)
        return replace(snapshot, sample=replace(snapshot.sample, tally=tally))

    def engine_for(self, source: Source, store: Store) -> SparkEngine:
        """Return the engine of some rows, once it is settled how they are read."""
        sample = self.snapshot.sample
        source = replace(source, item_type=source.item_type or self.item_type)
        if source.schema.shape.group_by and not source.schema.timing.session_gap:
            source = replace(source, group_partitions=source.partitions_for_groups(self.chosen_partitions))
        has_had_rows = self.is_surveyed or sample.tally.language or self.snapshot.watermark.reached is not None
        if has_had_rows:
            source = source.omitting_nulls()
        engine = SparkEngine(source, Options(sample.settings, source.schema, item_names=sample.tally.names))
        if not source.left_out and (not self.is_surveyed or source.schema.lacks_plan):
            observations = engine.survey()
            self.is_surveyed = observations is None or observations.has_rows
            self.item_type = engine.source.item_type
        if not self.snapshot.rebuild:
            self.snapshot = with_fitting_plan(self.snapshot, engine, store.with_contents)
        return engine

    def publish(self, spark: SparkSession, store: Store) -> None:
        if self.outputs.output or self.outputs.summary:
            table, summary = self.results(store.with_contents(self.snapshot, "keys"))
            write_patterns(spark, table, self.outputs)
            self.outputs.write_summary(self.extended(summary), opener_for(spark))

    def extended(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Return the summary with what a subclass adds to it."""
        return summary

    def prepare_outputs(self, spark: SparkSession, store: Store) -> None:
        """Check what a subclass writes beside the state, before Spark plans a batch."""

    def sessions(self, engine: SparkEngine, store: Store) -> SessionStore:
        return SessionStore(SessionFiles(engine.source.spark, store), engine.options.schema, self.chosen_partitions)


def _periods_of_bad_rows(engine: SparkEngine) -> set[int]:
    counter = BadRowCounter(engine.options.settings.calendar)
    if engine.options.settings.period and engine.options.schema.selection.on_bad_row == "skip":
        for row in engine.skipped_rows(True):
            counter(row)
    return set(counter.ledger().records)


def _logging(snapshot: Snapshot, **facts: Any) -> Snapshot:
    """Add to the latest entry of a snapshot's history."""
    *earlier, entry = snapshot.sample.history
    return replace(snapshot, sample=replace(snapshot.sample, history=(*earlier, entry | facts)))
