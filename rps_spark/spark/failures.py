"""Get the cause back out of the exceptions that Spark wraps it in."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from urllib.parse import unquote

import pyspark
from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException

from rps_spark.errors import BadFile, DamagedFile, InputError, StateError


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
_OURS = re.compile(rf"^rps_spark\.[\w.]+\.({'|'.join(_KINDS)}): (.*)$", re.M)
_CAUSE = re.compile(r"^\s*Caused by: (.*)$", re.M)
_HINTS = {
    "No space left on device": "Free some space and run again; the state is as it was after the last batch.",
    "No module named": "Install rps_spark on the executors, or ship it with scripts/package.",
    "DATA_SOURCE_NOT_FOUND": "Add the connector with --packages or --jars.",
    "Failed to find data source": "Add the connector with --packages or --jars.",
    "S3AFileSystem not found": "Add hadoop-aws with --packages or --jars.",
    "Relative path in absolute URI": "Hadoop fails at a name with a colon. A stream that is run again goes round that.",
    "ChecksumException": "If the file was corrected in place, delete the hidden .crc file beside it.",
}
_REWRITTEN = (
    "Rows of the table were deleted or updated, and a sample cannot take a row back. Use a new --state, which takes "
    "the table as it stands. Or go on with --source-option {}=true, which passes over the whole commit: "
    "deleted rows stay counted, and rows that the same commit added are never counted."
)
# These need a person, not a retry.
_REFUSALS = {
    r"DELTA_SOURCE_IGNORE_DELETE|DELTA_SOURCE_TABLE_IGNORE_CHANGES": _REWRITTEN.format("skipChangeCommits"),
    r"Cannot process overwrite snapshot": _REWRITTEN.format("streaming-skip-overwrite-snapshots"),
    r"Cannot process delete snapshot": _REWRITTEN.format("streaming-skip-delete-snapshots"),
    r"snapshot was expired|DELTA_MISSING_FILES_UNEXPECTED_VERSION|DELTA_LOG_FILE_NOT_FOUND_FOR_STREAMING": (
        "The table no longer has the history since the last run. Use a new --state, which takes it as it stands."
    ),
}
_DAMAGE = re.compile(r"EOFException|ZipException|ParquetDecodingException|not a Parquet file|gzip stream|CRC error")


def cause_of(error: Exception) -> Exception:
    text = str(error)
    if found := _OURS.findall(text):
        kind, message = found[-1]
        return _KINDS[kind](message)
    for marker, refusal in _REFUSALS.items():
        if seen := re.search(marker, text):
            return InputError(f"{refusal} ({seen[0]})")
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("at ")]
    python_errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line) and "Py4J" not in line]
    message = lines[1].lstrip(": ") if isinstance(error, Py4JError) and len(lines) > 1 else "".join(lines[:1])
    if "Traceback" in text and python_errors:
        message = python_errors[-1]
    root = "".join(_CAUSE.findall(text)[-1:])
    if (file := re.search(r"while reading file (\S+?)\.? ", text)) and _DAMAGE.search(root):
        return DamagedFile(f"{unquote(file[1])} is damaged or incomplete ({root[:300]}). Get a whole copy of it.")
    if root.partition(": ")[2] not in message:
        message = f"{message[:500]} Caused by {root}"
    marker, hint = next(((marker, hint) for marker, hint in _HINTS.items() if marker in text), ("", ""))
    if marker not in message:
        message += f" ({next(line for line in lines if marker in line)[:300]})"
    message = f"{message[:1000]} {hint}".strip()
    return InputError(message) if isinstance(error, AnalysisException) else SparkFailure(f"Spark failed: {message}")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise the cause of a Spark exception in its place."""
    thread, loggers = threading.get_ident(), _error_loggers()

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
    """From 4.0 pyspark also logs errors as JSON. It passes its loggers keywords that a plain one would refuse."""
    if pyspark.__version__.startswith("3."):
        return []
    from pyspark.logger import PySparkLogger

    return [PySparkLogger.getLogger(name) for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger")]
