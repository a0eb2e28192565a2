"""Find the best patterns with no threshold: expand the most promising ones until none can beat those in hand.

Ties go to the shorter pattern, and then to the smaller path, so that a search need not list all that are equal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import SearchTooLarge
from rps_spark.mining.extensions import FIGURES, SUPPORT, SUPPORT_BOUND, UTILITY, UTILITY_BOUND, Extensions
from rps_spark.mining.paths import ROOT, extended, flatten, norms_of
from rps_spark.mining.progress import Progress
from rps_spark.option_names import option
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.items import count_missing
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.symbols import codes_of
from rps_spark.phrases import counted

# What the work outside the kernels costs, in their steps, as measured. A byte of a path costs one.
_STEPS_AN_EXPANSION = 200_000
_STEPS_A_NODE = 50
# Against the limit on open patterns, so many bytes of paths count as one more pattern.
_BYTES_A_NODE = 64
# Scores are compared after rounding, so one that is just below the threshold may still reach it.
_ROUNDING = 1e-9

Score = Callable[[Floats], tuple[Floats, Floats]]
"""Takes the sums (patterns, groups * FIGURES). Returns each pattern's score, and a bound on those that extend it."""


def by_support(sums: Floats) -> tuple[Floats, Floats]:
    return sums[:, SUPPORT], sums[:, SUPPORT_BOUND]


def by_utility(sums: Floats) -> tuple[Floats, Floats]:
    return sums[:, UTILITY], sums[:, UTILITY_BOUND]


def too_large(what: str) -> SearchTooLarge:
    """Return the error for a search that would pass a limit. `what` completes "it would"."""
    return SearchTooLarge(
        f"the search is too large: it would {what}. Narrow it with a lower {option('max_norm')}, {option('min_norm')} "
        f"or {option('n')}, or drop items that most rows have with {option('exclude')}."
    )


def check_item_count(items: int, held: str) -> None:
    """Refuse to hold patterns or rules, as `held` names them, that have too many `items` in all."""
    most = 16 * limits.MAX_OPEN_PATTERNS
    if items > most:
        raise too_large(f"hold {held} of more than {most:,} items at once")


@dataclass(frozen=True)
class Goal:
    """Which patterns a search may return, and how it ranks them.

    required: the codes of the items that a pattern must have. They are the highest codes.
    """

    score: Score
    min_norm: int
    max_norm: int
    are_sequences: bool
    closed: bool = False
    required: range = range(0)

    def missing(self, paths: pa.Array) -> Ints:
        """Count for each path the required items that it lacks."""
        if not self.required:
            return np.zeros(len(paths), np.int64)
        offsets, symbols = flatten(paths)
        return count_missing(offsets, codes_of(symbols), self.required)


class Nodes(NamedTuple):
    """Patterns in the search tree, with what ranks them.

    scores, norms: (nodes,) each one's own. In a frontier they are the best score and the least norm of any result
        that it may lead to.
    sums: (nodes, groups * FIGURES).
    """

    paths: pa.Array
    scores: Floats
    norms: Ints
    sums: Floats

    @staticmethod
    def root() -> "Nodes":
        """Return only the empty pattern, which may lead to any result."""
        return Nodes(ROOT, scores=np.array([np.inf]), norms=np.zeros(1, np.int64), sums=np.zeros((1, 0)))

    @property
    def size(self) -> int:
        return len(self.scores)

    def take(self, indexes: Ints) -> "Nodes":
        return Nodes(self.paths.take(indexes), self.scores[indexes], self.norms[indexes], self.sums[indexes])

    def filter(self, is_wanted: Flags) -> "Nodes":
        return self.take(np.flatnonzero(is_wanted))

    def without(self, indexes: Ints) -> "Nodes":
        return self.take(np.delete(np.arange(self.size), indexes))

    def followed_by(self, other: "Nodes") -> "Nodes":
        # What is left of the root has sums with no columns, which could not be joined to others.
        if not self.size:
            return other
        return Nodes(
            pa.concat_arrays([self.paths, other.paths]),
            np.concatenate([self.scores, other.scores]),
            np.concatenate([self.norms, other.norms]),
            np.concatenate([self.sums, other.sums]),
        )

    def first(self, count: int) -> Ints:
        """Return the indexes of the `count` best, in order."""
        least_score = np.partition(self.scores, -count)[-count] if count < self.size else -np.inf
        chosen = np.flatnonzero(self.scores >= least_score)
        keys = pa.table({"score": -self.scores[chosen], "norm": self.norms[chosen], "path": self.paths.take(chosen)})
        order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
        return chosen[order[:count]]

    def beat(self, other: "Nodes") -> Flags:
        """Tell for each node whether it ranks before the last of `other`."""
        has_same_score = self.scores == other.scores[-1]
        is_before = (self.scores > other.scores[-1]) | (has_same_score & (self.norms < other.norms[-1]))
        tied = np.flatnonzero(has_same_score & (self.norms == other.norms[-1]))
        is_before[tied] = pc.less(self.paths.take(tied), other.paths[-1]).to_numpy(zero_copy_only=False)
        return is_before


class Expansion(NamedTuple):
    """Some nodes of a frontier, and all their children.

    nodes: (nodes,) their indexes in the frontier. A child's parent is an index into this array.
    is_closed: (nodes,) whether each is closed, if the goal asks for that.
    is_absorbed: (nodes,) whether it is known that none of its descendants is closed.
    """

    nodes: Ints
    children: Extensions
    is_closed: Flags
    is_absorbed: Flags


class Expander(Protocol):
    def __call__(self, search: "Search") -> Expansion:
        """Expand at least one node of the search's frontier, preferably the best ones."""


