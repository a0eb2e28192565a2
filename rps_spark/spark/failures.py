"""Get the cause back out of the exceptions that Spark wraps it in."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from urllib.parse import unquote

import pyspark
from py4j.protocol import Py4JError, Py4JNetworkError
from pyspark.errors import AnalysisException, PySparkException

from rps_spark.errors import BadFile, DamagedFile, InputError, StateError
from rps_spark.option_names import option

REMOVED_ROW = "CHANGE_FEED_REMOVES_ROWS"


class BadRowsFound(InputError):
    """An executor met a bad row or file. A second pass finds the first of them."""

    def __str__(self) -> str:
        return "a row is bad, but was not on a second reading. Make sure that the input does not change."


class Repartitioned(InputError):
    """A second pass over the input met other partitions than the first."""


class RecordSpansSplits(InputError):
    """A split of a CSV file ends within a record, so the file must be read from its start by one task."""


class SparkFailure(RuntimeError):
    """Spark could not do its work, for a reason outside rps_spark."""


_KINDS = {
    kind.__name__: kind
    for kind in (
        InputError,
        StateError,
        DamagedFile,
        BadRowsFound,
        BadFile,
        Repartitioned,
        RecordSpansSplits,
        SparkFailure,
    )
}
# These arise where a micro-batch runs, and are no more than a refusal outside it.
_KINDS |= dict.fromkeys(("InputChanged", "LostRows", "DamagedSnapshot"), StateError)
_OURS = re.compile(rf"^rps_spark\.[\w.]+\.({'|'.join(_KINDS)}): (.*)$", re.M)
_CAUSE = re.compile(r"^\s*Caused by: (.*)$", re.M)
_MORE_HEAP = "Raise spark.executor.memory, or spark.driver.memory in local mode, and check for a line of many MB."
_HINTS = {
    "No space left on device": "Free some space and run again; the state is as it was after the last batch.",
    "No module named": "Install rps_spark on the executors, or ship it with scripts/package.",
    "DATA_SOURCE_NOT_FOUND": "Add the connector with --packages or --jars.",
    "Failed to find data source": "Add the connector with --packages or --jars.",
    "S3AFileSystem not found": "Add hadoop-aws with --packages or --jars.",
    "Relative path in absolute URI": "Hadoop fails at a name with a colon. A stream that is run again goes round that.",
    "OutOfMemoryError": _MORE_HEAP,
    "ChecksumException": "If the file was corrected in place, delete the hidden .crc file beside it.",
}
_DAMAGE = re.compile(r"EOFException|ZipException|ParquetDecodingException|not a Parquet file|gzip stream|CRC error")


def _refusals() -> dict[str, str]:
    """Return what to do about the errors that need a person and not a retry, by a pattern that finds each."""
    state = option("state")
    rewritten = (
        "Rows of the table were deleted or updated. A stream that is given the table by its name or its path reads "
        f"them again when it starts, and one of a DataFrame needs a new {state}. Or go on with "
        "--source-option {}=true, which passes over the whole commit: deleted rows stay counted, and rows that the "
        "same commit added are never counted."
    )
    return {
        r"DELTA_SOURCE_IGNORE_DELETE|DELTA_SOURCE_TABLE_IGNORE_CHANGES": rewritten.format("skipChangeCommits"),
        REMOVED_ROW: (
            "The change feed has rows that were deleted or updated, and a sample cannot take a row back. Read the "
            f"table itself, and give a stream a new {state}. To sample the changes, name the kinds that count, as in "
            + option("where", "_change_type = 'insert'")
            + "."
        ),
        r"Cannot process overwrite snapshot": rewritten.format("streaming-skip-overwrite-snapshots"),
        r"Cannot process delete snapshot": rewritten.format("streaming-skip-delete-snapshots"),
        r"snapshot was expired|DELTA_MISSING_FILES_UNEXPECTED_VERSION|DELTA_LOG_FILE_NOT_FOUND_FOR_STREAMING": (
            f"The table no longer has the history since the last run. Use a new {state}, which takes it as it stands."
        ),
        r"DIFFERENT_DELTA_TABLE_READ_BY_STREAMING_SOURCE|reading from an unexpected Delta table": (
            "The table has been dropped and made again since the last run, so the state's place in it is lost. Use a "
            f"new {state}, which takes it as it stands."
        ),
        r"KAFKA_DATA_LOSS\.\w+|Some data may have been (?:lost|missed)": (
            "Kafka no longer has messages that the stream has yet to read: they expired, or the topic was made again. "
            f"To go on without them, run once with --source-option failOnDataLoss=false. Or use a new {state}."
        ),
        r"CAST_OVERFLOW": (
            "A number is too large for the type that Spark casts it to. If it is a time in milliseconds, microseconds "
            f"or nanoseconds, give the column as it is, and name that unit with {option('time_format')}."
        ),
    }


def cause_of(error: Exception) -> Exception:
    """Make an error of one line from one of Spark's: a refusal if it needs a person, or else a `SparkFailure`."""
    if isinstance(error, Py4JNetworkError) or isinstance(error.__cause__, Py4JNetworkError):
        return SparkFailure(f"Spark's JVM has ended. Unless it was killed, it ran out of memory. {_MORE_HEAP}")
    text = str(error)
    if found := _OURS.findall(text):
        kind, message = found[-1]
        return _KINDS[kind](message)
    for marker, refusal in _refusals().items():
        if seen := re.search(marker, text):
            return InputError(f"{refusal} ({seen[0]})")
    root_cause = "".join(_CAUSE.findall(text)[-1:])
    if (file := re.search(r"while reading file (\S+?)\.? ", text)) and _DAMAGE.search(root_cause):
        return DamagedFile(f"{unquote(file[1])} is damaged or incomplete ({root_cause[:300]}). Get a whole copy of it.")
    message = _one_line(text, root_cause, isinstance(error, Py4JError))
    return InputError(message) if isinstance(error, AnalysisException) else SparkFailure(f"Spark failed: {message}")


