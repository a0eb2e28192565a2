"""Find items in rows, when they were named or numbered elsewhere."""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints
from rps_spark.patterns.rows import Rows, tidy


def codes_in(rows: Rows, vocabulary: pa.Array) -> Codes:
    """The rows' items as places in another vocabulary, or -1."""
    return places_in(rows.vocabulary, vocabulary).take(rows.codes)


def places_in(items: pa.Array, vocabulary: pa.Array) -> Codes:
    words, known = _comparable(items, vocabulary)
    return pc.index_in(words, value_set=known).fill_null(-1).to_numpy()


def have_all(rows: Rows, items: pa.Array) -> Flags:
    return count_missing(rows.offsets, codes_in(rows, items), range(len(items))) == 0


def count_missing(offsets: Ints, codes: Codes | Ints, wanted: Sequence[int]) -> Ints:
    """For each row, how many of the `wanted` codes it lacks."""
    missing = np.full(len(offsets) - 1, len(wanted))
    for code in wanted:
        # An index that is repeated counts once.
        missing[np.searchsorted(offsets, np.flatnonzero(codes == code), "right") - 1] -= 1
    return missing


def without_items(rows: Rows, items: pa.Array) -> Rows:
    """Every row stays, even with nothing left."""
    if not len(items) or not (is_dropped := places_in(rows.vocabulary, items) >= 0).any():
        return rows
    codes = np.where(is_dropped, -1, np.arange(len(is_dropped), dtype=np.int32)).take(rows.codes)
    utilities, step_starts = (None if each is None else each.copy() for each in (rows.utilities, rows.step_starts))
    return tidy(rows.offsets, codes, rows.vocabulary, cast(Floats | None, utilities), cast(Flags | None, step_starts))


def _comparable(one: pa.Array, other: pa.Array) -> tuple[pa.Array, pa.Array]:
    """As when ids were sampled from text and are now met as integers. To Arrow 1.0 is "1", and 1e10 "1e+10"."""
    if one.type == other.type:
        return one, other
    if pa.types.is_timestamp(one.type) and pa.types.is_timestamp(other.type):
        return one.cast(other.type, safe=False), other
    for real in (pa.float32(), pa.float64()):
        if real in (one.type, other.type):
            with suppress(pa.ArrowException):
                # Only floats may be rounded, so that large ids stay apart.
                return one.cast(real), other.cast(real)
    return one.cast(pa.string()), other.cast(pa.string())
