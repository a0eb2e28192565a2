"""Turn scores into p-values, by setting them against the scores that kept rows would have if they were new."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints

_MOST_ROWS = 4096


class Panel(NamedTuple):
    """Some distinct kept rows that stand for all of them, each with a number of votes."""

    members: Ints
    votes: Ints

    @staticmethod
    def of(shares: Floats, order: Ints, most: int = _MOST_ROWS) -> "Panel":
        """Give out up to `most` votes among the kept rows, by their shares. `order` lists all the rows."""
        # Under damping, a few recent rows may hold nearly all the weight. Kish's number says how many.
        effective_rows = round(1 / (shares**2).sum())
        places, votes = np.unique(evenly_by_share(shares[order], min(most, effective_rows)), return_counts=True)
        return Panel(order[places], votes)


class Calibration(NamedTuple):
    """The scores of a panel's votes, in rising order."""

    scores: Floats

    @staticmethod
    def of(panel: Panel, scores: Floats) -> "Calibration":
        return Calibration(np.sort(np.repeat(scores, panel.votes)))

    def p_values(self, scores: Floats) -> Floats:
        """Return the share of ordinary rows that score at least as high. Each row counts itself among those."""
        as_high = len(self.scores) - np.searchsorted(self.scores, scores)
        return (as_high + 1) / (len(self.scores) + 1)


def evenly_by_share(shares: Floats, count: int) -> Ints:
    """Draw a systematic sample of `count` indexes, each as often as its share deserves."""
    # Damping may have taken all the shares down to 0.
    running_sums = np.cumsum(shares + 1e-300)
    targets = (np.arange(count) + 0.5) * running_sums[-1] / count
    return np.searchsorted(running_sums, targets)
