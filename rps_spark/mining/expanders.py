"""The two ways in which a search counts: on rows in memory, or in passes over an input."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import SearchTooLarge
from rps_spark.mining.closure import Witnesses, witnesses
from rps_spark.mining.extensions import Extensions, Norms, extend
from rps_spark.mining.paths import NO_PATHS, ROOT, extended
from rps_spark.mining.populations import Population, sums
from rps_spark.mining.row_index import RowIndex
from rps_spark.mining.search import Expansion, Goal, Search, by_support, too_large
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.symbols import symbols_of
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.tasks.passes import Passes

# How many nodes are expanded at once in memory.
_FIRST_BATCH = 16
_LARGEST_BATCH = 8192
# Few rows get larger first batches, since a node then costs little beside a batch. This bounds nodes times items.
_ITEMS_A_FIRST_BATCH = 1 << 23
_LARGEST_FIRST_BATCH = 512

# How many nodes the first pass takes from the frontier at least, and from a rehearsal at most. Later passes take more.
_FIRST_PASS = 256
_FIRST_REHEARSAL = 1 << 14
_LARGEST_PASS = 1 << 18


class Counts(NamedTuple):
    """The extensions and the witnesses of some paths, in some rows."""

    children: Extensions
    witnesses: Witnesses

    @property
    def path_count(self) -> int:
        return len(self.witnesses.is_seen)

    def merge(self, other: "Counts") -> "Counts":
        children = self.children.merge(other.children)
        _check_child_count(children.size)
        return Counts(children, self.witnesses.merge(other.witnesses))


class InMemory:
    """Expands a search's best nodes on the rows that the groups' digests hold."""

    def __init__(self, groups: Sequence[Population], vocabulary: pa.Array) -> None:
        self.vocabulary = vocabulary
        self.indexes = [RowIndex.of(group.digest.rows(), vocabulary, group.max_gap) for group in groups]
        items = sum(len(index.codes) for index in self.indexes)
        self._largest_first_batch = min(_ITEMS_A_FIRST_BATCH // (items + 1), _LARGEST_FIRST_BATCH)

    def __call__(self, search: Search) -> Expansion:
        frontier = search.frontier
        # Batches start small, so that the threshold has risen before much is expanded.
        first_batch = max(_FIRST_BATCH, min(self._largest_first_batch, search.n))
        nodes = frontier.first(min(first_batch + search.expanded // 8, _LARGEST_BATCH))
        nodes = nodes[pc.sort_indices(frontier.paths.take(nodes)).to_numpy()]
        paths = frontier.paths.take(nodes)
        first = self.count(0, paths, search, may_stop=True)
        others = [self.count(group, paths[: first.path_count], search) for group in range(1, len(self.indexes))]
        return _expansion(nodes[: first.path_count], [first, *others])

    def count(self, group: int, paths: pa.Array, search: Search, may_stop: bool = False) -> Counts:
        """Expand the sorted `paths` in the rows of one group."""
        return _count(self.indexes[group], paths, search, may_stop)


class _Pass(NamedTuple):
    """The sorted paths that one pass over the input has expanded, and what it counted."""

    paths: pa.Array
    expansion: Expansion


class InPasses:
    """Expands a search's nodes by reading the input.

    Each pass also counts what a rehearsal on the sample expects to be asked next, as Toivonen proposed. A wrong guess
    costs another pass, and never changes the answer.

    relaxed: lowers a score by the sample's margin of error.
    guess: the final threshold as the sample gives it, or 0 if that is not known.
    """

    def __init__(self, groups: Sequence[Population], sample: InMemory, relaxed: Callable[[float], float]) -> None:
        self.groups = groups
        self.sample = sample
        self.relaxed = relaxed
        self.guess = 0.0
        self.passes: list[_Pass] = []

    def expand(self, search: Search) -> Passes[Expansion]:
        while True:
            expansion = self._recall(search.frontier.paths)
            if expansion is not None:
                return expansion
            if len(self.passes) == limits.MAX_PASSES:
                raise too_large(f"read the input more than {limits.MAX_PASSES} times")
            self.passes.append((yield from self._read(self._plan(search), search.goal)))

    def _recall(self, frontier: pa.Array) -> Expansion | None:
        """Return the expansion of some of the frontier's paths from an earlier pass, if any has counted one."""
        for earlier in self.passes:
            places = pc.index_in(frontier, value_set=earlier.paths).fill_null(-1).to_numpy()
            nodes = np.flatnonzero(places >= 0)
            if len(nodes):
                return _part_of(earlier.expansion, places[nodes], nodes)
        return None

    def _read(self, paths: pa.Array, goal: Goal) -> Passes[_Pass]:
        """Expand `paths` in one pass over the input."""
        # `count` may travel to executors, so it must not refer to `self`.
        vocabulary = self.sample.vocabulary
        max_gap = self.groups[0].max_gap

        def count(rows: WeightedRows) -> Counts:
            # Each chunk has a search of its own, which only limits its steps.
            return _count(RowIndex.of(rows, vocabulary, max_gap), paths, Search(goal, n=1, floor=0))

        return _Pass(paths, _expansion(np.arange(len(paths)), (yield from sums(self.groups, count))))

    def _plan(self, search: Search) -> pa.Array:
        """Return the sorted paths for the next pass: the best of the frontier, and what they lead to in the sample."""
        frontier = search.frontier
        growth = 2 ** len(self.passes)
        most = min(_FIRST_REHEARSAL * growth, _LARGEST_PASS)
        expected_threshold = max(search.threshold, min(self.guess, frontier.scores.max()))
        floor = self.relaxed(expected_threshold)
        wanted = _FIRST_PASS * growth**2
        if self.guess:
            wanted = max(wanted, int((frontier.scores >= floor).sum()))
        chosen = frontier.take(frontier.first(min(wanted, most)))

        # The sample ranks patterns differently, so the rehearsal looks for many more.
        rehearsal = Search(search.goal, 8 * search.n + 1000, floor, chosen)
        paths = pa.concat_arrays([chosen.paths, *self._rehearse(rehearsal, most)]).unique()
        counted = pa.concat_arrays([NO_PATHS, *(earlier.paths for earlier in self.passes)])
        return paths.filter(pc.invert(pc.is_in(paths, value_set=counted))).sort()

    def _rehearse(self, rehearsal: Search, most: int) -> list[pa.Array]:
        """Run a search on the sample until it has expanded `most` nodes or grows too large, and return their paths."""
        expanded = []
        with suppress(SearchTooLarge):
            while rehearsal.frontier.size and rehearsal.expanded < most:
                expansion = self.sample(rehearsal)
                expanded.append(rehearsal.frontier.paths.take(expansion.nodes))
                rehearsal.advance(expansion)
        return expanded


