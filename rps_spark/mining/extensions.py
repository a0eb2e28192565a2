"""Count every pattern that is one item longer than a given one, by scanning what follows that one in each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.item_bitmaps import add_supports
from rps_spark.mining.paths import FlatPaths, flatten
from rps_spark.mining.projections import STEPS_A_LOOKUP, Projection, ProjectionStack, new_stack, projection_at, push
from rps_spark.mining.row_index import NO_LIMIT, RowIndex, item_count, postings_of
from rps_spark.patterns.compiled import Codes, Floats, Ints, borrowing, in_place, inlined
from rps_spark.patterns.symbols import code_of, symbol_of

# The figures that are summed for each pattern. A bound holds for all longer patterns, within the limits on the norm,
# that begin with this one.
SUPPORT = 0
SUPPORT_BOUND = 1
UTILITY = 2
UTILITY_BOUND = 3
FIGURES = 4

_BUFFERED_EXTENSIONS = 1 << 18
# As measured: so many words of bitmaps are intersected and counted in the time of one step.
_WORDS_A_STEP = 4
_SYMBOL_BITS = 32
_SYMBOL_MASK = (1 << _SYMBOL_BITS) - 1


def figure_of(sums: Floats, figure: int, group: int) -> Floats:
    """Return one figure of each pattern in one group of rows, from `sums` (patterns, groups * FIGURES)."""
    return sums[:, FIGURES * group + figure]


class Extensions(NamedTuple):
    """Patterns that each add one symbol to a numbered parent.

    keys: (extensions,) the parent and the symbol in one integer, by which equal extensions are matched.
    sums: (extensions, groups * FIGURES) the figures in one group of rows after another.
    """

    keys: Ints
    sums: Floats

    @staticmethod
    def concatenate(parts: Sequence["Extensions"]) -> "Extensions":
        keys = np.concatenate([part.keys for part in parts])
        sums = np.concatenate([part.sums for part in parts])
        return Extensions(keys, sums)

    @staticmethod
    def side_by_side(groups: Sequence["Extensions"]) -> "Extensions":
        """Join the extensions in each of some groups of rows. One that a group lacks has sums of 0 there."""
        keys, places = np.unique(np.concatenate([group.keys for group in groups]), return_inverse=True)
        sums = np.zeros((len(keys), len(groups), FIGURES))
        owners = np.repeat(np.arange(len(groups)), [group.size for group in groups])
        sums[places, owners] = np.concatenate([group.sums for group in groups])
        return Extensions(keys, sums.reshape(len(keys), len(groups) * FIGURES))

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def parents(self) -> Ints:
        return self.keys >> _SYMBOL_BITS

    @property
    def symbols(self) -> Ints:
        return self.keys & _SYMBOL_MASK

    def take(self, indexes: Ints) -> "Extensions":
        return Extensions(self.keys[indexes], self.sums[indexes])

    def with_parents(self, parents: Ints) -> "Extensions":
        """Return the same extensions with their parents numbered anew."""
        return Extensions(parents << _SYMBOL_BITS | self.symbols, self.sums)

    def merge(self, other: "Extensions") -> "Extensions":
        """Add up the sums of equal extensions."""
        keys, places = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        sums = np.zeros((len(keys), self.sums.shape[1]))
        sums[places[: self.size]] = self.sums
        sums[places[self.size :]] += other.sums
        return Extensions(keys, sums)


class Norms(NamedTuple):
    """The least and the most items of a pattern, or of what is yet to be added to one."""

    least: int
    most: int


class _Counters(NamedTuple):
    """Scratch space for the extensions of one parent.

    sums: (symbols, FIGURES).
    last_row: (symbols,) the sequence in which each symbol was last counted, or -1.
    found: (symbols + 1,) the symbols that were counted, in the order in which they were met.
    supports: (items,) for the children of an itemset, where no other figure is counted.
    """

    sums: Floats
    last_row: Codes
    found: Codes
    supports: Floats


def extend(index: RowIndex, paths: pa.Array, norms: Norms, most_steps: int) -> tuple[Extensions, int, int]:
    """Count the extensions of as many of the sorted `paths` as one buffer and `most_steps` allow.

    Returns the extensions, how many paths were done, and the steps that this took.
    """
    symbols = 2 * (len(index.posting_offsets) - 1)
    counters = _Counters(
        sums=np.zeros((symbols, FIGURES)),
        last_row=np.full(symbols, -1, np.int32),
        found=np.empty(symbols + 1, np.int32),
        supports=np.zeros(symbols // 2),
    )
    room = _BUFFERED_EXTENSIONS + symbols + 2
    buffer = Extensions(np.empty(room, np.int64), np.empty((room, FIGURES)))
    flat = flatten(paths)
    size, done, steps = _extend(index, flat, norms, most_steps, new_stack(index, flat), counters, buffer)
    return Extensions(buffer.keys[:size].copy(), buffer.sums[:size].copy()), done, steps


@in_place
def _extend(
    index: RowIndex,
    paths: FlatPaths,
    norms: Norms,
    most_steps: int,
    stack: ProjectionStack,
    counters: _Counters,
    out: Extensions,
) -> tuple[int, int, int]:
    """Write extensions to `out`. Return how many, how many paths were done, and the steps that this took."""
    path_count = len(paths.offsets) - 1
    previous = paths.symbols[:0]
    size = 0
    steps = 0
    for parent in range(path_count):
        if size + 2 * item_count(index) > len(out.keys) or steps > most_steps:
            return size, parent, steps
        path = paths.symbols[paths.offsets[parent] : paths.offsets[parent + 1]]
        norm = len(path)
        if norm >= norms.most:
            continue
        further = Norms(max(norms.least - norm - 1, 1), norms.most - norm - 1)
        # Bitmaps do not show how many items a row has left, which the bound needs until the least norm is near.
        if norm > 0 and further.least == 1 and _suits_bitmaps(index, path):
            steps += add_supports(index.bitmaps, path, counters.supports)
            count = _list_supports(counters, code_of(path[-1]), further.most > 0)
            size = _flush(counters, count, parent, out, size)
            continue

        for prefix_norm in range(_shared_norm(previous, path), norm):
            steps += push(stack, index, prefix_norm, path[prefix_norm])
        previous = path

        projection = projection_at(stack, norm)
        needs_only_supports = norm > 0 and further.most == 0 and len(index.utilities) == 0
        if index.are_sequences:
            count, scanning_steps = _scan_sequences(index, projection, norm == 0, further, counters)
        elif needs_only_supports and code_of(path[-1]) <= len(projection.ends):
            count, scanning_steps = _scan_last_items(index, projection, code_of(path[-1]), counters)
        else:
            count, scanning_steps = _scan_itemsets(index, projection, norm == 0, further, counters)
        steps += scanning_steps
        size = _flush(counters, count, parent, out, size)
    return size, path_count, steps


@inlined
def _shared_norm(path: Ints, other: Ints) -> int:
    """Return the length of the longest prefix that two paths share."""
    shared = 0
    while shared < min(len(path), len(other)) and path[shared] == other[shared]:
        shared += 1
    return shared


@borrowing
def _suits_bitmaps(index: RowIndex, path: Ints) -> bool:
    """Tell whether bitmaps give the supports of an itemset's children sooner than projecting and scanning.

    The rows to project and to scan are guessed as if the items were independent.
    """
    if code_of(path[0]) >= index.bitmaps.words.shape[1]:
        return False
    all_rows = len(index.weights)
    # A path of one item has its postings, and needs no projecting.
    prefix_rows = 0.0
    path_rows = float(len(postings_of(index, code_of(path[0]))))
    for symbol in path[1:]:
        prefix_rows = path_rows
        path_rows *= len(postings_of(index, code_of(symbol))) / all_rows
    later_items_a_row = index.posting_offsets[code_of(path[-1])] / all_rows
    scanning_steps = STEPS_A_LOOKUP * prefix_rows + path_rows * (1 + later_items_a_row)
    words_read = len(index.bitmaps.weights) * (len(path) + code_of(path[-1]) / _WORDS_A_STEP)
    return bool(words_read < scanning_steps)


@borrowing
def _flush(counters: _Counters, count: int, parent: int, out: Extensions, size: int) -> int:
    """Move the `count` extensions of a parent from the counters to the end of `out`, and return its new size."""
    for at in range(count):
        symbol = counters.found[at]
        out.keys[size] = parent << _SYMBOL_BITS | symbol
        for figure in range(FIGURES):
            out.sums[size, figure] = counters.sums[symbol, figure]
            counters.sums[symbol, figure] = 0.0
        counters.last_row[symbol] = -1
        size += 1
    return size


@borrowing
def _scan_itemsets(
    index: RowIndex, parent: Projection, is_root: bool, further: Norms, counters: _Counters
) -> tuple[int, int]:
    """Count the items that follow the parent in each row. Return how many distinct ones, and the steps taken.

    The bounds are for patterns that add `further` items after the new one. A row is read backwards, so that what
    could follow an item is known when the item is reached.
    """
    ends, parent_utilities = parent
    sums, _, found, _ = counters
    offsets = index.offsets
    row_of = index.row_of
    count = 0
    steps = 0
    for occurrence in range(len(index.weights) if is_root else len(ends)):
        if is_root:
            row = occurrence
            first = offsets[row]
            parent_utility = 0.0
        else:
            row = row_of[ends[occurrence]]
            first = ends[occurrence] + 1
            parent_utility = parent_utilities[occurrence]
        last = offsets[row + 1] - 1
        weight = index.weights[row]
        later_total = 0.0
        later_highest = 0.0
        for later_items in range(last + 1 - first):
            position = np.uint64(last - later_items)
            symbol = np.uint32(symbol_of(index.codes[position], False))
            # Always writing the symbol, and keeping it only if it is new, spares a branch that is hard to predict.
            found[np.uint64(count)] = symbol
            count += 1 if sums[symbol, SUPPORT] == 0 else 0
            # The flag is a factor for the same reason.
            can_grow = np.float64(later_items >= further.least)
            sums[symbol, SUPPORT] += weight
            sums[symbol, SUPPORT_BOUND] += can_grow * weight
            if len(index.utilities):
                item_utility = index.utilities[position]
                utility = parent_utility + item_utility
                bound = utility + min(later_total, further.most * later_highest)
                sums[symbol, UTILITY] += utility
                sums[symbol, UTILITY_BOUND] += can_grow * bound
                later_total += item_utility
                later_highest = max(later_highest, item_utility)
        steps += last + 2 - first
    return count, steps


@borrowing
def _scan_last_items(index: RowIndex, parent: Projection, items: int, counters: _Counters) -> tuple[int, int]:
    """Do what `_scan_itemsets` does for children that cannot grow, and so need only their supports.

    Only codes below `items` can follow the parent. Each is looked at once, which pays if the parent has as many rows.
    """
    supports = counters.supports
    offsets = index.offsets
    codes = index.codes
    steps = 0
    for end in parent.ends:
        row = np.uint32(index.row_of[np.uint64(end)])
        weight = index.weights[row]
        for position in range(np.uint64(end + 1), np.uint64(offsets[row + 1])):
            supports[np.uint32(codes[position])] += weight
        steps += offsets[row + 1] - end
    return _list_supports(counters, items, False), steps


@borrowing
def _list_supports(counters: _Counters, items: int, can_grow: bool) -> int:
    """Move the `supports` of the codes below `items` to the other counters, and return how many are not zero.

    If the children `can_grow`, each one's support is also its bound.
    """
    sums, _, found, supports = counters
    count = 0
    for code in range(items):
        if supports[code]:
            found[count] = symbol_of(code, False)
            sums[found[count], SUPPORT] = supports[code]
            sums[found[count], SUPPORT_BOUND] = supports[code] if can_grow else 0.0
            supports[code] = 0.0
            count += 1
    return count


@borrowing
def _scan_sequences(
    index: RowIndex, parent: Projection, is_root: bool, further: Norms, counters: _Counters
) -> tuple[int, int]:
    """Count the symbols that follow the parent in each row. Return how many distinct ones, and the steps taken.

    An item joins the step in which an occurrence of the parent ends, or opens a step within the reach of that one.
    """
    ends = parent.ends
    sums, last_row, found, _ = counters
    offsets = index.offsets
    row_of = index.row_of
    step_of = index.step_of
    count = 0
    steps = 0
    scanned_until = 0
    for occurrence in range(len(index.weights) if is_root else len(ends)):
        if is_root:
            row = occurrence
            position = offsets[row]
            step = -1
            last_step = NO_LIMIT
        else:
            end = ends[occurrence]
            row = row_of[end]
            position = end + 1
            step = step_of[end]
            last_step = step + index.reach
        weight = index.weights[row]
        row_end = offsets[row + 1]
        while position < row_end and step_of[np.uint64(position)] <= last_step:
            opens = step_of[np.uint64(position)] > step
            if opens and position < scanned_until:
                # An earlier occurrence in this row has counted these as new steps already.
                position = scanned_until
                continue
            symbol = np.uint32(symbol_of(index.codes[np.uint64(position)], opens))
            position += 1
            steps += 1
            if last_row[symbol] != row:
                found[np.uint64(count)] = symbol
                count += 1 if last_row[symbol] < 0 else 0
                last_row[symbol] = row
                can_grow = row_end - position >= further.least
                sums[symbol, SUPPORT] += weight
                sums[symbol, SUPPORT_BOUND] += weight if can_grow else 0.0
        scanned_until = position
        steps += 1
    return count, steps
