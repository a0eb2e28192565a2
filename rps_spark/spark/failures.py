"""Get the cause back out of the exceptions that Spark wraps it in."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException

from rps_spark.errors import InputError, StateError


class BadRowsFound(InputError):
    """An executor met a bad row. A second pass finds out where."""


class Repartitioned(InputError):
    """A second pass over the input met other partitions than the first."""


class SparkFailure(RuntimeError):
    """Spark could not do its work, for a reason outside rps_spark."""


_KINDS = {kind.__name__: kind for kind in (InputError, StateError, BadRowsFound, Repartitioned, SparkFailure)}
_OURS = re.compile(rf"^rps_spark\.[\w.]+\.({'|'.join(_KINDS)}): (.*)$", re.M)
_HINTS = {
    "No space left on device": "Free some space and run again; the state is as it was after the last batch.",
    "No module named": "Install rps_spark on the executors, or ship it with scripts/package.",
    "DATA_SOURCE_NOT_FOUND": "Add the connector with --packages or --jars.",
    "Failed to find data source": "Add the connector with --packages or --jars.",
    "S3AFileSystem not found": "Add hadoop-aws with --packages or --jars.",
    "FAILED_READ_FILE": "Repair the file, or pass over it with --source-option ignoreCorruptFiles=true.",
}


def cause_of(error: Exception) -> Exception:
    text = str(error)
    if found := _OURS.findall(text):
        kind, message = found[-1]
        return _KINDS[kind](message)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("at ")]
    python_errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line) and "Py4J" not in line]
    message = lines[1].lstrip(": ") if isinstance(error, Py4JError) and len(lines) > 1 else "".join(lines[:1])
    if "Traceback" in text and python_errors:
        message = python_errors[-1]
    marker, hint = next(((marker, hint) for marker, hint in _HINTS.items() if marker in text), ("", ""))
    if marker not in message:
        message += f" ({next(line for line in lines if marker in line)[:300]})"
    message = f"{message[:800]} {hint}".strip()
    return InputError(message) if isinstance(error, AnalysisException) else SparkFailure(f"Spark failed: {message}")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise the cause of a Spark exception in its place."""
    # pyspark also logs such errors as JSON, stack trace and all.
    loggers = [logging.getLogger(name) for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger")]
    were_disabled = [logger.disabled for logger in loggers]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    except (PySparkException, Py4JError) as error:
        raise cause_of(error) from error
    finally:
        for logger, was_disabled in zip(loggers, were_disabled, strict=True):
            logger.disabled = was_disabled
