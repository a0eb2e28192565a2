"""What a state records of each period beside its samples: when its rows and lines lie, and what was left out."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, NamedTuple

from rps_spark.options.periods import Calendar
from rps_spark.patterns.limits import MAX_PERIODS

EARLIER = -(2**62)
"""The number of the one period into which those before --keep-periods are merged."""


class PeriodRecord(NamedTuple):
    """The facts of one period, over all keys.

    earliest, latest: the times of its first and its last row.
    first_line: the time of the earliest line of its groups, which may lie in an earlier period.
    groups: how many of them there are, good or not.
    revision: the number of the latest batch or rebuild that has changed it, from 1.
    """

    earliest: float = math.inf
    latest: float = -math.inf
    first_line: float = math.inf
    bad_rows: int = 0
    long_rows: int = 0
    groups: int = 0
    revision: int = 0

    @property
    def has_rows(self) -> bool:
        return self.earliest <= self.latest

    def merge(self, other: "PeriodRecord") -> "PeriodRecord":
        return PeriodRecord(
            min(self.earliest, other.earliest),
            max(self.latest, other.latest),
            min(self.first_line, other.first_line),
            self.bad_rows + other.bad_rows,
            self.long_rows + other.long_rows,
            self.groups + other.groups,
            max(self.revision, other.revision),
        )


@dataclass(frozen=True)
class Ledger:
    """The records of a state's periods."""

    records: Mapping[int, PeriodRecord] = field(default_factory=dict)
    undated: Mapping[str, int] = field(default_factory=dict)
    """How many bad rows with no time each file or table has."""
    floor: int = EARLIER
    """The first period that is not merged into `EARLIER`."""

    def place_of(self, period: int) -> int:
        """Return the number under which a period of the calendar is kept."""
        return period if period >= self.floor else EARLIER

    def places_between(self, first: int, last: int) -> set[int] | None:
        """Return the numbers under which a run of the calendar's periods is kept, or None if they are too many."""
        kept_apart = range(max(first, self.floor), last + 1)
        return {self.place_of(first), *kept_apart} if last - kept_apart.start < MAX_PERIODS else None

    @property
    def with_rows(self) -> list[int]:
        """The periods that have rows, in order."""
        return sorted(period for period, record in self.records.items() if record.has_rows)

    def spans_of(self, periods: Iterable[int], calendar: Calendar) -> list[tuple[float | None, float]]:
        """Return the start and the end of each run of consecutive periods. The earlier period has no start."""
        spans: list[tuple[float | None, float]] = []
        for period in sorted(periods):
            start = None if period == EARLIER else calendar.start_of(period)
            end = calendar.start_of(self.floor if period == EARLIER else period + 1)
            if spans and spans[-1][1] == start:
                start, _ = spans.pop()
            spans.append((start, end))
        return spans

    def merge(self, other: "Ledger") -> "Ledger":
        merged = Ledger(floor=max(self.floor, other.floor))
        records: dict[int, PeriodRecord] = {}
        for period, record in (*self.records.items(), *other.records.items()):
            place = merged.place_of(period)
            records[place] = records[place].merge(record) if place in records else record
        undated = Counter(self.undated) + Counter(other.undated)
        return Ledger(records, undated, merged.floor)

    def only(self, stays: Callable[[int], bool]) -> "Ledger":
        return replace(self, records={period: record for period, record in self.records.items() if stays(period)})

    def as_stored(self) -> dict[str, Any]:
        records = [
            [period, *(value if math.isfinite(value) else None for value in record)]
            for period, record in sorted(self.records.items())
        ]
        return {"records": records, "undated": dict(self.undated), "floor": self.floor}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "Ledger":
        records = {
            period: PeriodRecord._make(
                default if value is None else value for value, default in zip_longest(values, PeriodRecord())
            )
            for period, *values in stored["records"]
        }
        return Ledger(records, stored["undated"], stored["floor"])
