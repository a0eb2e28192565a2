"""Run a stream from the command line until it ends or is told to stop."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from rps_spark.cli.invocation import Invocation
from rps_spark.cluster.cluster_mode import check_lasts
from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError, log
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.paths import local_path
from rps_spark.sampling.sample import Sample
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.streaming.batch_sink import BatchSink, log_batch
from rps_spark.spark.streaming.inputs import StreamInput
from rps_spark.spark.streaming.stream import NoTimedTriggers, Stream, check_pace, trigger_seconds
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import REJECTED, Store
from rps_spark.tasks.options import make_options

_POLL_SECONDS = 0.2
_WAIT_FOR_INPUT_SECONDS = 2


def run_stream(
    invocation: Invocation,
    make_sink: Callable[..., BatchSink] = BatchSink,
    first_keywords: Mapping[str, Any] | None = None,
) -> Snapshot:
    """The state once the stream has ended. `first_keywords` stand in for the given ones if the state is new."""
    given = invocation.given
    _check_early(invocation, first_keywords or invocation.keywords)
    location, reader_options = invocation.inputs[0], dict(given["source_option"])
    if given["max_files_per_trigger"]:
        reader_options["maxFilesPerTrigger"] = str(given["max_files_per_trigger"])
    spark = invocation.start_spark()
    with (
        _stop_on_signals() as stop,
        closing(
            Stream(spark, given["state"], invocation.keywords, invocation.outputs, location, make_sink, first_keywords)
        ) as stream,
    ):
        before = stream.stored or Snapshot(Sample(stream.options.settings), stream.options.reading)
        if stream.options.reading.timing.session_gap:
            log.info("a session counts once it has closed, which takes a line of a later time")
        elif stream.options.reading.shape.group_by:
            log.info(
                "a group is formed within its micro-batch: later lines make another row, unless you give --session-gap"
            )
        input = stream.open(reader_options)
        if input is None and not given["available_now"]:
            log.info("waiting for data in %s", location)
        while input is None and not given["available_now"] and not stop.wait(_WAIT_FOR_INPUT_SECONDS):
            input = stream.open(reader_options)
        if input:
            _follow(stream, input, bool(given["available_now"]), given["trigger"], stop)
        stream.close()
        with plain_errors():
            after = stream.store.load() if stream.store.numbers() else before
    # A batch that was stopped may have saved its snapshot and no more.
    invocation.is_published = after.cursor != before.cursor and not stop.is_set()
    if skipped := after.sample.tally.bad_rows - before.sample.tally.bad_rows:
        log.warning(
            "%s bad rows were skipped, and are kept in %s/%s.", f"{skipped:,}", given["state"].rstrip("/"), REJECTED
        )
    if late := after.sample.tally.late_rows - before.sample.tally.late_rows:
        log.warning(
            "%s rows came after the window or --max-delay had passed them, and count only as late.", f"{late:,}"
        )
    return after


def _check_early(invocation: Invocation, first_keywords: Mapping[str, Any]) -> None:
    """What can be refused without the wait for Spark."""
    given, (location, *others) = invocation.given, invocation.inputs
    if others:
        raise InputError("a stream follows one INPUT. Give a folder, or put quotes around a glob.")
    check_pace(given["available_now"], given["trigger"])
    check_lasts("state", given["state"])
    if local_path(given["state"]) is not None and not Store(open_folder(given["state"])).numbers():
        format = make_options(first_keywords).reading.format
        if not invocation.is_for_spark(format):
            list_files([location], skip_missing=True)
    invocation.check_outside_inputs("state", "output", "summary", "predictions")


def _follow(
    stream: Stream, input: StreamInput, available_now: bool, trigger: str | None, stop: threading.Event
) -> None:
    """Run the query until it ends or `stop` is set."""
    remote_log = _RemoteLog(stream)
    try:
        stream.start(input, available_now, trigger)
        _wait(stream, stop, remote_log)
    except NoTimedTriggers:
        log.info("this Spark session has no timed triggers, so each look for new rows is a query of its own")
        while not stop.is_set():
            stream.start(input, available_now=True, trigger=None)
            _wait(stream, stop, remote_log)
            stop.wait(trigger_seconds(trigger))
    if stop.is_set():
        log.info("stopping after the batch in hand")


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
        sample = self._store.load().sample
        for entry in sample.history:
            if entry["batch"] >= self._next_batch:
                log_batch(entry)
        self._next_number = newest + 1
        self._next_batch = sample.updates


def _wait(stream: Stream, stop: threading.Event, remote_log: _RemoteLog) -> None:
    assert stream.query
    has_ended = False
    while not has_ended and not stop.is_set():
        try:
            with plain_errors():
                # Whole seconds are all that Spark takes.
                has_ended = bool(stream.query.awaitTermination(1))
        except Exception:
            # A signal to the whole process group takes the JVM away first.
            if not stop.wait(_POLL_SECONDS):
                raise
        if is_connect(stream.spark):
            remote_log.catch_up()


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
