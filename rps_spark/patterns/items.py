"""Find items in rows, when they were named or numbered elsewhere."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes
from rps_spark.patterns.rows import Rows


def codes_in(rows: Rows, vocabulary: pa.Array) -> Codes:
    """The rows' items as places in another vocabulary, or -1."""
    words, known = _comparable(rows.vocabulary, vocabulary)
    return pc.index_in(words, value_set=known).fill_null(-1).to_numpy().take(rows.codes)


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
