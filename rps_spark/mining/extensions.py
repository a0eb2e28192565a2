"""Count every pattern that is one item longer than a given one, as PrefixSpan and HUI-Miner do.

A pattern's projection is the list of positions at which it can end. An itemset is a sequence of one step.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.paths import flatten
from rps_spark.mining.row_index import NO_LIMIT, RowIndex
from rps_spark.patterns.compiled import Codes, Floats, Ints, inlined, kernel

SUPPORT, SUPPORT_BOUND, UTILITY, UTILITY_BOUND = range(FIGURES := 4)
"""The columns of `sums`. A bound holds for all longer patterns, within the norms, that begin with this one."""
_BUFFER = 1 << 18


class Extensions(NamedTuple):
    """A key is a parent's number times 2**32, plus the symbol that extends it."""

    keys: Ints
    sums: Floats

    def merge(self, other: "Extensions") -> "Extensions":
        keys, places = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        sums = np.zeros((len(keys), self.sums.shape[1]))
        sums[places[: len(self.keys)]] = self.sums
        sums[places[len(self.keys) :]] += other.sums
        return Extensions(keys, sums)


def extend(index: RowIndex, paths: pa.Array, norms: tuple[int, int], most_steps: int) -> tuple[Extensions, int, int]:
    """Those of as many of the sorted `paths` as one buffer and `most_steps` allow; how many, and the steps taken."""
    room = _BUFFER + 2 * len(index.posting_offsets)
    keys, sums = np.empty(room, np.int64), np.empty((room, FIGURES))
    size, done, steps = _extend(index, *flatten(paths), norms, most_steps, keys, sums)
    return Extensions(keys[:size].copy(), sums[:size].copy()), done, steps


@kernel
def _extend(
    index: RowIndex, offsets: Ints, symbols: Ints, norms: tuple[int, int], most_steps: int, keys: Ints, sums: Floats
) -> tuple[int, int, int]:
    items, (min_norm, max_norm) = len(index.posting_offsets) - 1, norms
    totals, last_row, found = (
        np.zeros((2 * items, FIGURES)),
        np.full(2 * items, -1, np.int32),
        np.empty(2 * items + 1, np.int32),
    )
    # The projections of a path's prefixes lie end to end, and the next path starts from those that it shares.
    ends, gains, bounds = np.empty(1024, np.int32), np.empty(1024), np.zeros(len(symbols) + 2, np.int64)
    size = steps = depth = previous = 0
    for parent in range(len(offsets) - 1):
        if size + 2 * items > len(keys) or steps > most_steps:
            return size, parent, steps
        start, norm, shared = offsets[parent], offsets[parent + 1] - offsets[parent], 0
        if norm >= max_norm:
            continue
        while shared < min(depth, norm) and symbols[previous + shared] == symbols[start + shared]:
            shared += 1
        for level in range(shared, norm):
            symbol, top = symbols[start + level], bounds[level]
            low, high = index.posting_offsets[symbol >> 1], index.posting_offsets[(symbol >> 1) + 1]
            if top + high - low > len(ends):
                ends = np.concatenate((ends, np.empty(top + high - low, np.int32)))
                gains = np.concatenate((gains, np.empty(top + high - low)))
            if level:
                before = slice(bounds[level - 1], top)
                count = _project(index, ends[before], gains[before], symbol, ends[top:], gains[top:])
                steps += 4 * (top - bounds[level - 1])
            else:
                count = high - low
                for at in range(count):
                    ends[at] = index.postings[low + at]
                    gains[at] = index.utilities[ends[at]] if len(index.utilities) else 0.0
                steps += count
            bounds[level + 1] = top + count
        depth, previous, own = norm, start, slice(bounds[max(norm - 1, 0)], bounds[norm])
        needed, allowed = max(min_norm - norm - 1, 1), max_norm - norm - 1
        if index.are_sequences:
            count, work = _scan_sequences(index, ends[own], norm == 0, needed, totals, last_row, found)
        else:
            count, work = _scan_itemsets(index, ends[own], gains[own], norm == 0, needed, allowed, totals, found)
        for symbol in found[:count]:
            keys[size], last_row[symbol] = parent << 32 | symbol, -1
            for figure in range(FIGURES):
                sums[size, figure], totals[symbol, figure] = totals[symbol, figure], 0.0
            size += 1
        steps += work
    return size, len(offsets) - 1, steps


