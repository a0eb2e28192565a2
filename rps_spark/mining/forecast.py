"""Refuse a search early if a trial on a few of its rows shows that it cannot end within its limit.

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
from rps_spark.mining.expanders import Counts, InMemory
from rps_spark.mining.extensions import FIGURES, SUPPORT
from rps_spark.mining.populations import Population
from rps_spark.mining.search import Search, too_large
from rps_spark.patterns import limits

# As shares of the limit on steps: the search's before its trial, and the most that the trial really takes.
FIRST_SHARE = 1 / 16
_TRIAL_SHARE = 1 / 2
# The forecast must be so many times the limit, so that chance does not refuse a search that would end.
_MARGIN = 1.5
# A search is far from its end while an open pattern may score so many times what is needed.
_FAR = 2
_BEAM_WIDTH = 16
_MOST_THINNING = 32
_FEWEST_ROWS = 150
# Patterns in fewer of the trial's rows may be flukes, of which a sample has more than the input.
_LEAST_SUPPORT = 20


def check_forecast(search: Search, groups: Sequence[Population], vocabulary: pa.Array) -> None:
    """Raise the error that an unfinished search in memory is all but sure to end in."""
    thinnings = [_thinning(group.digest) for group in groups]
    if max(thinnings) * _TRIAL_SHARE <= _MARGIN:
        return
    expander = _OnThinnedRows(groups, vocabulary, thinnings)
    if _Trial(search, expander).is_hopeless():
        raise too_large(f"take more than {limits.MAX_SEARCH_STEPS:,} steps, as a trial on a sample of the rows shows")


class _OnThinnedRows(InMemory):
    """Expands nodes on a part of each group's rows, and charges a search the steps that all the rows would take.

    thinnings: for each group, how many of its rows one row here stands for.
    spared_steps: the steps that were charged, and not taken.
    """

    def __init__(self, groups: Sequence[Population], vocabulary: pa.Array, thinnings: Sequence[float]) -> None:
        rng = np.random.default_rng(0)
        self.groups = [_thinned(group, thinning, rng) for group, thinning in zip(groups, thinnings, strict=True)]
        super().__init__(self.groups, vocabulary)
        self.thinnings = thinnings
        self.spared_steps = 0

    def count(self, group: int, paths: pa.Array, search: Search, may_stop: bool = False) -> Counts:
        thinning = self.thinnings[group]
        before = search.steps
        # Thinned rows are soon scanned, so small batches would spend their time on the frontier.
        counts = super().count(group, paths, search, may_stop and thinning == 1)
        spared = int((search.steps - before) * (thinning - 1))
        self.spared_steps += spared
        search.spend(spared)
        return counts


def _without_limit(search: Search) -> Search:
    """Return a search that goes on from where another stands, from zero steps and with no limit on them."""
    going_on = Search(search.goal, search.n, search.floor, search.frontier, most_steps=math.inf)
    going_on.best = search.best
    return going_on


class _Trial:
    """The rest of a search, on thinned rows."""

    def __init__(self, search: Search, expander: _OnThinnedRows) -> None:
        self.search = _without_limit(search)
        self.expander = expander

    def is_hopeless(self) -> bool:
        """Tell whether it passes the limit by the margin while it is still far from its end.

        Nearer to the end, a small error in the threshold makes a large one in the steps.
        """
        search = self.search
        with suppress(SearchTooLarge):
            likely_threshold = self._threshold_of_a_beam()
            while self._is_far_above(max(likely_threshold, search.threshold)) and self._is_on_course():
                if search.steps > _MARGIN * limits.MAX_SEARCH_STEPS:
                    return self._rows_of_next_pattern() >= _LEAST_SUPPORT
                search.advance(self.expander(search))
        return False

    def _threshold_of_a_beam(self) -> float:
        """Guess the final threshold by a beam search down to the least norm, which the search itself reaches late."""
        beam = _without_limit(self.search)
        for _ in range(beam.goal.min_norm + 1):
            if beam.frontier.size:
                beam.frontier = beam.frontier.take(beam.frontier.first(_BEAM_WIDTH))
                beam.advance(self.expander(beam))
        # The beam's steps are no part of the forecast.
        self.expander.spared_steps = 0
        return beam.threshold

    def _is_far_above(self, threshold: float) -> bool:
        return 0 < _FAR * threshold < self.search.frontier.scores.max(initial=0)

    def _is_on_course(self) -> bool:
        """Tell whether the forecast grows fast enough to pass the margin within the trial's share of real steps."""
        taken_share = (self.search.steps - self.expander.spared_steps) / limits.MAX_SEARCH_STEPS
        if taken_share < FIRST_SHARE:
            return True
        final_forecast = self.search.steps * _TRIAL_SHARE / taken_share
        return taken_share < _TRIAL_SHARE and final_forecast >= _MARGIN * limits.MAX_SEARCH_STEPS

    def _rows_of_next_pattern(self) -> float:
        """Return in about how many of the thinned rows the pattern lies that is to be expanded next."""
        frontier = self.search.frontier
        supports = frontier.sums[frontier.scores.argmax(), SUPPORT::FIGURES]
        digests = [group.digest for group in self.expander.groups]
        rows_a_unit = [_effective_rows(digest) / (digest.rows().weights.sum() or 1) for digest in digests]
        return float(supports @ rows_a_unit)


def _effective_rows(digest: Digest) -> float:
    """Return how many rows of equal weight a digest's are worth, which is Kish's number."""
    amounts = amounts_of(digest.rows(), digest.by_utility)
    return float(amounts.sum() ** 2 / (amounts**2).sum()) if amounts.any() else 0.0


def _thinning(digest: Digest) -> float:
    """Return how many of a digest's rows one row of the trial stands for."""
    return float(np.clip(_effective_rows(digest) / _FEWEST_ROWS, 1, _MOST_THINNING))


def _thinned(group: Population, thinning: float, rng: np.random.Generator) -> Population:
    held = group.digest.rows()
    count = len(held.weights)
    some = held.take(rng.choice(count, math.ceil(count / thinning), replace=False))
    # The weights must add up as before, since scores rest on their total.
    factors = np.full(len(some.weights), held.weights.sum() / (some.weights.sum() or 1))
    return replace(group, digest=replace(group.digest, parts=[some.scaled(factors)]))
