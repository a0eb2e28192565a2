"""The options that say where a row's time comes from, and how times cut a long table into sessions."""

import math
import re
import zoneinfo
from dataclasses import dataclass
from datetime import timedelta

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import check_texts, normalise
from rps_spark.options.durations import Duration, parse_duration
from rps_spark.options.table import OPTIONS

DAY_ORDERS = ("day-first", "month-first")
EPOCH_UNITS = {
    "seconds": (1, 0),
    "milliseconds": (1e3, 0),
    "microseconds": (1e6, 0),
    "nanoseconds": (1e9, 0),
    "days": (1 / 86400, 0),
    "excel": (1 / 86400, 25569),
}
"""How many of a unit make a second, and what it counts at the start of 1970."""

_DAY = 86_400
_LONGEST_PAUSE = 36_500 * _DAY


@dataclass(frozen=True)
class Timing:
    """The column of times and how it is written, with the lengths of time that make sessions."""

    time_col: str | None = None
    time_format: str | None = None
    time_zone: str = OPTIONS["time_zone"].default
    max_future: Duration | None = None
    session_gap: Duration | None = None
    max_delay: Duration | None = None
    max_session_lines: int | None = None

    def __post_init__(self) -> None:
        for name in ("max_future", "session_gap", "max_delay"):
            value = getattr(self, name)
            if not isinstance(value, str | None):
                normalise(self, name, f"{_seconds(value, name)}s")
        check_texts(self)
        self._check_times()
        self._check_sessions()

    def future_seconds(self, harmless: float) -> float:
        """Return how far ahead of the clock a time may lie. By default that is `harmless`, up to a day."""
        return min(harmless, _DAY) if self.max_future is None else _seconds(self.max_future, "max_future")

    @property
    def session_future_seconds(self) -> float:
        """How far ahead a line of a stream's sessions may lie. A later one would close those that go on."""
        return self.future_seconds(max(self.gap_seconds, self.delay_seconds))

    @property
    def gap_seconds(self) -> float:
        """The longest pause within a session. A bare number is in the time column's own units."""
        return math.inf if self.session_gap is None else _seconds(self.session_gap, "session_gap")

    @property
    def delay_seconds(self) -> float:
        return self.gap_seconds if self.max_delay is None else _seconds(self.max_delay, "max_delay")

    @property
    def most_session_lines(self) -> int:
        return self.max_session_lines or OPTIONS["max_session_lines"].default

    def _check_times(self) -> None:
        named_formats = (*DAY_ORDERS, *EPOCH_UNITS)
        if self.time_format and "%" not in self.time_format and self.time_format not in named_formats:
            raise InputError(
                f"{option('time_format', self.time_format)} is unknown. Give a strptime pattern such as %d-%m-%Y, or "
                f"one of {', '.join(named_formats)}."
            )
        self.future_seconds(math.inf)
        try:
            if self.time_zone != "UTC":
                zoneinfo.ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"{option('time_zone', self.time_zone)} is unknown. Name it like Europe/Paris.") from None

    def _check_sessions(self) -> None:
        lines = self.max_session_lines
        if lines is not None and not (isinstance(lines, int) and lines > 0):
            raise InputError(f"{option('max_session_lines')} must be a whole number, 1 or more, not {lines!r}.")
        if self.max_delay and not self.session_gap:
            raise InputError(
                f"{option('max_delay')} says how late the lines of a session may be. Add {option('session_gap')}."
            )
        if lines and not self.session_gap:
            raise InputError(
                f"{option('max_session_lines')} bounds the sessions of a stream. Add {option('session_gap')}."
            )
        if self.session_gap and max(self.gap_seconds, self.delay_seconds) > _LONGEST_PAUSE:
            raise InputError(
                f"{option('session_gap')} and {option('max_delay')} may be at most 36500d. Give a shorter time."
            )


def _seconds(value: Duration, name: str) -> float:
    """Parse a length of time. Only a delay may be zero."""
    if name == "max_delay" and re.fullmatch(r"[0.:]+ *[a-z]*", str(value)):
        return 0.0
    seconds, _ = parse_duration(value, name)
    return seconds


def why_too_far_ahead(seconds: float, harm: str, time: float, timing: Timing) -> str:
    """Say that a time lies more than so many seconds ahead of the clock, and what would allow it."""
    lead = timing.max_future or timedelta(seconds=round(seconds))
    advice = _unit_advice(time, timing) or f" (if it is a local time, give {option('time_zone')})"
    return f"its time lies further ahead than {option('max_future')} allows ({lead}), and would {harm}{advice}"


def _unit_advice(time: float, timing: Timing) -> str:
    """Name the unit in which a number that is far in the future as seconds would be a time of these years, if any."""
    for unit in ("milliseconds", "microseconds", "nanoseconds"):
        per_second, _ = EPOCH_UNITS[unit]
        if 1e8 < time / per_second < 1e10 and not timing.time_format:
            return f" (for {unit} since 1970, give {option('time_format', unit)})"
    return ""
