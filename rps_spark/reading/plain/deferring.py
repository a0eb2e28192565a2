"""Check a plain table's cells and count each row's items, without making those."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags
from rps_spark.patterns.deferred_rows import DeferredRows
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plain_rows import amounts_of, items_and_values, read_plain, with_nulls
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.values.cells import filled_with_digits
from rps_spark.values.items import column_of, plain_values
from rps_spark.values.numbers import is_number
from rps_spark.values.vocabulary import Problems, flags

# Each column has a fixed cost each time it is read, so a chunk that is short for its width is best read once.
_FEWEST_ROWS_A_COLUMN = 16
# Two columns can make the same item only if a name has one of these.
_SIGN = re.compile("[=<>]")


@dataclass(frozen=True)
class PlannedReader:
    """The `CellReader` of a plain table."""

    schema: InputSchema

    def rows(self, cells: pa.Table) -> Rows:
        planned = {column.name: column_of(cells, column.name) for column in self.schema.plan}
        rows, _ = read_plain(planned, len(cells), self.schema, {})
        return rows

    def values(self, cells: pa.Table) -> pa.Table:
        columns = {name: column_of(cells, name) for name in cells.column_names}
        for column in self.schema.plan:
            if column.cuts is not None and not is_number(columns[column.name].type):
                numbers, _ = amounts_of(columns[column.name], column, self.schema.conventions(column.name), {})
                columns[column.name] = with_nulls(numbers)
        return pa.table(columns)


def deferred_rows(cells: dict[str, pa.Array], count: int, schema: InputSchema) -> DeferredRows | None:
    """Return the `count` rows of the plan's `cells` without their items.

    Return None if that would save no time, or if some cell is bad or calls for a warning.
    """
    if not (_can_be_deferred(schema.plan) and _is_worth_deferring(schema.plan, count)):
        return None
    cells = {name: plain_values(values) for name, values in cells.items()}
    norms = np.full(count, len(schema.plan))
    for column in schema.plan:
        has_item = _cells_with_item(cells[column.name], column, schema)
        if has_item is None:
            return None
        if not (schema.has_null_items or has_item.all()):
            norms -= ~has_item
    return DeferredRows(offsets_of(norms), pa.table(cells), PlannedReader(schema))


def _can_be_deferred(plan: tuple[PlainColumn, ...]) -> bool:
    """Tell whether the items can be counted by the cells now, and made from them later."""
    # These are read from their stored types, which deferred cells no longer have.
    if any(column.kind is Kind.RELEASED for column in plan):
        return False
    names = {column.name for column in plan}
    may_make_two_items = len(names) < len(plan)
    may_share_an_item = any(map(_SIGN.search, names))
    return not (may_make_two_items or may_share_an_item)


def _is_worth_deferring(plan: tuple[PlainColumn, ...], count: int) -> bool:
    """Tell whether `count` rows are many for their width, and most of their columns hold numbers.

    To check a column of text is most of the work of making its items.
    """
    numeric = sum(column.cuts is not None for column in plan)
    return 2 * numeric > len(plan) and count >= _FEWEST_ROWS_A_COLUMN * len(plan)


def _cells_with_item(cells: pa.Array, column: PlainColumn, schema: InputSchema) -> Flags | None:
    """Flag the cells that make an item. Return None if one is bad, or is a word among numbers."""
    if column.cuts is not None and column.kind is Kind.ANY:
        if is_number(cells.type):
            return _cells_with_number(cells)
        if (is_filled := filled_with_digits(cells, schema.conventions(column.name).decimal or ".")) is not None:
            return is_filled
    problems = Problems()
    (items, *words_among_numbers), _ = items_and_values(cells, column, schema, problems)
    if problems or words_among_numbers:
        return None
    return items.codes >= 0


def _cells_with_number(numbers: pa.Array) -> Flags:
    if pa.types.is_floating(numbers.type):
        # Arrow gives NumPy a NaN for each null.
        return ~np.isnan(numbers.to_numpy(zero_copy_only=False))
    return flags(pc.is_valid(numbers))
