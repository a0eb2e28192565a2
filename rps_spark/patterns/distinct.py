"""Put patterns in one canonical spelling, so that equal ones can be told and counted."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Ints, in_place
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.symbols import symbols_of


def canonical(patterns: Rows) -> Rows:
    """Return the same patterns over a sorted vocabulary, with each step's items in order."""
    patterns = patterns.without_unused_items()
    order = pc.sort_indices(patterns.vocabulary).to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    codes = ranks.take(patterns.codes)
    _sort_steps(codes, patterns.step_offsets())
    return replace(patterns, codes=codes, vocabulary=patterns.vocabulary.take(order), utilities=None)


def with_sorted_steps(rows: Rows) -> Rows:
    """Sort the items within each step of a sequence by their codes. Itemsets are returned as they are."""
    if rows.step_starts is None or rows.step_starts.all():
        return rows
    codes = rows.codes.copy()
    _sort_steps(codes, rows.step_offsets())
    return replace(rows, codes=codes)


def sort_keys(patterns: Rows) -> pa.Array:
    """Encode each canonical pattern as bytes that are equal for equal patterns, and that sort as the patterns do."""
    # Big-endian numbers sort as their bytes do.
    symbols = symbols_of(patterns.codes, patterns.step_starts).astype(">u4")
    byte_offsets = patterns.offsets * symbols.itemsize
    buffers = [None, pa.py_buffer(byte_offsets), pa.py_buffer(symbols.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), len(patterns), buffers)


def count_distinct(patterns: Rows) -> tuple[Rows, Ints]:
    """Return the distinct patterns in canonical form and how often each occurs, commonest first."""
    patterns = canonical(patterns)
    keys = sort_keys(patterns).dictionary_encode()
    groups = keys.indices.to_numpy()
    counts = np.bincount(groups)
    examples = np.empty(len(counts), np.int64)
    examples[groups] = np.arange(len(groups))
    by_key = pc.sort_indices(keys.dictionary).to_numpy()
    order = by_key[np.argsort(-counts[by_key], kind="stable")]
    return patterns.take(examples[order]), counts[order]


@in_place
def _sort_steps(codes: Codes, offsets: Ints) -> None:
    """Sort each step in place by Shell's method: an insertion sort on short steps, and still quick on long ones."""
    for step in range(len(offsets) - 1):
        start = offsets[step]
        end = offsets[step + 1]
        # Knuth's strides are 1, 4, 13, 40 and so on.
        stride = 1
        while stride * 9 < end - start:
            stride = stride * 3 + 1
        while stride > 0:
            for position in range(start + stride, end):
                code = codes[position]
                hole = position
                while hole - stride >= start and codes[hole - stride] > code:
                    codes[hole] = codes[hole - stride]
                    hole -= stride
                codes[hole] = code
            stride //= 3
