"""The score that an ordinary period's best series passes only so often."""

from collections import deque

import numpy as np
from scipy.special import ndtri

from rps_spark.patterns.compiled import Flags, Floats

_REMEMBERED = 300
# The oldest scores came before the seasons were known.
_FORGOTTEN = 0.15
_ANCHOR = 0.1
# The tail is taken to be at least so heavy, and starts as if that had been seen in so many scores.
_LIGHTEST_TAIL = 0.18
_PRIOR_SCORES = 4
# Some of the scores are real changes. So many do not move the anchor, and none counts as more than so many anchors.
_REAL = 2
_MOST_ANCHORS = 3
# The share of the false alarms that the known slices, and all rows, get for a threshold of their own.
_FOR_KNOWN = 0.25
_FOR_ALL_ROWS = 0.25


class Threshold:
    """Learns from the best scores of earlier periods, and is never below what independent rows would need.

    It extends their highest tenth by a Pareto tail, whose weight is Hill's estimate.
    """

    def __init__(self, false_alarms: float) -> None:
        self._false_alarms = false_alarms
        self._scores = deque[float](maxlen=_REMEMBERED)

    def add(self, best_score: float) -> None:
        self._scores.append(max(best_score, 1))

    def among(self, tests: int) -> float:
        """Return the threshold for a period in which so many scores could be high."""
        least = -float(ndtri(self._false_alarms / 2 / tests))
        if len(self._scores) <= _REAL + 1:
            return least
        scores = np.sort(list(self._scores)[int(len(self._scores) * _FORGOTTEN) :])
        place = (1 - _ANCHOR) * (len(scores) - 1)
        anchor = np.interp(min(place, len(scores) - _REAL - 1), np.arange(len(scores)), scores)
        excesses = np.log(np.minimum(scores[scores > anchor] / anchor, _MOST_ANCHORS))
        tail = max((excesses.sum() + _PRIOR_SCORES * _LIGHTEST_TAIL) / (len(excesses) + _PRIOR_SCORES), _LIGHTEST_TAIL)
        return max(least, float(anchor * (_ANCHOR / self._false_alarms) ** tail * (1 + 1 / len(scores))))


class Thresholds:
    """A threshold for each series. Where new items are common, they must not hide changes of known ones or all rows."""

    def __init__(self, false_alarms: float) -> None:
        self._any = Threshold(false_alarms)
        self._known = Threshold(false_alarms * _FOR_KNOWN)
        self._all_rows = Threshold(false_alarms * _FOR_ALL_ROWS)

    def add(self, scores: Floats, is_novel: Flags) -> None:
        self._any.add(scores.max())
        self._known.add(scores[~is_novel].max())
        self._all_rows.add(scores[0])

    def of_series(self, is_novel: Flags, moving: int, runs: int) -> Floats:
        """Return them for a period in which so many series could score high, each in so many runs."""
        highest = self._any.among(moving * runs)
        thresholds = np.where(is_novel, highest, min(highest, self._known.among(moving * runs)))
        thresholds[0] = min(thresholds[0], self._all_rows.among(runs))
        return thresholds
