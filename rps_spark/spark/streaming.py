"""Keep a reservoir current with Structured Streaming."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from rps_spark.errors import InputError, StateError
from rps_spark.options import make_job
from rps_spark.sampling.durations import parse_duration
from rps_spark.sampling.sample import Sample
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.frames import frame_source
from rps_spark.spark.hadoop import opener_for, spark_location
from rps_spark.spark.passes import Source
from rps_spark.spark.session import is_connect
from rps_spark.spark.step import Step
from rps_spark.spark.tables import table_provider
from rps_spark.state import locks
from rps_spark.state.continuing import check_same_law, inherited
from rps_spark.state.outputs import Outputs
from rps_spark.state.resume import drop_half_planned_batch, resume
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import CHECKPOINT, Store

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
        query = stream.start(frame_source(df, stream.job.reading), None, outputs, available_now, trigger)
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
        self.spark, self.state = spark, spark_location(state)
        self.query: StreamingQuery | None = None
        self._busy, self._stopping = threading.RLock(), False
        if (earlier := _running.get(self.state)) and earlier.query and not earlier.is_active():
            earlier.close()
        with plain_errors():
            self.store = Store(opener_for(spark)(state))
            self._lock: locks.Lock | None = locks.acquire(self.store.folder)
            try:
                self._resumed = resume(self.store)
                self.stored = self._resumed.snapshot
                self.job = make_job(inherited(options, self.stored) if self.stored else first_options or options)
                if self.stored:
                    check_same_law(self.stored, self.job.settings, self.job.reading, state)
            except BaseException:
                self.close()
                raise
        _running[self.state] = self

    def start(
        self,
        source: Source,
        source_name: str | None,
        outputs: Outputs,
        available_now: bool,
        trigger: str | None,
        make_step: Callable[..., Step] = Step,
    ) -> StreamingQuery:
        check_pace(available_now, trigger)
        stored = self.stored or Snapshot(Sample(self.job.settings), source.reading)
        if stored.cursor and stored.cursor.source != source_name and source_name and stored.cursor.source:
            raise StateError(
                f"{self.store.folder.location} follows {stored.cursor.source}, and its checkpoint knows nothing of "
                f"{source_name}. Give the same INPUT, or use a new --state."
            )
        if stored.model is not None and make_step is Step:
            raise StateError(
                f"{self.store.folder.location} holds a classifier, which would fall behind. Use rps classify."
            )
        table_provider(self.spark, outputs)
        snapshot = replace(stored, sample=replace(stored.sample, settings=self.job.settings), reading=source.reading)
        step = make_step(self.state, snapshot, self._resumed.next_number, source.feed, source_name, outputs)
        writer = source.frame.writeStream.option("checkpointLocation", f"{self.state}/{CHECKPOINT}")
        with plain_errors():
            if available_now or trigger:
                writer = writer.trigger(availableNow=True) if available_now else _every(writer, trigger or "")
            drop_half_planned_batch(self.store)
            self.query = writer.foreachBatch(step if is_connect(self.spark) else self._guarded(step)).start()
        return self.query

    def _guarded(self, step: Step) -> Callable[[DataFrame, int], None]:
        step.lock = self._lock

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
    seconds, has_unit = (0, True) if trigger.split()[:1] == ["0"] else parse_duration(trigger, "--trigger")
    if not has_unit:
        raise InputError(f"--trigger {trigger!r} needs a unit, as in '30 seconds'.")
    return writer.trigger(processingTime=f"{round(seconds * 1000)} milliseconds")
