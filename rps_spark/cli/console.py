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
# To hide a shorter one would garble messages.
_SHORTEST_SECRET = 4
PROGRESS_DELAY_SECONDS = 2


class _Formatter(logging.Formatter):
    """Writes a record as one line of text or of JSON, with no secret in it."""

    def __init__(self) -> None:
        super().__init__()
        self.as_json = False
        self.secrets: set[str] = set()

    def without_secrets(self, message: str) -> str:
        message = _USER_IN_URL.sub(rf"\1:{_HIDDEN}@", message)
        # The longest first, since one may hold another.
        for secret in sorted(self.secrets, key=len, reverse=True):
            message = message.replace(secret, _HIDDEN)
        return message

    def format(self, record: logging.LogRecord) -> str:
        message = self.without_secrets(record.getMessage())
        level = record.levelname.lower()
        if self.as_json:
            at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
            return json.dumps({"at": at, "level": level, "message": message, **getattr(record, "fields", {})})
        message = _escaped(message)
        return message if level == "info" else f"{level}: {message}"


def _escaped(text: str) -> str:
    """Write control characters as escapes, so that text from the input cannot break a line or steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


@contextmanager
def messages() -> Iterator[logging.Logger]:
    """For one command, send the package's log to the standard error of the moment."""
    level_before = log.level
    propagated_before = log.propagate
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield log
    finally:
        log.removeHandler(handler)
        log.setLevel(level_before)
        log.propagate = propagated_before


def _formatters() -> list[_Formatter]:
    return [handler.formatter for handler in log.handlers if isinstance(handler.formatter, _Formatter)]


def configure(quiet: bool, log_format: str | None) -> None:
    """Apply --quiet and --log-format."""
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    for formatter in _formatters():
        formatter.as_json = log_format == "json"


def hide_secrets(settings: Mapping[str, str]) -> None:
    """Keep the values of secret-looking settings out of every later message."""
    secrets = {value for name, value in settings.items() if _SECRET_NAME.search(name)}
    secrets |= {secret for value in settings.values() for secret in _QUOTED_SECRET.findall(value)}
    for formatter in _formatters():
        formatter.secrets |= {secret for secret in secrets if len(secret) >= _SHORTEST_SECRET}


def without_secrets(message: str) -> str:
    """Hide in a message what the log would hide."""
    for formatter in _formatters():
        message = formatter.without_secrets(message)
    return message


def progress(unit: str) -> Any:
    """Make a progress bar that shows itself only once a run has proved long."""
    from tqdm import tqdm

    is_off = not log.isEnabledFor(logging.INFO) or any(formatter.as_json for formatter in _formatters())
    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(
        unit=unit, unit_scale=True, delay=PROGRESS_DELAY_SECONDS, mininterval=interval, leave=False, disable=is_off
    )
