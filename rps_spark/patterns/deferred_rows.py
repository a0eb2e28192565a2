"""Rows whose items are made only when they are asked for.

An itemset's weight follows from its length, so sampling needs the items of only the few rows that it picks or keeps.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import ClassVar, Protocol

import pyarrow as pa

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows, SizedRows, offsets_of


class CellReader(Protocol):
    """Turns the checked cells of a table into items or into values. Readers that compare equal give the same."""

    def rows(self, cells: pa.Table) -> Rows:
        """Return an itemset of strings for each line."""

    def values(self, cells: pa.Table) -> pa.Table:
        """Return the same columns, with the numbers in text read as numbers."""


@dataclass(frozen=True, eq=False)
class DeferredRows(SizedRows):
    """Itemsets of strings whose items have not been made yet. Row r is line r of the table `cells`."""

    cells: pa.Table
    reader: CellReader
    utilities: ClassVar[None] = None
    step_starts: ClassVar[None] = None
    item_type: ClassVar[pa.DataType] = pa.string()

    def total_utilities(self) -> None:
        return None

    def take(self, rows: Ints) -> "DeferredRows":
        return DeferredRows(offsets_of(self.norms[rows]), self.cells.take(rows), self.reader)

    def itemised(self) -> Rows:
        """Make the items of all these rows."""
        return self._rows

    @cached_property
    def _rows(self) -> Rows:
        return self.reader.rows(self.cells)


AnyRows = Rows | DeferredRows


def all_itemised(parts: Iterable[AnyRows]) -> Iterator[Rows]:
    """Give the same rows with their items. Deferred neighbours are joined first, since each column has a fixed cost."""
    for way, alike in groupby(parts, _way_of_reading):
        if way is None:
            yield from (part.itemised() for part in alike)
        else:
            reader, _ = way
            yield reader.rows(pa.concat_tables(part.cells for part in alike if isinstance(part, DeferredRows)))


def _way_of_reading(rows: AnyRows) -> tuple[CellReader, pa.Schema] | None:
    return (rows.reader, rows.cells.schema) if isinstance(rows, DeferredRows) else None
