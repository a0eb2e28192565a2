"""Keep a reservoir current with Structured Streaming."""

import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.cluster.locations import opener_for, spark_location, with_host
from rps_spark.errors import InputError, StateError
from rps_spark.option_names import for_same_caller, option
from rps_spark.options.durations import parse_duration
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.resources import chosen_partitions
from rps_spark.spark.sources.loading import with_few_listing_tasks
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.spark.streaming.changes import InputChanged, or_ignore, why_unreadable
from rps_spark.spark.streaming.frame_traps import check_reader
from rps_spark.spark.streaming.guard import InputGuard
from rps_spark.spark.streaming.inputs import Batches, StreamInput, StreamPast, open_stream
from rps_spark.spark.streaming.readers import Reader, is_starting_option, source_name, with_whole_commits
from rps_spark.spark.streaming.rebuilding import rebuild
from rps_spark.spark.streaming.rebuilds import RebuildPlan, for_all, for_change
from rps_spark.spark.streaming.rereading import LostRows, TableAsItStands
from rps_spark.spark.streaming.sampled_inputs import check_can_go_on, has_sampled, is_only_input
from rps_spark.spark.streaming.table_versions import DeltaTable, IcebergTable, table_of
from rps_spark.spark.table_outputs import check_table_output
from rps_spark.state import locks
from rps_spark.state.checkpoint import newest_readable, resume
from rps_spark.state.rejected import rejected_name
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor, Snapshot
from rps_spark.state.store import CHECKPOINT, SESSIONS, Store
from rps_spark.state.stored_options import check_same_law, check_same_source, for_rebuild, inherited
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.paths import full_name
from rps_spark.storage.permissions import make_folder
from rps_spark.tasks.options import Options, make_options
from rps_spark.writing.outputs import Outputs
from rps_spark.writing.pattern_table import PatternTable

# With no trigger Spark looks for data every 10 ms, which keeps a third of a core busy.
DEFAULT_TRIGGER = "1s"

_running: dict[str, "Stream"] = {}


class NoTimedTriggers(InputError):
    """The session takes only what is available now, as on serverless platforms."""


