"""Find which of many patterns each row contains. One matcher serves features and exact supports.

Patterns share a trie, which each row walks. Where only sums are wanted of itemsets, bitmaps often cost less.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.bits import WORD_BITS
from rps_spark.patterns.compiled import Codes, Floats, Ints
from rps_spark.patterns.distinct import canonical, sort_keys
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.matching import bitmaps
from rps_spark.patterns.matching.depth_first import match_depth_first, new_occurrences, new_path
from rps_spark.patterns.matching.matches import Matches, add_weights
from rps_spark.patterns.matching.within_gap import match_within_gap
from rps_spark.patterns.rows import Columns, Rows, offsets_of
from rps_spark.patterns.symbols import codes_of, symbols_of
from rps_spark.patterns.trie import Trie, build_nodes, trie_of
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows

_BUFFERED_MATCHES = 1 << 20
_PROBED_ROWS = 32
# Bitmaps of so few words take less time than the probe might.
_FEW_WORDS = 1 << 22
# As measured: a move in the trie takes as long as the work on so many words of a bitmap.
_WORDS_A_MOVE = 100


class Run(NamedTuple):
    """The matches of some consecutive rows, and how many moves in the trie it took to find them."""

    rows: slice
    matches: Matches
    moves: int


@dataclass(frozen=True)
class Matcher:
    """A set of patterns, prepared for matching against rows.

    size: the number of patterns.
    longest: the norm of the longest.
    parents: (nodes,) each node's parent. Nodes are numbered in preorder.
    items: (nodes,) the item that leads to each node, as an index into `vocabulary`.
    ends: (patterns,) the node at which each pattern ends.
    """

    vocabulary: pa.Array
    are_sequences: bool
    size: int
    longest: int
    trie: Trie
    parents: Ints
    items: Ints
    ends: Ints
    max_gap: int | None = None

    @staticmethod
    def of(patterns: Rows, max_gap: int | None = None) -> "Matcher":
        """Build a matcher in which the patterns keep their numbers. None of them may be empty."""
        patterns = canonical(patterns)
        order = pc.sort_indices(sort_keys(patterns)).to_numpy().astype(np.int64)
        nodes = build_nodes(patterns.offsets, symbols_of(patterns.codes, patterns.step_starts), order)
        return Matcher(
            vocabulary=patterns.vocabulary,
            are_sequences=patterns.step_starts is not None,
            size=len(patterns),
            longest=patterns.longest,
            trie=trie_of(nodes),
            parents=nodes.parents,
            items=codes_of(nodes.symbols),
            ends=nodes.ends,
            max_gap=max_gap,
        )

    def match(self, rows: Rows) -> Matches:
        """Return the matches of all the rows at once."""
        counts = [np.empty(0, np.int64)]
        patterns = [np.empty(0, np.int32)]
        utilities = [np.empty(0)]
        for run in self.runs(rows):
            counts.append(np.diff(run.matches.offsets))
            patterns.append(run.matches.patterns.copy())
            utilities.append(run.matches.utilities.copy())
        return Matches(offsets_of(np.concatenate(counts)), np.concatenate(patterns), np.concatenate(utilities))

    def totals(self, rows: Rows, weights: Floats | None = None) -> tuple[Floats, Floats]:
        """Return each pattern's support and utility, in memory that does not grow with the number of matches.

        With `weights`, the rows' utilities must be weighted already.
        """
        if weights is None:
            weights = np.ones(len(rows))
        utilities = np.zeros(self.size)
        if rows.utilities is None:
            return self.sums(rows, weights[:, None])[:, 0], utilities
        supports = np.zeros(self.size)
        groups, firsts = equal_rows(rows)
        if _is_worth_merging(len(firsts), rows):
            rows, weights = WeightedRows(rows, weights).merged(groups, firsts)
        for run in self.runs(rows):
            matches = run.matches
            match_weights = np.repeat(weights[run.rows], np.diff(matches.offsets))
            supports += np.bincount(matches.patterns, match_weights, self.size)
            utilities += np.bincount(matches.patterns, matches.utilities, self.size)
        return supports, utilities

    def sums(self, rows: Rows, weights: Floats) -> Floats:
        """Sum `weights` (rows, columns) over the rows that contain each pattern, giving (patterns, columns)."""
        rows = replace(rows, utilities=None)
        weights = np.ascontiguousarray(weights)
        groups, firsts = equal_rows(rows)
        if _is_worth_merging(len(firsts), rows):
            rows = rows.take(firsts)
            weights = np.stack([np.bincount(groups, column) for column in weights.T], axis=1)
        codes = self._codes(rows)
        if self._suits_bitmaps(rows):
            by_node = bitmaps.weigh_nodes(
                self.parents, self.items, self.trie.first_pattern, rows.offsets, codes, weights, len(self.vocabulary)
            )
            return by_node[self.ends]
        sums = np.zeros((self.size, weights.shape[1]))
        for run in self._runs(rows, codes):
            add_weights(run.matches.offsets, run.matches.patterns, weights[run.rows], sums)
        return sums

    def runs(self, rows: Rows) -> Iterator[Run]:
        """Yield the matches of one run of rows after another, in buffers that the next run overwrites."""
        return self._runs(rows, self._codes(rows))

    def _suits_bitmaps(self, rows: Rows) -> bool:
        """Tell whether bitmaps would cost less than the walk. When in doubt, walk a few rows to see."""
        if self.are_sequences or not 0 < len(self.vocabulary) <= bitmaps.MOST_ITEMS or len(rows) <= _PROBED_ROWS:
            return False
        words_a_row = len(self.parents) / WORD_BITS
        if words_a_row * len(rows) < _FEW_WORDS:
            return True
        probed = rows.take(np.linspace(0, len(rows) - 1, _PROBED_ROWS).astype(np.int64))
        moves_a_row = sum(run.moves for run in self.runs(probed)) / _PROBED_ROWS
        return moves_a_row * _WORDS_A_MOVE > words_a_row

    def _codes(self, rows: Rows) -> Codes:
        """Translate the rows' items to the patterns' vocabulary. Refuse rows of the other language."""
        if self.size:
            check_kind(rows, self.are_sequences)
        return codes_in(rows, self.vocabulary)

    def _runs(self, rows: Rows, codes: Codes) -> Iterator[Run]:
        step_starts = rows.columns().step_starts
        utilities = np.empty(0) if rows.utilities is None else rows.utilities
        occurrences = new_occurrences(len(self.vocabulary), rows.longest)
        path = new_path(self.longest)
        room = _BUFFERED_MATCHES + 4 * self.size
        found = Matches(
            offsets=np.zeros(len(rows) + 1, np.int64),
            patterns=np.empty(room, np.int32),
            utilities=np.empty(room if len(utilities) else 0),
        )
        done = 0
        while done < len(rows):
            rest = Columns(rows.offsets[done:], codes, step_starts)
            if self.max_gap is None or not len(step_starts):
                count, moves = match_depth_first(self.trie, rest, utilities, occurrences, path, found)
            else:
                count, moves = match_within_gap(self.trie, rest, len(self.vocabulary), self.max_gap, found)
            yield Run(slice(done, done + count), found.of_first_rows(count), moves)
            done += count


def _is_worth_merging(distinct_rows: int, rows: Rows) -> bool:
    """Tell whether most rows repeat others. Merging copies them all, and uneven weights slow bitmaps down."""
    return distinct_rows < len(rows) / 2


def check_kind(rows: Rows, are_sequences: bool, subject: str = "the patterns are") -> None:
    """Refuse sequences where itemsets are expected, and the reverse. `subject` says what expects them."""
    rows_are_sequences = rows.step_starts is not None
    if len(rows.codes) and rows_are_sequences != are_sequences:
        expected = "sequences" if are_sequences else "itemsets"
        found = "sequences" if rows_are_sequences else "itemsets"
        raise InputError(f"{subject} {expected}, but the rows are {found}. Read them as they were sampled.")
