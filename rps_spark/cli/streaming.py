"""Run a stream from the command line until it ends or is told to stop."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.answers.published import stream_results
from rps_spark.answers.spans import of_time
from rps_spark.cli.request import Pace, Request
from rps_spark.cluster.cluster_mode import check_lasts
from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError, log
from rps_spark.options.time_range import ALL_TIME
from rps_spark.phrases import counted
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.locations import only_spark_reads
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import SparkFailure, plain_errors
from rps_spark.spark.streaming.batch_log import log_batch
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.spark.streaming.inputs import StreamInput
from rps_spark.spark.streaming.stream import NoTimedTriggers, Stream, check_pace, trigger_seconds
from rps_spark.state.rejected import REJECTED
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.storage.paths import local_path
from rps_spark.tasks.options import make_options
from rps_spark.writing.places import check_outside_inputs

_POLL_SECONDS = 0.2
_WAIT_FOR_INPUT_SECONDS = 2
_LOOK_FOR_CHANGES_SECONDS = 10


class StreamResult(NamedTuple):
    """A stream's state once it has ended."""

    snapshot: Snapshot
    is_published: bool
    """Whether its last batch has written the outputs already."""
    first_batch: int


def run_stream(
    request: Request,
    spark: LazySpark,
    make_sink: Callable[..., BatchSink] = BatchSink,
    first_keywords: Mapping[str, Any] | None = None,
) -> StreamResult:
    """Follow the input until it ends or a signal comes. `first_keywords` stand in for the given ones in a new state."""
    state = request.destinations.state
    assert state is not None
    _check_early(request, state, first_keywords or request.keywords)
    session = spark.start()
    with _stop_on_signals() as stop:
        outputs = request.destinations.outputs
        results = partial(stream_results, ranking=request.destinations.ranking)
        location = request.inputs[0]
        rebuilds = request.pace.rebuild
        stream = Stream(
            session, state, request.keywords, outputs, results, location, make_sink, first_keywords, (), rebuilds
        )
        with closing(stream):
            before = stream.stored or Snapshot(Sample(stream.options.settings), stream.options.schema)
            _explain_groups(
                stream.options.schema, rebuilds or before.taken.knows_groups or not before.sample.tally.rows
            )
            _follow_through_changes(stream, request, stop)
        with plain_errors():
            after = of_time(stream.store, ALL_TIME) if stream.store.numbers() else before
    _warn_of_rows_left_out(before.sample.tally, after.sample.tally, state, bool(after.schema.timing.session_gap))
    # A batch that was stopped may have saved its snapshot and no more.
    has_moved = (after.cursor, after.taken.rebuilds) != (before.cursor, before.taken.rebuilds)
    return StreamResult(after, has_moved and not stop.is_set(), before.sample.updates)


def _check_early(request: Request, state: str, first_keywords: Mapping[str, Any]) -> None:
    """Refuse what can be refused without the wait for Spark."""
    if len(request.inputs) > 1:
        raise InputError("a stream follows one INPUT. Give a folder, or put quotes around a glob.")
    check_pace(request.pace.available_now, request.pace.trigger)
    check_lasts("state", state)
    is_known_to_be_new = local_path(state) is not None and not Store(open_folder(state)).numbers()
    if is_known_to_be_new:
        format = make_options(first_keywords).schema.format
        if not only_spark_reads(request.inputs, format):
            # For what the listing refuses.
            list_files(request.inputs, skip_missing=True)
    destinations = request.destinations
    check_outside_inputs(
        request.inputs,
        state=state,
        output=destinations.outputs.output,
        summary=destinations.outputs.summary,
        predictions=destinations.predictions,
        changes=destinations.changes,
    )


def _explain_groups(schema: InputSchema, knows_groups: bool) -> None:
    """Say when the lines of a long table become a row, where that differs from a bounded run."""
    if schema.timing.session_gap:
        log.info("a session counts once it has closed, which takes a line of a later time")
    elif schema.shape.group_by and not knows_groups:
        log.warning(
            "this state has no record of its groups, so lines that come in a later batch make another row. Run once "
            "with --rebuild, and from then on they join their group."
        )


def _follow_through_changes(stream: Stream, request: Request, stop: threading.Event) -> None:
    """Follow the input to its end. A change that stops the query is rebuilt, and another query goes on."""
    while not stop.is_set() and (input := _wait_for_input(stream, request, stop)):
        try:
            _follow(stream, input, request.pace, stop)
            return
        except (InputError, SparkFailure):
            if not stream.recover():
                raise


