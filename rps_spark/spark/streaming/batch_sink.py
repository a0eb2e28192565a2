"""One micro-batch: at most once into the state, however often Spark delivers it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import open_folder
from rps_spark.errors import BadFile, StateError
from rps_spark.option_names import option
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.streaming.changes import or_ignore
from rps_spark.spark.streaming.checkpointed_sessions import CheckpointedSessions, judged_by
from rps_spark.spark.streaming.files import FileBatches
from rps_spark.spark.streaming.inputs import Batches, FrameBatches
from rps_spark.spark.streaming.rebuilding import rebuild
from rps_spark.spark.streaming.rebuilds import for_split_groups
from rps_spark.spark.streaming.rereading import LostRows
from rps_spark.spark.streaming.state_writer import StateWriter
from rps_spark.state.checkpoint import START_OVER, batch_files, query_id
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor
from rps_spark.state.store import Store
from rps_spark.state.stored_options import check_same_law
from rps_spark.storage.file_system import Entry
from rps_spark.tasks.updating import SplitGroups


@dataclass
class BatchSink(StateWriter):
    """The function for `foreachBatch`."""

    batches: Batches | None = None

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
            self.publish(frame.sparkSession, store)

    def _take(self, frame: DataFrame, cursor: Cursor, store: Store, started: float) -> None:
        """Take in a batch that is new to the state, but for any files that a sample or a rebuild has taken before."""
        spark = frame.sparkSession
        names = batch_files(store, cursor.batch_id)
        assert self.batches
        files = self.batches.files(spark, names)
        snapshot, new_files = self.guard.admit(spark, store, self.snapshot, files, cursor.batch_id)
        store.restrict_to([file.name for file in new_files])
        self.snapshot = replace(snapshot, watermark=snapshot.watermark.for_next_batch(), rebuild=None)
        with self._running(frame), self._offering_skip():
            source = self.batches.source(frame, names, new_files, self.snapshot.schema)
            try:
                self.apply(source, cursor, store, new_files, started)
            except SplitGroups as split:
                self._join_groups(spark, store, split, new_files, cursor, started)

    def _join_groups(
        self,
        spark: SparkSession,
        store: Store,
        split: SplitGroups,
        files: Sequence[Entry],
        cursor: Cursor,
        started: float,
    ) -> None:
        reader = self.guard.own_reader
        refusal = self.guard.refusal(self.snapshot)
        if reader and not refusal:
            try:
                return rebuild(
                    self, for_split_groups(spark, self.snapshot, reader, split, files), store, cursor, started
                )
            except LostRows as error:
                refusal = str(error)
        raise StateError(f"{split}. {refusal} {or_ignore()} With {option('session_gap')}, a group waits for its lines.")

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

    def _catch_up(self, store: Store) -> None:
        """Go on from any newer snapshot. Under Spark Connect, a dead client's query runs until the next starts."""
        newest = max(store.numbers(), default=-1)
        if newest >= self.next_number:
            snapshot = store.read(newest) or self.snapshot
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
