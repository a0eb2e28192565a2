"""Python values as compact bytes, for their trip within one job. Nothing that is stored is pickled."""

import io
import pickle
from typing import Any

import numpy as np
import pyarrow as pa

# Shorter arrays take less time to send than to look through.
_FEWEST_ENTRIES = 1000
_SIZE_BYTES = 8


def pack(value: Any) -> bytes:
    """Pickle and compress a value."""
    pickled = io.BytesIO()
    _NarrowingPickler(pickled, pickle.HIGHEST_PROTOCOL).dump(value)
    data = pickled.getbuffer()
    return len(data).to_bytes(_SIZE_BYTES) + bytes(pa.compress(data, "lz4", asbytes=True))


def unpack(payload: bytes) -> Any:
    """Return the value that was packed."""
    size = int.from_bytes(payload[:_SIZE_BYTES])
    return pickle.loads(pa.decompress(memoryview(payload)[_SIZE_BYTES:], size, "lz4"))


class _NarrowingPickler(pickle.Pickler):
    """Sends an array of integers in the narrowest type that holds them, which compression alone does not match."""

    def reducer_override(self, value: Any) -> Any:
        is_integers = type(value) is np.ndarray and value.dtype.kind == "i"
        if not is_integers or value.size < _FEWEST_ENTRIES or value.min() < 0:
            return NotImplemented
        narrow = value.astype(np.min_scalar_type(value.max()))
        return np.asarray, (narrow, value.dtype)