class Search:
    """A best-first search for the `n` best patterns, of those that score above `floor`.

    best: the best results so far, in order.
    frontier: the nodes that are yet to be expanded.
    """

    def __init__(
        self, goal: Goal, n: int, floor: float, frontier: Nodes | None = None, most_steps: float | None = None
    ) -> None:
        self.goal = goal
        self.n = n
        self.floor = floor
        self.frontier = frontier or Nodes.root()
        self.best = self.frontier.take(np.empty(0, np.int64))
        self.expanded = 0
        self.steps = 0
        self.most_steps = limits.MAX_SEARCH_STEPS if most_steps is None else most_steps

    @property
    def is_full(self) -> bool:
        """Whether n results have been found."""
        return self.best.size == self.n

    @property
    def threshold(self) -> float:
        """The score that a new result must reach."""
        return float(self.best.scores[-1]) if self.is_full else self.floor

    @property
    def steps_left(self) -> int:
        return int(min(self.most_steps - self.steps, limits.MAX_SEARCH_STEPS))

    def run(self, expand: Expander, progress: Progress, pause_at: float = math.inf) -> None:
        """Search rows in memory to the end, or until it has taken `pause_at` steps."""
        while self.frontier.size and self.steps < pause_at:
            self.advance(expand(self))
            progress.note(self.how_far)

    def how_far(self) -> str:
        return (
            f"it has extended {counted(self.expanded, 'pattern')} and has {self.frontier.size:,} to go, after "
            f"{self.steps / self.most_steps:.0%} of the steps that a search may take"
        )

    def spend(self, steps: int) -> None:
        """Count work against the limit on a search."""
        self.steps += steps
        if self.steps_left < 0:
            raise too_large(f"take more than {limits.MAX_SEARCH_STEPS:,} steps")

    def advance(self, expansion: Expansion) -> None:
        """Take in the results of an expansion, and put the children in their parents' place in the frontier."""
        parents = self.frontier.take(expansion.nodes)
        results, growing = self._children(parents, expansion)
        if self.goal.closed:
            # Only its own expansion shows whether a pattern is closed, so the results are among the parents.
            results = self._results_among(parents.filter(expansion.is_closed & (parents.norms > 0)))
        if results.size:
            candidates = self.best.followed_by(results)
            self.best = candidates.take(candidates.first(self.n))

        unpruned = self.frontier.without(expansion.nodes).followed_by(growing)
        self.frontier = unpruned.filter(unpruned.beat(self.best)) if self.is_full else unpruned
        self.expanded += parents.size
        if self.frontier.size + self.frontier.paths.nbytes // _BYTES_A_NODE > limits.MAX_OPEN_PATTERNS:
            raise too_large(f"hold more than {limits.MAX_OPEN_PATTERNS:,} patterns at once")
        nodes = unpruned.size + expansion.children.size
        self.spend(_STEPS_AN_EXPANSION + _STEPS_A_NODE * nodes + unpruned.paths.nbytes)

    def _children(self, parents: Nodes, expansion: Expansion) -> tuple[Nodes, Nodes]:
        """Return the children that are results, and those that are worth expanding. A child can be both."""
        goal = self.goal
        children, scores, bounds = self._hopeful_children(expansion)
        check_item_count((norms_of(parents.paths)[children.parents] + 1).sum(), "patterns")
        paths = extended(parents.paths.take(children.parents), children.symbols)
        norms = norms_of(paths)
        missing = goal.missing(paths)
        is_result = (norms >= goal.min_norm) & (missing == 0) & (scores > self.floor)

        least_norms = np.maximum(norms + np.maximum(missing, 1), goal.min_norm)
        has_longer_rows = children.sums[:, SUPPORT_BOUND::FIGURES].any(axis=1)
        may_grow = has_longer_rows & (least_norms <= goal.max_norm) & (bounds > self.floor)
        if goal.required and not goal.are_sequences:
            # Codes fall along an itemset's path, so a required item that was passed over never comes.
            has_skipped_none = codes_of(children.symbols) == goal.required.stop - norms
            may_grow &= (missing == 0) | has_skipped_none
        if goal.closed:
            # A result waits in the frontier too, until its expansion shows whether it is closed.
            bounds = np.maximum(np.where(may_grow, bounds, 0), np.where(is_result, scores, 0))
            least_norms = np.where(is_result, norms, least_norms)
            may_grow |= is_result

        results = Nodes(paths, scores, norms, children.sums).filter(is_result)
        growing = Nodes(paths, bounds, least_norms, children.sums).filter(may_grow)
        return results, growing

    def _hopeful_children(self, expansion: Expansion) -> tuple[Extensions, Floats, Floats]:
        """Return the children that reach the threshold or may lead to one that does, with their scores and bounds."""
        scores, bounds = self.goal.score(expansion.children.sums)
        is_hopeful = np.maximum(scores, bounds) >= self.threshold * (1 - _ROUNDING)
        if self.goal.closed:
            is_hopeful &= ~expansion.is_absorbed[expansion.children.parents]
        hopeful = np.flatnonzero(is_hopeful)
        return expansion.children.take(hopeful), rounded(scores[hopeful]), rounded(bounds[hopeful])

    def _results_among(self, nodes: Nodes) -> Nodes:
        """Return those nodes of the frontier that are results themselves, with their own scores."""
        if not nodes.size:
            return nodes
        scores, _ = self.goal.score(nodes.sums)
        nodes = nodes._replace(scores=rounded(scores))
        # The least norm that a node may lead to is its own only if it is a result.
        return nodes.filter((nodes.norms == norms_of(nodes.paths)) & (nodes.scores > self.floor))
