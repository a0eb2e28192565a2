"""Count the distinct subsequences of one row, by the step where their first occurrence ends.

Cell (i, l) counts those of norm l within the first i steps. Step i adds, for each of its subsets,
the prefixes whose first occurrence ends at or after the subset's latest earlier occurrence: a
difference of two cells. docs/internals/method.md shows why that subtraction is safe in floats.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.bits import WORD_BITS, bit_of, word_of, words_for
from rps_spark.patterns.compiled import Floats, Ints, Words, borrowing, inlined, kernel
from rps_spark.patterns.limits import MAX_SEQUENCE_WORK, MAX_TABLE_CELLS
from rps_spark.patterns.rows import Columns
from rps_spark.patterns.sequences.arithmetic import add, multiply, needs_logs, one, scale, subtract, zero
from rps_spark.patterns.sequences.overlaps import NOISE, Terms, cover, is_covered

# What one operation on logarithms costs, in plain ones.
_LOG_COST = 8
# What intersecting one word of a term costs.
_WORD_COST = 8


class Table(NamedTuple):
    """The counts of one row. Cell (step, norm) is `cells[step * width + norm]`, for steps from 0 to `steps`."""

    cells: Floats
    steps: int
    width: int
    in_logs: bool


class Layout(NamedTuple):
    """The layout of the row at hand. Items count from 0 and steps from 1.

    step_ends: (longest row + 1,) step s has the items from `step_ends[s - 1]` up to `step_ends[s]`.
    step_of: (longest row + 1,) each item's step.
    previous: (longest row + 1,) each item's previous occurrence, or -1.
    last_seen: (vocabulary,) each code's latest position in all the rows so far.
    """

    step_ends: Ints
    step_of: Ints
    previous: Ints
    last_seen: Ints


class StepScratch(NamedTuple):
    """Scratch space for a step of several items, while the earlier steps are gone through, latest first.

    cursors: (longest row + 1,) each item's latest occurrence that has not been passed yet, or -1.
    mask: a bit for each item, set if the earlier step at hand has it too.

    The others have an entry for each size of subset, up to the largest norm.

    subsets: how many such subsets the step has.
    shares: the fraction of them that last occurred in the earlier step at hand.
    unseen: the fraction that no earlier step has held so far.
    noise, unseen_noise: the margins of error of those two.
    """

    cursors: Ints
    mask: Words
    subsets: Floats
    shares: Floats
    unseen: Floats
    noise: Floats
    unseen_noise: Floats


def new_layout(longest: int, vocabulary_size: int) -> Layout:
    step_ends, step_of, previous = np.empty((3, longest + 1), np.int64)
    return Layout(step_ends, step_of, previous, np.full(vocabulary_size, -1, np.int64))


def new_step_scratch(longest: int, max_norm: int) -> StepScratch:
    cursors = np.empty(longest + 1, np.int64)
    mask = np.empty(longest // WORD_BITS + 1, np.uint64)
    return StepScratch(cursors, mask, *np.empty((5, max_norm + 1)))


@kernel
def lay_out(rows: Columns, row: int, max_norm: int, layout: Layout, cells: Floats) -> Table:
    """Write a row to `layout`, and return a table of its shape over `cells`, yet to be filled."""
    offsets, codes, step_starts = rows
    step_ends, step_of, previous, last_seen = layout
    start = offsets[row]
    end = offsets[row + 1]
    steps = 0
    step_ends[0] = 0
    for position in range(start, end):
        item = position - start
        steps += step_starts[np.uint64(position)]
        step_of[np.uint64(item)] = steps
        step_ends[np.uint64(steps)] = item + 1
        code = np.uint32(codes[np.uint64(position)])
        # Rows come in order, so an occurrence in an earlier row lies before `start`.
        previous[np.uint64(item)] = max(last_seen[code] - start, -1)
        last_seen[code] = position
    return Table(cells, steps, max_norm + 1, needs_logs(end - start, max_norm))


@borrowing
def fill_table(table: Table, layout: Layout, scratch: StepScratch, terms: Terms) -> bool:
    """Fill the table, a step at a time. Return False if the row is past the limits."""
    cells, steps, width, in_logs = table
    if (steps + 1) * width > MAX_TABLE_CELLS:
        return False
    step_ends, step_of, previous, _ = layout
    for norm in range(width):
        cells[norm] = zero(in_logs)
    cells[0] = one(in_logs)
    work = 0
    for step in range(1, steps + 1):
        item = np.uint64(step_ends[step - 1])
        if step_ends[step] - step_ends[step - 1] > 1:
            for norm in range(width):
                cells[step * width + norm] = cells[(step - 1) * width + norm]
            work = _add_step(table, step, layout, scratch, terms, work)
            if work > MAX_SEQUENCE_WORK:
                return False
            continue

        # A single item extends the prefixes that end at or after its previous occurrence.
        is_repeated = previous[item] >= 0
        here = np.uint64(step * width)
        before = np.uint64((step - 1) * width)
        earlier = np.uint64((step_of[previous[item]] - 1) * width if is_repeated else 0)
        cells[here] = one(in_logs)
        for shorter in range(np.uint64(width - 1)):
            prefixes = cells[before + shorter]
            if is_repeated:
                prefixes = subtract(prefixes, cells[earlier + shorter], in_logs)
            longer = shorter + np.uint64(1)
            cells[here + longer] = add(cells[before + longer], prefixes, in_logs)
    return True


@borrowing
def _add_step(table: Table, step: int, layout: Layout, scratch: StepScratch, terms: Terms, work: int) -> int:
    """Add what a step of several items brings, going back through the steps that share items with it.

    Return the row's `work` with this step's added. It stops early once that is past the limit.
    """
    step_ends, step_of, previous, _ = layout
    cursors, mask, subsets, shares, unseen, noise, unseen_noise = scratch
    first = step_ends[step - 1]
    size = step_ends[step] - first
    largest = min(size, table.width - 1)
    words = words_for(size)

    shares = shares[: largest + 1]
    count_subsets(subsets, size, largest, table.in_logs)
    for taken in range(largest + 1):
        unseen[taken] = 1.0
        unseen_noise[taken] = NOISE
    latest = -1
    for item in range(size):
        cursors[item] = previous[first + item]
        latest = max(latest, cursors[item])

    term_count = 0
    extension_cost = min(first + 1, table.width) * (_LOG_COST if table.in_logs else 1)
    while latest >= 0 and work <= MAX_SEQUENCE_WORK:
        other = step_of[latest]
        latest = _pass_step(step_ends[other - 1], size, previous, cursors, mask)
        work += size + term_count * words
        if is_covered(terms.masks, term_count, words, mask):
            continue
        term_count = cover(terms, term_count, words, mask, size, shares, noise)
        if term_count < 0:
            return MAX_SEQUENCE_WORK + 1
        work += term_count * (_WORD_COST * words + largest)
        for taken in range(1, largest + 1):
            unseen[taken] -= shares[taken]
            unseen_noise[taken] += noise[taken]
            if shares[taken] > noise[taken] and work <= MAX_SEQUENCE_WORK:
                _extend(table, step, other, first, taken, scale(subsets[taken], shares[taken], table.in_logs))
                work += extension_cost

    # The subsets that occur here for the first time extend every prefix.
    for taken in range(1, largest + 1):
        if unseen[taken] > unseen_noise[taken] and work <= MAX_SEQUENCE_WORK:
            _extend(table, step, 0, first, taken, scale(subsets[taken], unseen[taken], table.in_logs))
            work += extension_cost
    return work


@inlined
def _pass_step(other_first: int, size: int, previous: Ints, cursors: Ints, mask: Words) -> int:
    """Move the cursors back past the earlier step that starts at `other_first`, and set `mask` to the shared items.

    Return the latest occurrence that is left, or -1 if no step further back can matter.
    """
    for word in range(words_for(size)):
        mask[word] = 0
    latest = -1
    has_other_items = False
    for item in range(size):
        if cursors[item] >= other_first:
            mask[word_of(item)] |= bit_of(item)
            cursors[item] = previous[cursors[item]]
        elif cursors[item] >= 0:
            has_other_items = True
        latest = max(latest, cursors[item])
    # Without other items, every step further back shares only a part of what this one does.
    return latest if has_other_items else -1


@inlined
def count_subsets(subsets: Floats, size: int, largest: int, in_logs: bool) -> None:
    """Set `subsets[v]` to C(size, v), for v up to `largest`."""
    subsets[0] = one(in_logs)
    for taken in range(1, largest + 1):
        subsets[taken] = scale(subsets[taken - 1], (size - taken + 1) / taken, in_logs)


@inlined
def _extend(table: Table, step: int, since: int, longest_prefix: int, taken: int, count: float) -> None:
    """Append `count` of the step's subsets of `taken` items to the prefixes that end at step `since` or later."""
    cells, _, width, in_logs = table
    target = np.uint64(step * width + taken)
    before = np.uint64((step - 1) * width)
    earlier = np.uint64(max(since - 1, 0) * width)
    for norm in range(np.uint64(min(longest_prefix + 1, width - taken))):
        prefixes = cells[before + norm]
        if since > 0:
            prefixes = subtract(prefixes, cells[earlier + norm], in_logs)
        cells[target + norm] = add(cells[target + norm], multiply(prefixes, count, in_logs), in_logs)
