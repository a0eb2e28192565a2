"""Standard error: notes, warnings, errors and progress, with secrets taken out."""

import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from rps_spark.errors import log

_SECRET_NAME = re.compile(r"(?i)secret|passw|token|credential|jaas|key\b|key$|user\.info|authoriz|\.sas\b|sig$")
_USER_IN_URL = re.compile(r"(?<=://)([^/\s:@]*):[^/\s@]+@")
_QUOTED_SECRET = re.compile(r"""(?i)(?:passw\w*|secret|token)\s*=\s*["']?([^"'\s;&]+)""")
_HIDDEN = "***"
PROGRESS_DELAY_SECONDS = 2


class _Formatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self.as_json = False
        self.secrets: set[str] = set()

    def without_secrets(self, message: str) -> str:
        message = _USER_IN_URL.sub(rf"\1:{_HIDDEN}@", message)
        for secret in sorted(self.secrets, key=len, reverse=True):
            message = message.replace(secret, _HIDDEN)
        return message

    def format(self, record: logging.LogRecord) -> str:
        message = self.without_secrets(record.getMessage())
        level = record.levelname.lower()
        if self.as_json:
            at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
            return json.dumps({"at": at, "level": level, "message": message, **getattr(record, "fields", {})})
        message = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
        return message if level == "info" else f"{level}: {message}"


@contextmanager
def messages() -> Iterator[logging.Logger]:
    """For one command, send the package's log to the standard error of the moment."""
    handler, before = logging.StreamHandler(sys.stderr), (log.level, log.propagate)
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield log
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]


def _formatters() -> list[_Formatter]:
    return [handler.formatter for handler in log.handlers if isinstance(handler.formatter, _Formatter)]


def configure(quiet: bool, log_format: str | None) -> None:
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    for formatter in _formatters():
        formatter.as_json = log_format == "json"


def hide_secrets(settings: Mapping[str, str]) -> None:
    """Keep the values of secret-looking settings out of every later message."""
    secrets = {value for name, value in settings.items() if _SECRET_NAME.search(name)}
    secrets |= {secret for value in settings.values() for secret in _QUOTED_SECRET.findall(value)}
    for formatter in _formatters():
        formatter.secrets |= {secret for secret in secrets if len(secret) > 3}


def without_secrets(message: str) -> str:
    """Hide in a message what the log would hide."""
    for formatter in _formatters():
        message = formatter.without_secrets(message)
    return message


def progress(unit: str) -> Any:
    """A counter that shows itself only once a run has proved long."""
    from tqdm import tqdm

    is_off = not log.isEnabledFor(logging.INFO) or any(formatter.as_json for formatter in _formatters())
    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(
        unit=unit, unit_scale=True, delay=PROGRESS_DELAY_SECONDS, mininterval=interval, leave=False, disable=is_off
    )
