"""The score that an ordinary period's best series passes only so often."""

from collections import deque

import numpy as np
from scipy.special import ndtri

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
