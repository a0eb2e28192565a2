"""Find which of many patterns each row contains. One matcher serves features and exact supports.

Patterns share a trie, an edge for each item. A row is walked through it depth first, placing each
step of a pattern as early as it can go, so the cost follows the prefixes that the row contains.
An itemset is a sequence of one step.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, inlined, kernel
from rps_spark.patterns.distinct import canonical, sort_keys, symbols
from rps_spark.patterns.rows import Rows, offsets_of

_BUFFER = 1 << 20


class Matches(NamedTuple):
    """Row r contains `patterns[offsets[r]:offsets[r + 1]]`, in no order. `utilities` is empty unless rows have them."""

    offsets: Ints
    patterns: Codes
    utilities: Floats


class _Trie(NamedTuple):
    """Node n's edges are `edges[n]` to `edges[n + 1]`, by symbol; edge e leads to node `targets[e]`."""

    edges: Ints
    symbols: Ints
    targets: Ints
    first_pattern: Ints
    """The pattern that ends at a node, or -1; equal ones follow it through `next_pattern`."""
    next_pattern: Ints


@dataclass(frozen=True)
class Matcher:
    vocabulary: pa.Array
    are_sequences: bool
    size: int
    longest: int
    trie: _Trie

    @staticmethod
    def of(patterns: Rows) -> "Matcher":
        """Patterns keep their numbers; none may be empty."""
        patterns = canonical(patterns)
        order = pc.sort_indices(sort_keys(patterns)).to_numpy().astype(np.int64)
        parents, labels, first, following = _build(
            patterns.offsets, symbols(patterns.codes, patterns.step_starts), order
        )
        # Nodes were made in sorted order, so a stable sort leaves each node's edges sorted too.
        targets = np.argsort(parents[1:], kind="stable") + 1
        edges = np.searchsorted(parents[targets], np.arange(len(parents) + 1))
        trie = _Trie(edges, labels[targets], targets, first, following)
        return Matcher(patterns.vocabulary, patterns.step_starts is not None, len(patterns), patterns.longest, trie)

    def match(self, rows: Rows) -> Matches:
        parts = [
            Matches(part.offsets.copy(), part.patterns.copy(), part.utilities.copy()) for part in self._parts(rows)
        ]
        return Matches(
            offsets_of(np.concatenate([np.empty(0, np.int64), *(np.diff(part.offsets) for part in parts)])),
            np.concatenate([np.empty(0, np.int32), *(part.patterns for part in parts)]),
            np.concatenate([np.empty(0), *(part.utilities for part in parts)]),
        )

    def totals(self, rows: Rows) -> tuple[Ints, Floats]:
        """Each pattern's support and utility, in memory that does not follow the number of matches."""
        supports, utilities = np.zeros(self.size, np.int64), np.zeros(self.size)
        for part in self._parts(rows):
            supports += np.bincount(part.patterns, minlength=self.size)
            if len(part.utilities):
                utilities += np.bincount(part.patterns, part.utilities, self.size)
        return supports, utilities

    def _parts(self, rows: Rows) -> Iterator[Matches]:
        """For one run of rows after another, in buffers that the next run overwrites."""
        if len(rows.codes) and self.size and (rows.step_starts is not None) != self.are_sequences:
            kinds = ("sequences", "itemsets") if self.are_sequences else ("itemsets", "sequences")
            raise InputError(
                f"the patterns are {kinds[0]}, but the rows are {kinds[1]}. Read them as they were sampled."
            )
        words, known = _comparable(rows.vocabulary, self.vocabulary)
        codes = pc.index_in(words, value_set=known).fill_null(-1).to_numpy().take(rows.codes)
        step_starts = np.empty(0, np.bool_) if rows.step_starts is None else rows.step_starts
        utilities = np.empty(0) if rows.utilities is None else rows.utilities
        room, shape, done = _BUFFER + 4 * self.size, (len(known), rows.longest, self.longest), 0
        offsets, found, amounts = (
            np.zeros(len(rows) + 1, np.int64),
            np.empty(room, np.int32),
            np.empty(room * bool(len(utilities))),
        )
        while done < len(rows):
            count = _match(
                self.trie, rows.offsets[done:], codes, step_starts, utilities, shape, offsets, found, amounts
            )
            yield Matches(offsets[: count + 1], found[: offsets[count]], amounts[: offsets[count]])
            done += count


