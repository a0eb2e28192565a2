"""Keep a reservoir current with Structured Streaming."""

import os
import re
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from rps_spark.errors import InputError, StateError
from rps_spark.reading.files.paths import full_name
from rps_spark.sampling.durations import parse_duration
from rps_spark.sampling.sample import Sample
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.hadoop import opener_for, spark_location
from rps_spark.spark.passes import Source
from rps_spark.spark.session import is_connect
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.sources.inputs import StreamInput
from rps_spark.spark.streaming.batch_sink import Step
from rps_spark.spark.table_outputs import check_table_output
from rps_spark.state import locks
from rps_spark.state.resume import resume
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor, Snapshot
from rps_spark.state.store import CHECKPOINT, Store
from rps_spark.state.stored_options import check_same_law, inherited
from rps_spark.tasks.options import make_job
from rps_spark.writing.outputs import Outputs

# With no trigger Spark looks for data every 10 ms, which keeps a third of a core busy.
DEFAULT_TRIGGER = "1s"

_running: dict[str, "Stream"] = {}


def sample_stream(
    df: DataFrame,
    state: str | os.PathLike[str],
    k: int | None = None,
    *,
    available_now: bool = False,
    trigger: str | None = None,
    output: str | os.PathLike[str] | None = None,
    output_format: str | None = None,
    summary: str | os.PathLike[str] | None = None,
    **options: Any,
) -> StreamingQuery:
    """Start a query that keeps the sample in `state` current; read it with `PatternSampler.load`.

    A later call goes on from the state, and every row counts once. Other options are those of `PatternSampler`.
    """
    if not getattr(df, "isStreaming", False):
        raise InputError("a streaming DataFrame is wanted. For a bounded one use sample_dataframe.")
    outputs = Outputs(output and os.fspath(output), output_format, summary and os.fspath(summary))  # type: ignore[arg-type]
    stream = Stream(df.sparkSession, os.fspath(state), {"k": k, **options})
    try:
        check_table_output(df.sparkSession, outputs)
        query = stream.start(
            StreamInput.of(frame_source(df, stream.job.reading)), None, outputs, available_now, trigger
        )
    except BaseException:
        stream.close()
        raise
    threading.Thread(target=stream.close_when_done, daemon=True).start()
    return query


class Stream:
    """Holds a state's lock from before the state is checked until its query has ended."""

    def __init__(
        self,
        spark: SparkSession,
        state: str,
        options: Mapping[str, Any],
        first_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.spark, self.state = spark, full_name(state)
        self.query: StreamingQuery | None = None
        self._busy, self._stopping = threading.RLock(), False
        if (earlier := _running.get(self.state)) and earlier.query and not earlier.is_active():
            earlier.close()
        with plain_errors():
            self.store = Store(opener_for(spark)(state))
            self._lock: locks.Lock | None = locks.acquire(self.store.folder)
            try:
                self.resumed = resume(self.store)
                self.stored = self.resumed.snapshot
                self.job = make_job(inherited(options, self.stored) if self.stored else first_options or options)
                if self.stored:
                    check_same_law(self.stored, self.job.settings, self.job.reading, state)
            except BaseException:
                self.close()
                raise
        _running[self.state] = self

    def take_table(
        self, source: Source, snapshot_id: int, source_name: str, outputs: Outputs, make_step: Callable[..., Step]
    ) -> None:
        """Before the first query: take an Iceberg table as it stands at a snapshot."""
        step = self._step(StreamInput.of(source), source_name, outputs, make_step)
        step.snapshot = replace(step.snapshot, table_start=snapshot_id)
        with plain_errors():
            step.apply(source, Cursor("", BEFORE_FIRST_BATCH, source_name), self.store, has_files=False)
            step.publish(self.spark)
        self.stored, self.job = step.snapshot, replace(self.job, reading=step.snapshot.reading)
        self.resumed = replace(self.resumed, next_number=step.next_number)

    def start(
        self,
        input: StreamInput,
        source_name: str | None,
        outputs: Outputs,
        available_now: bool,
        trigger: str | None,
        make_step: Callable[..., Step] = Step,
    ) -> StreamingQuery:
        check_pace(available_now, trigger)
        step = self._step(input, source_name, outputs, make_step)
        writer = input.frame.writeStream.option("checkpointLocation", f"{spark_location(self.state)}/{CHECKPOINT}")
        with plain_errors():
            writer = writer.trigger(availableNow=True) if available_now else _every(writer, trigger or DEFAULT_TRIGGER)
            self.query = writer.foreachBatch(step if is_connect(self.spark) else self._guarded(step)).start()
        return self.query

    def check_source(self, source_name: str | None) -> None:
        followed = self.stored and self.stored.cursor and self.stored.cursor.source
        if followed and source_name and followed != source_name:
            raise StateError(
                f"{self.store.folder.location} follows {followed}, and its checkpoint knows nothing of "
                f"{source_name}. Give the same INPUT, or use a new --state."
            )

    def _step(
        self, input: StreamInput, source_name: str | None, outputs: Outputs, make_step: Callable[..., Step]
    ) -> Step:
        stored = self.stored or Snapshot(Sample(self.job.settings), input.reading)
        if stored.model is not None and make_step is Step:
            raise StateError(
                f"{self.store.folder.location} holds a classifier, which would fall behind. Use rps classify."
            )
        snapshot = replace(stored, sample=replace(stored.sample, settings=self.job.settings), reading=input.reading)
        return make_step(self.state, snapshot, self.resumed.next_number, input.batches, source_name, outputs)

    def _guarded(self, step: Step) -> Callable[[DataFrame, int], None]:
        def run(frame: DataFrame, batch_id: int) -> None:
            with self._busy:
                # Returning would let Spark commit a batch that was never applied.
                if self._stopping:
                    raise InterruptedError("the stream is stopping")
                step(frame, batch_id)

        return run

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
                self._lock.release()
                self._lock = None


def check_pace(available_now: bool, trigger: str | None) -> None:
    if available_now and trigger:
        raise InputError("--available-now exits and --trigger keeps running. Give one of them.")


def _every(writer: Any, trigger: str) -> Any:
    seconds, has_unit = (0, True) if re.match(r"0\s*[a-z]*$", trigger) else parse_duration(trigger, "--trigger")
    if not has_unit:
        raise InputError(f"--trigger {trigger!r} needs a unit, as in '30 seconds'.")
    return writer.trigger(processingTime=f"{round(seconds * 1000)} milliseconds")
