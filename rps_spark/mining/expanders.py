"""The two ways in which a search counts: on rows in memory, or in passes over an input."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.mining.closure import Witnesses, witnesses
from rps_spark.mining.extensions import FIGURES, Extensions, extend
from rps_spark.mining.paths import ROOT
from rps_spark.mining.populations import Population, sums
from rps_spark.mining.row_index import RowIndex
from rps_spark.mining.search import Expansion, Search, too_large
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Ints

_FIRST_BATCH, _LARGEST_BATCH = 16, 8192
_FIRST_PASS, _REHEARSED, _LARGEST_PASS = 256, 1 << 14, 1 << 18


class Counts(NamedTuple):
    """What some rows say of some paths."""

    children: Extensions
    witnesses: Witnesses

    def merge(self, other: "Counts") -> "Counts":
        return Counts(_within_limit(self.children.merge(other.children)), self.witnesses.merge(other.witnesses))


def _within_limit(children: Extensions) -> Extensions:
    if len(children.keys) > (most := 4 * limits.MAX_OPEN_PATTERNS):
        raise too_large(f"count more than {most:,} patterns in one pass")
    return children


def _count(index: RowIndex, paths: pa.Array, search: Search, may_stop: bool = False) -> Counts:
    """With `may_stop`, of only as many of the sorted paths as one buffer holds. `search` pays for the work."""
    goal, parts, done, size = search.goal, list[Extensions](), 0, 0
    while done < len(paths) and not (may_stop and done):
        part, count, steps = extend(index, paths[done:], (goal.min_norm, goal.max_norm), search.steps_left)
        search.spend(steps)
        parts.append(Extensions(part.keys + (done << 32), part.sums))
        done, size = done + count, size + len(part.keys)
        if size > 4 * limits.MAX_OPEN_PATTERNS:
            break
    found = Witnesses(np.zeros(done, np.bool_), np.empty(0, np.int64))
    children = _within_limit(Extensions(*map(np.concatenate, zip(*parts, strict=True))))
    if goal.closed:
        found, steps = witnesses(index, paths[:done], search.steps_left)
        search.spend(steps)
    return Counts(children, found)


def _side_by_side(nodes: Ints, groups: Sequence[Counts]) -> Expansion:
    def widened(group: int) -> Extensions:
        keys, figures = groups[group].children
        return Extensions(keys, np.pad(figures, ((0, 0), (FIGURES * group, FIGURES * (len(groups) - 1 - group)))))

    children = reduce(Extensions.merge, map(widened, range(len(groups)))) if groups[1:] else groups[0].children
    return Expansion(nodes, children, *groups[0].witnesses.verdicts())


class InMemory:
    """Batches start small, so that the threshold has risen before much is expanded."""

    def __init__(self, groups: Sequence[Population], vocabulary: pa.Array) -> None:
        self.vocabulary = vocabulary
        self.indexes = [RowIndex.of(each.digest.rows(), vocabulary, each.max_gap) for each in groups]

    def __call__(self, search: Search) -> Expansion:
        nodes = search.frontier.first(min(_FIRST_BATCH + search.expanded // 8, _LARGEST_BATCH))
        nodes = nodes[pc.sort_indices(search.frontier.paths.take(nodes)).to_numpy()]
        paths = search.frontier.paths.take(nodes)
        first = _count(self.indexes[0], paths, search, may_stop=True)
        done = len(first.witnesses.is_seen)
        others = [_count(index, paths[:done], search) for index in self.indexes[1:]]
        return _side_by_side(nodes[:done], [first, *others])


class InPasses:
    """Each pass also counts what a rehearsal on the sample expects to be asked next, as Toivonen proposed.

    A wrong guess costs another pass, and never changes the answer.
    """

    def __init__(self, groups: Sequence[Population], sample: InMemory, relaxed: Callable[[float], float]) -> None:
        self.groups, self.sample, self.relaxed = groups, sample, relaxed
        self.guess = 0.0
        """The threshold that the sample gives."""
        self.passes: list[tuple[pa.Array, Expansion]] = []

    def __call__(self, search: Search) -> Expansion:
        for paths, counted in self.passes:
            places = pc.index_in(search.frontier.paths, value_set=paths).fill_null(-1).to_numpy()
            if len(nodes := np.flatnonzero(places >= 0)):
                return _part_of(counted, places[nodes])._replace(nodes=nodes)
        if len(self.passes) == limits.MAX_PASSES:
            raise too_large(f"read the input more than {limits.MAX_PASSES} times")
        paths, goal, vocabulary, gap = self._plan(search), search.goal, self.sample.vocabulary, self.groups[0].max_gap
        counts = sums(self.groups, lambda rows: _count(RowIndex.of(rows, vocabulary, gap), paths, Search(goal, 1, 0)))
        self.passes.append((paths, _side_by_side(np.arange(len(paths)), counts)))
        return self(search)

    def _plan(self, search: Search) -> pa.Array:
        frontier, growth = search.frontier, 2 ** len(self.passes)
        floor = self.relaxed(max(search.threshold, min(self.guess, frontier.scores.max())))
        most = min(_REHEARSED * growth, _LARGEST_PASS)
        wanted = max(_FIRST_PASS * growth**2, int((frontier.scores >= floor).sum()) if self.guess else 0)
        chosen = frontier.take(frontier.first(min(wanted, most)))
        planned, rehearsal = [chosen.paths], Search(search.goal, 8 * search.n + 1000, floor, chosen)
        with suppress(InputError):
            while rehearsal.frontier.size and rehearsal.expanded < most:
                expansion = self.sample(rehearsal)
                planned.append(rehearsal.frontier.paths.take(expansion.nodes))
                rehearsal.advance(expansion)
        paths = pa.concat_arrays(planned).unique()
        counted = pa.concat_arrays([ROOT[:0], *(known for known, _ in self.passes)])
        return paths.filter(pc.invert(pc.is_in(paths, value_set=counted))).sort()


def _part_of(whole: Expansion, places: Ints) -> Expansion:
    numbers = np.full(len(whole.nodes), -1)
    numbers[places] = np.arange(len(places))
    keys, figures = whole.children
    chosen = np.flatnonzero(numbers[keys >> 32] >= 0)
    children = Extensions(numbers[keys[chosen] >> 32] << 32 | keys[chosen] & 0xFFFFFFFF, figures[chosen])
    return Expansion(places, children, whole.is_closed[places], whole.is_absorbed[places])
