"""What is usual for each series of a view, and how far a period lies from that."""

from collections.abc import Sequence

import numpy as np

from rps_spark.mining.changes.views import View
from rps_spark.patterns.compiled import Flags, Floats

_NEAREST = 7
_LONG_RUN = 21
_SEASONS = 4
# A forecast is heeded if its errors have been at most so many times the best one's.
_RIVAL_ERRORS = 1.3
_MEMORY = 40
_TREND_GAIN = 0.15
# Errors are a trend if the mean of their signs is beyond this.
_ONE_SIDED = 0.65
# Errors are cut off at so many times the usual, so that a spike does not hide the next change.
_CLIP = 3.0
# A series that has had two spikes may have more, so its spread is at least this share of the lesser.
_SECOND_SPIKE = 0.4
_SPIKE_DECAY = 0.995
_LEAST_SCALED_LEVEL = 5
# Rows that follow a timetable vary less than independent ones. Below this variance, that is believed of large series.
_REGULAR = 0.4
_LEAST_VARIANCE = 0.5


def _median(values: Floats) -> Floats:
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


class Spread:
    """The usual size of each series' deviations, where that of independent rows is 1."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.sizes = np.ones(shape)
        self._squares = np.ones(shape)
        self._spikes = np.zeros((2, *shape))
        self._seen = 0

    def add(self, deviations: Floats, counts: Flags, is_large: Flags | bool = False) -> None:
        """Take in a period's deviations, in the series where it `counts`. Only one that `is_large` may be below 1."""
        sizes = np.abs(deviations) * counts
        self._seen += 1
        capped = sizes if self._seen <= _NEAREST else np.minimum(sizes, _CLIP * self.sizes)
        self._squares += (capped**2 - self._squares) * counts / min(self._seen, _MEMORY)
        highest, second = self._spikes * _SPIKE_DECAY
        self._spikes = np.array([np.maximum(highest, sizes), np.maximum(second, np.minimum(highest, sizes))])
        least = np.clip(self._squares / _REGULAR, _LEAST_VARIANCE, 1) if self._seen > _LONG_RUN else 1
        variances = np.maximum(self._squares, np.where(is_large, least, 1))
        self.sizes = np.maximum(np.sqrt(variances), _SECOND_SPIKE * self._spikes[1])


class Baseline:
    """Forecasts from the nearest periods, the long run and each season. The nearest good one is what is expected.

    history: the view's values as they count for later periods, with spikes taken out and shifts made up for.
    """

    def __init__(self, view: View, seasons: Sequence[int]) -> None:
        self.view = view
        self.history = view.values.copy()
        self._seasons = seasons
        shape = (2 + len(seasons), view.values.shape[1])
        self._errors = np.zeros(shape)
        self._trends = np.zeros((2, *shape))
        self._forecasts_made = np.zeros(shape[0])
        self._is_known = np.isfinite(self.history[0])
        self.history[0, ~self._is_known] = 0

    def expect(self, period: int) -> tuple[Floats, Floats]:
        """Return what is expected of a period, and its deviation from that. Periods come in turn, from the second."""
        values = self.view.values[period]
        is_defined = np.isfinite(values)
        # A series that is defined for the first time has always been so.
        self.history[:period, is_defined & ~self._is_known] = values[is_defined & ~self._is_known]
        self._is_known |= is_defined

        plain = self._forecasts(period)
        made = len(plain)
        drifts, sides = self._trends[:, :made]
        # A trend need not hold in every season: a shop that grows is still shut on Sundays.
        follows_trend = (np.abs(sides) > _ONE_SIDED) & (np.abs(plain + drifts - values) < np.abs(plain - values))
        forecasts = plain + drifts * follows_trend
        deviations = np.nan_to_num(self.view.deviation(period, values, forecasts))
        errors = self._errors[:made]
        is_tried = self._forecasts_made[:made] >= min(_NEAREST, self._forecasts_made[0])
        is_good = (errors <= _RIVAL_ERRORS * errors[is_tried].min(axis=0) + 0.1) | ~is_tried[:, None]
        chosen = np.where(is_good, np.abs(deviations), np.inf).argmin(axis=0), np.arange(len(values))
        self._latest = values - plain, deviations
        self.history[period] = np.where(is_defined, values, forecasts[chosen])
        return forecasts[chosen], deviations[chosen]

    def _forecasts(self, period: int) -> Floats:
        past = self.history[:period]
        long_run = np.sort(past[-_LONG_RUN:], axis=0)
        trimmed = len(long_run) // _NEAREST
        forecasts = [_median(past[-_NEAREST:]), long_run[trimmed : len(long_run) - trimmed].mean(axis=0)]
        forecasts += [_median(past[period - lag :: -lag][:_SEASONS]) for lag in self._seasons if lag <= period]
        return np.array(forecasts)

    def learn(self, period: int, expected: Floats, is_ordinary: Flags) -> None:
        """Take in the latest errors. Where a period is not ordinary, what was expected stands for it."""
        misses, deviations = self._latest
        made = len(misses)
        counts = is_ordinary & np.isfinite(self.view.values[period])
        self._forecasts_made[:made] += 1
        gains = counts / np.minimum(self._forecasts_made[:made, None], _MEMORY)
        self._errors[:made] += gains * (np.abs(deviations) - self._errors[:made])
        misses = np.nan_to_num(misses) * _CLIP / np.maximum(np.abs(deviations), _CLIP)
        self._trends[:, :made] += _TREND_GAIN * counts * (np.array([misses, np.sign(misses)]) - self._trends[:, :made])
        self.history[period] = np.where(is_ordinary, self.history[period], expected)

    def shifted(self, values: Floats, observed: Floats, expected: Floats) -> Floats:
        """Move some values of each series from the level that was `expected` to the one that was `observed`."""
        is_scaled = self.view.counts_rows & (expected >= _LEAST_SCALED_LEVEL)
        factors = np.divide(observed, expected, out=np.ones(len(expected)), where=is_scaled)
        return values * factors + (observed - expected) * ~is_scaled
