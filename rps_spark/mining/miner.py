"""The exact best patterns of some groups of rows. A search takes only the commonest items, and more if it must."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import SearchTooLarge
from rps_spark.mining import forecast
from rps_spark.mining.advice import advising_on
from rps_spark.mining.digest import ItemTotals
from rps_spark.mining.expanders import InMemory, InPasses
from rps_spark.mining.extensions import FIGURES
from rps_spark.mining.paths import as_patterns
from rps_spark.mining.populations import OutOfCorePopulation, Population, Totals, sums
from rps_spark.mining.progress import Progress
from rps_spark.mining.search import Goal, Search, too_large
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import codes_in, places_in
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.tasks.passes import Passes

# The width of a search is the number of items that it takes.
_FIRST_WIDTH = 256
_WIDENING = 8
# A smaller sample has ties and flukes that the input has not, so its search may be too large where the input's is not.
_TRUSTED_ROWS = 5000
_BELOW_ALL_SCORES = -1.0


class Found(NamedTuple):
    """Patterns, best first, with their `scores` (patterns,) and their `sums` (patterns, groups * FIGURES)."""

    patterns: Rows
    scores: Floats
    sums: Floats

    def take(self, indexes: Ints) -> "Found":
        return Found(self.patterns.take(indexes), self.scores[indexes], self.sums[indexes])

    def followed_by(self, other: "Found") -> "Found":
        arrays = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Found(concatenate([self.patterns, other.patterns]), *arrays)


class ItemCounts(NamedTuple):
    """Some groups' items, their `totals` (items, groups), and the most that any other item has in each group."""

    items: pa.Array
    totals: Floats
    slacks: list[float]

    def distinct_items(self, groups: Sequence[Population]) -> int:
        """Return the number of distinct items, or a generous guess if the groups have too many to count."""
        return int(100 * sum(rows.digest.size for rows in groups)) if any(self.slacks) else len(self.items)

    def without(self, items: pa.Array) -> "ItemCounts":
        if not len(items):
            return self
        others = np.flatnonzero(places_in(self.items, items) < 0)
        return ItemCounts(self.items.take(others), self.totals[others], self.slacks)


