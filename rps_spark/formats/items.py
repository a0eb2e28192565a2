"""Typed columns of items as codes over a clean vocabulary."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Problems
from rps_spark.formats.vocabulary import as_text, blame_words, is_text, trimmed, unify
from rps_spark.patterns.compiled import Codes, Ints

_DENSE_RANGE = 1 << 16


def encode_items(values: pa.Array, offsets: Ints, name: str, problems: Problems) -> tuple[Codes, pa.Array]:
    """Codes and their vocabulary. Null, NaN and empty items get -1; undecodable ones make their rows bad."""
    if pa.types.is_nested(values.type):
        raise InputError(
            f"the items in column {name!r} are of type {values.type}. Select one string or number for each item."
        )
    if pa.types.is_null(values.type):
        values = values.cast(pa.string())
    if pa.types.is_integer(values.type) and len(values) > _DENSE_RANGE and not values.null_count:
        numbers = values.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < _DENSE_RANGE and numbers.itemsize >= 4:
            # Small ids need no hashing.
            vocabulary = np.arange(high - low + 1, dtype=numbers.dtype) + low
            return (numbers - low).astype(np.int32, copy=False), pa.array(vocabulary)

    encoded = values.dictionary_encode()
    indices = encoded.indices.cast(pa.int32())
    codes = (indices.fill_null(-1) if indices.null_count else indices).to_numpy().copy()
    items = encoded.dictionary
    if is_text(items.type):
        items, bad_words = as_text(items)
        blame_words(problems, offsets, codes, bad_words)
        items = trimmed(items)
    elif pa.types.is_floating(items.type):
        # Adding zero turns -0.0 into 0.0.
        items = pc.if_else(pc.is_nan(items), None, pc.add(items, pa.scalar(0, items.type)))
    return codes, unify(codes, items)


def as_strings(column: pa.Array, name: str, problems: Problems) -> pa.Array:
    """Any plain column as trimmed strings, for keys and labels."""
    codes, vocabulary = encode_items(column, np.arange(len(column) + 1), name, problems)
    return vocabulary.cast(pa.string()).take(pa.array(codes, mask=codes < 0))


def column_of(table: pa.Table, name: str) -> pa.Array:
    column = table.column(name)
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
