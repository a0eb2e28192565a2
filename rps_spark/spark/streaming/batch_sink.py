"""One micro-batch: at most once into the state, however often Spark delivers it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import open_folder, opener_for
from rps_spark.errors import BadFile, StateError, log
from rps_spark.option_names import option
from rps_spark.phrases import counted
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.sampling.sample import ROW_COUNTS
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.scans import Source
from rps_spark.spark.streaming.checkpointed_sessions import CheckpointedSessions, judged_by
from rps_spark.spark.streaming.files import FileBatches
from rps_spark.spark.streaming.guard import InputGuard
from rps_spark.spark.streaming.inputs import Batches, FrameBatches
from rps_spark.spark.streaming.session_files import SessionFiles, prune_sessions
from rps_spark.spark.streaming.sessions import SessionStore
from rps_spark.spark.table_outputs import write_patterns
from rps_spark.state.checkpoint import START_OVER, batch_files, query_id
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor, OpenSessions, Snapshot
from rps_spark.state.store import Store, rejected_name
from rps_spark.state.stored_options import check_same_law
from rps_spark.state.tables import state_table
from rps_spark.tasks.key_sampling import update_state
from rps_spark.tasks.options import Options
from rps_spark.writing.outputs import Outputs


@dataclass
class BatchSink:
    """The function for `foreachBatch`. It holds no session, since Spark Connect runs it on the server."""

    state: str
    snapshot: Snapshot
    next_number: int
    batches: Batches
    guard: InputGuard
    source_name: str | None
    outputs: Outputs
    chosen_partitions: int | None
    """The user's number of shuffle partitions. A batch's own session has Spark's default from the checkpoint."""
    is_surveyed: bool = False
    item_type: ItemType | None = None
    is_first_since_start: bool = True

    def __post_init__(self) -> None:
        if self.snapshot.model is not None:
            raise StateError(f"{self.state} holds a classifier, which would fall behind. Use rps classify.")

    def __call__(self, frame: DataFrame, batch_id: int) -> None:
        started = time.perf_counter()
        with plain_errors():
            store = Store(open_folder(self.state, frame.sparkSession))
            cursor = Cursor(query_id(store) or "", batch_id, self.source_name)
            if self.is_first_since_start:
                self._catch_up(store)
            if self._is_replay(cursor):
                self._pass_over(frame, store, batch_id)
            else:
                self._take(frame, cursor, store, started)
            self.publish(frame.sparkSession)

    def _take(self, frame: DataFrame, cursor: Cursor, store: Store, started: float) -> None:
        """Take in a batch that is new to the state, but for any files that a sample has taken before."""
        spark = frame.sparkSession
        names = batch_files(store, cursor.batch_id)
        files = self.batches.files(spark, names)
        snapshot, new_files = self.guard.admit(spark, store, self.snapshot, files, cursor.batch_id)
        store.restrict_to([file.name for file in new_files])
        self.snapshot = replace(snapshot, watermark=snapshot.watermark.for_next_batch())
        with self._running(frame), self._offering_skip():
            source = self.batches.source(frame, names, new_files, self.snapshot.schema)
            self.apply(source, cursor, store, bool(new_files), started)

    def _running(self, frame: DataFrame) -> AbstractContextManager[None]:
        """Return the context in which a batch's rows may be asked for."""
        is_checkpointed = isinstance(self.batches, CheckpointedSessions)
        return judged_by(self.snapshot.watermark, frame) if is_checkpointed else nullcontext()

    def _pass_over(self, frame: DataFrame, store: Store, batch_id: int) -> None:
        """Let a stateful operator upstream save its own state, which it does only if its rows are asked for."""
        if isinstance(self.batches, CheckpointedSessions):
            # The snapshot has the sessions that closed, but the open ones are made from the files again.
            self.batches.files(frame.sparkSession, batch_files(store, batch_id))
        if not isinstance(self.batches, FileBatches):
            with self._running(frame):
                frame.write.format("noop").mode("overwrite").save()

    @contextmanager
    def _offering_skip(self) -> Iterator[None]:
        """Add to the refusal of a file that a stream can also set it aside."""
        try:
            yield
        except BadFile as error:
            if isinstance(self.batches, FrameBatches) or self.snapshot.schema.selection.on_bad_row == "skip":
                raise
            raise BadFile(f"{error} Or use {option('on_bad_row', 'skip')} to set this file aside and go on.") from None

    def prepare_outputs(self, spark: SparkSession, store: Store) -> None:
        """Check what a subclass writes beside the state, before Spark plans a batch."""

    def advance(self, engine: SparkEngine, batch_id: int) -> Snapshot:
        """Return the snapshot with the batch in it."""
        return update_state(self.snapshot, engine)

    def _catch_up(self, store: Store) -> None:
        """Go on from any newer snapshot. Under Spark Connect, a dead client's query runs until the next starts."""
        newest = max(store.numbers(), default=-1)
        if newest >= self.next_number:
            snapshot = store.load()
            schema = snapshot.schema.changed(on_bad_row=self.snapshot.schema.selection.on_bad_row)
            check_same_law(
                snapshot, self.snapshot.sample.settings, self.snapshot.schema, self.state, is_same_input=True
            )
            self.snapshot = replace(snapshot, schema=schema)
            self.next_number = newest + 1

    def _is_replay(self, cursor: Cursor) -> bool:
        # Skipping every batch id up to the last would drop data when a new checkpoint starts again at 0.
        last = self.snapshot.cursor or Cursor("", BEFORE_FIRST_BATCH, None)
        is_same_query = cursor.query_id and last.query_id in ("", cursor.query_id)
        if not is_same_query or cursor.batch_id - last.batch_id not in (0, 1):
            raise StateError(
                f"Spark delivered batch {cursor.batch_id}, which does not follow batch {last.batch_id} "
                f"of the query that wrote {self.state}. {START_OVER}"
            )
        return cursor.batch_id == last.batch_id

    def apply(self, source: Source, cursor: Cursor, store: Store, has_files: bool, started: float) -> None:
        """Take a batch into the sample and save the snapshot. `started` is the `perf_counter` at which it began."""
        before = self.snapshot
        engine = self._engine(source)
        moved = None
        # Sessions that come from Spark's checkpoint have closed already.
        if source.schema.timing.session_gap and not source.left_out:
            sessions = SessionStore(SessionFiles(source.spark, store), engine.options.schema, self.chosen_partitions)
            moved = sessions.move_on(engine, before.open_sessions or OpenSessions(), before.watermark, self.next_number)
            engine = SparkEngine(moved.closed, engine.options)
        snapshot = self.advance(engine, cursor.batch_id)
        *earlier, entry = snapshot.sample.history
        self._write_rejected(engine, store, cursor.batch_id, entry["bad_rows"])

        finished_at = datetime.now(UTC).isoformat(timespec="seconds")
        entry = {**entry, "seconds": round(time.perf_counter() - started, 3), "at": finished_at}
        if moved and moved.too_long:
            entry["long_sessions"] = moved.too_long
        # The batch's entry takes over the doubts, so that each is logged once, and a later one is not crowded out.
        tally = snapshot.sample.tally
        if tally.doubts:
            entry["warnings"] = list(tally.doubts)
        sample = replace(snapshot.sample, tally=replace(tally, doubts=()), history=(*earlier, entry))
        snapshot = replace(snapshot, sample=sample)
        # A table's upkeep and Spark's own batches bring nothing, and must not age the sample.
        is_time_step = has_files or any(entry[name] for name in ROW_COUNTS)
        schema = replace(engine.options.schema, doubts=()) if is_time_step else engine.options.schema
        snapshot = replace(snapshot if is_time_step else before, schema=schema, cursor=cursor)
        left_out = engine.source.left_out
        if left_out and left_out.latest is not None:
            reached = left_out.latest - source.schema.timing.delay_seconds
            snapshot = replace(snapshot, watermark=snapshot.watermark.moved(reached))
        if moved:
            snapshot = replace(snapshot, open_sessions=moved.still_open)

        snapshot = store.save(self.next_number, snapshot)
        if moved:
            prune_sessions(store, self.next_number, before.open_sessions or OpenSessions(), moved.still_open)
        self.snapshot = snapshot
        self.next_number += 1
        self.is_first_since_start = False
        if is_time_step:
            log_batch(entry)

    def _write_rejected(self, engine: SparkEngine, store: Store, batch_id: int, bad_rows: int) -> None:
        """Keep a batch's rejected rows, before its snapshot and under its name, so that a replay replaces them."""
        left_out = engine.source.left_out
        if bad_rows or (left_out and left_out.rejected_lines):
            store.folder.write(rejected_name(batch_id), (row.as_line() for row in engine.skipped_rows(True)))
        elif self.is_first_since_start:
            store.folder.delete(rejected_name(batch_id))

    def _engine(self, source: Source) -> SparkEngine:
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
        return engine

    def publish(self, spark: SparkSession) -> None:
        if self.outputs.output or self.outputs.summary:
            table, summary, _, _ = state_table(self.snapshot)
            write_patterns(spark, table, self.outputs)
            self.outputs.write_summary(self.extended(summary), opener_for(spark))

    def extended(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Return the summary with what a subclass adds to it."""
        return summary


def log_batch(entry: dict[str, Any]) -> None:
    log_total = "none" if entry["log_total"] is None else f"{entry['log_total']:.6f}"
    step = f"p={entry['p']:.4g}, n_r={entry['replaced']}, log Z={log_total}"
    if "keys" in entry:
        step = f"{counted(entry['keys'], 'key')}, n_r={entry['replaced']}"
    log.info(
        "batch %d: %s, %s bad%s%s, %s, %.2f s%s",
        entry["batch"],
        counted(entry["rows"], "row"),
        f"{entry['bad_rows']:,}",
        f", {entry['late_rows']:,} late" if entry.get("late_rows") else "",
        f", {entry['filtered_rows']:,} filtered" if entry.get("filtered_rows") else "",
        step,
        entry["seconds"],
        "" if entry.get("accuracy") is None else f", accuracy {entry['accuracy']:.3f}",
        extra={"fields": entry},
    )
    for warning in entry.get("warnings", ()):
        log.warning("%s", warning)
    if "long_sessions" in entry:
        log.warning(
            f"batch %d left out sessions of more than {option('max_session_lines')}, such as of %s. They count in "
            "long_rows, and their lines are kept in the state's folder 'rejected'.",
            entry["batch"],
            ", ".join(map(repr, entry["long_sessions"])),
        )