class Stream:
    """A query that keeps a state current. It holds the state's lock from before it is checked until the end."""

    def __init__(
        self,
        spark: SparkSession,
        state: str,
        keywords: Mapping[str, Any],
        outputs: Outputs,
        results: Callable[..., tuple[PatternTable, dict[str, Any]]],
        location: str = "",
        make_sink: Callable[..., BatchSink] = BatchSink,
        first_keywords: Mapping[str, Any] | None = None,
        readers: Sequence[Reader] = (),
        rebuilds: bool = False,
    ) -> None:
        """Lock the state, and check the options against it.

        `location` is the INPUT, or else `readers` are those of a user's frame. `first_keywords` stand in for `keywords`
        if the state is new. `results` makes the outputs of a state, given the number of this run's `first_batch`. If it
        `rebuilds`, the options need not be the state's.
        """
        self.spark = spark
        self.state = full_name(with_host(state, spark))
        self.outputs = outputs
        self.location = location
        self._make_sink = make_sink
        self._is_rebuild_due = rebuilds
        self._is_current = False
        check_table_output(spark, outputs, [location] if location else [])
        self.query: StreamingQuery | None = None
        self._busy = threading.RLock()
        self._stopping = False
        self._guard = InputGuard(tuple(readers), "fail", is_frame=True)
        earlier = _running.get(self.state)
        if earlier and earlier.query and not earlier.is_active():
            earlier.close()
        with plain_errors():
            self.store = Store(opener_for(spark)(state))
            self._umask = umask_for([location] if location else [reader.location for reader in readers], state)
            make_folder(state, self._umask)
            self._lock: locks.FileLock | locks.Lease | None = locks.acquire(self.store.folder)
            try:
                self.resumed = newest_readable(self.store) if rebuilds else resume(self.store)
                self.stored = self.resumed.snapshot
                self.options = self._options_for(keywords, first_keywords or keywords)
            except BaseException:
                self.close()
                raise
        self.results = partial(results, first_batch=self.stored.sample.updates if self.stored else 0)
        _running[self.state] = self

    def _options_for(self, keywords: Mapping[str, Any], first_keywords: Mapping[str, Any]) -> Options:
        if not self.stored:
            return make_options(first_keywords)
        if self._is_rebuild_due:
            return make_options(for_rebuild(keywords, self.stored))
        is_same_input = self._is_same_input()
        options = make_options(inherited(keywords, self.stored, is_same_input))
        where = self.store.folder.location
        check_same_law(self.stored, options.settings, options.schema, where, is_same_input)
        check_same_source(self.stored, self._source_name(), where)
        return options

    def _is_same_input(self) -> bool:
        """Tell whether the state has had rows from this INPUT, and so knows how to read it."""
        if not self.stored or self.stored.cursor or not self.location:
            return bool(self.stored and self.stored.cursor)
        return has_sampled(self.spark, self.stored, Reader.of_input(self.spark, self.location, InputSchema(), {}))

    def open(self, reader_options: Mapping[str, str], on_change: str, available_now: bool) -> StreamInput | None:
        """Check INPUT, rebuild what has changed, and open it. Return None while it has nothing to start from."""
        with plain_errors():
            reader = Reader.of_input(self.spark, self.location, self.options.schema, reader_options)
            if self.options.schema.shape.group_by and table_of(self.spark, reader):
                reader = with_whole_commits(reader)
            self._guard = InputGuard((reader,), on_change)
            if self._is_rebuild_due:
                self._rebuild_all(reader)
            self.catch_up()
            from_start = None if self._is_current and available_now else self._past_table_start(reader)
        if from_start is None:
            return None
        is_new = not (self.stored and self.stored.cursor)
        past = StreamPast(self.state, is_new, self.has_checkpointed_sessions())
        return open_stream(self.spark, self.location, self.options.schema, from_start, past)

    def catch_up(self) -> bool:
        """Hold the input against the state while no query runs, and rebuild what has changed. Tell whether any had."""
        try:
            self._check_input()
        except InputChanged as changed:
            reader = self._guard.own_reader
            if changed.is_refused or reader is None:
                raise
            try:
                self._rebuild(for_change(self.spark, self._start(), reader, changed))
            except LostRows as error:
                raise StateError(f"{changed.cause}. {error} {or_ignore()}") from None
            return True
        return False

    def recover(self) -> bool:
        """Stop a query that has failed or met a change, and rebuild. Tell whether there was a change to take in."""
        self._stop_query()
        with plain_errors():
            self._resume()
            self._stopping = False
            return self.catch_up()

    def _rebuild_all(self, reader: Reader) -> None:
        stored = self._start()
        if reason := why_unreadable(stored, reader):
            raise StateError(f"{reason}, so {option('rebuild', True)} cannot serve. Use a new {option('state')}.")
        if reader.has_own_start:
            raise InputError(f"{option('rebuild', True)} reads all the input. Leave out the reader's starting option.")
        self._rebuild(for_all(self.spark, stored, reader))
        self._is_rebuild_due = False

    def _rebuild(self, plan: RebuildPlan) -> None:
        """Run a rebuild, after which the stream starts again with a new checkpoint."""
        started = time.perf_counter()
        writer = self._sink(plan.state.schema)
        self.store.create(self._umask)
        self.store.restrict_to([self.location])
        last = plan.state.cursor.batch_id if plan.state.cursor else BEFORE_FIRST_BATCH
        # A batch that never reached its snapshot may have set rows aside.
        self.store.folder.delete(rejected_name(last + 1, plan.state.taken.rebuilds))
        rebuild(writer, plan, self.store, Cursor("", BEFORE_FIRST_BATCH, self._source_name()), started)
        writer.publish(self.spark, self.store)
        self._resume()
        self._is_current = plan.input.is_all_in(writer.snapshot.taken)

    def _resume(self) -> None:
        """Go on from the newest snapshot, and read as that does."""
        self.resumed = resume(self.store)
        self.stored = self.resumed.snapshot
        if self.stored and self.stored.cursor:
            asked = self.options.schema
            # What was given for this run stays, and what the input has shown is added.
            schema = replace(asked, syntax=self.stored.schema.syntax, found=self.stored.schema.found)
            settings = replace(self.options.settings, measure=self.stored.sample.settings.measure)
            self.options = replace(self.options, settings=settings, schema=schema)

    def _start(self) -> Snapshot:
        """Return the snapshot to go on from, under the options of this run."""
        stored = self.stored or Snapshot(Sample(self.options.settings), self.options.schema)
        taken = stored.taken
        if not stored.cursor:
            has_rows = bool(stored.sample.tally.rows)
            is_other = has_rows and not all(is_only_input(self.spark, stored, reader) for reader in self._guard.readers)
            taken = replace(
                taken, knows_groups=taken.knows_groups or not has_rows, has_other_rows=taken.has_other_rows or is_other
            )
        if any(reader.has_own_start for reader in self._guard.readers):
            taken = replace(taken, has_other_rows=True)
        sample = replace(stored.sample, settings=self.options.settings)
        return replace(stored, sample=sample, schema=self.options.schema, taken=taken)

    def check_frame(self, frame: DataFrame, on_change: str) -> None:
        """Check the readers of a user's frame, and what they read."""
        with plain_errors():
            for reader in self._guard.readers:
                check_reader(frame, reader, self.options.schema, is_new=not self.resumed.has_batches)
            self._guard = replace(self._guard, on_change=on_change)
            self._check_input()

    def _check_input(self) -> None:
        """Hold the input against what the state has taken, and store what that adds to the state's record."""
        guard = self._guard
        stored = self.stored or Snapshot(Sample(self.options.settings), self.options.schema)
        if not stored.cursor:
            for reader in guard.readers:
                check_can_go_on(self.spark, stored, reader, self.options.schema, guard.is_frame)
        start = replace(stored, taken=self._start().taken)
        checked, cleared = guard.before_run(self.spark, self.store, start)
        self.store.create(self._umask)
        if self.stored and checked is not start:
            self.stored = self.store.save(self.resumed.next_number, replace(checked, rebuild=None))
            self.resumed = self.resumed._replace(next_number=self.resumed.next_number + 1)
        # The next batch stores these marks. A check while a job runs makes none, as it may fall within an overwrite.
        if self.stored and cleared and self.query is None:
            self.stored = replace(self.stored, taken=self.stored.taken.amended(cleared))

    def look_for_changes(self) -> None:
        """Raise for a change that brings no batch, as a file that grows does not."""
        with plain_errors():
            numbers = self.store.numbers()
            has_files = any(reader.format == "files" for reader in self._guard.readers)
            if has_files and numbers and (newest := self.store.read(numbers[-1])):
                self._guard.before_run(self.spark, self.store, newest)

    def _past_table_start(self, reader: Reader) -> Mapping[str, str] | None:
        """Return the options that follow a table from where the state took it. A new Iceberg table is taken now.

        Return None while it has no later version. The options of any other input stay as they are.
        """
        is_followed = self.stored and self.stored.cursor and self.stored.cursor.query_id
        table = (
            None if is_followed or (self.resumed.has_batches and reader.has_own_start) else table_of(self.spark, reader)
        )
        if table is None:
            return reader.options
        if self.resumed.has_batches:
            # Its first batch was never taken, and the files that were chosen for that may have been vacuumed since.
            self.store.folder.delete_folder(CHECKPOINT)
            self.resumed = self.resumed._replace(has_batches=False)
        if not (self.stored and self.stored.taken.table_start is not None and self._is_same_input()):
            if isinstance(table, DeltaTable) or any(map(is_starting_option, reader.options)):
                return reader.options
            if not self._take_as_it_stands(table, reader):
                return None
        assert self.stored
        later = table.options_after(self.stored.taken)
        return later and {name: value for name, value in reader.options.items() if not is_starting_option(name)} | later

    def has_checkpointed_sessions(self) -> bool:
        """Tell whether release 0.2.0 began this stream, with its sessions in Spark's checkpoint."""
        if not self.options.schema.timing.session_gap or not self.resumed.has_batches:
            return False
        if self.stored and self.stored.open_sessions:
            return False
        return not self.store.folder.names(SESSIONS)

    def start(self, input: StreamInput, available_now: bool, trigger: str | None) -> StreamingQuery:
        check_pace(available_now, trigger)
        sink = self._sink(input.schema, input.batches)
        if input.schema.timing.session_gap and not self.resumed.has_batches and self.query is None:
            # Until there is a snapshot, only this tells Spark's first plan from one of release 0.2.0.
            self.store.folder.write(f"{SESSIONS}/README", [b"The lines of this stream's open sessions.\n"])

        def guarded(frame: DataFrame, batch_id: int) -> None:
            with self._busy:
                # Returning would let Spark commit a batch that was never applied.
                if self._stopping:
                    raise InterruptedError("the stream is stopping")
                sink(frame, batch_id)

        writer = input.frame.writeStream.option("checkpointLocation", f"{spark_location(self.state)}/{CHECKPOINT}")
        seconds = None if available_now else trigger_seconds(trigger)
        try:
            # A query keeps the settings that it starts with. It lists each batch's files, and first the last batch's.
            with plain_errors(), with_few_listing_tasks(self.spark):
                if seconds is None:
                    writer = writer.trigger(availableNow=True)
                else:
                    writer = writer.trigger(processingTime=f"{round(seconds * 1000)} milliseconds")
                self.query = writer.foreachBatch(for_same_caller(sink if is_connect(self.spark) else guarded)).start()
        except Exception as error:
            if seconds is None or not is_connect(self.spark) or "trigger" not in str(error).lower():
                raise
            raise NoTimedTriggers(
                f"this Spark session runs no stream on a timer ({error}). Give {option('available_now', True)}, and "
                "run it again for later rows."
            ) from None
        return self.query

    def finished_query(self) -> StreamingQuery:
        """Return a query that ends at once, for a caller who waits for one though the state is current."""
        with plain_errors():
            return (
                self.spark.readStream.format("rate")
                .load()
                .writeStream.format("noop")
                .trigger(availableNow=True)
                .start()
            )

    def _take_as_it_stands(self, table: IcebergTable, reader: Reader) -> bool:
        """Sample a table's current snapshot, and return whether it has one."""
        start = table.current_version()
        if start is None:
            return False
        source = TableAsItStands(self.spark, reader, start).source(self._start(), None)
        sink = self._sink(source.schema)
        taken = replace(sink.snapshot.taken, table_start=start, version=start, table_id=None)
        watermark = sink.snapshot.watermark.for_next_batch()
        sink.snapshot = replace(sink.snapshot, taken=taken, watermark=watermark, rebuild=None)
        sink.apply(source, Cursor("", BEFORE_FIRST_BATCH, self._source_name()), self.store, (), time.perf_counter())
        sink.publish(self.spark, self.store)
        self._resume()
        return True

    def _source_name(self) -> str | None:
        return source_name(self.location) if self.location else None

    def _sink(self, schema: InputSchema, batches: Batches | None = None) -> BatchSink:
        """Make the writer that goes on from the state. It needs `batches` only if a query feeds it."""
        writer = self._make_sink(
            self.state,
            replace(self._start(), schema=schema),
            self.resumed.next_number,
            self._guard,
            self._source_name(),
            self.outputs,
            chosen_partitions(self.spark),
            self.results,
            batches=batches,
        )
        with plain_errors():
            writer.prepare_outputs(self.spark, self.store)
        return writer

    def is_active(self) -> bool:
        with suppress(Exception):
            return bool(self.query and self.query.isActive)
        return False

    def close_when_done(self) -> None:
        while self.is_active():
            time.sleep(0.2)
        self.close()

    def _stop_query(self) -> None:
        """Let the batch in hand finish, and stop the query."""
        self._stopping = True
        with self._busy:
            pass
        if self.query and self.is_active():
            with suppress(Exception):
                self.query.stop()

    def close(self) -> None:
        """Stop the query, and release the state."""
        self._stop_query()
        with self._busy:
            if self._lock:
                # Spark writes its own files with the usual permissions. The state may also have been deleted since.
                with suppress(OSError):
                    self.store.restrict()
                self._lock.release()
                self._lock = None


def check_pace(available_now: bool, trigger: str | None) -> None:
    if available_now and trigger:
        raise InputError(
            f"{option('available_now', True)} exits and {option('trigger')} keeps running. Give one of them."
        )


def trigger_seconds(trigger: str | None) -> float:
    """Return the time from one micro-batch to the next."""
    trigger = trigger or DEFAULT_TRIGGER
    if re.match(r"0\s*[a-z]*$", trigger):
        return 0
    seconds, has_unit = parse_duration(trigger, "trigger")
    if not has_unit:
        raise InputError(f"{option('trigger', trigger)} needs a unit, as in '30 seconds'.")
    return seconds
