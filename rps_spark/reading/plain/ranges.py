"""Cut a column of numbers into ranges of about equal size, at round numbers."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.options.plain_table import Cuts
from rps_spark.patterns.compiled import Floats, Ints

_BUCKETS = 4096
# As shares of an even range: how far a cut may move to be rounder, and how small a range may be made.
_LEEWAY, _SMALLEST = 0.04, 0.05


class Histogram(NamedTuple):
    """Numbers share a bucket if they differ only in their last `shift` bits.

    The shift is the least that leaves few enough buckets, so the result does not depend on the order of merges.
    """

    lows: Floats = np.empty(0)
    highs: Floats = np.empty(0)
    counts: Ints = np.empty(0, np.int64)
    shift: int = 0

    @staticmethod
    def of(distinct: Floats, counts: Ints) -> "Histogram":
        return Histogram(distinct, distinct, counts)._coarse()

    def merge(self, other: "Histogram") -> "Histogram":
        lows, highs, counts = (np.concatenate([self[index], other[index]]) for index in range(3))
        order = np.argsort(lows, kind="stable")
        return Histogram(lows[order], highs[order], counts[order], max(self.shift, other.shift))._coarse()

    def _coarse(self) -> "Histogram":
        if not len(self.lows):
            return self
        bits, shift = self.lows.view(np.uint64), self.shift
        changes = bits[1:] ^ bits[:-1]
        if len(changes) >= _BUCKETS:
            shift = max(shift, int(np.partition(changes, -_BUCKETS)[-_BUCKETS]).bit_length())
        starts = np.append(0, np.flatnonzero(changes >> np.uint64(shift)) + 1)
        highs, counts = np.maximum.reduceat(self.highs, starts), np.add.reduceat(self.counts, starts)
        return Histogram(self.lows[starts], highs, counts, shift)

    def cuts(self, bins: int) -> Cuts:
        """A value with a range's share of the rows gets a range to itself, and the other ranges share the rest."""
        below = np.append(0, np.cumsum(self.counts))
        even, common = below[-1] / bins, self._common(bins)
        stretches = list(pairwise(_edges(common, len(self.counts))))
        sizes, pieces = np.array([below[end] - below[start] for start, end in stretches]), np.ones(len(stretches), int)
        room = np.array([end - start for start, end in stretches])
        for _ in range(bins - len(stretches)):
            may_split = (pieces < room) & (sizes / (pieces + 1) >= _SMALLEST * even)
            pieces[np.argmax(sizes / pieces * may_split)] += may_split.any()
        cuts = {float(self.lows[bucket]) for bucket in common if bucket}
        cuts |= {
            self._just_after(bucket) for bucket in common if bucket + 1 < len(self.counts) and bucket + 1 not in common
        }
        for (start, end), size, count in zip(stretches, sizes, pieces, strict=True):
            for piece in range(1, count):
                misses = abs(below[start + 1 : end] - below[start] - size * piece / count)
                near = start + 1 + np.flatnonzero(misses <= max(misses.min(), _LEEWAY * size / count))
                best = self.lows[start + 1 + misses.argmin()]
                cuts.add(_roundest(self.highs[near[0] - 1], self.lows[near[-1]], best))
        return tuple(sorted(cuts))

    def _common(self, bins: int) -> list[int]:
        common, total = list[int](), self.counts.sum()
        for bucket in np.argsort(-self.counts, kind="stable")[:bins].tolist():
            fits = len(_edges([*common, bucket], len(self.counts))) - 1 <= bins or self.counts[bucket] > total / 2
            common += [bucket] if self.counts[bucket] >= max(total / bins, 2) and fits else []
        return common

    def _just_after(self, bucket: int) -> float:
        value, following = float(self.highs[bucket]), float(self.lows[bucket + 1])
        step = min(10.0 ** math.floor(math.log10(min(following - value, 1)) + 1e-9), 1)
        cut = float(f"{value + step:.15g}")
        return cut if value < cut <= following else following


def _edges(common: list[int], buckets: int) -> list[int]:
    return sorted({0, buckets, *common, *(bucket + 1 for bucket in common)})


def _roundest(above: float, up_to: float, best: float) -> float:
    """
    >>> _roundest(0.312, 0.41, 0.35), _roundest(39, 40, 40), _roundest(-0.2, 0.3, 0.1)
    (0.4, 40.0, 0.0)
    """
    if above < 0 <= up_to:
        return 0.0
    for digits in range(17):
        nearby = [float(f"{each:.{digits}e}") for each in (best, up_to, above / 2 + up_to / 2)]
        if fitting := [each for each in nearby if above < each <= up_to]:
            return fitting[0]
    return float(best)
