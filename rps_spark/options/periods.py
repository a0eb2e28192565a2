"""The calendar of --period: in which period a time lies, and when a period starts."""

import re
from typing import NamedTuple

import numpy as np

from rps_spark.options.durations import Duration, parse_duration
from rps_spark.options.zones import local_seconds, utc_seconds
from rps_spark.patterns.compiled import Floats, Ints

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
# 1970 began on a Thursday.
_SINCE_MONDAY = 3 * DAY
# A day of 2020, by which a zone's hours are told from those of UTC.
_RECENT_TIME = 1.6e9
# Numbers past this are no longer whole, and dates no longer have a month.
_FURTHEST = 2.0**52


def months_in(length: Duration) -> int:
    """Return the months of a length such as 3mo, or 0 if it is given in another unit.

    >>> months_in("3mo"), months_in("1 month"), months_in("3m")
    (3, 1, 0)
    """
    found = re.fullmatch(r"([1-9]\d{0,3}) *(mo|months?)", str(length).strip())
    return int(found[1]) if found else 0


class Calendar(NamedTuple):
    """Periods of one length, numbered from 1970. Days start at midnight in the zone, and weeks on Monday.

    length: in months if `in_months`, in seconds if there is a `zone`, and otherwise in plain numbers.
    """

    length: float
    zone: str | None = None
    in_months: bool = False

    @staticmethod
    def of(period: Duration, zone: str, time_unit: Duration | None) -> "Calendar":
        """Parse --period. A bare number counts the time steps of `time_unit`."""
        if months := months_in(period):
            return Calendar(months, zone, in_months=True)
        length, in_seconds = parse_duration(period, "period")
        if not in_seconds and time_unit is not None:
            step, in_seconds = parse_duration(time_unit, "time_unit")
            length *= step
        return Calendar(length, zone if in_seconds else None)

    @property
    def name(self) -> str:
        """The length in one spelling, such as 1d for 24h."""
        if self.in_months or self.zone is None:
            return f"{self.length:.12g}{'mo' * self.in_months}"
        units = {"w": WEEK, "d": DAY, "h": HOUR, "m": 60}
        whole = (f"{self.length / seconds:.12g}{unit}" for unit, seconds in units.items() if not self.length % seconds)
        return next(whole, f"{self.length:.12g}s")

    def periods_of(self, times: Floats) -> Ints:
        """Return the number of the period in which each time lies."""
        times = np.clip(np.nan_to_num(times), -_FURTHEST, _FURTHEST)
        if self._is_local:
            times = local_seconds(times, str(self.zone))
        if self.in_months:
            months = np.floor(times).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
            return months // int(self.length)
        return np.clip(np.floor((times + self._shift) / self.length), -_FURTHEST, _FURTHEST).astype(np.int64)

    def starts_of(self, periods: Ints) -> Floats:
        """Return the time at which each period starts."""
        if self.in_months:
            starts = (periods * int(self.length)).astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
        else:
            starts = periods * float(self.length) - self._shift
        return utc_seconds(starts, str(self.zone)) if self._is_local else starts

    def period_of(self, time: float) -> int:
        return int(self.periods_of(np.array([time]))[0])

    def start_of(self, period: int) -> float:
        return float(self.starts_of(np.array([period]))[0])

    @property
    def _is_local(self) -> bool:
        """Whether it follows the zone's clocks when they change. An hour that they repeat is two periods."""
        return self.zone not in (None, "UTC") and (self.in_months or self.length > HOUR)

    @property
    def _shift(self) -> float:
        if self.zone is None:
            return 0
        if self.length > HOUR:
            return _SINCE_MONDAY if self.length % WEEK == 0 else 0
        return float(local_seconds(np.array([_RECENT_TIME]), self.zone)[0] - _RECENT_TIME) % HOUR


def is_whole_days(time_unit: Duration | None) -> bool:
    length, in_seconds = parse_duration(time_unit or 1, "time_unit")
    return in_seconds and not length % DAY


def has_unit(length: Duration, name: str) -> bool:
    """Tell whether the option of this name is a length of time, and no bare number. Refuse what is neither."""
    return bool(months_in(length)) or parse_duration(length, name)[1]