def pair_counts(groups: Sequence[Population], vocabulary: pa.Array) -> Passes[Extensions]:
    """Count the patterns of two items in all the groups together. A pair's parent is the code of its first item."""
    are_sequences = any(group.are_sequences for group in groups)
    max_gap = groups[0].max_gap
    goal = Goal(by_support, min_norm=2, max_norm=2, are_sequences=are_sequences)
    codes = np.arange(len(vocabulary))
    paths = extended(ROOT.take(np.zeros_like(codes)), symbols_of(codes, np.full(len(codes), are_sequences)))

    def count(rows: WeightedRows) -> Counts:
        return _count(RowIndex.of(rows, vocabulary, max_gap), paths, Search(goal, n=1, floor=0))

    return reduce(Counts.merge, (yield from sums(groups, count))).children


def _count(index: RowIndex, paths: pa.Array, search: Search, may_stop: bool = False) -> Counts:
    """Expand the sorted `paths`, and charge the work to `search`. With `may_stop`, do only what one buffer holds."""
    goal = search.goal
    parts = []
    done = 0
    child_count = 0
    while done < len(paths):
        part, path_count, steps = extend(index, paths[done:], Norms(goal.min_norm, goal.max_norm), search.steps_left)
        search.spend(steps)
        parts.append(part.with_parents(part.parents + done) if done else part)
        done += path_count
        child_count += part.size
        _check_child_count(child_count)
        if may_stop and done:
            break
    children = Extensions.concatenate(parts)
    if not goal.closed:
        return Counts(children, Witnesses.none(done))
    found, steps = witnesses(index, paths[:done], search.steps_left)
    search.spend(steps)
    return Counts(children, found)


def _check_child_count(count: int) -> None:
    most = 4 * limits.MAX_OPEN_PATTERNS
    if count > most:
        raise too_large(f"count more than {most:,} patterns in one pass")


def _expansion(nodes: Ints, groups: Sequence[Counts]) -> Expansion:
    """Set the sums of each group side by side. Whether a node is closed is judged in the first group."""
    children, found = groups[0]
    if len(groups) > 1:
        children = Extensions.side_by_side([each.children for each in groups])
    return Expansion(nodes, children, found.are_closed(), found.are_absorbed())


def _part_of(whole: Expansion, places: Ints, nodes: Ints) -> Expansion:
    """Return the expansion of only the parents at `places` in the whole, which are these `nodes` of a frontier."""
    new_numbers = np.full(len(whole.nodes), -1)
    new_numbers[places] = np.arange(len(places))
    parents = new_numbers[whole.children.parents]
    chosen = np.flatnonzero(parents >= 0)
    children = whole.children.take(chosen).with_parents(parents[chosen])
    return Expansion(nodes, children, whole.is_closed[places], whole.is_absorbed[places])
