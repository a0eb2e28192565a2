"""The elementary weighted and uniform choices that every language's kernels are built on."""

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats, Ints, inlined, kernel
from rps_spark.patterns.limits import MAX_DRAWN_ITEMS


def check_room(items: int) -> None:
    """Refuse a draw whose patterns could hold too many items together."""
    if items > MAX_DRAWN_ITEMS:
        raise InputError(
            f"the sampled patterns could hold {items:,} items, and the limit is {MAX_DRAWN_ITEMS:,}. Lower "
            f"{option('k')} or {option('max_norm')}."
        )


@kernel
def accumulate(table: Floats, size: int) -> float:
    """Turn `size` log weights into scaled running sums, in place, and return the log of their total."""
    peak = -np.inf
    for index in range(size):
        peak = max(peak, table[index])
    if peak == -np.inf:
        return peak
    total = 0.0
    for index in range(size):
        total += np.exp(table[index] - peak)
        table[index] = total
    return peak + np.log(total)


@inlined
def choose(running_sums: Floats, size: int, uniform: float) -> int:
    """Choose an index below `size` in proportion to its share of the running sums, and never one with no share."""
    total = running_sums[size - 1]
    target = uniform * total
    low = 0
    high = size - 1
    while low < high:
        middle = (low + high) >> 1
        # Rounding can lift the target to the total.
        if running_sums[middle] > target or running_sums[middle] == total:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def shuffle_front(order: Ints, size: int, count: int, rng: np.random.Generator) -> None:
    """Bring a uniform choice of `count` of the first `size` entries to the front, whatever their order was."""
    for index in range(count):
        other = index + int(rng.random() * (size - index))
        order[index], order[other] = order[other], order[index]
