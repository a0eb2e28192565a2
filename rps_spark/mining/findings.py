"""Of ranked patterns, choose a set of findings in which each says something that the earlier ones do not."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from rps_spark.mining.populations import OutOfCorePopulation, Population, Totals, sums
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.tasks.passes import Passes

# So small a remainder of a sum of squares is an error of rounding.
_ROUNDING = 1e-9


def is_explained(patterns: Rows, differences: Floats, is_sure: Flags, explains: float) -> Flags:
    """Tell for each pattern whether another of them, which it contains, has `explains` times its difference.

    A part whose difference may be chance does not explain one that `is_sure`.
    """
    explained = np.zeros(len(patterns), np.bool_)
    for run in Matcher.of(patterns).runs(patterns):
        wholes = np.repeat(np.arange(run.rows.start, run.rows.stop), np.diff(run.matches.offsets))
        parts = run.matches.patterns
        is_large_enough = differences[parts] * np.sign(differences[wholes]) >= explains * np.abs(differences[wholes])
        is_large_enough &= differences[wholes] != 0
        is_sure_enough = is_sure[parts] | ~is_sure[wholes]
        explained[wholes[(parts != wholes) & is_large_enough & is_sure_enough]] = True
    return explained


class LeastSquares:
    """A regression on one pattern after another, by Gram and Schmidt's steps, which need only inner products.

    left: (patterns,) each pattern's inner product with what is not yet explained.
    explained: the sum of squares that is.
    """

    def __init__(self, products: Floats) -> None:
        self.left = products.copy()
        self.explained = 0.0
        self._directions = np.empty((0, len(products)))

    def add(self, index: int, products: Floats) -> None:
        """Take in one pattern, given its inner product with each."""
        new = products - self._directions[:, index] @ self._directions
        if new[index] <= _ROUNDING * abs(products[index]):
            return
        length = np.sqrt(new[index])
        step = self.left[index] / length
        self.left -= step * new / length
        self.explained += step**2
        self._directions = np.vstack([self._directions, new / length])


class Residuals(Protocol):
    """What some patterns still show, once the findings so far are allowed for."""

    def remove(self, index: int, overlaps: Floats) -> None:
        """Allow for one pattern, given (groups, patterns) the weight of the rows that it shares with each."""

    def are_news(self) -> Flags:
        """Flag the patterns that have kept enough of what they showed."""


Left = TypeVar("Left", bound=Residuals)


def choose(
    patterns: Rows, order: Ints, groups: Sequence[Population], residuals: Callable[[], Left], n: int
) -> Passes[tuple[list[int], Left]]:
    """Go through the patterns in `order`, and take the first `n` that are news. Also return what those leave.

    Where the groups are too large to hold, their samples tell whose overlaps the next pass should count.
    """
    matcher = Matcher.of(patterns, groups[0].max_gap)
    is_held = not any(isinstance(rows, OutOfCorePopulation) for rows in groups)
    counted: dict[int, Floats] = {}

    def counter(indexes: list[int]) -> Callable[[WeightedRows], Totals]:
        return partial(_overlaps, Matcher.of(patterns.take(np.array(indexes)), groups[0].max_gap), matcher)

    def overlaps_of(index: int) -> Floats:
        if index in counted:
            return counted[index]
        count = counter([index])
        return np.array([count(rows.digest.rows()).values[0] for rows in groups])

    while True:
        left = residuals()
        chosen: list[int] = []
        waiting = order
        while len(chosen) < n and len(waiting):
            chosen.append(int(waiting[0]))
            left.remove(chosen[-1], overlaps_of(chosen[-1]))
            waiting = waiting[1:][left.are_news()[waiting[1:]]]
        guessed = [index for index in chosen if index not in counted]
        if is_held or not guessed:
            return chosen, left
        by_group = yield from sums(groups, counter(guessed))
        counted |= zip(guessed, np.stack([totals.values for totals in by_group], axis=1), strict=True)


def _overlaps(few: Matcher, many: Matcher, some: WeightedRows) -> Totals:
    """Return (few, many) the weight of the rows that have both of two patterns."""
    matches = few.match(some.rows)
    owners = np.repeat(np.arange(len(some.weights)), np.diff(matches.offsets))
    overlaps = np.zeros((few.size, many.size))
    for pattern in np.unique(matches.patterns):
        rows, weights = some.take(owners[matches.patterns == pattern])
        overlaps[pattern] = many.sums(rows, weights[:, None])[:, 0]
    return Totals(overlaps)


MOST_OVERLAP = 0.9
"""Two patterns are about the same rows if the Jaccard index of those is above this."""


class OtherRows:
    """The `Residuals` under which a pattern is news unless it is about the same rows as a finding."""

    def __init__(self, supports: Floats) -> None:
        self._supports = supports
        self._are_news = np.ones(len(supports), np.bool_)

    def remove(self, index: int, overlaps: Floats) -> None:
        with_both = overlaps.sum(axis=0)
        self._are_news &= with_both <= MOST_OVERLAP * (self._supports + self._supports[index] - with_both)

    def are_news(self) -> Flags:
        return self._are_news
