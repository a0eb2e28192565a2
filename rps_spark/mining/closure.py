"""Tell closed patterns: those to which no item can be added without losing a row.

A witness is an insertion that every row with the pattern allows, as in Wang and Han's BIDE. A closed pattern has none.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.insertions import ABSORBING, allowed_insertions, insertion_count, pattern_of
from rps_spark.mining.paths import FlatPaths, flatten
from rps_spark.mining.row_index import RowIndex, item_count, postings_of
from rps_spark.patterns.compiled import Flags, Ints, kernel

_INSERTION_BITS = 40

# What the work costs, in the steps that limit a search. A cell is one item of a row, for one step of a pattern.
_STEPS_A_ROW = 50
_STEPS_A_CELL = 8
_STEPS_A_WITNESS = 100


class Witnesses(NamedTuple):
    """The witnesses of some patterns, in some rows.

    is_seen: (patterns,) whether any of the rows has the pattern.
    keys: (witnesses,) a pattern's number and an insertion in one integer, by which equal witnesses are matched.
    """

    is_seen: Flags
    keys: Ints

    @staticmethod
    def none(patterns: int) -> "Witnesses":
        """Return what no rows say of so many patterns."""
        return Witnesses(np.zeros(patterns, np.bool_), np.empty(0, np.int64))

    @property
    def patterns(self) -> Ints:
        """The pattern of each witness."""
        return self.keys >> _INSERTION_BITS

    def merge(self, other: "Witnesses") -> "Witnesses":
        """Keep the witnesses that both sides have, and those of the patterns that only one side has seen."""
        shared = np.intersect1d(self.keys, other.keys)
        only_ours = self.keys[~other.is_seen[self.patterns]]
        only_theirs = other.keys[~self.is_seen[other.patterns]]
        return Witnesses(self.is_seen | other.is_seen, np.concatenate([shared, only_ours, only_theirs]))

    def are_closed(self) -> Flags:
        """Tell for each pattern whether it is closed."""
        return ~np.isin(np.arange(len(self.is_seen)), self.patterns)

    def are_absorbed(self) -> Flags:
        """Tell for each pattern whether it has an absorbing witness, so that none that begins with it is closed."""
        is_absorbing = (self.keys & ABSORBING) != 0
        return np.isin(np.arange(len(self.is_seen)), self.patterns[is_absorbing])


class _Scratch(NamedTuple):
    """Space that the search for one pattern's witnesses leaves to the next.

    marks: (items,) all false between uses.
    last_allowed: (insertions,) the last visit to a row that allowed each insertion.
    visits: (1,) the number of visits so far. They count on from pattern to pattern, so that nothing needs clearing.
    """

    marks: Flags
    last_allowed: Ints
    visits: Ints


def witnesses(index: RowIndex, paths: pa.Array, most_steps: int) -> tuple[Witnesses, int]:
    """Find the witnesses of `paths`, and return them with the steps taken. Past `most_steps` they are incomplete."""
    is_seen, keys, steps = _witnesses(index, flatten(paths), most_steps)
    return Witnesses(is_seen, keys), steps


@kernel
def _witnesses(index: RowIndex, paths: FlatPaths, most_steps: int) -> tuple[Flags, Ints, int]:
    offsets, symbols = paths
    is_seen = np.zeros(len(offsets) - 1, np.bool_)
    longest = 0
    for number in range(len(is_seen)):
        longest = max(longest, offsets[number + 1] - offsets[number])
    scratch = _Scratch(
        np.zeros(item_count(index), np.bool_),
        np.zeros(insertion_count(index, longest), np.int64),
        np.zeros(1, np.int64),
    )
    # An empty list, of a type that numba can infer.
    keys = [0][:0]
    steps = 0
    for number in range(len(is_seen)):
        path = symbols[offsets[number] : offsets[number + 1]]
        if not len(path) or steps > most_steps:
            continue
        is_seen[number], insertions, path_steps = _witnesses_of_path(index, path, scratch)
        for insertion in insertions:
            keys.append(number << _INSERTION_BITS | int(insertion))
        steps += path_steps + _STEPS_A_WITNESS * len(insertions)
    return is_seen, np.array(keys), steps


@kernel
def _witnesses_of_path(index: RowIndex, path: Ints, scratch: _Scratch) -> tuple[bool, Ints, int]:
    """Return whether any row has the pattern, the insertions that all such rows allow, and the steps taken."""
    marks, last_allowed, visits = scratch
    pattern = pattern_of(path)
    rarest_item = pattern.codes.max()
    is_seen = False
    common = np.empty(0, np.int64)
    last_row = -1
    steps = 0
    for position in postings_of(index, rarest_item):
        row = index.row_of[position]
        if row == last_row:
            continue
        last_row = row
        cells = len(pattern.step_offsets) * (index.offsets[row + 1] - index.offsets[row])
        steps += _STEPS_A_ROW + _STEPS_A_CELL * cells
        is_contained, allowed = allowed_insertions(index, row, pattern, marks)
        if not is_contained:
            continue
        visits[0] += 1
        last_allowed[allowed] = visits[0]
        common = common[last_allowed[common] == visits[0]] if is_seen else np.unique(allowed)
        is_seen = True
        if not len(common):
            break
    return is_seen, common, steps
