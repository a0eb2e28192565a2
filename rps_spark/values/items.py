"""Typed columns of items as codes over a clean vocabulary."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Codes, Ints
from rps_spark.patterns.items import with_vocabulary
from rps_spark.patterns.rows import Rows
from rps_spark.values.conventions import Conventions
from rps_spark.values.spelling import spelled
from rps_spark.values.vocabulary import Problems, as_text, blame_words, composed, flags, is_text, trimmed, unify

_DENSE_RANGE = 1 << 16
_PANDAS_TYPES = ("pandas.period", "pandas.interval")
_PLAINER_TYPES = {
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
    pa.float16(): pa.float32(),
}


def encode_items(values: pa.Array, offsets: Ints, name: str, problems: Problems) -> tuple[Codes, pa.Array]:
    """Number the items of rows, of which row r has `values[offsets[r]:offsets[r + 1]]`. Return codes and vocabulary.

    Null, NaN and empty items get the code -1, and undecodable ones make their rows bad.
    """
    values = storage_of(values)
    if pa.types.is_nested(values.type):
        example = f", as in {name}.{values.type[0].name}" if pa.types.is_struct(values.type) else ""
        raise InputError(
            f"the items in column {name!r} are of type {values.type}. Name one string or number for each item{example}."
        )
    if pa.types.is_float16(values.type):
        values = values.cast(pa.float32())
    if pa.types.is_null(values.type):
        values = values.cast(pa.string())
    if pa.types.is_integer(values.type) and len(values) > _DENSE_RANGE and not values.null_count:
        numbers = values.to_numpy()
        low = int(numbers.min())
        width = int(numbers.max()) - low + 1
        if width <= _DENSE_RANGE and numbers.itemsize >= 4:
            # Small ids need no hashing.
            vocabulary = np.arange(width, dtype=numbers.dtype) + low
            return (numbers - low).astype(np.int32, copy=False), pa.array(vocabulary)

    encoded = values.dictionary_encode()
    indices = encoded.indices.cast(pa.int32())
    codes = (indices.fill_null(-1) if indices.null_count else indices).to_numpy().copy()
    items = encoded.dictionary
    if is_text(items.type):
        items, bad_words = as_text(items)
        blame_words(problems, offsets, codes, bad_words)
        items = trimmed(items)
    elif pa.types.is_fixed_size_binary(items.type):
        items = _as_hex(items)
    elif pa.types.is_floating(items.type):
        # Adding zero turns -0.0 into 0.0.
        items = pc.if_else(pc.is_nan(items), None, pc.add(items, pa.scalar(0, items.type)))
    return codes, unify(codes, items)


class Text(NamedTuple):
    """A column as codes over its distinct words."""

    codes: Codes
    """For each cell, or -1 where it has no word."""
    words: pa.Array

    def cells(self) -> pa.Array:
        return self.words.take(pa.array(self.codes, mask=self.codes < 0))


def as_strings(column: pa.Array, name: str, problems: Problems) -> pa.Array:
    """Return any column of single values as trimmed strings, for keys and ids. Text stays as it is written."""
    codes, vocabulary = encode_items(column, np.arange(len(column) + 1), name, problems)
    text = vocabulary.cast(pa.string())
    if pa.types.is_floating(vocabulary.type):
        # A key must read the same where another file has it as an integer, and Arrow would write 1e+10.
        is_whole = pc.and_(pc.equal(pc.floor(vocabulary), vocabulary), pc.less(pc.abs(vocabulary), 2.0**63))
        text = pc.coalesce(pc.if_else(is_whole, vocabulary, None).cast(pa.int64()).cast(pa.string()), text)
    return Text(codes, text).cells()


def text_of(column: pa.Array, name: str, conventions: Conventions, problems: Problems) -> Text:
    """Read any column of single values as text, with each value in its one spelling."""
    codes, values = encode_items(plain_values(column), np.arange(len(column) + 1), name, problems)
    words = spelled(values, conventions)
    return Text(codes, words if words is values else unify(codes, words))


def with_spelled_items(rows: Rows, conventions: Conventions) -> Rows:
    """Return rows whose items are text, each in its one spelling."""
    return with_vocabulary(rows, spelled(rows.vocabulary, conventions))


def with_composed_items(rows: Rows) -> Rows:
    """Return rows in which items that differ only in their Unicode form are one."""
    words = composed(rows.vocabulary) if rows.item_type == pa.string() else rows.vocabulary
    return rows if words is rows.vocabulary else with_vocabulary(rows, words)


def _as_hex(values: pa.Array) -> pa.Array:
    """Spell bytes of a fixed size in hex digits, and sixteen of them as a UUID."""
    width = values.type.byte_width
    digits = values.buffers()[1].to_pybytes()[values.offset * width :].hex().encode()
    text = pa.Array.from_buffers(pa.binary(2 * width), len(values), [None, pa.py_buffer(digits)]).cast(pa.string())
    return pc.replace_substring_regex(text, "^(.{8})(.{4})(.{4})(.{4})(.{12})$", r"\1-\2-\3-\4-\5")


def column_of(table: pa.Table, name: str) -> pa.Array:
    """Return a column in one piece, with any dictionary decoded."""
    column = table.column(name)
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def plain_column(table: pa.Table, name: str) -> pa.Array:
    """Return a column in one piece, as `plain_values` does."""
    return plain_values(column_of(table, name))


def plain_values(values: pa.Array) -> pa.Array:
    """Return values under one of the few types that Arrow's functions all take. Periods and intervals become text."""
    if is_pandas_type(values.type):
        return _as_pandas_writes(values)
    values = storage_of(values)
    if pa.types.is_fixed_size_binary(values.type):
        return as_strings(values, "", {})
    plainer = _PLAINER_TYPES.get(values.type)
    return values if plainer is None else values.cast(plainer)


def storage_of(values: pa.Array) -> pa.Array:
    """Return what an extension type stores its values as."""
    while isinstance(values, pa.ExtensionArray):
        values = values.storage
    return values


def is_pandas_type(kind: pa.DataType) -> bool:
    """Tell whether a type is one of pandas' periods or intervals."""
    return getattr(kind, "extension_name", None) in _PANDAS_TYPES


def _as_pandas_writes(values: pa.Array) -> pa.Array:
    """Spell periods or intervals as pandas does in a CSV file, each distinct one once."""
    # pandas would make up whole ends for a null.
    is_given = flags(values.is_valid())
    codes = np.full(len(values), -1, np.int32)
    codes[is_given], distinct = values.filter(is_given).to_pandas().factorize()
    return Text(codes, pa.array([str(value) for value in distinct], pa.string())).cells()
