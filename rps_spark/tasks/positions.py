"""The positions of rows within the whole input. Every engine hands them out through `with_positions`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from enum import Enum

import numpy as np

from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import Block
from rps_spark.tasks.checking import CheckedRows


class Counted(Enum):
    """What holds a position."""

    RECORDS = "all that the input has, good or not, so that a result can be joined back to it"
    ROWS = "the rows that are taken, bad or long, as --batch-size counts them"
    GOOD_ROWS = "the rows that are taken"


BlockSizes = Counter[tuple[Counted, Block]]
"""How many positions each block of the input holds, in each way of counting."""


def sizes_of(chunk: CheckedRows) -> BlockSizes:
    block = chunk.parsed.origin.block
    return Counter({(counted, block): _size(chunk, counted) for counted in Counted})


def starts_of_blocks(sizes: BlockSizes, counted: Counted) -> dict[Block, int]:
    """Return the first position of each block that holds any."""
    starts = {}
    position = 0
    for block in sorted(block for (kind, block), size in sizes.items() if kind is counted and size):
        starts[block] = position
        position += sizes[counted, block]
    return starts


def with_positions(
    chunks: Iterable[CheckedRows], counted: Counted, starts: Mapping[Block, int] | None = None
) -> Iterator[CheckedRows]:
    """Give each chunk its rows' positions. Without the `starts` of blocks, the chunks are the whole input in order."""
    passed = Counter[Block | None]()
    for chunk in chunks:
        block = None if starts is None else chunk.parsed.origin.block
        first = passed[block] + (starts.get(block, 0) if starts and block else 0)
        passed[block] += _size(chunk, counted)
        yield replace(chunk, positions=first + _within_chunk(chunk, counted))


def _size(chunk: CheckedRows, counted: Counted) -> int:
    if counted is Counted.RECORDS:
        return len(chunk.parsed.rows) + len(chunk.parsed.dropped) + chunk.parsed.unread
    return chunk.tally.rows_read if counted is Counted.ROWS else len(chunk.indexes)


def _within_chunk(chunk: CheckedRows, counted: Counted) -> Ints:
    if counted is Counted.GOOD_ROWS:
        return np.arange(len(chunk.indexes))
    if counted is Counted.ROWS:
        return chunk.indexes if chunk.unfiltered is None else np.searchsorted(chunk.unfiltered, chunk.indexes)
    dropped = np.sort([reject.line for reject in chunk.parsed.dropped])
    return chunk.indexes + np.searchsorted(dropped, chunk.parsed.lines[chunk.indexes])
