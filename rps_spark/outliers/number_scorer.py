"""How far a row's numbers lie from those of the kept rows, and which of them are the reasons for that."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.outliers.axes import Axes
from rps_spark.outliers.calibration import Panel
from rps_spark.outliers.distances import Points, distances
from rps_spark.outliers.reasons import REASONS, Reasons
from rps_spark.outliers.robust_scale import RobustScale, fit_robust_scale
from rps_spark.patterns.compiled import Flags, Floats, Ints, kernel
from rps_spark.patterns.threads import in_threads
from rps_spark.writing.spelling import concat

LEAST_ROWS = 4
"""With fewer kept rows, their spread says nothing."""
ODD = 2.0
"""From this score on, a row is worth explaining in full."""

# The references hold about so many numbers, which then fit a core's cache.
_REFERENCE_NUMBERS = 1 << 15
_LEAST_REFERENCES = 512
_MOST_REFERENCES = 2048
_MIN_DEVIATION = 0.05
# How many rows one thread takes at a time.
_BLOCK = 1024
# A further reason must lie at least this share as far out as the first.
_NEARLY_AS_FAR = 0.5
# This is more than any distance on one axis, so a value beyond a fence is named before all others.
_BEYOND_A_FENCE = 1e6
_RANGE_DIGITS = 3


class NumberScores(NamedTuple):
    """What the numbers of some rows show.

    values: (rows, axes) the numbers.
    is_far: (rows,) whether one of them is beyond a fence.
    named: (rows, REASONS) the oddest axes, filled up with -1.
    nearest: (rows,) the nearest reference.
    """

    values: Floats
    scores: Floats
    is_far: Flags
    named: Ints
    nearest: Ints


class NumberScorer:
    """Scores rows by their distance from references, which are kept rows in a fixed random order."""

    def __init__(self, axes: Axes, kept: Floats, panel: Panel, references: Ints) -> None:
        """Learn from the `kept` values (kept rows, axes). The `panel` and the `references` are some of those rows."""
        self.axes = axes
        typical = kept[np.repeat(panel.members, panel.votes)]
        self._scale, would_be_far = fit_robust_scale(typical, kept, axes.counts_events)
        self._values = kept[references]
        self._points = self._scale.points(self._values)
        self._references = np.ascontiguousarray(self._points.T)
        self._usual_ranges = self._spelled_ranges()
        self._usual_points = self._scale.points(np.stack([self._scale.usual_lows, self._scale.usual_highs]))

        place_of_row = np.full(len(kept), -1)
        place_of_row[references] = np.arange(len(references))
        measured = self._distances_if_new(kept[panel.members], place_of_row[panel.members])
        voted = np.repeat(measured, panel.votes, axis=0)
        self._means = voted.mean(axis=0)
        self._deviations = np.maximum(voted.std(axis=0), _MIN_DEVIATION)
        self.panel_scores = self._standardized(measured)
        """With `panel_is_far`, what the panel's members would show, had they not been kept."""
        self.panel_is_far = would_be_far[panel.members]

    def scores(self, values: Floats) -> NumberScores:
        """Score rows in standard deviations above the kept rows. There must be at least one."""

        def of_block(start: int) -> tuple[Floats, Flags, Ints, Ints]:
            block = values[start : start + _BLOCK]
            points = self._scale.points(block)
            wide_and_near, nearest = distances(points, self._references)
            scores = self._standardized(wide_and_near)
            is_far, named = _oddest_axes(block, points, self._points[nearest], self._usual_points, self._scale)
            named[(scores < ODD) & ~is_far, 1:] = -1
            return scores, is_far, named, nearest

        blocks = in_threads(of_block, range(0, len(values), _BLOCK))
        return NumberScores(values, *map(np.concatenate, zip(*blocks, strict=True)))

    def _distances_if_new(self, values: Floats, selves: Ints) -> Floats:
        def of_block(start: int) -> Floats:
            block = slice(start, start + _BLOCK)
            return distances(self._scale.points(values[block]), self._references, selves[block]).wide_and_near

        return np.concatenate(list(in_threads(of_block, range(0, len(values), _BLOCK))))

    def _standardized(self, wide_and_near: Floats) -> Floats:
        wide, near = ((wide_and_near - self._means) / self._deviations).T
        return np.maximum(wide, near)

    def reasons(self, found: NumberScores, is_wanted: Flags) -> Reasons:
        """Set each named value against its usual range, or if only the row is odd, against the nearest row's."""
        values, scores, _, named, nearest = found
        rows, places = np.nonzero((named >= 0) & is_wanted[:, None])
        axes = named[rows, places]
        own = values[rows, axes]
        theirs = self._values[nearest[rows], axes]
        is_usual = (own >= self._scale.usual_lows[axes]) & (own <= self._scale.usual_highs[axes])
        is_misplaced = is_usual & (scores[rows] >= ODD) & (own != theirs)
        expected = theirs[is_misplaced]
        in_nearest = concat(", but ", self.axes.ranges(axes[is_misplaced], expected, expected), " in the nearest row")
        contrasts = pc.replace_with_mask(self._usual_ranges.take(axes), is_misplaced, in_nearest)
        return Reasons(rows, self.axes.subjects(axes), concat(self.axes.statements(axes, own), contrasts))

    def _spelled_ranges(self) -> pa.Array:
        """Return what follows a value of each axis, as in `, usually 12 to 85`, with the ends rounded outwards."""
        lows = self._scale.usual_lows.copy()
        highs = self._scale.usual_highs.copy()
        for axis in np.flatnonzero(highs > lows):
            lows[axis] = -_rounded_up(-lows[axis], highs[axis] - lows[axis])
            highs[axis] = _rounded_up(highs[axis], highs[axis] - lows[axis])
        return concat(", usually ", self.axes.ranges(np.arange(len(lows)), lows, highs))