class Miner:
    """Finds the best patterns of some groups of rows. It keeps its indexes and its passes for a later, larger `n`.

    required: the items that a pattern must have, of those that occur.
    items: all the other items, by falling bound.
    totals: (items, groups) their weights.
    bounds: (items,) the most that a pattern with each of them can score.
    uncounted_bound: the same for any item that was too rare to be counted.
    width: how many of `items` the last search needed.
    """

    @staticmethod
    def of(groups: Sequence[Population], goal: Goal, required: pa.Array | None, left_out: pa.Array) -> Passes["Miner"]:
        """Make one that uses no item that is `left_out`. That takes a pass if there were too many items to count."""
        return Miner(groups, goal, required, (yield from item_totals(groups)).without(left_out))

    def __init__(
        self, groups: Sequence[Population], goal: Goal, required: pa.Array | None, counted: ItemCounts
    ) -> None:
        self.groups = groups
        self.goal = goal
        items, totals, slacks = counted
        self.distinct_items = counted.distinct_items(groups)
        self.has_uncounted_items = any(slacks)
        self.uncounted_bound = _BELOW_ALL_SCORES
        if self.has_uncounted_items:
            self.uncounted_bound = float(self._bounds(np.array([slacks]))[0])

        bounds = rounded(self._bounds(totals))
        keys = pa.table({"bound": -bounds, "item": items})
        order = pc.sort_indices(keys, [("bound", "ascending"), ("item", "ascending")]).to_numpy()
        is_required = np.zeros(len(items), np.bool_) if required is None else places_in(items, required) >= 0
        others = order[~is_required[order]]
        self.required = items.take(order[is_required[order]])
        self.items = items.take(others)
        self.totals = totals[others]
        self.bounds = bounds[others]

        self.width = _FIRST_WIDTH
        self._progress = Progress()
        self._in_memory = cache(lambda width: InMemory(groups, self._vocabulary(width)))
        self._in_passes = cache(lambda width: InPasses(groups, self._in_memory(width), self._relaxed))

    def best(self, n: int, floor: float = _BELOW_ALL_SCORES) -> Passes[Found]:
        """Return the `n` best patterns, of those that score above `floor`."""
        columns = FIGURES * len(self.groups)
        if not len(self.items) and not len(self.required) and not self.has_uncounted_items:
            return Found(no_rows(self.goal.are_sequences), np.empty(0), np.empty((0, columns)))
        floor = max(floor, self.uncounted_bound)
        if any(isinstance(group, OutOfCorePopulation) for group in self.groups):
            search, self.width = yield from self._search_input(n, floor)
        else:
            search, self.width = yield from self._search(self._in_memory, n, floor, self.width)
        if not search.is_full and self.has_uncounted_items:
            raise too_large(f"have to count each of more than {limits.MAX_COUNTED_ITEMS:,} distinct items")
        best = search.best
        patterns = as_patterns(best.paths, self._vocabulary(self.width), self.goal.are_sequences)
        return Found(patterns, best.scores, best.sums.reshape(best.size, columns))

    def single_items(self, indexes: Ints) -> Found:
        """Return some of `items` as patterns, in the order given."""
        count = len(indexes)
        step_starts = np.ones(count, np.bool_) if self.goal.are_sequences else None
        patterns = Rows(
            np.arange(count + 1), np.arange(count, dtype=np.int32), self.items.take(indexes), None, step_starts
        )
        item_sums = np.repeat(self.totals[indexes], FIGURES, axis=1)
        return Found(patterns, rounded(self.goal.score(item_sums)[0]), item_sums)

    def _bounds(self, totals: Floats) -> Floats:
        """Return the most that a pattern can score in rows that have these `totals` (sets of rows, groups)."""
        _, bounds = self.goal.score(np.repeat(totals, FIGURES, axis=1))
        return bounds

    def _vocabulary(self, width: int) -> pa.Array:
        return pa.concat_arrays([self.items[:width], self.required])

    def _search(
        self, expander_for: Callable[[int], InMemory | InPasses], n: int, floor: float, width: int
    ) -> Passes[tuple[Search, int]]:
        """Search ever more items, and return the first search that took enough of them, with its width.

        If n patterns beat the bound of the best item that was left out, no pattern with such an item is among the best.
        """
        while True:
            width = min(width, len(self.items))
            left_out_bound = self.bounds[width] if width < len(self.items) else _BELOW_ALL_SCORES
            goal = replace(self.goal, required=range(width, width + len(self.required)))
            search = Search(goal, n, max(left_out_bound, floor))
            yield from self._run(search, expander_for(width))
            if search.is_full or left_out_bound <= floor:
                return search, width
            width *= _WIDENING

    def _run(self, search: Search, expander: InMemory | InPasses) -> Passes[None]:
        """Search to the end. One in memory that proves long is first checked against a forecast."""
        with advising_on(self.groups):
            if isinstance(expander, InPasses):
                while search.frontier.size:
                    search.advance((yield from expander.expand(search)))
                    self._progress.note(search.how_far)
                return
            search.run(expander, self._progress, pause_at=forecast.FIRST_SHARE * search.most_steps)
            if search.frontier.size:
                forecast.check_forecast(search, self.groups, expander.vocabulary)
            search.run(expander, self._progress)

    def _search_input(self, n: int, floor: float) -> Passes[tuple[Search, int]]:
        """Search in passes over the input, starting with as many items as the sample says are needed."""
        guess = yield from self._guess_threshold(n, floor)
        width = self.width
        if guess:
            needed = int((self.bounds >= self._relaxed(guess)).sum())
            while width < needed:
                width *= 2

        def expander_for(width: int) -> InPasses:
            expander = self._in_passes(width)
            expander.guess = guess
            return expander

        return (yield from self._search(expander_for, n, floor, width))

    def _guess_threshold(self, n: int, floor: float) -> Passes[float]:
        """Return the score of the nth best pattern in the sample, or 0 if the sample cannot tell."""
        try:
            search, _ = yield from self._search(self._in_memory, n, floor, self.width)
        except SearchTooLarge:
            if self._sampled_rows() >= _TRUSTED_ROWS:
                raise
            return 0.0
        return max(search.threshold, 0)

    def _sampled_rows(self) -> int:
        """Return the size of the smallest sample, among the groups that are too large to hold."""
        return min(len(group.digest.rows().weights) for group in self.groups if isinstance(group, OutOfCorePopulation))

    def _relaxed(self, score: float) -> float:
        """Lower a score by three standard errors, so that the sample seldom hides what reaches it in the input."""
        highest_score = self._bounds(np.array([[group.digest.amount for group in self.groups]]))[0]
        supporting_rows = self._sampled_rows() * max(score, 0) / (highest_score or 1)
        if not supporting_rows:
            return score
        return score * max(1 - 3 / math.sqrt(supporting_rows), 0.5)


def item_totals(groups: Sequence[Population]) -> Passes[ItemCounts]:
    """Count the items of each group."""
    known = [group.digest.totals() for group in groups]
    items = concatenate([totals.items.rows for totals in known]).vocabulary
    slacks = [totals.slack for totals in known]
    by_utility = groups[0].digest.by_utility

    def in_order_of_items(totals: ItemTotals) -> Totals:
        # Bin 0 takes the items that are not listed.
        bins = codes_in(totals.items.rows, items) + 1
        return Totals(np.bincount(bins, totals.items.weights, len(items) + 1)[1:].astype(float))

    def count(rows: WeightedRows) -> Totals:
        return in_order_of_items(ItemTotals.of(rows, by_utility))

    # Totals with slack are counted again, because ties follow the order of the items, and that must not depend on how
    # the input was cut.
    exact = (yield from sums(groups, count)) if any(slacks) else [in_order_of_items(totals) for totals in known]
    return ItemCounts(items, np.stack([totals.values for totals in exact], axis=1), slacks)
