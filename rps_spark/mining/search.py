"""Find the best patterns with no threshold: expand the most promising ones until none can beat those in hand.

Ties go to the shorter pattern, and then to the smaller path, so that a search need not list all that are equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.mining import extensions, paths
from rps_spark.option_names import option
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.items import count_missing
from rps_spark.patterns.measures import rounded

Score = Callable[[Floats], tuple[Floats, Floats]]
"""From each pattern's sums in all groups of rows: its value, and a bound on those of the patterns that extend it."""


def by_support(sums: Floats) -> tuple[Floats, Floats]:
    return sums[:, extensions.SUPPORT], sums[:, extensions.SUPPORT_BOUND]


def by_utility(sums: Floats) -> tuple[Floats, Floats]:
    return sums[:, extensions.UTILITY], sums[:, extensions.UTILITY_BOUND]


def too_large(what: str) -> InputError:
    return InputError(
        f"the search is too large: it would {what}. Narrow it with a lower {option('max_norm')}, {option('min_norm')} "
        f"or {option('n')}, or drop items that most rows have with {option('exclude')}."
    )


@dataclass(frozen=True)
class Goal:
    score: Score
    min_norm: int
    max_norm: int
    are_sequences: bool
    closed: bool = False
    required: range = range(0)
    """The codes of the items that a pattern must have. They are the highest."""

    def missing(self, some: pa.Array) -> Ints:
        if not self.required:
            return np.zeros(len(some), np.int64)
        offsets, symbols = paths.flatten(some)
        return count_missing(offsets, symbols >> 1, self.required)


class Nodes(NamedTuple):
    """Patterns. In a frontier, each has the best score and the least norm of a result that it may lead to."""

    paths: pa.Array
    scores: Floats
    norms: Ints
    sums: Floats

    @property
    def size(self) -> int:
        return len(self.scores)

    def take(self, indexes: Ints) -> "Nodes":
        return Nodes(self.paths.take(indexes), self.scores[indexes], self.norms[indexes], self.sums[indexes])

    def followed_by(self, other: "Nodes") -> "Nodes":
        numbers: Any = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return Nodes(pa.concat_arrays([self.paths, other.paths]), *numbers) if self.size else other

    def first(self, count: int) -> Ints:
        """The indexes of the best, in order."""
        least = np.partition(self.scores, -count)[-count] if count < self.size else -np.inf
        chosen = np.flatnonzero(self.scores >= least)
        keys = pa.table({"score": -self.scores[chosen], "norm": self.norms[chosen], "path": self.paths.take(chosen)})
        return chosen[pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()[:count]]

    def beat(self, other: "Nodes") -> Flags:
        """Whether each comes before the last of `other`."""
        score, norm = other.scores[-1], other.norms[-1]
        is_before = (self.scores > score) | ((self.scores == score) & (self.norms < norm))
        tied = np.flatnonzero((self.scores == score) & (self.norms == norm))
        is_before[tied] = pc.less(self.paths.take(tied), other.paths[-1]).to_numpy(zero_copy_only=False)
        return is_before


class Expansion(NamedTuple):
    """Some nodes of a frontier, and all their children."""

    nodes: Ints
    children: extensions.Extensions
    is_closed: Flags
    is_absorbed: Flags


class Expander(Protocol):
    def __call__(self, search: "Search") -> Expansion:
        """Expand at least one node of the search's frontier, the best ones for choice."""


