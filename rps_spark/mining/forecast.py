"""Refuse a search early if a rehearsal on a few of its rows shows that it cannot end within its limit.

A search's steps follow the number of rows. So one in thirty rows shows the work to come in a thirtieth of the time.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.errors import SearchTooLarge
from rps_spark.mining.digest import Digest, amounts_of
from rps_spark.mining.expanders import InMemory
from rps_spark.mining.extensions import FIGURES, SUPPORT
from rps_spark.mining.populations import Population
from rps_spark.mining.search import Search, too_large
from rps_spark.patterns import limits
from rps_spark.patterns.weighted_rows import WeightedRows

# As shares of the limit on steps: the search's before it is rehearsed, and the most that the rehearsal really takes.
FIRST_SHARE = 1 / 16
_REHEARSED_SHARE = 1 / 2
# The forecast must be so many times the limit, so that chance does not refuse a search that would end.
_MARGIN = 1.5
# A search is far from its end while an open pattern may score so many times what is needed.
_FAR = 2
_DIVING_PATTERNS = 16
_MOST_THINNING = 32
_FEWEST_ROWS = 150
# Patterns in fewer of the rehearsal's rows may be flukes, of which a sample has more than the input.
_LEAST_SUPPORT = 20


def check_forecast(search: Search, groups: Sequence[Population], vocabulary: pa.Array) -> None:
    """Raise the error that an unfinished search in memory is all but sure to end in."""
    thinnings = [_thinning(group.digest) for group in groups]
    if max(thinnings) * _REHEARSED_SHARE <= _MARGIN:
        return
    if _Rehearsal(search, groups, vocabulary, thinnings).is_hopeless():
        raise too_large(f"take more than {limits.MAX_SEARCH_STEPS:,} steps, as a trial on a sample of the rows shows")


class _Rehearsal:
    """The rest of a search, on thinned rows. It is charged the steps that all the rows would take."""

    def __init__(
        self, search: Search, groups: Sequence[Population], vocabulary: pa.Array, thinnings: Sequence[float]
    ) -> None:
        rng = np.random.default_rng(0)
        self.groups = [_thinned(group, thinning, rng) for group, thinning in zip(groups, thinnings, strict=True)]
        self.expander = InMemory(self.groups, vocabulary, thinnings)
        self.search = Search(search.goal, search.n, search.floor, search.frontier, most_steps=math.inf)
        self.search.best = search.best

    def is_hopeless(self) -> bool:
        """Tell whether it passes the limit by the margin while it is still far from its end.

        Nearer to the end, a small error in the threshold makes a large one in the steps.
        """
        search = self.search
        with suppress(SearchTooLarge):
            likely_threshold = self._threshold_of_a_dive()
            while self._is_far_above(max(likely_threshold, search.threshold)) and self._is_on_course():
                if search.steps > _MARGIN * limits.MAX_SEARCH_STEPS:
                    return self._rows_of_next_pattern() >= _LEAST_SUPPORT
                search.advance(self.expander(search))
        return False

    def _threshold_of_a_dive(self) -> float:
        """Follow only the best few patterns down to the least norm, which the search itself reaches late."""
        search = self.search
        dive = Search(search.goal, search.n, search.floor, search.frontier, most_steps=math.inf)
        dive.best = search.best
        for _ in range(search.goal.min_norm + 1):
            if dive.frontier.size:
                dive.frontier = dive.frontier.take(dive.frontier.first(_DIVING_PATTERNS))
                dive.advance(self.expander(dive))
        self.expander.spared_steps = 0
        return dive.threshold

    def _is_far_above(self, threshold: float) -> bool:
        return 0 < _FAR * threshold < self.search.frontier.scores.max(initial=0)

    def _is_on_course(self) -> bool:
        """Tell whether the forecast grows fast enough to pass the margin within the rehearsal's share of real steps."""
        taken_share = (self.search.steps - self.expander.spared_steps) / limits.MAX_SEARCH_STEPS
        if taken_share < FIRST_SHARE:
            return True
        final_forecast = self.search.steps * _REHEARSED_SHARE / taken_share
        return taken_share < _REHEARSED_SHARE and final_forecast >= _MARGIN * limits.MAX_SEARCH_STEPS

    def _rows_of_next_pattern(self) -> float:
        """Return in about how many of the thinned rows the pattern lies that is to be expanded next."""
        frontier = self.search.frontier
        supports = frontier.sums[frontier.scores.argmax(), SUPPORT::FIGURES]
        rows_a_unit = [_even_rows(group.digest) / (group.digest.rows().weights.sum() or 1) for group in self.groups]
        return float(supports @ rows_a_unit)


def _even_rows(digest: Digest) -> float:
    """Return how many rows of equal weight a digest's are worth, which is Kish's number."""
    amounts = amounts_of(digest.rows(), digest.by_utility)
    return float(amounts.sum() ** 2 / (amounts**2).sum()) if amounts.any() else 0.0


def _thinning(digest: Digest) -> float:
    """Return how many of a digest's rows one row of the rehearsal stands for."""
    return float(np.clip(_even_rows(digest) / _FEWEST_ROWS, 1, _MOST_THINNING))


def _thinned(group: Population, thinning: float, rng: np.random.Generator) -> Population:
    held = group.digest.rows()
    count = len(held.weights)
    some = held.take(rng.choice(count, math.ceil(count / thinning), replace=False))
    # The weights must add up as before, since scores rest on their total.
    factors = np.full(len(some.weights), held.weights.sum() / (some.weights.sum() or 1))
    scaled = WeightedRows(WeightedRows.of(some.rows, factors).rows, some.weights * factors)
    return replace(group, digest=replace(group.digest, parts=[scaled]))