def references_among(shares: Floats, order: Ints, axis_count: int) -> Ints:
    """Choose the kept rows that distances are measured from, by their shares. `order` lists all the rows."""
    most = int(np.clip(_REFERENCE_NUMBERS // axis_count, _LEAST_REFERENCES, _MOST_REFERENCES))
    chosen = Panel.of(shares, order, most).members
    if len(chosen) < LEAST_ROWS:
        chosen = order[np.argsort(-shares[order], kind="stable")[:LEAST_ROWS]]
    return np.random.default_rng(0).permutation(chosen)


def _rounded_up(value: float, span: float) -> float:
    """Round up to a few digits of the span, or of the value itself if that is smaller."""
    size = min(abs(value), span) or span
    decimals = _RANGE_DIGITS - 1 - int(np.floor(np.log10(size)))
    rounded = round(float(value), decimals)
    return rounded if rounded >= value else round(rounded + 10.0**-decimals, decimals)


@kernel
def _oddest_axes(
    values: Floats, points: Points, nearest: Points, usual: Points, scale: RobustScale
) -> tuple[Flags, Ints]:
    """Flag the rows with a value beyond a fence, and name each row's oddest axes, filled up with -1.

    An axis is as odd as it lies outside its `usual` (2, axes) range, or off the row's `nearest` reference.
    """
    is_far = np.zeros(len(values), np.bool_)
    named = np.full((len(values), REASONS), -1)
    gaps = np.empty(values.shape[1])
    low_fences = scale.low_fences
    high_fences = scale.high_fences
    for row in range(len(values)):
        for axis in range(len(gaps)):
            point = points[row, axis]
            gaps[axis] = max(abs(point - nearest[row, axis]), usual[0, axis] - point, point - usual[1, axis])
            if np.isnan(values[row, axis]):
                gaps[axis] = -1
            elif not low_fences[axis] <= values[row, axis] <= high_fences[axis]:
                gaps[axis] += _BEYOND_A_FENCE
                is_far[row] = True
        least_gap = _NEARLY_AS_FAR * gaps.max()
        for place in range(REASONS):
            oddest = gaps.argmax()
            if place > 0 and gaps[oddest] <= max(least_gap, 0):
                break
            named[row, place] = oddest
            gaps[oddest] = -1
    return is_far, named
