"""Sort by small whole numbers in linear time, which NumPy does only for those of 16 bits."""

import numpy as np

from rps_spark.patterns.compiled import Ints, in_place
from rps_spark.patterns.rows import offsets_of


def counting_order(numbers: Ints, counts: Ints) -> Ints:
    """Return the indexes that sort `numbers` stably, given their `np.bincount`.

    >>> counting_order(np.array([2, 0, 2, 1]), np.array([1, 1, 2]))
    array([1, 3, 0, 2])
    """
    order = np.empty(len(numbers), np.int64)
    _deal(numbers.astype(np.int64, copy=False), offsets_of(counts), order)
    return order


@in_place
def _deal(numbers: Ints, next_places: Ints, order: Ints) -> None:
    for index in range(len(numbers)):
        number = np.uint64(numbers[index])
        order[np.uint64(next_places[number])] = index
        next_places[number] += 1
