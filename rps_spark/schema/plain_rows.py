"""A plain table's rows: `column=value` for each cell, or the range that its number lies in."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Codes, Floats, Ints, kernel
from rps_spark.patterns.rows import Rows, no_rows, tidy
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plan import IS_NULL, Kind, PlainColumn
from rps_spark.values.cells import numbers_of, only_words, says_missing, seconds_of
from rps_spark.values.conventions import Conventions
from rps_spark.values.durations import duration_text
from rps_spark.values.floats import as_released_floats
from rps_spark.values.items import Text, column_of, plain_values, storage_of, text_of
from rps_spark.values.numbers import is_number
from rps_spark.values.spelling import numbers_text
from rps_spark.values.vocabulary import Problems, composed, unify

# Whole numbers below this serve as their own codes.
_SMALL_NUMBERS = 256


def planned_cells(table: pa.Table, names: tuple[str, ...], schema: InputSchema) -> dict[str, pa.Array]:
    """Return the plan's columns, from those of a table that have these `names`. One that it lacks has nulls."""
    in_table = ColumnNames(names, "")
    cells = {}
    for column in schema.plan:
        name = in_table.find(column.name)
        cells[column.name] = pa.nulls(len(table)) if name is None else column_of(table, name)
    return cells


def read_plain(
    cells: dict[str, pa.Array], count: int, schema: InputSchema, problems: Problems
) -> tuple[Rows, dict[str, pa.Array]]:
    """Return the `count` rows of the plan's `cells`, and their values. With no plan, the rows have no items."""
    if not count:
        return no_rows(), {}
    parts: list[Text] = []
    values = {}
    for column in schema.plan:
        texts, values[column.name] = items_and_values(cells[column.name], column, schema, problems)
        parts += texts
        if schema.has_null_items:
            parts.append(_null_item(column, texts))
    words = [pa.array([], pa.string()), *(part.words for part in parts)]
    firsts = np.cumsum([len(some) for some in words])
    by_column = np.stack([part.codes for part in parts]) if parts else np.empty((0, count), np.int32)
    offsets, codes = _by_row(by_column, firsts)
    vocabulary = unify(codes, composed(pa.concat_arrays(words)))
    # A row may get an item twice: from a column that is planned twice, or as a=b=c from the columns a and a=b.
    may_repeat = len(vocabulary) < firsts[-1]
    rows = tidy(offsets, codes, vocabulary) if may_repeat else Rows(offsets, codes, vocabulary)
    return rows, values


def items_and_values(
    cells: pa.Array, column: PlainColumn, schema: InputSchema, problems: Problems
) -> tuple[list[Text], pa.Array]:
    """Return a column's items, and its values. Text among numbers is an item as it stands, so no cell is lost."""
    cells = plain_values(_as_released(cells, column) if column.kind is Kind.RELEASED else cells)
    if pa.types.is_nested(cells.type):
        raise InputError(
            f"column {column.name!r} holds lists or objects, and {option('columns')} takes single values. Leave it "
            f"out, name a field as in user.country, or give it as {option('items_col')}."
        )
    if column.cuts is None:
        return [_named(column, words_of(cells, column, schema, problems))], cells
    numbers, text = amounts_of(cells, column, schema.conventions(column.name), problems)
    if column.cuts:
        ranges = _ranges_of(np.require(numbers, requirements="W"), np.array(column.cuts, float))
        items = [Text(ranges, pa.array(column.ranges()))]
    else:
        items = [_named(column, _values_of(numbers, column))]
    if text:
        items.append(_named(column, text))
    return items, cells if is_number(cells.type) else with_nulls(numbers)


def words_of(cells: pa.Array, column: PlainColumn, schema: InputSchema, problems: Problems) -> Text:
    """Read a column that has no cuts as the words that follow its name in its items."""
    conventions = schema.conventions(column.name)._replace(
        reads_numbers=column.kind is not Kind.CATEGORY, reads_short_clocks=column.kind is Kind.VALUES
    )
    text = text_of(cells, column.name, conventions, problems)
    return only_words(text, ~says_missing(text.words)) if column.kind is Kind.VALUES else text


def amounts_of(
    cells: pa.Array, column: PlainColumn, conventions: Conventions, problems: Problems
) -> tuple[Floats, Text | None]:
    """Read a column of numbers or of durations, and the words among them."""
    read = seconds_of if column.kind is Kind.DURATION else numbers_of
    return read(cells, column.name, conventions, problems)


def amounts_text(amounts: Floats, column: PlainColumn) -> pa.Array:
    return duration_text(amounts) if column.kind is Kind.DURATION else numbers_text(amounts)


def _as_released(cells: pa.Array, column: PlainColumn) -> pa.Array:
    """Return typed cells as the numbers that release 0.2.0 saw in them."""
    cells = storage_of(cells)
    if pa.types.is_duration(cells.type):
        return cells.cast(pa.int64())
    is_rounded = pa.types.is_float32(cells.type) or pa.types.is_decimal(cells.type)
    return with_nulls(as_released_floats(cells)) if is_rounded and column.cuts is not None else cells


def with_nulls(numbers: Floats) -> pa.Array:
    """Wrap numbers for Arrow, with null for NaN. Most columns have none, and then nothing is copied."""
    is_missing = np.isnan(numbers)
    return pa.array(numbers, mask=is_missing if is_missing.any() else None)


def _values_of(numbers: Floats, column: PlainColumn) -> Text:
    """Spell each distinct number or duration as a word."""
    if column.kind is not Kind.DURATION and numbers.min() >= 0 and numbers.max() < _SMALL_NUMBERS:
        codes = numbers.astype(np.int32)
        if (codes == numbers).all():
            return Text(codes, pa.array(np.arange(int(codes.max()) + 1)).cast(pa.string()))
    encoded = pa.array(numbers, from_pandas=True).dictionary_encode()
    return Text(encoded.indices.fill_null(-1).to_numpy(), amounts_text(encoded.dictionary.to_numpy(), column))


def _null_item(column: PlainColumn, others: list[Text]) -> Text:
    """Give the item for a missing value to the rows that have no other of a column."""
    has_item = np.any([text.codes >= 0 for text in others], axis=0)
    return Text(np.where(has_item, np.int32(-1), np.int32(0)), pa.array([column.name + IS_NULL]))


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
