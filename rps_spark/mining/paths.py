"""Patterns as paths in a search tree: strings of bytes that Arrow can sort, compare and look up.

A path has four bytes for each item's symbol, which is twice its code, plus one if it opens a step of a sequence.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows

ROOT = pa.array([b""], pa.large_binary())


def norms_of(paths: pa.Array) -> Ints:
    return pc.binary_length(paths).to_numpy() // 4


def flatten(paths: pa.Array) -> tuple[Ints, Ints]:
    """Offsets, and the symbols that they point into."""
    if not len(paths):
        return np.zeros(1, np.int64), np.empty(0, np.int64)
    bounds = np.frombuffer(paths.buffers()[1], np.int64)[paths.offset : paths.offset + len(paths) + 1] // 4
    symbols = np.frombuffer(paths.buffers()[2] or b"", ">u4", bounds[-1])[bounds[0] :]
    return bounds - bounds[0], symbols.astype(np.int64)


def extended(paths: pa.Array, symbols: Ints) -> pa.Array:
    buffers = [None, pa.py_buffer(4 * np.arange(len(symbols) + 1)), pa.py_buffer(symbols.astype(">u4").view(np.uint8))]
    return pc.binary_join_element_wise(paths, pa.Array.from_buffers(pa.large_binary(), len(symbols), buffers), ROOT[0])


def as_patterns(paths: pa.Array, vocabulary: pa.Array, are_sequences: bool) -> Rows:
    offsets, symbols = flatten(paths)
    return Rows(offsets, (symbols >> 1).astype(np.int32), vocabulary, None, symbols & 1 > 0 if are_sequences else None)
