"""Tell which column each item of a plain table comes from, and so which cells of a row are empty."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, kernel
from rps_spark.patterns.items import places_in, with_vocabulary, without_items
from rps_spark.patterns.rows import Rows
from rps_spark.schema.plan import IS_NULL, PlainColumn


class TableItems:
    """The items that the columns of a plan can make."""

    def __init__(self, plan: Sequence[PlainColumn]) -> None:
        self.names = pa.array([column.name for column in plan], pa.string())
        self.null_items = pa.array([column.name + IS_NULL for column in plan], pa.string())
        own_items = [[column.name + IS_NULL, *column.ranges()] for column in plan]
        self._known_items = pa.array([item for items in own_items for item in items], pa.string())
        self._known_columns = np.repeat(np.arange(len(plan)), [len(items) for items in own_items])
        self._signs_in_names = sorted({column.name.count("=") for column in plan})

    def columns_of(self, items: pa.Array) -> Ints:
        """Return the index of each item's column in the plan, or -1 if it has none."""
        columns = np.full(len(items), -1)
        for signs in self._signs_in_names:
            before_value = pc.extract_regex(items, rf"^(?P<name>(?:[^=]*=){{{signs}}}[^=]*)=")
            places = places_in(pc.struct_field(before_value, "name"), self.names)
            columns = np.where(places >= 0, places, columns)
        known = places_in(items, self._known_items)
        return np.where(known >= 0, self._known_columns[known], columns)

    def are_nulls(self, items: pa.Array) -> Flags:
        return places_in(items, self.null_items) >= 0

    def without_others(self, rows: Rows) -> Rows:
        """Drop the items of columns that are not in the plan."""
        return without_items(rows, rows.vocabulary.filter(self.columns_of(rows.vocabulary) < 0))

    def usually_filled(self, rows: Rows, shares: Floats) -> Flags:
        """Flag the columns of which most rows have an item."""
        item_shares, _ = rows.sums_by_item(shares)
        columns = self.columns_of(rows.vocabulary)
        return np.bincount(columns[columns >= 0], item_shares[columns >= 0], len(self.names)) > 0.5

    def with_null_items(self, rows: Rows, is_expected: Flags) -> Rows:
        """Give each row the item `column is null` for each of the expected columns of which it has no item."""
        if rows.size == len(rows) * len(self.names):
            return rows
        columns = self.columns_of(rows.vocabulary)
        offsets, codes = _with_absent_columns(rows.offsets, rows.codes, columns, is_expected)
        vocabulary = pa.concat_arrays([rows.vocabulary, self.null_items])
        return with_vocabulary(Rows(offsets, codes, vocabulary), vocabulary)


@kernel
def _with_absent_columns(offsets: Ints, codes: Codes, columns: Ints, is_expected: Flags) -> tuple[Ints, Codes]:
    """Append the code `len(columns) + c` to each row that lacks the expected column c. `columns` is by code."""
    expected = np.flatnonzero(is_expected)
    rows = len(offsets) - 1
    new_offsets = np.zeros(rows + 1, np.int64)
    new_codes = np.empty(len(codes) + rows * len(expected), np.int32)
    last_row = np.full(len(is_expected), -1)
    size = 0
    for row in range(rows):
        for code in codes[offsets[row] : offsets[row + 1]]:
            new_codes[size] = code
            size += 1
            if columns[code] >= 0:
                last_row[columns[code]] = row
        for column in expected:
            if last_row[column] != row:
                new_codes[size] = len(columns) + column
                size += 1
        new_offsets[row + 1] = size
    return new_offsets, new_codes[:size]
