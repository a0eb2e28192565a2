"""Where the kept rows lie on each axis: their middle, their usual range, and what is far outside all of them."""

from typing import NamedTuple

import numpy as np

from rps_spark.outliers.distances import Points
from rps_spark.patterns.compiled import Flags, Floats, inlined, kernel

# The usual range leaves out this share of rows at either end.
_TAIL = 0.025
# This share of the deviations is capped for the scale, so that a billion among the kept rows does not hide its column.
_CAPPED = 0.01
# From so many scales off the middle, a value's distance grows as its logarithm.
_LINEAR_SCALES = 4.0
# The fences move out until at most this share of the kept rows, or this many, would lie beyond those of the others.
_FALSE_ALARMS = 0.005
_LEAST_FALSE_ALARMS = 2


class RobustScale(NamedTuple):
    """How ordinary rows are spread. Each field is (axes,).

    scales: the mean absolute deviation.
    usual_lows, usual_highs: the range of all but the outer rows.
    low_fences, high_fences: beyond these, a value is far out.
    """

    middles: Floats
    scales: Floats
    usual_lows: Floats
    usual_highs: Floats
    low_fences: Floats
    high_fences: Floats

    def points(self, values: Floats) -> Points:
        """Put values of shape (rows, axes) on one scale. One that is missing goes to the middle."""
        return _points(values, self.middles, self.scales)


def fit_robust_scale(typical: Floats, kept: Floats, are_counts: bool) -> tuple[RobustScale, Flags]:
    """Measure the spreads, and flag the kept rows that lie beyond the fences of the others.

    `kept` has the values of all kept rows, and `typical` those of a sample by weight. Both are (rows, axes).
    """
    middles, scales, lows, highs = np.array([_measured(values) for values in typical.T]).T.copy()
    filled = np.where(np.isnan(kept), middles, kept)
    least, second_least, second_most, most = _extremes(filled)

    def reach(ends: Floats) -> Floats:
        return np.where(ends == middles, scales, np.abs(ends - middles))

    overshoots = np.zeros(len(kept))
    with np.errstate(over="ignore"):
        np.maximum.at(overshoots, filled.argmin(axis=0), (second_least - least) / reach(second_least))
        np.maximum.at(overshoots, filled.argmax(axis=0), (most - second_most) / reach(second_most))
        tolerated = max(int(_FALSE_ALARMS * len(kept)), _LEAST_FALSE_ALARMS)
        margin = max(1.0, np.sort(overshoots)[::-1][tolerated])
        low_fences = least - margin * reach(least)
        high_fences = most + margin * reach(most)
    would_be_far = overshoots > margin
    if are_counts:
        # An event that every kept row has must not be missing.
        low_fences = np.where(least > 0, np.maximum(low_fences, 0.5), low_fences)
        would_be_far[filled.argmin(axis=0)[(least == 0) & (second_least > 0)]] = True
    return RobustScale(middles, scales, lows, highs, low_fences, high_fences), would_be_far


def _measured(values: Floats) -> tuple[float, float, float, float]:
    """Return one axis's middle, its scale, and the ends of its usual range."""
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return 0.0, 1.0, np.nan, np.nan
    middle = ordered[len(ordered) // 2]
    outer = int(_TAIL * len(ordered))
    deviations = ordered - middle
    sizes = np.sort(np.abs(deviations[deviations != 0]))
    scale = 0.0
    if len(sizes):
        cap = sizes[int((1 - _CAPPED) * (len(sizes) - 1))]
        capped = np.clip(deviations, -cap, cap)
        scale = np.abs(capped - capped.mean()).mean()
    return middle, scale or 1.0, ordered[outer], ordered[-1 - outer]


def _extremes(values: Floats) -> Floats:
    """Return the two least and the two greatest values of each axis, in rising order, of shape (4, axes)."""
    places = [0, 1, len(values) - 2, len(values) - 1]
    return np.sort(values.T, axis=1)[:, places].T


@inlined
def scaled(value: float, middle: float, scale: float) -> float:
    """Return how many scales a value lies above the middle, with large distances shrunk. NaN gives 0."""
    deviation = abs(value - middle)
    if deviation <= _LINEAR_SCALES * scale:
        return (value - middle) / scale
    if np.isnan(deviation):
        return 0.0
    return np.copysign(_LINEAR_SCALES * (1 + np.log(deviation) - np.log(_LINEAR_SCALES * scale)), value - middle)


@kernel
def _points(values: Floats, middles: Floats, scales: Floats) -> Points:
    points = np.empty(values.shape, np.float32)
    for row in range(len(values)):
        for axis in range(len(middles)):
            points[row, axis] = scaled(values[row, axis], middles[axis], scales[axis])
    return points
