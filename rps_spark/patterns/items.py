"""Find items in rows, when they were named or numbered elsewhere."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Flags, Ints
from rps_spark.patterns.rows import Rows, tidy


def codes_in(rows: Rows, vocabulary: pa.Array) -> Codes:
    """Translate `rows.codes` to indexes into another vocabulary, with -1 for an item that it lacks."""
    return places_in(rows.vocabulary, vocabulary).take(rows.codes)


def places_in(items: pa.Array, vocabulary: pa.Array) -> Codes:
    """Return each item's index in `vocabulary`, or -1 if it is not there."""
    items, vocabulary = _comparable(items, vocabulary)
    return pc.index_in(items, value_set=vocabulary).fill_null(-1).to_numpy()


def have_all(rows: Rows, items: pa.Array) -> Flags:
    """Tell for each row whether it has every one of `items`."""
    return count_missing(rows.offsets, codes_in(rows, items), range(len(items))) == 0


def count_missing(offsets: Ints, codes: Codes | Ints, wanted: Sequence[int]) -> Ints:
    """Count for each row how many of the `wanted` codes it lacks."""
    missing = np.full(len(offsets) - 1, len(wanted))
    for code in wanted:
        positions = np.flatnonzero(codes == code)
        rows_with_code = np.searchsorted(offsets, positions, "right") - 1
        # NumPy subtracts only once at an index that is repeated.
        missing[rows_with_code] -= 1
    return missing


def without_items(rows: Rows, items: pa.Array) -> Rows:
    """Remove `items` from the rows. Every row stays, even with nothing left."""
    if not len(items):
        return rows
    is_dropped = places_in(rows.vocabulary, items) >= 0
    if not is_dropped.any():
        return rows
    new_codes = np.where(is_dropped, -1, np.arange(len(is_dropped), dtype=np.int32))
    return _renumbered(rows, new_codes, rows.vocabulary)


def with_vocabulary(rows: Rows, items: pa.Array) -> Rows:
    """Replace each entry of the vocabulary by that of `items`. Two may become one."""
    encoded = items.dictionary_encode()
    if len(encoded.dictionary) == len(items):
        return replace(rows, vocabulary=items)
    return _renumbered(rows, encoded.indices.to_numpy(), encoded.dictionary)


def _renumbered(rows: Rows, new_codes: Codes, vocabulary: pa.Array) -> Rows:
    # `tidy` overwrites its columns.
    utilities = None if rows.utilities is None else rows.utilities.copy()
    step_starts = None if rows.step_starts is None else rows.step_starts.copy()
    return tidy(rows.offsets, new_codes.take(rows.codes), vocabulary, utilities, step_starts)


def _comparable(one: pa.Array, other: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cast two arrays of items to one type, as is needed when ids were sampled from text and are met as integers.

    Text is the last resort, because Arrow writes 1.0 as "1" but 1e10 as "1e+10".
    """
    if one.type == other.type:
        return one, other
    if pa.types.is_timestamp(one.type) and pa.types.is_timestamp(other.type):
        return one.cast(other.type, safe=False), other
    for real in (pa.float32(), pa.float64()):
        if real in (one.type, other.type):
            with suppress(pa.ArrowException):
                # Only floats may be rounded, so that large ids stay apart.
                return one.cast(real), other.cast(real)
    for kind in (one.type, other.type):
        if pa.types.is_boolean(kind) or pa.types.is_temporal(kind) or pa.types.is_decimal(kind):
            with suppress(pa.ArrowException):
                if pa.string() in (one.type, other.type) or pa.types.is_duration(kind):
                    return one.cast(kind), other.cast(kind)
    return one.cast(pa.string()), other.cast(pa.string())
