"""Patterns as paths in a search tree: strings of bytes that Arrow can sort, compare and look up.

A path has four bytes for the symbol of each item. They are big-endian, so that paths sort as their symbols do.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.symbols import codes_of, step_starts_of

_SYMBOL = np.dtype(">u4")

ROOT = pa.array([b""], pa.large_binary())
"""An array with only the path of the empty pattern."""
NO_PATHS = ROOT[:0]


class FlatPaths(NamedTuple):
    """Paths as kernels take them. Path p has the symbols `symbols[offsets[p]:offsets[p + 1]]`."""

    offsets: Ints
    symbols: Ints


def norms_of(paths: pa.Array) -> Ints:
    return pc.binary_length(paths).to_numpy() // _SYMBOL.itemsize


def flatten(paths: pa.Array) -> FlatPaths:
    if not len(paths):
        return FlatPaths(np.zeros(1, np.int64), np.empty(0, np.int64))
    _, offset_buffer, data_buffer = paths.buffers()
    # A slice of an Arrow array shares the buffers of the whole.
    byte_offsets = np.frombuffer(offset_buffer, np.int64)[paths.offset : paths.offset + len(paths) + 1]
    offsets = byte_offsets // _SYMBOL.itemsize
    symbols = np.frombuffer(data_buffer or b"", _SYMBOL, offsets[-1])[offsets[0] :]
    return FlatPaths(offsets - offsets[0], symbols.astype(np.int64))


def extended(paths: pa.Array, symbols: Ints) -> pa.Array:
    """Append one symbol to each path."""
    offset_buffer = pa.py_buffer(_SYMBOL.itemsize * np.arange(len(symbols) + 1))
    data_buffer = pa.py_buffer(symbols.astype(_SYMBOL).view(np.uint8))
    suffixes = pa.Array.from_buffers(pa.large_binary(), len(symbols), [None, offset_buffer, data_buffer])
    no_separator = ROOT[0]
    return pc.binary_join_element_wise(paths, suffixes, no_separator)


def as_patterns(paths: pa.Array, vocabulary: pa.Array, are_sequences: bool) -> Rows:
    offsets, symbols = flatten(paths)
    step_starts = step_starts_of(symbols) if are_sequences else None
    return Rows(offsets, codes_of(symbols).astype(np.int32), vocabulary, None, step_starts)