def _one_line(text: str, root_cause: str, is_from_py4j: bool) -> str:
    """Pick the line of a stack trace that says what went wrong, and add its root cause and any hint."""
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("at ")]
    python_errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line) and "Py4J" not in line]
    if "Traceback" in text and python_errors:
        message = python_errors[-1]
    elif details := re.search(r'^\s*details = "(.*)"$', text, re.M):
        # A Spark Connect server has refused the request.
        message = details[1]
    elif is_from_py4j and len(lines) > 1:
        # Its first line only names the call.
        message = lines[1].lstrip(": ")
    else:
        message = "".join(lines[:1])
    if root_cause.partition(": ")[2] not in message:
        message = f"{message[:500]} Caused by {root_cause}"
    marker, hint = next(((marker, hint) for marker, hint in _HINTS.items() if marker in text), ("", ""))
    if marker not in message:
        message += f" ({next(line for line in lines if marker in line)[:300]})"
    return f"{message[:1000]} {hint}".strip()


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise the cause of a Spark exception in its place."""
    thread = threading.get_ident()
    loggers = _error_loggers()

    def is_not_ours(record: logging.LogRecord) -> bool:
        return record.thread != thread

    for logger in loggers:
        logger.addFilter(is_not_ours)
    try:
        yield
    except (PySparkException, Py4JError) as error:
        raise cause_of(error) from error
    finally:
        for logger in loggers:
            logger.removeFilter(is_not_ours)


@cache
def _error_loggers() -> list[logging.Logger]:
    """Return the loggers by which pyspark, from 4.0, also logs errors as JSON."""
    if pyspark.__version__.startswith("3."):
        return []
    from pyspark.logger import PySparkLogger

    # pyspark passes its loggers keywords that a plain one would refuse.
    return [PySparkLogger.getLogger(name) for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger")]
