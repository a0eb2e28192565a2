"""A plain table's rows: `column=value` for each cell, or the range that its number lies in."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.reading.chunks import Problems
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.cells import Text, numbers_of, text_of
from rps_spark.reading.plain.plan import PlainColumn, spelled
from rps_spark.reading.tables.columns import caseless
from rps_spark.reading.values.items import plain_column
from rps_spark.reading.values.numbers import is_number
from rps_spark.reading.values.vocabulary import unify

# Whole numbers below this serve as their own codes.
_SMALL_NUMBERS = 256


def read_plain(
    table: pa.Table, names: tuple[str, ...], reading: Reading, problems: Problems
) -> tuple[Rows, dict[str, pa.Array]]:
    """Return a plain table's rows, and its columns for those that are kept. With no plan, the rows have no items."""
    if not len(table):
        return no_rows(), {}
    in_table = {caseless(name): name for name in names}
    parts: list[Text] = []
    cells = {}
    for column in reading.plan:
        name = in_table.get(caseless(column.name))
        if name is None:
            cells[column.name] = pa.nulls(len(table))
        else:
            items, cells[column.name] = _items(plain_column(table, name), column, reading, problems)
            parts += items
    words = [pa.array([], pa.string()), *(part.words for part in parts)]
    by_column = np.stack([part.codes for part in parts]) if parts else np.empty((0, len(table)), np.int32)
    offsets, codes = _by_row(by_column, np.cumsum([len(some) for some in words]))
    return Rows(offsets, codes, unify(codes, pa.concat_arrays(words))), cells


def _items(cells: pa.Array, column: PlainColumn, reading: Reading, problems: Problems) -> tuple[list[Text], pa.Array]:
    """Return a column's items, and its values. Text among numbers is an item as it stands, so no cell is lost."""
    if pa.types.is_nested(cells.type):
        raise InputError(
            f"column {column.name!r} holds lists or objects, and {option('columns')} takes single values. Leave it "
            f"out, name a field as in user.country, or give it as {option('items_col')}."
        )
    if column.cuts is None:
        return [_named(column, text_of(cells, column.name, problems))], cells
    numbers, text = numbers_of(cells, column.name, reading, problems)
    if column.cuts:
        ranges = _ranges_of(np.require(numbers, requirements="W"), np.array(column.cuts))
        items = [Text(ranges, pa.array(column.ranges()))]
    else:
        items = [_named(column, _values_of(numbers))]
    if text:
        # Its numbers are among its words, and would be listed twice.
        used, codes = np.unique(np.append(text.codes, -1), return_inverse=True)
        items.append(_named(column, Text((codes[:-1] - 1).astype(np.int32), text.words.take(used[1:]))))
    return items, cells if is_number(cells.type) else _with_nulls(numbers)


def _with_nulls(numbers: Floats) -> pa.Array:
    """Wrap numbers for Arrow, with null for NaN. Most columns have none, and then nothing is copied."""
    is_missing = np.isnan(numbers)
    return pa.array(numbers, mask=is_missing if is_missing.any() else None)


def _values_of(numbers: Floats) -> Text:
    """Spell each distinct number as a word."""
    if numbers.min() >= 0 and numbers.max() < _SMALL_NUMBERS:
        codes = numbers.astype(np.int32)
        if (codes == numbers).all():
            return Text(codes, pa.array(np.arange(int(codes.max()) + 1)).cast(pa.string()))
    # Adding zero turns -0.0 into 0.0.
    encoded = pa.array(numbers + 0.0, from_pandas=True).dictionary_encode()
    values = encoded.dictionary.to_numpy()
    words = encoded.dictionary.cast(pa.string())
    # Arrow would write 1e+10.
    is_extreme = (abs(values) >= 1e9) | (abs(values) < 1e-4)
    words = pc.replace_with_mask(words, is_extreme, pa.array(map(spelled, values[is_extreme]), pa.string()))
    return Text(encoded.indices.fill_null(-1).to_numpy(), words)


def _named(column: PlainColumn, text: Text) -> Text:
    return Text(text.codes, pc.binary_join_element_wise(column.name, text.words, "="))


@kernel
def _ranges_of(numbers: Floats, cuts: Floats) -> Codes:
    """Return the range that each number lies in, which is how many cuts it has reached, or -1 for NaN."""
    codes = np.zeros(len(numbers), np.int32)
    for cut in cuts:
        for row in range(len(numbers)):
            codes[row] += numbers[row] >= cut
    for row in range(len(numbers)):
        if np.isnan(numbers[row]):
            codes[row] = -1
    return codes


@kernel
def _by_row(cells: Codes, firsts: Ints) -> tuple[Ints, Codes]:
    """Turn codes of shape (columns, rows) into the offsets and codes of rows. Column c's start at `firsts[c]`."""
    offsets = np.zeros(cells.shape[1] + 1, np.int64)
    codes = np.empty(cells.size + 1, np.int32)
    size = 0
    for row in range(cells.shape[1]):
        for column in range(len(cells)):
            # An empty cell's code is written too, and then overwritten, which spares a branch.
            codes[np.uint64(size)] = cells[column, row] + firsts[column]
            size += cells[column, row] >= 0
        offsets[row + 1] = size
    return offsets, codes[:size]
