"""Cut a column of numbers into ranges of about equal size, at round numbers."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.options.plain_table import Cuts
from rps_spark.patterns.compiled import Floats, Ints

_BUCKETS = 4096
# As shares of an even range: how far a cut may move to be rounder, and how small a range may be made.
_LEEWAY = 0.04
_SMALLEST = 0.05
CLOCK_UNITS = (864_000, 86_400, 21_600, 3600, 900, 300, 60, 15, 5)
"""The seconds whose multiples are round as lengths of time, the roundest first."""


class Histogram(NamedTuple):
    """Numbers in rising buckets, each with its lowest and its highest number and their count.

    Numbers share a bucket if they differ only in their last `shift` bits. The shift is the least that leaves few enough
    buckets, so the result does not depend on the order of merges.
    """

    lows: Floats = np.empty(0)
    highs: Floats = np.empty(0)
    counts: Ints = np.empty(0, np.int64)
    shift: int = 0

    @staticmethod
    def of(distinct: Floats, counts: Ints) -> "Histogram":
        """Make one from distinct, rising numbers and how often each occurs."""
        return Histogram(distinct, distinct, counts)._coarse()

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def merge(self, other: "Histogram") -> "Histogram":
        lows = np.concatenate([self.lows, other.lows])
        highs = np.concatenate([self.highs, other.highs])
        counts = np.concatenate([self.counts, other.counts])
        order = np.argsort(lows, kind="stable")
        return Histogram(lows[order], highs[order], counts[order], max(self.shift, other.shift))._coarse()

    def _coarse(self) -> "Histogram":
        """Join neighbouring buckets until there are few enough."""
        if not len(self.lows):
            return self
        bits = self.lows.view(np.uint64)
        # The bits in which each bucket differs from the next.
        changes = bits[1:] ^ bits[:-1]
        shift = self.shift
        if len(changes) >= _BUCKETS:
            shift = max(shift, int(np.partition(changes, -_BUCKETS)[-_BUCKETS]).bit_length())
        starts = np.append(0, np.flatnonzero(changes >> np.uint64(shift)) + 1)
        highs = np.maximum.reduceat(self.highs, starts)
        counts = np.add.reduceat(self.counts, starts)
        return Histogram(self.lows[starts], highs, counts, shift)

    def cuts(self, bins: int, units: Sequence[float] = ()) -> Cuts:
        """Cut the numbers into about `bins` ranges, if possible at multiples of one of the `units`.

        A value with a range's share of the rows is common, and gets a range to itself. The stretches of buckets between
        such values share the other ranges.
        """
        common = self._common(bins)
        cuts = set()
        for bucket in common:
            if bucket > 0:
                cuts.add(float(self.lows[bucket]))
            if bucket + 1 < len(self.counts) and bucket + 1 not in common:
                cuts.add(self._just_after(bucket))
        edges = _edges(common, len(self.counts))
        for (start, end), pieces in zip(pairwise(edges), self._pieces(edges, bins), strict=True):
            cuts.update(self._even_cuts(start, end, pieces, units))
        return tuple(sorted(cuts))

    def _common(self, bins: int) -> list[int]:
        """Return the buckets that get a range each, the fullest first, for as long as there are ranges to give."""
        total = self.counts.sum()
        common: list[int] = []
        for bucket in np.argsort(-self.counts, kind="stable")[:bins].tolist():
            stretches = len(_edges([*common, bucket], len(self.counts))) - 1
            fits = stretches <= bins or self.counts[bucket] > total / 2
            if fits and self.counts[bucket] >= max(total / bins, 2):
                common.append(bucket)
        return common

    def _pieces(self, edges: list[int], bins: int) -> Ints:
        """Return how many ranges each stretch gets. Each spare one goes to the stretch whose ranges are largest."""
        sizes = np.add.reduceat(self.counts, edges[:-1])
        buckets = np.diff(edges)
        smallest = _SMALLEST * (sizes.sum() / bins)
        pieces = np.ones(len(sizes), np.int64)
        for _ in range(bins - len(sizes)):
            may_split = (pieces < buckets) & (sizes / (pieces + 1) >= smallest)
            if not may_split.any():
                break
            pieces[np.argmax(np.where(may_split, sizes / pieces, 0))] += 1
        return pieces

    def _even_cuts(self, start: int, end: int, pieces: int, units: Sequence[float]) -> Iterator[float]:
        """Yield round numbers that cut the buckets from `start` to before `end` into pieces of about one size."""
        size = self.counts[start:end].sum()
        # How many numbers lie below a cut at the bucket `start + 1`, and at each one after it.
        below = np.cumsum(self.counts[start : end - 1])
        for piece in range(1, pieces):
            misses = abs(below - size * piece / pieces)
            near = start + 1 + np.flatnonzero(misses <= max(misses.min(), _LEEWAY * size / pieces))
            best = self.lows[start + 1 + misses.argmin()]
            yield _roundest(self.highs[near[0] - 1], self.lows[near[-1]], best, units)

    def _just_after(self, bucket: int) -> float:
        """Return a round number above a bucket, and no higher than the next bucket."""
        value = float(self.highs[bucket])
        following = float(self.lows[bucket + 1])
        step = min(10.0 ** math.floor(math.log10(min(following - value, 1)) + 1e-9), 1)
        cut = float(f"{value + step:.15g}")
        return cut if value < cut <= following else following


def _edges(common: list[int], buckets: int) -> list[int]:
    """Return the bounds of the stretches of buckets, of which each common bucket is one by itself."""
    return sorted({0, buckets, *common, *(bucket + 1 for bucket in common)})


def _roundest(above: float, up_to: float, best: float, units: Sequence[float] = ()) -> float:
    """Return a number with the fewest digits in the range `(above, up_to]`, near to `best` if there are several.

    >>> _roundest(0.312, 0.41, 0.35), _roundest(39, 40, 40), _roundest(-0.2, 0.3, 0.1)
    (0.4, 40.0, 0.0)
    """
    if above < 0 <= up_to:
        return 0.0
    for unit in units:
        lowest = math.floor(above / unit) + 1
        highest = math.floor(up_to / unit)
        if lowest <= highest:
            return float(unit * min(max(round(best / unit), lowest), highest))
    for digits in range(17):
        nearby = [float(f"{each:.{digits}e}") for each in (best, up_to, above / 2 + up_to / 2)]
        for each in nearby:
            if above < each <= up_to:
                return each
    return float(best)
