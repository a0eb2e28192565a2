"""Cut the sequences that lack an item as those that have it are cut, so that like is compared with like.

A sequence with the item is a *case*, and is cut before it. One without it is a *control*, as in a matched study.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.mining.observations import Observations
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.hashing import GOLDEN_RATIO
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.sampling.kept_rows import Arrivals

# Lengths are told apart by so many binary digits, so that long sequences make few classes.
_DIGITS = 5
# This share of the cases may be too long for any control, without lowering how many controls the rest get.
_UNMATCHED = 0.02
# Of the controls that could be matched, so many are used. The rest leave room for a match of the same length.
_USED = 0.7
_NO_CUT = -1


class Shapes(NamedTuple):
    """How many sequences have each length and each cut, in steps. A length leaves out the step that has the item."""

    counts: Counter[tuple[int, int]]

    @staticmethod
    def of(item: pa.Array, some: Observations) -> "Shapes":
        lengths, cuts = _lengths_and_cuts(item, some.rows)
        pairs, counts = np.unique(np.column_stack([_class_of(lengths), _class_of(cuts)]), axis=0, return_counts=True)
        return Shapes(Counter(dict(zip(map(tuple, pairs.tolist()), counts.tolist(), strict=True))))

    def merge(self, other: "Shapes") -> "Shapes":
        return Shapes(self.counts + other.counts)


def _lengths_and_cuts(item: pa.Array, rows: Rows) -> tuple[Ints, Ints]:
    step_offsets = rows.step_offsets()
    first_steps = np.searchsorted(step_offsets, rows.offsets)
    positions = np.flatnonzero(codes_in(rows, item) >= 0)
    cases, firsts = np.unique(np.searchsorted(rows.offsets, positions, "right") - 1, return_index=True)
    cuts = np.full(len(rows), _NO_CUT)
    cuts[cases] = np.searchsorted(step_offsets, positions[firsts], "right") - 1 - first_steps[cases]
    return np.diff(first_steps) - (cuts != _NO_CUT), cuts


def _class_of(steps: Ints) -> Ints:
    unit = 2.0 ** np.maximum(np.frexp(steps)[1] - _DIGITS, 0)
    return (np.round(steps / unit) * unit).astype(np.int64)


class MatchedCuts(NamedTuple):
    """Where each control is cut, if it takes part at all.

    lengths: the classes of the controls' lengths, in order.
    cuts, ends: (shares,) a control of class c that has drawn u takes the first cut whose end is above c + u.
    """

    item: pa.Array
    lengths: Ints
    cuts: Ints
    ends: Floats

    @staticmethod
    def of(item: pa.Array, shapes: Shapes) -> "MatchedCuts":
        """Give each case as many controls: of its own length if there are enough, and else of the nearest."""
        controls = sorted((length, count) for (length, cut), count in shapes.counts.items() if cut == _NO_CUT)
        lengths, sizes = np.array(controls).T
        # The latest cuts come first, since the fewest controls are long enough for them.
        cases = sorted(
            ((cut, length, count) for (length, cut), count in shapes.counts.items() if cut != _NO_CUT), reverse=True
        )
        each = _controls_a_case(np.array(cases), lengths, sizes)
        free = sizes.astype(float)
        shares: list[list[tuple[int, float]]] = [[] for _ in lengths]
        for cut, length, count in cases:
            wanted = each * count
            nearest = np.lexsort((np.abs(lengths - length), np.maximum(cut - lengths, 0)))
            taken = np.clip(wanted - (np.cumsum(free[nearest]) - free[nearest]), 0, free[nearest])
            free[nearest] -= taken
            for place, amount in zip(nearest[taken > 0], taken[taken > 0], strict=True):
                shares[place].append((cut, amount / sizes[place]))
        cuts = [[*(cut for cut, _ in own), _NO_CUT] for own in shares]
        ends = [place + np.minimum(np.cumsum([*(share for _, share in own), 1]), 1) for place, own in enumerate(shares)]
        return MatchedCuts(item, lengths, np.concatenate(cuts), np.concatenate(ends))

    def apply(self, some: Arrivals) -> tuple[Rows, Flags]:
        """Return the cut sequences, and which of them take part."""
        rows = some.rows.itemised()
        lengths, cuts = _lengths_and_cuts(self.item, rows)
        classes = np.minimum(np.searchsorted(self.lengths, _class_of(lengths)), len(self.lengths) - 1)
        drawn = self.cuts[np.searchsorted(self.ends, classes + _draws_of(some), "right")]
        cuts = np.where(cuts == _NO_CUT, np.minimum(drawn, lengths), cuts)
        step_offsets = rows.step_offsets()
        ends = step_offsets[np.searchsorted(step_offsets, rows.offsets[:-1]) + np.maximum(cuts, 0)]
        stays = np.arange(rows.size) < np.repeat(ends, rows.norms)
        return rows.items_at(offsets_of(ends - rows.offsets[:-1]), np.flatnonzero(stays)), cuts != _NO_CUT


def _controls_a_case(cases: Ints, lengths: Ints, sizes: Ints) -> float:
    """Return how many controls each case gets. `cases` has a cut, a length and a count, with the latest cuts first."""
    needed = np.cumsum(cases[:, 2])
    long_enough = np.append(np.cumsum(sizes[::-1])[::-1], 0)[np.searchsorted(lengths, cases[:, 0])]
    most = (long_enough / needed)[needed > _UNMATCHED * needed[-1]].min()
    all_controls = sizes.sum() / needed[-1]
    if len(lengths) == 1:
        return float(all_controls)
    # Where the cases are far longer, that is what sets them apart, and too few controls would hide it.
    return float(max(_USED * most, min(all_controls, 1) / 4))


def _draws_of(some: Arrivals) -> Floats:
    """Give each row a number from 0 to 1 that is the same in every pass."""
    numbers = np.arange(len(some.rows), dtype=np.uint64) if some.serials is None else some.serials
    return ((numbers * GOLDEN_RATIO) >> np.uint64(32)) / 2**32
