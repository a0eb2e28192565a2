"""Put patterns in one canonical spelling, so that equal ones can be told and counted."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Codes, Flags, Ints, kernel
from rps_spark.patterns.rows import Rows


def canonical(patterns: Rows) -> Rows:
    """The same patterns over a sorted vocabulary, with each step's items in order."""
    patterns = patterns.without_unused_items()
    order = pc.sort_indices(patterns.vocabulary).to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    codes = ranks.take(patterns.codes)
    _sort_steps(codes, step_offsets(patterns))
    return replace(patterns, codes=codes, vocabulary=patterns.vocabulary.take(order), utilities=None)


def with_sorted_steps(rows: Rows) -> Rows:
    """Of sequences, with each step's items in the order of their codes."""
    if rows.step_starts is None or rows.step_starts.all():
        return rows
    codes = rows.codes.copy()
    _sort_steps(codes, step_offsets(rows))
    return replace(rows, codes=codes)


def step_offsets(rows: Rows) -> Ints:
    if rows.step_starts is None:
        return rows.offsets
    return np.append(np.flatnonzero(rows.step_starts), len(rows.codes))


def symbols(codes: Codes, step_starts: Flags | None) -> Ints:
    """A number for each item that also tells whether it opens a step."""
    doubled = codes.astype(np.int64) * 2
    return doubled if step_starts is None else doubled + step_starts


def sort_keys(patterns: Rows) -> pa.Array:
    """Bytes for each canonical pattern: equal for equal patterns, and sorting as they do."""
    data = symbols(patterns.codes, patterns.step_starts).astype(">u4")
    buffers = [None, pa.py_buffer(patterns.offsets * 4), pa.py_buffer(data.view(np.uint8))]
    return pa.Array.from_buffers(pa.large_binary(), len(patterns), buffers)


def count_distinct(patterns: Rows) -> tuple[Rows, Ints]:
    """The distinct patterns in canonical form and how often each occurs, commonest first."""
    patterns = canonical(patterns)
    keys = sort_keys(patterns).dictionary_encode()
    groups = keys.indices.to_numpy()
    counts = np.bincount(groups)
    examples = np.empty(len(counts), np.int64)
    examples[groups] = np.arange(len(groups))
    order = pc.sort_indices(keys.dictionary).to_numpy()
    order = order[np.argsort(-counts[order], kind="stable")]
    return patterns.take(examples[order]), counts[order]


@kernel
def _sort_steps(codes: Codes, offsets: Ints) -> None:
    # Shell's method: a plain insertion sort on short steps, and still quick on very long ones.
    for step in range(len(offsets) - 1):
        start, end = offsets[step], offsets[step + 1]
        gap = 1
        while gap * 9 < end - start:
            gap = gap * 3 + 1
        while gap > 0:
            for position in range(start + gap, end):
                code, hole = codes[position], position
                while hole - gap >= start and codes[hole - gap] > code:
                    codes[hole] = codes[hole - gap]
                    hole -= gap
                codes[hole] = code
            gap //= 3
