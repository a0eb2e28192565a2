"""Check the sizes that an Arrow stream states, before Arrow allocates that much. A sketch may come from anywhere.

pyarrow does not show a message's buffers, so they are looked up in its FlatBuffer, as Arrow's Message.fbs lays it out.
"""

import struct

import numpy as np
import pyarrow as pa

MOST_EXPANSION = 256
"""LZ4 cannot pack more than so many bytes into one, and a sketch is packed no tighter."""
_HEADER_OF_MESSAGE = 2
_NODES_OF_BATCH = 1
_BUFFERS_OF_BATCH = 2
_COMPRESSION_OF_BATCH = 3
_LENGTH_BYTES = 8


def check_stated_sizes(data: bytes) -> None:
    """Raise ValueError if a stream states more bytes or values than it can hold."""
    room = MOST_EXPANSION * len(data)
    stated = 0
    try:
        for message in pa.ipc.MessageReader.open_stream(data):
            if message.type == "schema":
                continue
            if message.type != "record batch":
                raise ValueError(f"it has a {message.type} message")
            stated += _stated_bytes(message.metadata.to_pybytes(), memoryview(message.body))
    except struct.error:
        raise ValueError("it points outside itself") from None
    if stated > room:
        raise ValueError(f"it states a size of {stated:,} bytes, and its {len(data):,} cannot hold that")


def _stated_bytes(metadata: bytes, body: memoryview) -> int:
    """Return what a batch's buffers say that they unpack to, or what its longest column needs, if that is more."""
    batch = _follow(metadata, _field(metadata, _follow(metadata, 0), _HEADER_OF_MESSAGE))
    # A column of nulls has no buffer, and yet is as long as it says.
    longest = max((length for length, _ in _pairs(metadata, batch, _NODES_OF_BATCH)), default=0)
    unpacked = len(body)
    if _field(metadata, batch, _COMPRESSION_OF_BATCH):
        starts = [start for start, length in _pairs(metadata, batch, _BUFFERS_OF_BATCH) if length >= _LENGTH_BYTES]
        unpacked = sum(max(struct.unpack_from("<q", body, start)[0], 0) for start in starts)
    return max(unpacked, longest // 8)


def _field(metadata: bytes, table: int, number: int) -> int:
    """Return where a field of a table lies, or 0 if it is not set."""
    directory = table - struct.unpack_from("<i", metadata, table)[0]
    entry = 4 + 2 * number
    if entry >= struct.unpack_from("<H", metadata, directory)[0]:
        return 0
    offset = struct.unpack_from("<H", metadata, directory + entry)[0]
    return int(table + offset) if offset else 0


def _follow(metadata: bytes, place: int) -> int:
    return int(place + struct.unpack_from("<I", metadata, place)[0])


def _pairs(metadata: bytes, table: int, number: int) -> list[list[int]]:
    """Return a field that is a vector of pairs of 64-bit numbers."""
    place = _field(metadata, table, number)
    if not place:
        return []
    vector = _follow(metadata, place)
    count = struct.unpack_from("<I", metadata, vector)[0]
    return list(np.frombuffer(metadata, "<i8", 2 * count, vector + 4).reshape(-1, 2).tolist())
