"""Find which of many patterns each row contains. One matcher serves features and exact supports.

Patterns share a trie, an edge for each item. A row is walked through it depth first, placing each
step of a pattern as early as it can go, so the cost follows the prefixes that the row contains.
An itemset is a sequence of one step. Where only sums are wanted of itemsets, bitmaps often cost less.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, inlined, kernel
from rps_spark.patterns.distinct import canonical, sort_keys, symbols
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.matching import bitmaps
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.patterns.trie import Trie, build_nodes, first_edge, match_within_gap
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows

_BUFFER = 1 << 20
_PROBED_ROWS = 32
# Bitmaps of so few words take less time than the probe might.
_FEW_WORDS = 1 << 22
# As measured: a step of the walk takes as long as the work on so many words of a bitmap.
_WORDS_A_STEP = 100


class Matches(NamedTuple):
    """Row r contains `patterns[offsets[r]:offsets[r + 1]]`, in no order. `utilities` is empty unless rows have them."""

    offsets: Ints
    patterns: Codes
    utilities: Floats


class Run(NamedTuple):
    """The matches of some consecutive rows, and how many steps of the walk they took."""

    rows: slice
    matches: Matches
    steps: int


@dataclass(frozen=True)
class Matcher:
    vocabulary: pa.Array
    are_sequences: bool
    size: int
    longest: int
    trie: Trie
    parents: Ints
    """Of each node; they are numbered in preorder."""
    items: Ints
    ends: Ints
    """Each pattern's node."""
    max_gap: int | None = None

    @staticmethod
    def of(patterns: Rows, max_gap: int | None = None) -> "Matcher":
        """Patterns keep their numbers; none may be empty."""
        patterns = canonical(patterns)
        order = pc.sort_indices(sort_keys(patterns)).to_numpy().astype(np.int64)
        parents, labels, first, following, ends = build_nodes(
            patterns.offsets, symbols(patterns.codes, patterns.step_starts), order
        )
        # Nodes were made in sorted order, so a stable sort leaves each node's edges sorted too.
        targets = np.argsort(parents[1:], kind="stable") + 1
        edges = np.searchsorted(parents[targets], np.arange(len(parents) + 1))
        trie = Trie(edges, labels[targets], targets, first, following)
        are_sequences = patterns.step_starts is not None
        return Matcher(
            patterns.vocabulary,
            are_sequences,
            len(patterns),
            patterns.longest,
            trie,
            parents,
            labels >> 1,
            ends,
            max_gap,
        )

    def match(self, rows: Rows) -> Matches:
        found = (run.matches for run in self.runs(rows))
        parts = [Matches(part.offsets.copy(), part.patterns.copy(), part.utilities.copy()) for part in found]
        return Matches(
            offsets_of(np.concatenate([np.empty(0, np.int64), *(np.diff(part.offsets) for part in parts)])),
            np.concatenate([np.empty(0, np.int32), *(part.patterns for part in parts)]),
            np.concatenate([np.empty(0), *(part.utilities for part in parts)]),
        )

    def totals(self, rows: Rows, weights: Floats | None = None) -> tuple[Floats, Floats]:
        """Each pattern's support and utility, in memory that does not follow the number of matches.

        With `weights`, the rows' utilities must be weighted already.
        """
        weights = np.ones(len(rows)) if weights is None else weights
        supports, utilities = np.zeros(self.size), np.zeros(self.size)
        if rows.utilities is None:
            return self.sums(rows, weights[:, None])[:, 0], utilities
        rows, weights = WeightedRows(rows, weights).distinct()
        for run, part, _ in self.runs(rows):
            supports += np.bincount(part.patterns, np.repeat(weights[run], np.diff(part.offsets)), self.size)
            utilities += np.bincount(part.patterns, part.utilities, self.size)
        return supports, utilities

    def sums(self, rows: Rows, weights: Floats) -> Floats:
        """For each pattern, the sum of each column of `weights` over the rows that contain it."""
        rows, weights = replace(rows, utilities=None), np.ascontiguousarray(weights)
        groups, firsts = equal_rows(rows)
        # Uneven weights slow bitmaps down, so a few equal rows are not worth merging.
        if len(firsts) < len(rows) / 2:
            rows, weights = rows.take(firsts), np.stack([np.bincount(groups, each) for each in weights.T], axis=1)
        codes = self._codes(rows)
        if self._suits_bitmaps(rows):
            wanted, items = self.trie.first_pattern, len(self.vocabulary)
            return bitmaps.weigh_nodes(self.parents, self.items, wanted, rows.offsets, codes, weights, items)[self.ends]
        sums = np.zeros((self.size, weights.shape[1]))
        for run, part, _ in self._runs(rows, codes):
            _add_weights(part.offsets, part.patterns, weights[run], sums)
        return sums

    def runs(self, rows: Rows) -> Iterator[Run]:
        """For one run of rows after another, in buffers that the next run overwrites."""
        return self._runs(rows, self._codes(rows))

    def _suits_bitmaps(self, rows: Rows) -> bool:
        """Walk a few rows, to see what all would cost."""
        if self.are_sequences or not 0 < len(self.vocabulary) <= bitmaps.MOST_ITEMS or len(rows) <= _PROBED_ROWS:
            return False
        if len(self.parents) * len(rows) < 64 * _FEW_WORDS:
            return True
        probed = rows.take(np.linspace(0, len(rows) - 1, _PROBED_ROWS).astype(np.int64))
        steps_a_row = sum(run.steps for run in self.runs(probed)) / _PROBED_ROWS
        return steps_a_row * _WORDS_A_STEP > len(self.parents) / 64

    def _codes(self, rows: Rows) -> Codes:
        if len(rows.codes) and self.size and (rows.step_starts is not None) != self.are_sequences:
            kinds = ("sequences", "itemsets") if self.are_sequences else ("itemsets", "sequences")
            raise InputError(
                f"the patterns are {kinds[0]}, but the rows are {kinds[1]}. Read them as they were sampled."
            )
        return codes_in(rows, self.vocabulary)

    def _runs(self, rows: Rows, codes: Codes) -> Iterator[Run]:
        step_starts = np.empty(0, np.bool_) if rows.step_starts is None else rows.step_starts
        utilities = np.empty(0) if rows.utilities is None else rows.utilities
        room, shape, done = _BUFFER + 4 * self.size, (len(self.vocabulary), rows.longest, self.longest), 0
        offsets, found, amounts = (
            np.zeros(len(rows) + 1, np.int64),
            np.empty(room, np.int32),
            np.empty(room * bool(len(utilities))),
        )
        while done < len(rows):
            given = self.trie, rows.offsets[done:], codes, step_starts
            if self.max_gap is None or not len(step_starts):
                count, steps = _match(*given, utilities, shape, offsets, found, amounts)
            else:
                count, steps = match_within_gap(*given, len(self.vocabulary), self.max_gap, offsets, found)
            size = offsets[count]
            yield Run(slice(done, done + count), Matches(offsets[: count + 1], found[:size], amounts[:size]), steps)
            done += count


