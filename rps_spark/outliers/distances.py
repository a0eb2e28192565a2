"""How far points lie from some reference points, by the sum of their absolute differences.

The references are in random order, and are cut into blocks of 2, 4, 8 and so on. The distance to the nearest of a
small block is large for a point that is far from most others, even in a cluster of its like. That to the nearest
of a large block is large for a point in a gap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rps_spark.patterns.compiled import Codes, Floats, Ints, inlined, kernel
from rps_spark.patterns.rows import Columns
from rps_spark.patterns.weighted_rows import equal_columns

Points = NDArray[np.float32]

# So many of the smallest sizes of block make the wide distance, and so many of the largest the near one.
_SIZES = 3
# Every distance starts from this, so that its logarithm is finite.
_LEAST_DISTANCE = np.float32(0.01)
# Positive floats are in the same order as their bits, and the bits are close to a multiple of their logarithm.
_LEAST_BITS = _LEAST_DISTANCE.view(np.int32)
_BITS_A_DOUBLING = 1 << 23
# What stands for the distance to a reference that is left out.
_LEFT_OUT = np.float32(1e30).view(np.int32)


class Distances(NamedTuple):
    """Where some points lie among the references. Distances are means of logarithms.

    wide_and_near: (points, 2) the distance to the nearest of a few references, and to the nearest of very many.
    nearest: (points,) the index of the nearest reference.
    """

    wide_and_near: Floats
    nearest: Ints


def distances(points: Points, references: Points, selves: Ints | None = None) -> Distances:
    """Measure `points` (points, axes) against `references` (axes, references), of which there are at least four.

    A point must not vouch for itself, so one reference that equals it is left out. `selves` may give a further
    one for each point, or -1.
    """
    if selves is not None:
        return Distances(*_distances(points, references, selves))
    groups, firsts = _equal_points(points)
    wide_and_near, nearest = _distances(points[firsts], references, np.full(len(firsts), -1))
    return Distances(wide_and_near[groups], nearest[groups])


def _equal_points(points: Points) -> tuple[Ints, Ints]:
    """Return each point's group of equal ones, and each group's first point. Logs repeat themselves a lot."""
    offsets = np.arange(len(points) + 1) * points.shape[1]
    return equal_columns(Columns(offsets, points.view(np.int32).ravel(), np.empty(0, np.bool_)))


@kernel
def _distances(points: Points, references: Points, selves: Ints) -> tuple[Floats, Ints]:
    wide_and_near = np.empty((len(points), 2))
    nearest = np.empty(len(points), np.int64)
    sums = np.empty(references.shape[1], np.float32)
    bits = sums.view(np.int32)
    by_size = np.empty(64)
    for point in range(len(points)):
        _add_differences(points[point], references, sums)
        if selves[point] >= 0:
            bits[selves[point]] = _LEFT_OUT
        closest = _place_of_least(bits)
        if bits[closest] == _LEAST_BITS:
            bits[closest] = _LEFT_OUT
            closest = _place_of_least(bits)
        nearest[point] = closest
        sizes = _by_block_size(bits, by_size)
        wide_and_near[point, 0] = by_size[: min(_SIZES, sizes)].mean()
        wide_and_near[point, 1] = by_size[max(sizes - _SIZES, 0) : sizes].mean()
    return wide_and_near, nearest


@inlined
def _add_differences(point: Points, references: Points, sums: Points) -> None:
    """Write the point's distance from each reference to `sums`."""
    sums[:] = _LEAST_DISTANCE
    # Four axes at a time spare three of four trips to `sums`.
    in_fours = len(point) - len(point) % 4
    for axis in range(0, in_fours, 4):
        first = point[axis]
        second = point[axis + 1]
        third = point[axis + 2]
        fourth = point[axis + 3]
        for other in range(len(sums)):
            one_pair = abs(first - references[axis, other]) + abs(second - references[axis + 1, other])
            other_pair = abs(third - references[axis + 2, other]) + abs(fourth - references[axis + 3, other])
            sums[other] += one_pair + other_pair
    for axis in range(in_fours, len(point)):
        value = point[axis]
        for other in range(len(sums)):
            sums[other] += abs(value - references[axis, other])


@inlined
def _place_of_least(bits: Codes) -> int:
    """Return what `argmin` does, in two loops that the compiler can turn into vector instructions."""
    least = _LEFT_OUT
    for place in range(len(bits)):
        least = min(least, bits[place])
    first = np.int32(len(bits))
    for place in range(len(bits)):
        first = min(first, np.int32(place) if bits[place] == least else np.int32(len(bits)))
    return int(first)


@inlined
def _by_block_size(bits: Codes, by_size: Floats) -> int:
    """Write the mean logarithm of the blocks' least distances, for each size from 2 up, and return how many there are.

    Each round joins every block of the first half with one of the second. `bits` is overwritten.
    """
    blocks = len(bits)
    sizes = 0
    while blocks > 1:
        pairs = blocks // 2
        lower = bits[:pairs]
        upper = bits[blocks - pairs : blocks]
        total = 0
        counted = 0
        for block in range(pairs):
            least = min(lower[block], upper[block])
            lower[block] = least
            total += (least - _LEAST_BITS) * (least != _LEFT_OUT)
            counted += least != _LEFT_OUT
        by_size[sizes] = total / max(counted, 1) / _BITS_A_DOUBLING
        blocks -= pairs
        sizes += 1
    return sizes