def _comparable(one: pa.Array, other: pa.Array) -> tuple[pa.Array, pa.Array]:
    """As when ids were sampled from text and are now met as integers. To Arrow 1.0 is "1", and 1e10 "1e+10"."""
    if one.type == other.type:
        return one, other
    if pa.types.is_timestamp(one.type) and pa.types.is_timestamp(other.type):
        return one.cast(other.type, safe=False), other
    for real in (pa.float32(), pa.float64()):
        if real in (one.type, other.type):
            with suppress(pa.ArrowException):
                # Only floats may be rounded, so that large ids stay apart.
                return one.cast(real), other.cast(real)
    return one.cast(pa.string()), other.cast(pa.string())


@kernel
def _build(offsets: Ints, items: Ints, order: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    parents, labels = np.zeros(len(items) + 1, np.int64), np.zeros(len(items) + 1, np.int64)
    first, following = np.full(len(items) + 1, -1), np.full(len(order), -1)
    path, depth_so_far, nodes = np.zeros(len(items) + 1, np.int64), 0, 1
    for pattern in order:
        start, length = offsets[pattern], offsets[pattern + 1] - offsets[pattern]
        depth = 0
        while depth < min(length, depth_so_far) and labels[path[depth + 1]] == items[start + depth]:
            depth += 1
        for new in range(depth, length):
            parents[nodes], labels[nodes], path[new + 1] = path[new], items[start + new], nodes
            nodes += 1
        depth_so_far = length
        following[pattern], first[path[length]] = first[path[length]], pattern
    return parents[:nodes], labels[:nodes], first[:nodes], following


@inlined
def _first_edge(labels: Ints, low: int, high: int, symbol: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if labels[middle] < symbol else (low, middle)
    return low


@inlined
def _from_step(occurrence: int, step: int, step_of: Ints, next_of: Ints) -> int:
    """The first occurrence of an item at `step` or later, going on from `occurrence`; -1 if none."""
    while occurrence >= 0 and step_of[occurrence] < step:
        occurrence = next_of[occurrence]
    return occurrence


@kernel
def _match(
    trie: _Trie,
    offsets: Ints,
    codes: Codes,
    step_starts: Flags,
    utilities: Floats,
    shape: tuple[int, int, int],
    found_offsets: Ints,
    found: Codes,
    amounts: Floats,
) -> int:
    """Match rows while there is room for any outcome, and return how many."""
    edges, labels, targets, first_pattern, next_pattern = trie
    vocabulary_size, longest_row, deepest = shape
    first_of = np.full(vocabulary_size, -1)
    step_of, next_of, present = np.empty((3, longest_row + 1), np.int64)
    # For each depth: the node, the step it has reached, its symbol, and how far its edges have been tried.
    nodes, steps, path, edge_at, item_at = np.zeros((5, deepest + 2), np.int64)
    gains = np.zeros(deepest + 2)
    root_edges = np.searchsorted(labels[: edges[1]], 2 * np.arange(vocabulary_size))
    size = 0
    for row in range(len(offsets) - 1):
        if size + len(next_pattern) > len(found):
            return row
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
            low, high = edges[nodes[depth]], edges[nodes[depth] + 1]
            edge = edge_at[depth]
            if depth == 0 or high - low > 6 * distinct:
                # Few items against many edges: look each item's edges up.
                if item_at[depth] == 0 or edge == high or labels[edge] >> 1 != present[item_at[depth] - 1]:
                    edge = high
                while edge == high and item_at[depth] < distinct:
                    code = present[item_at[depth]]
                    item_at[depth] += 1
                    edge = root_edges[code] if depth == 0 else _first_edge(labels, low, high, 2 * code)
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
    return len(offsets) - 1