class Search:
    """Holds the `n` best patterns found so far, of those that score above `floor`."""

    def __init__(self, goal: Goal, n: int, floor: float, frontier: Nodes | None = None) -> None:
        self.goal, self.n, self.floor = goal, n, floor
        self.frontier = frontier or Nodes(paths.ROOT, np.array([np.inf]), np.zeros(1, np.int64), np.zeros((1, 0)))
        self.best = self.frontier.take(np.empty(0, np.int64))
        self.expanded = self.steps = 0

    @property
    def threshold(self) -> float:
        return float(self.best.scores[-1]) if self.best.size == self.n else self.floor

    @property
    def steps_left(self) -> int:
        return limits.MAX_SEARCH_STEPS - self.steps

    def run(self, expand: Expander) -> Nodes:
        while self.frontier.size:
            self.advance(expand(self))
        return self.best

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps_left < 0:
            raise too_large(f"take more than {limits.MAX_SEARCH_STEPS:,} steps")

    def advance(self, expansion: Expansion) -> None:
        parents = self.frontier.take(expansion.nodes)
        results, growing = self._children(parents, expansion)
        if self.goal.closed:
            results = self._closed(parents.take(np.flatnonzero(expansion.is_closed & (parents.norms > 0))))
        if results.size:
            best = self.best.followed_by(results)
            self.best = best.take(best.first(self.n))
        frontier = self.frontier.take(np.delete(np.arange(self.frontier.size), expansion.nodes)).followed_by(growing)
        self.frontier = (
            frontier.take(np.flatnonzero(frontier.beat(self.best))) if self.best.size == self.n else frontier
        )
        self.expanded += parents.size
        if self.frontier.size + self.frontier.paths.nbytes // 64 > limits.MAX_OPEN_PATTERNS:
            raise too_large(f"hold more than {limits.MAX_OPEN_PATTERNS:,} patterns at once")
        # In steps of the kernels, as measured.
        self.spend(200_000 + 50 * (frontier.size + len(expansion.children.keys)) + frontier.paths.nbytes)

    def _children(self, parents: Nodes, expansion: Expansion) -> tuple[Nodes, Nodes]:
        """Those that are results, and those to expand. Only its expansion shows whether a pattern is closed."""
        goal, (keys, sums) = self.goal, expansion.children
        values, bounds = goal.score(sums)
        hopeful = np.flatnonzero(np.maximum(values, bounds) >= self.threshold * (1 - 1e-9))
        hopeful = hopeful[~expansion.is_absorbed[keys[hopeful] >> 32]]
        keys, sums, values, bounds = keys[hopeful], sums[hopeful], rounded(values[hopeful]), rounded(bounds[hopeful])
        if (paths.norms_of(parents.paths)[keys >> 32] + 1).sum() > 16 * limits.MAX_OPEN_PATTERNS:
            raise too_large(f"hold patterns of more than {16 * limits.MAX_OPEN_PATTERNS:,} items at once")
        symbols = keys & 0xFFFFFFFF
        children = paths.extended(parents.paths.take(keys >> 32), symbols)
        norms, missing = paths.norms_of(children), goal.missing(children)
        least_norms = np.maximum(norms + np.maximum(missing, 1), goal.min_norm)
        is_result = (norms >= goal.min_norm) & (missing == 0) & (values > self.floor)
        has_room = sums[:, extensions.SUPPORT_BOUND :: extensions.FIGURES].any(axis=1)
        may_grow = has_room & (least_norms <= goal.max_norm) & (bounds > self.floor)
        if goal.required and not goal.are_sequences:
            # Codes fall along an itemset's path, so an item that was passed over never comes.
            may_grow &= (missing == 0) | (symbols >> 1 == goal.required.stop - norms)
        if goal.closed:
            bounds = np.maximum(bounds * may_grow, values * is_result)
            least_norms, may_grow = np.where(is_result, norms, least_norms), may_grow | is_result
        return (
            Nodes(children, values, norms, sums).take(np.flatnonzero(is_result)),
            Nodes(children, bounds, least_norms, sums).take(np.flatnonzero(may_grow)),
        )

    def _closed(self, nodes: Nodes) -> Nodes:
        """Those that are results, with their own scores."""
        if not nodes.size:
            return nodes
        nodes = nodes._replace(scores=rounded(self.goal.score(nodes.sums)[0]))
        return nodes.take(np.flatnonzero((nodes.norms == paths.norms_of(nodes.paths)) & (nodes.scores > self.floor)))
