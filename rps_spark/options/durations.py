"""Lengths of time as people write them."""

import math
import re
from datetime import date, timedelta

from rps_spark.errors import InputError
from rps_spark.option_names import option

Duration = str | float | timedelta
Time = str | float | date

_UNITS = {
    0.001: ("ms", "millisecond", "milliseconds"),
    1: ("s", "sec", "second", "seconds"),
    60: ("m", "min", "minute", "minutes"),
    3600: ("h", "hour", "hours"),
    86400: ("d", "day", "days"),
    604800: ("w", "week", "weeks"),
}
_SECONDS = {name: seconds for seconds, names in _UNITS.items() for name in names}


def parse_duration(value: Duration, name: str) -> tuple[float, bool]:
    """Parse the option of this name into a length, and whether that is in seconds. A bare number has no unit.

    >>> parse_duration("1.5h", "time_unit"), parse_duration(20, "half_life")
    ((5400.0, True), (20.0, False))
    """
    text = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value).strip()
    found = re.fullmatch(r"(inf|\d*\.?\d+(?:e[+-]?\d+)?) *([a-z]*)", text)
    if not found or (found[2] and found[2] not in _SECONDS) or not 0 < float(found[1]) <= math.inf:
        raise InputError(
            f"{option(name)} {text!r} is not a positive length of time. Write it like 30s, 15m, 1h, 7d or 2w."
        )
    return float(found[1]) * _SECONDS.get(found[2], 1), bool(found[2])
