"""Columns from scanned lines of JSON, with no Python object for any row."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.reading.text import json_scan
from rps_spark.reading.text.json_scan import FLAT, INTEGER, LEAVES, NESTED, OBJECT, OTHER, REAL, SINGLE, STRING, Leaves

_NUMBERS = INTEGER | REAL


def like_the_first(shapes: Ints, are_amounts: bool) -> tuple[Flags, int | None]:
    """Which of a field's values are of one plain type with the first that shows a type, and which that one is.

    Among amounts, whole and fractional numbers may mix.
    """
    is_map = shapes & OBJECT > 0
    shapes = np.where((shapes & _NUMBERS > 0) & (is_map | are_amounts), shapes | _NUMBERS, shapes)
    leaves = shapes & LEAVES
    is_plain = (shapes & OTHER == 0) & (shapes & (FLAT | NESTED) != FLAT | NESTED) & ~(is_map & (leaves & STRING > 0))
    is_plain &= (leaves & (leaves - 1) == 0) | ((leaves == _NUMBERS) & (is_map | are_amounts))
    if not len(typed := np.flatnonzero(is_plain & (leaves > 0))):
        return shapes == 0, None
    # An empty list, an empty object and null have only some of the bits.
    return is_plain & (shapes & ~shapes[typed[0]] == 0), int(typed[0])


def column_at(data: bytes, starts: Ints, shapes: Ints) -> pa.Array:
    """Of values that are alike; null where there is no shape."""
    shape, is_given = int(np.bitwise_or.reduce(shapes)), shapes > 0
    found = Leaves(
        *json_scan.leaves_at(np.frombuffer(data, np.uint8), starts, is_given, bool(shape & NESTED), len(data))
    )
    buffers = [None, pa.py_buffer(found.bounds.astype(np.int32)), pa.py_buffer(found.text)]
    texts = pa.Array.from_buffers(pa.string(), len(found.bounds) - 1, buffers)
    offsets, mask = found.row_ends.astype(np.int32), None if is_given.all() else pa.array(~is_given)
    if shape & OBJECT:
        keys, amounts = (texts.take(np.arange(first, len(texts), 2)) for first in (0, 1))
        keys = _unescaped(keys, found)
        return pa.MapArray.from_arrays(
            pa.array(offsets // 2, mask=np.append(~is_given, False)), keys, amounts.cast(pa.float64())
        )
    if shape & _NUMBERS:
        values = texts.cast(pa.float64() if shape & REAL else pa.int64())
    else:
        values = _unescaped(texts, found) if shape & STRING else pa.nulls(0)
    if shape & SINGLE or not shape:
        return values.take(pa.array(offsets[:-1], mask=~is_given))
    if shape & NESTED:
        values = pa.ListArray.from_arrays(found.inner_ends.astype(np.int32), values)
    return pa.ListArray.from_arrays(offsets, values, mask=mask)


def _unescaped(texts: pa.Array, found: Leaves) -> pa.Array:
    if not (found.text == ord("\\")).any():
        return texts
    encoded = pc.dictionary_encode(texts)
    distinct = json.loads('["' + '","'.join(encoded.dictionary.to_pylist()) + '"]')
    return pa.array(distinct, pa.string()).take(encoded.indices)