@kernel
def _add_weights(offsets: Ints, patterns: Codes, weights: Floats, sums: Floats) -> None:
    for row in range(len(offsets) - 1):
        for column in range(weights.shape[1]):
            for match in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                sums[np.uint32(patterns[match]), column] += weights[row, column]


@inlined
def _from_step(occurrence: int, step: int, step_of: Ints, next_of: Ints) -> int:
    """The first occurrence of an item at `step` or later, going on from `occurrence`; -1 if none."""
    while occurrence >= 0 and step_of[occurrence] < step:
        occurrence = next_of[occurrence]
    return occurrence


@kernel
def _match(
    trie: Trie,
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    utilities: Floats,
    shape: tuple[int, int, int],
    found_offsets: Ints,
    found: Codes,
    amounts: Floats,
) -> tuple[int, int]:
    """Match rows while there is room for any outcome. Return how many, and the steps that it took."""
    edges, labels, targets, first_pattern, next_pattern = trie
    vocabulary_size, longest_row, deepest = shape
    first_of = np.full(vocabulary_size, -1)
    step_of, next_of, present = np.empty((3, longest_row + 1), np.int64)
    # For each depth: the node, the step it has reached, its symbol, and how far its edges have been tried.
    nodes, steps, path, edge_at, item_at = np.zeros((5, deepest + 2), np.int64)
    gains = np.zeros(deepest + 2)
    root_edges = np.searchsorted(labels[: edges[1]], 2 * np.arange(vocabulary_size))
    size = work = 0
    for row in range(len(offsets) - 1):
        if size + len(next_pattern) > len(found):
            return row, work
        start, distinct, step = offsets[row], 0, 0
        for item in range(offsets[row + 1] - start):
            step += len(step_starts) > 0 and step_starts[start + item]
            step_of[item] = step
        for item in range(offsets[row + 1] - start - 1, -1, -1):
            code = codes[start + item]
            if code >= 0:
                present[distinct] = code
                distinct += first_of[code] < 0
                next_of[item], first_of[code] = first_of[code], item

        depth = item_at[0] = edge_at[0] = 0
        while depth >= 0:
            work += 1
            low, high = edges[nodes[depth]], edges[nodes[depth] + 1]
            edge = edge_at[depth]
            if depth == 0 or high - low > 6 * distinct:
                # Few items against many edges: look each item's edges up.
                if item_at[depth] == 0 or edge == high or labels[edge] >> 1 != present[item_at[depth] - 1]:
                    edge = high
                while edge == high and item_at[depth] < distinct:
                    code = present[item_at[depth]]
                    item_at[depth] += 1
                    edge = root_edges[code] if depth == 0 else first_edge(labels, low, high, 2 * code)
                    edge = edge if edge < high and labels[edge] >> 1 == code else high
            else:
                while edge < high and first_of[labels[edge] >> 1] < 0:
                    edge += 1
            if edge == high:
                depth -= 1
                continue
            edge_at[depth] = edge + 1

            symbol = labels[edge]
            occurrence = _from_step(first_of[symbol >> 1], steps[depth] + (symbol & 1), step_of, next_of)
            # An item that joins a step may push it later, to where all of that step's items meet again.
            while occurrence >= 0 and not symbol & 1 and step_of[occurrence] != steps[depth]:
                earlier, wanted = depth, step_of[occurrence]
                while True:
                    other = _from_step(first_of[path[earlier] >> 1], wanted, step_of, next_of)
                    if other < 0 or step_of[other] != wanted or path[earlier] & 1:
                        break
                    earlier -= 1
                if other >= 0 and step_of[other] == wanted:
                    break
                occurrence = -1 if other < 0 else _from_step(occurrence, step_of[other], step_of, next_of)
            if occurrence < 0:
                continue

            depth += 1
            nodes[depth], steps[depth], path[depth] = targets[edge], step_of[occurrence], symbol
            edge_at[depth], item_at[depth] = edges[targets[edge]], 0
            if len(utilities):
                gains[depth] = gains[depth - 1] + utilities[start + occurrence]
            pattern = first_pattern[targets[edge]]
            while pattern >= 0:
                found[size] = pattern
                if len(utilities):
                    amounts[size] = gains[depth]
                size += 1
                pattern = next_pattern[pattern]
        for index in range(distinct):
            first_of[present[index]] = -1
        found_offsets[row + 1] = size
    return len(offsets) - 1, work
