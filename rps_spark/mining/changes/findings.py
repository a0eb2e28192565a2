"""The findings of one key's periods."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rps_spark.mining.changes import views
from rps_spark.mining.changes.causes import Causes
from rps_spark.mining.changes.detector import LEAST_HISTORY, Detector, Verdict
from rps_spark.mining.changes.sums import TERM
from rps_spark.options.periods import DAY, WEEK, Calendar
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.rows import Rows

_ROUNDING = 1e-9


class Finding(NamedTuple):
    """A series that has changed. Periods count from the key's first, and series 0 is that of all rows."""

    period: int
    since: int
    series: int
    change: str
    observed: float
    expected: float
    score: float


class Judge(NamedTuple):
    """How periods are judged. `rate` and `is_sum` are those of a metric, and `rate` is None if there is none."""

    seasons: Sequence[int]
    false_alarms: float
    n: int
    rate: float | None
    is_sum: bool
    knows_sizes: bool

    @property
    def is_mean(self) -> bool:
        """Whether a mean or a ratio is watched, and not rows or a sum."""
        return self.rate is not None and not self.is_sum

    def views_of(self, table: Floats, patterns: Rows) -> views.Views:
        """Look at the (terms, periods, series) sums of all rows and of some patterns."""
        if self.rate is None:
            return views.of_rows(table, np.append(False, patterns.norms == 1), self.knows_sizes)
        size = np.sqrt(table[TERM.squared_excess, :, 0].sum() / max(table[TERM.rows, :, 0].sum(), 1))
        return views.of_metric(table, self.is_sum, unit=_ROUNDING * (size + abs(self.rate) / 1000) or _ROUNDING)

    def periods(self, table: Floats, patterns: Rows, looks: views.Views) -> Iterator[tuple[Verdict, list[Finding]]]:
        """Give the verdict on each period that has enough before it, with its findings."""
        causes = None
        for verdict in Detector(looks, self.seasons, self.false_alarms).verdicts():
            if not verdict.are_found.any():
                yield verdict, []
                continue
            causes = causes or Causes(patterns)
            expected = self._expected(verdict, table)
            sizes = table[TERM.denominator, verdict.period] if self.is_mean else 1
            excess = np.nan_to_num(verdict.observed[0] - expected) * sizes
            chosen = causes.among(verdict, excess, self.n)
            yield verdict, [self._finding(verdict, series, expected, table) for series in chosen]

    def _expected(self, verdict: Verdict, table: Floats) -> Floats:
        """Return each series' own forecast, or where that would belie its score, what all rows' figure implies."""
        own, relative = verdict.expected
        implied = relative + verdict.observed[0, 0] if self.is_mean else relative * table[TERM.rows, verdict.period, 0]
        implied[0] = own[0]
        expected = np.where((verdict.observed[0] - own) * verdict.scores > 0, own, implied)
        return np.round(np.maximum(expected, 0), 1) if self.rate is None else expected

    def _finding(self, verdict: Verdict, series: int, expected: Floats, table: Floats) -> Finding:
        period = verdict.period
        since = period + 1 - int(verdict.runs[series])
        score = float(verdict.scores[series])
        rows = table[TERM.rows, :, series]
        change = "up" if score > 0 else "down"
        if self.rate is None and series and score > 0 and not rows[:since].any():
            change = "new"
        elif self.rate is None and score < 0 and not rows[period]:
            change = "gone"
        rate = self.rate or 0
        observed = float(verdict.observed[0, series]) + rate
        return Finding(period, since, series, change, observed, float(expected[series]) + rate, abs(score))


def seasons_of(calendar: Calendar) -> list[int]:
    """Return the lengths, in periods, of the day, the week or the year."""
    if not calendar.zone:
        return []
    cycles = (12,) if calendar.in_months else (DAY, WEEK) if calendar.length < WEEK else (52 * WEEK,)
    return [
        int(cycle // calendar.length) for cycle in cycles if cycle > calendar.length and not cycle % calendar.length
    ]


def history_needed(calendar: Calendar) -> int:
    """Return how many periods must come before one that is judged. Hours need a whole day, and days a week."""
    seasons = seasons_of(calendar) if not calendar.in_months and calendar.length < WEEK else []
    return max([LEAST_HISTORY, *seasons[:1]])