def _wait_for_input(stream: Stream, request: Request, stop: threading.Event) -> StreamInput | None:
    """Open the input once it has data. Return None if it has none under --available-now, or when `stop` is set."""
    reader_options = dict(request.engine.spark.source_option)
    if request.pace.max_files_per_trigger:
        reader_options["maxFilesPerTrigger"] = str(request.pace.max_files_per_trigger)
    on_change = request.pace.on_change or "rebuild"
    input = stream.open(reader_options, on_change, request.pace.available_now)
    if input is None and not request.pace.available_now:
        log.info("waiting for data in %s", stream.location)
        while input is None and not stop.wait(_WAIT_FOR_INPUT_SECONDS):
            input = stream.open(reader_options, on_change, available_now=False)
    return input


def _follow(stream: Stream, input: StreamInput, pace: Pace, stop: threading.Event) -> None:
    """Run the query until it ends or `stop` is set."""
    remote_log = _RemoteLog(stream)
    watch = _ChangeWatch(stream, is_on=not pace.available_now)
    try:
        stream.start(input, pace.available_now, pace.trigger)
        _wait_for_query(stream, stop, remote_log, watch)
    except NoTimedTriggers:
        log.info("this Spark session has no timed triggers, so each look for new rows is a query of its own")
        while not stop.is_set():
            stream.start(input, available_now=True, trigger=None)
            _wait_for_query(stream, stop, remote_log, watch)
            stop.wait(trigger_seconds(pace.trigger))
    if stop.is_set():
        log.info("stopping after the batch in hand")


def _warn_of_rows_left_out(before: Tally, after: Tally, state: str, has_sessions: bool) -> None:
    """Warn of the bad and the late rows of this run."""
    folder = f"{state.rstrip('/')}/{REJECTED}"
    if (skipped := after.bad_rows - before.bad_rows) > 0:
        rows = counted(skipped, "bad row was skipped, and is", "bad rows were skipped, and are")
        log.warning("%s kept in %s.", rows, folder)
    if (late := after.late_rows - before.late_rows) > 0:
        fate = f"Such lines of sessions are kept in {folder}." if has_sessions else "Such rows count only as late."
        log.warning("%s came after the window or --max-delay had passed. %s", counted(late, "row"), fate)


class _RemoteLog:
    """Logs the batches that run on a Spark Connect server, by reading their lines back from the state."""

    def __init__(self, stream: Stream) -> None:
        self._store = stream.store
        self._next_number = stream.resumed.next_number
        self._next_batch = stream.stored.sample.updates if stream.stored else 0

    def catch_up(self) -> None:
        newest = max(self._store.numbers(), default=-1)
        if newest < self._next_number:
            return
        sample = self._store.load(lambda state: Snapshot(state.sample, state.schema)).sample
        for entry in sample.history:
            if entry["batch"] >= self._next_batch:
                log_batch(entry)
        self._next_number = newest + 1
        self._next_batch = sample.updates


class _ChangeWatch:
    """Looks for changes to a stream's files now and then, and spends at most a twentieth of the time on that."""

    def __init__(self, stream: Stream, is_on: bool) -> None:
        self._stream = stream
        self._due = time.monotonic() + _LOOK_FOR_CHANGES_SECONDS if is_on else math.inf

    def look_if_due(self) -> None:
        started = time.monotonic()
        if started >= self._due:
            self._stream.look_for_changes()
            now = time.monotonic()
            self._due = now + max(_LOOK_FOR_CHANGES_SECONDS, 20 * (now - started))


def _wait_for_query(stream: Stream, stop: threading.Event, remote_log: _RemoteLog, watch: _ChangeWatch) -> None:
    """Return once the query has ended or `stop` is set."""
    assert stream.query
    has_ended = False
    while not has_ended and not stop.is_set():
        try:
            with plain_errors():
                # Whole seconds are all that Spark takes.
                has_ended = bool(stream.query.awaitTermination(1))
            watch.look_if_due()
        except Exception:
            # A signal to the whole process group takes the JVM away first.
            if not stop.wait(_POLL_SECONDS):
                raise
        if is_connect(stream.spark):
            remote_log.catch_up()


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """Give an event that SIGTERM and SIGINT set. Only the main thread can catch them."""
    stop = threading.Event()
    is_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGINT) if is_main_thread else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
