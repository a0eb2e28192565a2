"""Keep a reservoir current with Structured Streaming."""

import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.cluster.locations import opener_for, spark_location, with_host
from rps_spark.errors import InputError
from rps_spark.option_names import for_same_caller, option
from rps_spark.options.durations import parse_duration
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.resources import chosen_partitions
from rps_spark.spark.sources.inputs import open_source
from rps_spark.spark.sources.loading import with_few_listing_tasks
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.spark.streaming.frame_traps import check_reader
from rps_spark.spark.streaming.guard import InputGuard
from rps_spark.spark.streaming.inputs import StreamInput, StreamPast, open_stream
from rps_spark.spark.streaming.readers import Reader, is_starting_option, source_name
from rps_spark.spark.streaming.sampled_inputs import check_can_go_on, has_sampled
from rps_spark.spark.streaming.table_versions import DeltaTable, IcebergTable, table_of
from rps_spark.spark.table_outputs import check_table_output
from rps_spark.state import locks
from rps_spark.state.checkpoint import resume
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor, Snapshot
from rps_spark.state.store import CHECKPOINT, SESSIONS, Store
from rps_spark.state.stored_options import check_same_law, check_same_source, inherited
from rps_spark.storage.input_permissions import umask_for
from rps_spark.storage.paths import full_name
from rps_spark.storage.permissions import make_folder
from rps_spark.tasks.options import make_options
from rps_spark.writing.outputs import Outputs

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
        location: str = "",
        make_sink: Callable[..., BatchSink] = BatchSink,
        first_keywords: Mapping[str, Any] | None = None,
        readers: Sequence[Reader] = (),
    ) -> None:
        """Lock the state, and check the options against it.

        `location` is the INPUT, or else `readers` are those of a user's frame. `first_keywords` stand in for `keywords`
        if the state is new.
        """
        self.spark = spark
        self.state = full_name(with_host(state, spark))
        self.outputs = outputs
        self.location = location
        self._make_sink = make_sink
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
                self.resumed = resume(self.store)
                self.stored = self.resumed.snapshot
                is_same_input = self._is_same_input()
                keywords = (
                    inherited(keywords, self.stored, is_same_input) if self.stored else first_keywords or keywords
                )
                self.options = make_options(keywords)
                if self.stored:
                    check_same_law(self.stored, self.options.settings, self.options.schema, state, is_same_input)
                    check_same_source(self.stored, self._source_name(), state)
            except BaseException:
                self.close()
                raise
        _running[self.state] = self

    def _is_same_input(self) -> bool:
        """Tell whether the state has had rows from this INPUT, and so knows how to read it."""
        if not self.stored or self.stored.cursor or not self.location:
            return bool(self.stored and self.stored.cursor)
        return has_sampled(self.spark, self.stored, Reader.of_input(self.spark, self.location, InputSchema(), {}))

    def open(self, reader_options: Mapping[str, str], on_change: str) -> StreamInput | None:
        """Check and open INPUT, or return None while it has nothing to start from."""
        with plain_errors():
            reader = Reader.of_input(self.spark, self.location, self.options.schema, reader_options)
            self._check_input(InputGuard((reader,), on_change))
            from_start = self._past_table_start(reader)
        if from_start is None:
            return None
        is_new = not (self.stored and self.stored.cursor)
        past = StreamPast(self.state, is_new, self.has_checkpointed_sessions())
        return open_stream(self.spark, self.location, self.options.schema, from_start, past)

    def check_frame(self, frame: DataFrame, on_change: str) -> None:
        """Check the readers of a user's frame, and what they read."""
        with plain_errors():
            for reader in self._guard.readers:
                check_reader(frame, reader, self.options.schema, is_new=not self.resumed.has_batches)
            self._check_input(replace(self._guard, on_change=on_change))

    def _check_input(self, guard: InputGuard) -> None:
        """Hold the input against what the state has taken, and store what that adds to the state's record."""
        self._guard = guard
        stored = self.stored or Snapshot(Sample(self.options.settings), self.options.schema)
        if not stored.cursor:
            for reader in guard.readers:
                check_can_go_on(self.spark, stored, reader, self.options.schema, guard.is_frame)
        checked = guard.before_run(self.spark, self.store, stored)
        self.store.create(self._umask)
        if self.stored and checked is not stored:
            self.stored = self.store.save(self.resumed.next_number, checked)
            self.resumed = self.resumed._replace(next_number=self.resumed.next_number + 1)

    def look_for_changes(self) -> None:
        """Refuse a change that brings no batch, as a file that grows does not."""
        with plain_errors():
            if self.store.numbers() and any(reader.format == "files" for reader in self._guard.readers):
                self._guard.before_run(self.spark, self.store, self.store.load())

    def _past_table_start(self, reader: Reader) -> Mapping[str, str] | None:
        """Return the options that follow a table from where the state took it. A new Iceberg table is taken now.

        Return None while it has no later version. The options of any other input stay as they are.
        """
        table = None if self.resumed.has_batches else table_of(self.spark, reader)
        if table is None:
            return reader.options
        if not (self.stored and self.stored.taken.table_start is not None and self._is_same_input()):
            if isinstance(table, DeltaTable) or any(map(is_starting_option, reader.options)):
                return reader.options
            if not self._take_as_it_stands(table, reader.options):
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
        sink = self._sink(input)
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

    def _take_as_it_stands(self, table: IcebergTable, reader_options: Mapping[str, str]) -> bool:
        """Sample a table's current snapshot, and return whether it has one."""
        start = table.current_version()
        at_start = {**reader_options, "versionAsOf": str(start)}
        source = None if start is None else open_source(self.spark, [self.location], self.options.schema, at_start)
        if source is None:
            return False
        sink = self._sink(StreamInput.of(source))
        taken = replace(sink.snapshot.taken, table_start=start, table_id=None)
        sink.snapshot = replace(sink.snapshot, taken=taken, watermark=sink.snapshot.watermark.for_next_batch())
        cursor = Cursor("", BEFORE_FIRST_BATCH, self._source_name())
        sink.apply(source, cursor, self.store, has_files=False, started=time.perf_counter())
        sink.publish(self.spark)
        self.stored = sink.snapshot
        self.options = replace(self.options, schema=sink.snapshot.schema)
        self.resumed = self.resumed._replace(next_number=sink.next_number)
        return True

    def _source_name(self) -> str | None:
        return source_name(self.location) if self.location else None

    def _sink(self, input: StreamInput) -> BatchSink:
        stored = self.stored or Snapshot(Sample(self.options.settings), input.schema)
        snapshot = replace(stored, sample=replace(stored.sample, settings=self.options.settings), schema=input.schema)
        sink = self._make_sink(
            self.state,
            snapshot,
            self.resumed.next_number,
            input.batches,
            self._guard,
            self._source_name(),
            self.outputs,
            chosen_partitions(self.spark),
        )
        with plain_errors():
            sink.prepare_outputs(self.spark, self.store)
        return sink

    def is_active(self) -> bool:
        with suppress(Exception):
            return bool(self.query and self.query.isActive)
        return False

    def close_when_done(self) -> None:
        while self.is_active():
            time.sleep(0.2)
        self.close()

    def close(self) -> None:
        """Let the batch in hand finish, stop the query, and release the state."""
        self._stopping = True
        with self._busy:
            pass
        if self.query and self.is_active():
            with suppress(Exception):
                self.query.stop()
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
