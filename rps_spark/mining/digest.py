"""What a first pass keeps of some rows: all the distinct ones while they fit, or else a sample and item totals."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.patterns.weighted_rows import WeightedRows

# Any slack shows that items were dropped, so it must not be 0 even if they had no utility.
_LEAST_SLACK = 1e-300
# A sample of rows that are longer than this on average has fewer of them.
_LONG_ROW = 100


def amounts_of(weighted: WeightedRows, by_utility: bool) -> Floats:
    """Return what each row stands for: a number of rows, or with `by_utility` their utility."""
    utilities = weighted.rows.total_utilities() if by_utility else None
    return weighted.weights if utilities is None else utilities


class ItemTotals(NamedTuple):
    """For each item, the number or the whole utility of the rows that have it.

    items: a row for each item, whose weight is its total.
    slack: by how much any total may fall short, also that of an item with no row here.
    """

    items: WeightedRows
    slack: float = 0.0

    @staticmethod
    def of(weighted: WeightedRows, by_utility: bool) -> "ItemTotals":
        vocabulary = weighted.rows.vocabulary
        single_items = Rows(np.arange(len(vocabulary) + 1), np.arange(len(vocabulary), dtype=np.int32), vocabulary)
        totals, is_used = weighted.rows.sums_by_item(amounts_of(weighted, by_utility))
        return ItemTotals(WeightedRows(single_items, totals).take(np.flatnonzero(is_used)))

    def merge(self, other: "ItemTotals") -> "ItemTotals":
        """Add the totals. With too many items, lower all by as much as drops the rarest, as Misra and Gries do."""
        items = WeightedRows.concatenate([self.items, other.items]).distinct()
        slack = self.slack + other.slack
        most = limits.MAX_COUNTED_ITEMS
        if len(items.weights) <= most:
            return ItemTotals(items, slack)
        highest_dropped = float(np.partition(items.weights, -most - 1)[-most - 1])
        cut = max(highest_dropped, _LEAST_SLACK)
        lowered = WeightedRows(items.rows, items.weights - cut)
        return ItemTotals(lowered.take(np.flatnonzero(items.weights > cut)), slack + cut)


@dataclass
class Digest:
    """The distinct rows of one group, or a sample of them if they are too many. It changes in place.

    The sample only guides a search, so it need not be the same on every run.

    parts: the rows, in pieces that have not been merged yet.
    size: the number of all the rows, sampled or not.
    amount: the same, or with `by_utility` their utility.
    norms: how many of all the rows have each norm, at most.
    item_totals: those of all the rows once `parts` is a sample, and None until then.
    """

    keep_rows: int
    by_utility: bool = False
    parts: list[WeightedRows] = field(default_factory=list)
    size: float = 0.0
    amount: float = 0.0
    norms: Counter[int] = field(default_factory=Counter)
    item_totals: ItemTotals | None = None

    @staticmethod
    def of(weighted: WeightedRows, keep_rows: int, by_utility: bool) -> "Digest":
        size = float(weighted.weights.sum())
        amount = float(amounts_of(weighted, by_utility).sum())
        counts = np.bincount(weighted.rows.norms, np.clip(weighted.weights, 1, 1e12))
        norms = Counter({int(norm): math.ceil(counts[norm]) for norm in np.flatnonzero(counts)})
        return Digest(keep_rows, by_utility, [weighted], size, amount, norms)

    def rows(self) -> WeightedRows:
        """Merge the parts into one, and return it."""
        if len(self.parts) != 1:
            parts = self.parts or [WeightedRows.of(no_rows())]
            self.parts = [WeightedRows.concatenate(parts).distinct()]
        return self.parts[0]

    def totals(self) -> ItemTotals:
        return self.item_totals or ItemTotals.of(self.rows(), self.by_utility)

    def items(self) -> pa.Array:
        """Return the distinct items that the rows have."""
        single_items = self.totals().items.rows
        return single_items.vocabulary.take(single_items.codes)

    def merge(self, other: "Digest", rng: np.random.Generator) -> "Digest":
        self.by_utility |= other.by_utility
        self.size += other.size
        self.amount += other.amount
        self.norms += other.norms
        if self.item_totals or other.item_totals:
            self.item_totals = self.totals().merge(other.totals())
        self.parts += other.parts
        if not self.item_totals and not self._fits():
            self.item_totals = self.totals()
        if self.item_totals:
            self._thin(rng)
        return self

    def _fits(self) -> bool:
        """Tell whether all the rows can be held, if need be by merging equal ones."""
        room = limits.held_items(self.keep_rows)
        if sum(_cells(part) for part in self.parts) <= room:
            return True
        # Rows that only just fit would be merged again for every chunk.
        return _cells(self.rows()) <= room / 2

    def _thin(self, rng: np.random.Generator) -> None:
        """Sample the rows. Each stays with a chance in proportion to what it stands for, and then stands for more."""
        shares_by_part = [amounts_of(part, self.by_utility) / (self.amount or 1) for part in self.parts]
        mean_norm = sum(
            float(shares @ part.rows.norms) for shares, part in zip(shares_by_part, self.parts, strict=True)
        )
        wanted_rows = self.keep_rows / max(mean_norm / _LONG_ROW, 1)
        thinned = []
        for shares, part in zip(shares_by_part, self.parts, strict=True):
            chances = np.minimum(shares * wanted_rows, 1)
            chosen = np.flatnonzero(rng.random(len(chances)) < chances)
            thinned.append(part.take(chosen).scaled(1 / chances[chosen]))
        self.parts = [WeightedRows.concatenate(thinned)]


def _cells(weighted: WeightedRows) -> int:
    """Return the room that rows take: a cell for each item, and one for each row."""
    return len(weighted.rows.codes) + len(weighted.weights)
