"""The changes that have been reported, and may yet turn out to be spikes."""

import numpy as np

from rps_spark.patterns.compiled import Flags, Floats


class Episodes:
    """For each series, the change that it is in. While one is open, the series' baselines wait.

    directions: 1 or -1, or 0 where none is open.
    ages: for how many periods it has been.
    """

    def __init__(self, series: int) -> None:
        self.directions = np.zeros(series)
        self.ages = np.zeros(series)
        self._scores = np.zeros(series)
        self._figures = np.zeros((2, 2, series))

    @property
    def are_open(self) -> Flags:
        return self.directions != 0

    @property
    def levels(self) -> Floats:
        """(2, views, series) the means of what has been observed, and of what was expected."""
        return self._figures / np.maximum(self.ages, 1)

    def open(self, directions: Floats) -> None:
        """Open one for each series that has a direction, unless it is in such a one already."""
        is_new = (directions != 0) & (directions != self.directions)
        self.close(is_new)
        self.directions[is_new] = directions[is_new]

    def close(self, series: Flags) -> None:
        if series.any():
            for array in (self.directions, self.ages, self._scores, self._figures):
                array[..., series] = 0

    def add(self, series: Flags, scores: Floats, figures: Floats) -> None:
        """Add a period to some, given its scores and (2, views, series) what was observed and expected."""
        if series.any():
            series = series & np.isfinite(figures).all(axis=(0, 1))
            self.ages += series
            self._scores += scores * series
            self._figures += np.where(series, figures, 0)

    def news_in(self, scores: Floats) -> Floats:
        """Take from each score what its episode has led one to expect, and the noise that grows with that."""
        usual = np.abs(self._scores) / np.maximum(self.ages, 1)
        beyond = self.directions * np.maximum(np.abs(scores) - usual, 0) / (1 + usual / 2)
        return np.where(scores * self.directions > 0, beyond, scores)
