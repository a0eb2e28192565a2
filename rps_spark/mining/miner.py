"""The exact best patterns of some groups of rows. A search takes only the commonest items, and more if it must."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.mining.digest import ItemTotals
from rps_spark.mining.expanders import InMemory, InPasses
from rps_spark.mining.extensions import FIGURES
from rps_spark.mining.paths import as_patterns
from rps_spark.mining.populations import Population, RereadPopulation, Totals, sums
from rps_spark.mining.search import Expander, Goal, Search, too_large
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.items import codes_in, places_in
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate, no_rows

_FIRST_WIDTH, _WIDENING = 256, 8
# A smaller sample has ties and flukes that the input has not, so its search may be too large where the input's is not.
_TRUSTED_ROWS = 5000


class Found(NamedTuple):
    """Patterns, best first, with their scores and their sums in each group."""

    patterns: Rows
    scores: Floats
    sums: Floats


class Miner:
    """What it has counted for one `n` serves a larger one."""

    def __init__(self, groups: Sequence[Population], goal: Goal, required: pa.Array | None = None) -> None:
        self.groups, self.goal = groups, goal
        items, totals, slacks = _item_totals(groups)
        bounds = rounded(goal.score(np.repeat(totals, FIGURES, axis=1))[1])
        self.unlisted = float(goal.score(np.repeat([slacks], FIGURES, axis=1))[1][0]) if any(slacks) else -1.0
        """The most that a pattern can score with an item that was too rare to be counted."""
        keys = pa.table({"bound": -bounds, "item": items})
        order = pc.sort_indices(keys, [("bound", "ascending"), ("item", "ascending")]).to_numpy()
        is_required = np.zeros(len(items), np.bool_) if required is None else places_in(items, required) >= 0
        self.required, order = items.take(order[is_required[order]]), order[~is_required[order]]
        self.items, self.bounds, self.width = items.take(order), bounds[order], _FIRST_WIDTH
        self.floor = self.unlisted
        self._in_memory = cache(lambda width: InMemory(groups, self._vocabulary(width)))
        self._in_passes = cache(lambda width: InPasses(groups, self._in_memory(width), self._relaxed))

    @property
    def distinct_items(self) -> int:
        """Or a generous guess, if there were too many to count."""
        return len(self.items) if self.unlisted < 0 else int(100 * sum(each.digest.size for each in self.groups))

    def best(self, n: int, floor: float = -1) -> Found:
        """Of those that score above `floor`."""
        self.floor = max(floor, self.unlisted)
        if not len(self.items) + len(self.required) and self.unlisted < 0:
            return Found(no_rows(self.goal.are_sequences), np.empty(0), np.empty((0, FIGURES * len(self.groups))))
        if any(isinstance(each, RereadPopulation) for each in self.groups):
            search, self.width = self._in_input(n)
        else:
            search, self.width = self._widening(self._in_memory, n, self.width)
        if search.best.size < n and self.unlisted >= 0:
            raise too_large(f"have to count each of more than {limits.MAX_COUNTED_ITEMS:,} distinct items")
        best = search.best
        patterns = as_patterns(best.paths, self._vocabulary(self.width), self.goal.are_sequences)
        return Found(patterns, best.scores, best.sums.reshape(best.size, FIGURES * len(self.groups)))

    def _vocabulary(self, width: int) -> pa.Array:
        return pa.concat_arrays([self.items[:width], self.required])

    def _widening(self, expander: Callable[[int], Expander], n: int, width: int) -> tuple[Search, int]:
        """If n patterns beat the best item that was left out, no pattern with such an item can be among them."""
        while True:
            width = min(width, len(self.items))
            left_out = self.bounds[width] if width < len(self.items) else -1.0
            goal = replace(self.goal, required=range(width, width + len(self.required)))
            search = Search(goal, n, max(left_out, self.floor))
            if search.run(expander(width)).size == n or left_out <= self.floor:
                return search, width
            width *= _WIDENING

    def _in_input(self, n: int) -> tuple[Search, int]:
        guess = 0.0
        try:
            guess = max(self._widening(self._in_memory, n, self.width)[0].threshold, 0)
        except InputError:
            if all(
                len(each.digest.rows().weights) >= _TRUSTED_ROWS
                for each in self.groups
                if isinstance(each, RereadPopulation)
            ):
                raise

        def expander(width: int) -> Expander:
            self._in_passes(width).guess = guess
            return self._in_passes(width)

        needed, width = int((self.bounds >= self._relaxed(guess)).sum()) if guess else 0, self.width
        while width < needed:
            width *= 2
        return self._widening(expander, n, width)

    def _relaxed(self, score: float) -> float:
        """Three standard errors lower, so that the sample seldom hides what reaches this score in the input."""
        amounts = np.repeat([[each.digest.amount for each in self.groups]], FIGURES, axis=1)
        rows = min(len(each.digest.rows().weights) for each in self.groups if isinstance(each, RereadPopulation))
        behind = rows * max(score, 0) / (self.goal.score(amounts)[1][0] or 1)
        return score * max(1 - 3 / math.sqrt(behind), 0.5) if behind else score


def _item_totals(groups: Sequence[Population]) -> tuple[pa.Array, Floats, list[float]]:
    """The items, the total of each in each group, and the most that any other item has in each group."""
    known = [each.digest.totals() for each in groups]
    items, slacks = concatenate([each.items.rows for each in known]).vocabulary, [each.slack for each in known]
    by_utility = groups[0].digest.by_utility

    def in_order(totals: ItemTotals) -> Totals:
        places = codes_in(totals.items.rows, items) + 1
        return Totals(np.bincount(places, totals.items.weights, len(items) + 1)[1:].astype(float))

    # Ties follow the order of the items, so that must not depend on how the input was cut.
    exact = (
        sums(groups, lambda rows: in_order(ItemTotals.of(rows, by_utility))) if any(slacks) else map(in_order, known)
    )
    return items, np.stack([each.values for each in exact], axis=1), slacks
