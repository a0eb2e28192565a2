"""Draw one distinct subsequence uniformly, by walking a row's table backwards."""

import numpy as np

from rps_spark.patterns.compiled import Flags, Floats, Ints, inlined, kernel
from rps_spark.patterns.drawing import accumulate, choose, shuffle_front
from rps_spark.patterns.sequences.table import Row, add, count_subsets, subtract


@kernel
def walk(
    table: Floats,
    steps: int,
    width: int,
    in_logs: bool,
    row: Row,
    norm: int,
    items: Ints,
    step_starts: Flags,
    start: int,
    rng: np.random.Generator,
) -> None:
    """Write a subsequence of `norm` items, as indexes into the row, to `items` from `start` on."""
    step_ends, step_of, previous = row[:3]
    step = _ending_step(table, width, in_logs, norm, 0, steps, rng.random())
    while norm > 0:
        first = step_ends[step - 1]
        if step_ends[step] - first == 1:
            since = step_of[previous[first]] if previous[first] >= 0 else 0
            norm -= 1
            items[start + norm] = first
            step_starts[start + norm] = True
            step = _ending_step(table, width, in_logs, norm, since, step - 1, rng.random())
        else:
            step, taken = _draw_subset(table, step, width, in_logs, row, norm, rng)
            norm -= taken
            for index in range(taken):
                items[start + norm + index] = first + row.cursors[index]
                step_starts[start + norm + index] = index == 0


@kernel
def _draw_subset(
    table: Floats, step: int, width: int, in_logs: bool, row: Row, norm: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Choose the pattern's part in `step`, left at the front of `row.cursors`, and the step before it.

    Any subset after any prefix is proposed, and kept only if this is its first occurrence. A step
    that rejects often is reached just as rarely, so the expected work stays small.
    """
    step_ends, step_of, previous, _, order, _, by_size = row
    first = step_ends[step - 1]
    size = step_ends[step] - first
    largest, sizes = min(size, norm), by_size[0]
    count_subsets(sizes, size, largest, in_logs)
    sizes[0] = -np.inf if in_logs else 0.0
    for taken in range(1, largest + 1):
        prefixes = table[(step - 1) * width + norm - taken]
        sizes[taken] = sizes[taken] + prefixes if in_logs else sizes[taken - 1] + sizes[taken] * prefixes
    if in_logs:
        accumulate(sizes, largest + 1)
    for index in range(size):
        order[index] = index
    while True:
        taken = choose(sizes, largest + 1, rng.random())
        shuffle_front(order, size, taken, rng)
        prefix_end = _ending_step(table, width, in_logs, norm - taken, 0, step - 1, rng.random())
        if not _occurs_after(prefix_end, first, order, taken, previous, step_of):
            return prefix_end, taken


@inlined
def _occurs_after(step: int, first: int, chosen: Ints, taken: int, previous: Ints, step_of: Ints) -> bool:
    """Whether some step between `step` and their own holds all the chosen items."""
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
def _ending_step(table: Floats, width: int, in_logs: bool, norm: int, low: int, high: int, uniform: float) -> int:
    """A step from `low` to `high`, in proportion to the subsequences of `norm` items that first end there."""
    if norm == 0:
        return 0
    top = table[high * width + norm]
    floor = table[max(low - 1, 0) * width + norm]
    span = subtract(top, floor, in_logs)
    target = add(floor, span + np.log(uniform) if in_logs else span * uniform, in_logs)
    while low < high:
        middle = (low + high) >> 1
        value = table[middle * width + norm]
        if value > target or value == top:
            high = middle
        else:
            low = middle + 1
    return low
