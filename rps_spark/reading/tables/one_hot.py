"""Tables with a column for each item."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.reading.tables.sheet_rows import TOTAL
from rps_spark.schema.names import ID_NAME
from rps_spark.values.cells import MISSING, NO, YES, numbers_of
from rps_spark.values.conventions import Conventions
from rps_spark.values.items import as_strings, column_of, plain_column
from rps_spark.values.vocabulary import Problems, flags, trimmed, unify, where

_QUANTITY = r"^\+?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$"
# So many cells stay in the cache.
_BLOCK_CELLS = 1 << 19
_SHORTEST_SERIES = 4


def read_one_hot(table: pa.Table, names: tuple[str, ...], problems: Problems) -> Rows:
    """Make a row of the columns in which each line says yes.

    A quantity above zero is a yes, and an empty cell a no. Any other cell makes its row bad.
    """
    names = _without_totals(table, names)
    found = [np.empty(0, np.int64)]
    for block in _blocks(table, names):
        stacked = pa.concat_arrays([column_of(table, names[item]) for item in block])
        cells = _cells_with_yes(stacked, [names[item] for item in block], problems)
        found.append(cells + block.start * len(table))
    items, rows = np.divmod(np.concatenate(found), max(len(table), 1))
    codes = items[np.argsort(rows, kind="stable")].astype(np.int32)
    vocabulary = unify(codes, trimmed(pa.array(names, pa.string())))
    return tidy(offsets_of(np.bincount(rows, minlength=len(table))), codes, vocabulary)


def _without_totals(table: pa.Table, names: tuple[str, ...]) -> tuple[str, ...]:
    """Leave out a first or last column that calls itself a total and adds up the others, as a pivot table's does."""

    def quantities(name: str) -> Floats:
        return np.nan_to_num(numbers_of(plain_column(table, name), name, Conventions(), {})[0])

    for name in (names[-1], names[0]):
        others = tuple(other for other in names if other != name)
        if others and re.fullmatch(TOTAL, name.strip()) and np.allclose(sum(map(quantities, others)), quantities(name)):
            return others
    return names


def _blocks(table: pa.Table, names: tuple[str, ...]) -> Iterator[range]:
    """Cut the columns into runs of one type, each of which is read as one long column."""
    types = dict(zip(table.column_names, table.schema.types, strict=True))
    width = max(_BLOCK_CELLS // max(len(table), 1), 1)
    for _, alike in groupby(range(len(names)), lambda item: (item // width, types[names[item]])):
        items = list(alike)
        yield range(items[0], items[-1] + 1)


def _cells_with_yes(stacked: pa.Array, names: list[str], problems: Problems) -> Ints:
    """Find the cells that say yes, among those of the columns of these `names` laid end to end."""
    if pa.types.is_boolean(stacked.type):
        return where(stacked)
    if pa.types.is_nested(stacked.type):
        raise InputError(
            f"column {names[0]!r} holds lists, not yes or no. Drop {option('one_hot', True)}, or give a column for "
            "each item."
        )
    encoded = stacked.dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy()
    undecodable = Problems()
    words = as_strings(encoded.dictionary, names[0], undecodable)
    is_yes, is_bad = _meanings(words)
    is_bad[list(undecodable)] = True
    if is_bad.any():
        bad_cells = np.flatnonzero(is_bad[codes])
        columns, rows = np.divmod(bad_cells, len(stacked) // len(names))
        bad_rows, firsts = np.unique(rows, return_index=True)
        for row, column, code in zip(bad_rows.tolist(), columns[firsts], codes[bad_cells[firsts]], strict=True):
            problems.setdefault(row, undecodable.get(code) or _why_unclear(words[code].as_py(), names[column]))
    return np.flatnonzero(is_yes.take(codes))


def _why_unclear(word: str, name: str) -> str:
    return (
        f"{word!r} in column {name!r} is none of 0/1, TRUE/FALSE, yes/no and a quantity. If that column is no item, "
        f"name it with {option('id_col')}"
    )


def _meanings(words: pa.Array) -> tuple[Flags, Flags]:
    """Flag the words that say yes, and those that say neither yes nor no."""
    lowered = pc.utf8_lower(words)
    is_quantity = flags(pc.match_substring_regex(lowered, _QUANTITY))
    is_above_zero = is_quantity & flags(pc.match_substring_regex(lowered, "^[^e]*[1-9]"))
    is_yes = is_above_zero | flags(pc.is_in(lowered, pa.array(YES)))
    is_clear = is_quantity | flags(pc.is_in(lowered, pa.array(YES + NO + MISSING))) | flags(words.is_null())
    return is_yes, ~is_clear


def looks_like_ids(column: pa.Array, name: str) -> bool:
    """Whether a column of numbers would pass for a quantity, and put an item into nearly every row."""
    if pa.types.is_nested(column.type) or pa.types.is_boolean(column.type):
        return False
    has_id_name = ID_NAME.fullmatch(name.strip())
    # This spares nearly all columns a look at their other cells.
    if not has_id_name and len(column[:_SHORTEST_SERIES].unique()) < _SHORTEST_SERIES:
        return False
    if pa.types.is_integer(column.type) and (pc.max(column).as_py() or 0) <= 1:
        return False
    text = as_strings(column, name, {})
    if not len(text) or pc.match_substring_regex(text, r"^\d{1,18}$").true_count < len(text):
        return False
    numbers = text.cast(pa.int64()).to_numpy()
    is_series = len(numbers) >= _SHORTEST_SERIES and (np.diff(numbers) == 1).all()
    is_distinct = len(numbers) >= 20 and len(np.unique(numbers)) == len(numbers)
    return bool(numbers.max() > 1 and (has_id_name or is_series or is_distinct))
