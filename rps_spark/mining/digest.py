"""What a first pass keeps of some rows: all the distinct ones while they fit, or else a sample and item totals."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.patterns.weighted_rows import WeightedRows


def amounts_of(weighted: WeightedRows, by_utility: bool) -> Floats:
    utilities = weighted.rows.total_utilities() if by_utility else None
    return weighted.weights if utilities is None else utilities


class ItemTotals(NamedTuple):
    """A row for each item, whose weight is the number or the whole utility of the rows that have the item."""

    items: WeightedRows
    slack: float = 0.0
    """By how much any total may fall short, that of an item with no row here too."""

    @staticmethod
    def of(weighted: WeightedRows, by_utility: bool) -> "ItemTotals":
        rows, size = weighted.rows, len(weighted.rows.vocabulary)
        singles = Rows(np.arange(size + 1), np.arange(size, dtype=np.int32), rows.vocabulary)
        totals, is_used = rows.sums_by_item(amounts_of(weighted, by_utility))
        return ItemTotals(WeightedRows(singles, totals).take(np.flatnonzero(is_used)))

    def merge(self, other: "ItemTotals") -> "ItemTotals":
        """Past the limit, all totals lose as much as drops the rarest, as Misra and Gries count."""
        items, cut = WeightedRows.concatenate([self.items, other.items]).distinct(), 0.0
        if len(items.weights) > (most := limits.MAX_COUNTED_ITEMS):
            cut = max(float(np.partition(items.weights, -most - 1)[-most - 1]), 1e-300)
            items = WeightedRows(items.rows, items.weights - cut).take(np.flatnonzero(items.weights > cut))
        return ItemTotals(items, self.slack + other.slack + cut)


@dataclass
class Digest:
    """Changes in place. The sample only guides a search, so it need not be the same on every run."""

    keep_rows: int
    by_utility: bool = False
    parts: list[WeightedRows] = field(default_factory=list)
    size: float = 0.0
    amount: float = 0.0
    """The number of rows, or their utility."""
    item_totals: ItemTotals | None = None
    """None while the parts are whole."""

    @staticmethod
    def of(weighted: WeightedRows, keep_rows: int, by_utility: bool) -> "Digest":
        amount = float(amounts_of(weighted, by_utility).sum())
        return Digest(keep_rows, by_utility, [weighted], float(weighted.weights.sum()), amount)

    def rows(self) -> WeightedRows:
        if len(self.parts) != 1:
            self.parts = [WeightedRows.concatenate(self.parts or [WeightedRows.of(no_rows())]).distinct()]
        return self.parts[0]

    def totals(self) -> ItemTotals:
        return self.item_totals or ItemTotals.of(self.rows(), self.by_utility)

    def merge(self, other: "Digest", rng: np.random.Generator) -> "Digest":
        self.by_utility |= other.by_utility
        self.size, self.amount, room = (
            self.size + other.size,
            self.amount + other.amount,
            limits.held_items(self.keep_rows),
        )
        if self.item_totals or other.item_totals:
            self.item_totals = self.totals().merge(other.totals())
            self._thin(self.parts + other.parts, rng)
            return self
        self.parts += other.parts
        # Rows that only just fit would be merged again for every chunk.
        if sum(map(_cells, self.parts)) > room and _cells(self.rows()) > room / 2:
            self.item_totals = self.totals()
            self._thin(self.parts, rng)
        return self

    def _thin(self, parts: list[WeightedRows], rng: np.random.Generator) -> None:
        """Each row stays with a chance in proportion to what it stands for, and then stands for more."""
        amounts = [amounts_of(part, self.by_utility) / (self.amount or 1) for part in parts]
        mean_norm = sum(float(shares @ part.rows.norms) for shares, part in zip(amounts, parts, strict=True))
        wanted, thinned = self.keep_rows / max(mean_norm / 100, 1), []
        for shares, part in zip(amounts, parts, strict=True):
            chosen = np.flatnonzero(rng.random(len(shares)) < shares * wanted)
            kept, factors = part.take(chosen), 1 / np.minimum(shares[chosen] * wanted, 1)
            thinned.append(WeightedRows(WeightedRows.of(kept.rows, factors).rows, kept.weights * factors))
        self.parts = [WeightedRows.concatenate(thinned)]


def _cells(weighted: WeightedRows) -> int:
    return len(weighted.rows.codes) + len(weighted.weights)
