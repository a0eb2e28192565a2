"""Draw one distinct subsequence uniformly, by walking a row's table backwards."""

import numpy as np

from rps_spark.patterns.compiled import Floats, Ints, borrowing, inlined
from rps_spark.patterns.drawing import accumulate, choose, shuffle_front
from rps_spark.patterns.sequences.arithmetic import add, scale, subtract, zero
from rps_spark.patterns.sequences.drawn import Drawn
from rps_spark.patterns.sequences.table import Layout, Table, count_subsets


@borrowing
def walk(
    table: Table,
    layout: Layout,
    order: Ints,
    by_size: Floats,
    drawn: Drawn,
    start: int,
    norm: int,
    rng: np.random.Generator,
) -> None:
    """Draw a subsequence of `norm` items, last step first. Write it to `drawn` from `start` on, as indexes in the row.

    `order` and `by_size` are scratch space, with an entry for each item of a step and for each size of subset.
    """
    step_ends, step_of, previous, _ = layout
    _, positions, step_starts = drawn
    step = _ending_step(table, norm, 0, table.steps, rng.random())
    while norm > 0:
        first = step_ends[step - 1]
        if step_ends[step] - first == 1:
            norm -= 1
            positions[start + norm] = first
            step_starts[start + norm] = True
            # A prefix that ended before the item's previous occurrence would have taken that one.
            since = step_of[previous[first]] if previous[first] >= 0 else 0
            step = _ending_step(table, norm, since, step - 1, rng.random())
        else:
            step, taken = _draw_subset(table, layout, order, by_size, step, norm, rng)
            norm -= taken
            for index in range(taken):
                positions[start + norm + index] = first + order[index]
                step_starts[start + norm + index] = index == 0


@borrowing
def _draw_subset(
    table: Table, layout: Layout, order: Ints, by_size: Floats, step: int, norm: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Choose what a pattern of `norm` items takes from its last `step`, and bring that to the front of `order`.

    Return the step at which the rest of the pattern ends, and how many items were taken.

    Any subset after any prefix is proposed, and kept only if this is its first occurrence. A step
    that rejects often is reached just as rarely, so the expected work stays small.
    """
    cells, _, width, in_logs = table
    step_ends, step_of, previous, _ = layout
    first = step_ends[step - 1]
    size = step_ends[step] - first
    largest = min(size, norm)

    # Make running sums of the number of proposals for each size of subset.
    count_subsets(by_size, size, largest, in_logs)
    by_size[0] = zero(in_logs)
    for taken in range(1, largest + 1):
        prefixes = cells[(step - 1) * width + norm - taken]
        if in_logs:
            by_size[taken] += prefixes
        else:
            by_size[taken] = by_size[taken - 1] + by_size[taken] * prefixes
    if in_logs:
        accumulate(by_size, largest + 1)

    for index in range(size):
        order[index] = index
    while True:
        taken = choose(by_size, largest + 1, rng.random())
        shuffle_front(order, size, taken, rng)
        prefix_end = _ending_step(table, norm - taken, 0, step - 1, rng.random())
        if not _occurs_after(prefix_end, first, order, taken, previous, step_of):
            return prefix_end, taken


@inlined
def _occurs_after(step: int, first: int, chosen: Ints, taken: int, previous: Ints, step_of: Ints) -> bool:
    """Tell whether some step between `step` and their own holds all the items `first + chosen[:taken]`."""
    candidate = previous[first + chosen[0]]
    while candidate >= 0 and step_of[candidate] > step:
        shared = 1
        while shared < taken:
            occurrence = previous[first + chosen[shared]]
            while occurrence >= 0 and step_of[occurrence] > step_of[candidate]:
                occurrence = previous[occurrence]
            if occurrence < 0 or step_of[occurrence] != step_of[candidate]:
                break
            shared += 1
        if shared == taken:
            return True
        candidate = previous[candidate]
    return False


@inlined
def _ending_step(table: Table, norm: int, low: int, high: int, uniform: float) -> int:
    """Choose a step from `low` to `high`, in proportion to the subsequences of `norm` items that first end there."""
    if norm == 0:
        return 0
    cells, _, width, in_logs = table
    top = cells[high * width + norm]
    floor = cells[max(low - 1, 0) * width + norm]
    span = subtract(top, floor, in_logs)
    target = add(floor, scale(span, uniform, in_logs), in_logs)
    while low < high:
        middle = (low + high) >> 1
        value = cells[middle * width + norm]
        # Rounding can lift the target to the top.
        if value > target or value == top:
            high = middle
        else:
            low = middle + 1
    return low