@kernel
def _project(index: RowIndex, ends: Codes, gains: Floats, symbol: int, new_ends: Codes, new_gains: Floats) -> int:
    """Both the old ends and the item's postings ascend, so one is looked up in the other."""
    code, count = symbol >> 1, 0
    at, last = index.posting_offsets[code], index.posting_offsets[code + 1]
    for entry in range(len(ends)):
        end = ends[entry]
        at = _first_after(index.postings, at, last, end)
        row_end, step = index.offsets[index.row_of[end] + 1], index.step_of[end]
        while at < last and index.postings[at] < row_end:
            position = index.postings[at]
            is_later = index.step_of[position] > step
            if index.step_of[position] > step + index.reach * (symbol & 1):
                break
            if is_later or not symbol & 1:
                new_ends[count] = position
                new_gains[count] = gains[entry] + index.utilities[position] if len(index.utilities) else 0.0
                count += 1
            at += 1
    return count


@inlined
def _first_after(positions: Codes, low: int, high: int, position: int) -> int:
    """In doubling strides, since it is usually near."""
    stride = 1
    while low + stride < high and positions[low + stride - 1] <= position:
        low, stride = low + stride, 2 * stride
    high = min(high, low + stride)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if positions[middle] <= position else (low, middle)
    return low


@kernel
def _scan_itemsets(
    index: RowIndex, ends: Codes, gains: Floats, is_root: bool, needed: int, allowed: int, totals: Floats, found: Codes
) -> tuple[int, int]:
    """A longer pattern takes at least `needed` and at most `allowed` more items after the new one."""
    codes, utilities, count, steps = index.codes, index.utilities, 0, 0
    for entry in range(len(index.weights) if is_root else len(ends)):
        row = entry if is_root else index.row_of[ends[entry]]
        first, last = index.offsets[row] if is_root else ends[entry] + 1, index.offsets[row + 1] - 1
        weight, gain, rest, highest = index.weights[row], 0.0 if is_root else gains[entry], 0.0, 0.0
        for after in range(last + 1 - first):
            symbol = np.uint32(2 * codes[np.uint64(last - after)])
            found[np.uint64(count)] = symbol
            count += totals[symbol, SUPPORT] == 0
            totals[symbol, SUPPORT] += weight
            totals[symbol, SUPPORT_BOUND] += weight * (after >= needed)
            if len(utilities):
                utility = utilities[np.uint64(last - after)]
                totals[symbol, UTILITY] += gain + utility
                totals[symbol, UTILITY_BOUND] += (gain + utility + min(rest, allowed * highest)) * (after >= needed)
                rest, highest = rest + utility, max(highest, utility)
        steps += last + 2 - first
    return count, steps


@kernel
def _scan_sequences(
    index: RowIndex, ends: Codes, is_root: bool, needed: int, totals: Floats, last_row: Codes, found: Codes
) -> tuple[int, int]:
    """An item joins the step of any end, or opens a step within the reach of one."""
    codes, step_of, count, steps, scanned = index.codes, index.step_of, 0, 0, 0
    for entry in range(len(index.weights) if is_root else len(ends)):
        row = entry if is_root else index.row_of[ends[entry]]
        first, step = (index.offsets[row], -1) if is_root else (ends[entry] + 1, step_of[ends[entry]])
        weight, row_end, position = index.weights[row], index.offsets[row + 1], first
        last_step = NO_LIMIT if is_root else step + index.reach
        while position < row_end and step_of[np.uint64(position)] <= last_step:
            opens = step_of[np.uint64(position)] > step
            if opens and position < scanned:
                first, position = first + scanned - position, scanned
                continue
            symbol = np.uint32(2 * codes[np.uint64(position)] + opens)
            position += 1
            if last_row[symbol] != row:
                found[np.uint64(count)] = symbol
                count += last_row[symbol] < 0
                last_row[symbol] = row
                totals[symbol, SUPPORT] += weight
                totals[symbol, SUPPORT_BOUND] += weight * (row_end - position >= needed)
        scanned, steps = position, steps + position + 1 - first
    return count, steps
