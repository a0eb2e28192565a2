"""On executors: the batches that a UDF receives, as the chunks that the reading layer takes."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from rps_spark.formats.chunks import Chunk, Header, Origin, TableChunk, TextChunk
from rps_spark.formats.files import text_chunks
from rps_spark.formats.reading import Reading
from rps_spark.patterns.compiled import Ints
from rps_spark.spark.failures import Repartitioned

# Columns that travel beside the data.
FILE, START, NUMBER, STAMP = (f"_rps_{name}" for name in ("file", "start", "number", "stamp"))
PLACE_COLUMNS = (FILE, START, NUMBER)

_CHUNK_ROWS = 1 << 16
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class Feed:
    """What a frame's rows are: lines of text in `value`, whole files in `content`, or typed columns."""

    kind: Literal["lines", "files", "columns"]
    name: str
    header: Header | None = None
    columns: tuple[str, ...] = ()
    """The names of the leading columns, which travel under plain ones: pyspark trips over a dot in a name."""
    number_place: str = "row {}"
    """How the NUMBER column reads in a message."""
    forgives_files: bool = False
    """Whether `skip` also sets aside a file that cannot be read, so that it cannot stop a stream for good."""
    block_ends: dict[int, list[int]] | None = None
    """For each partition, the positions at which its blocks end."""


class Fed(NamedTuple):
    chunks: Iterator[Chunk]
    origin: Origin
    block: int
    start: int
    numbers: Ints | None


class _Run(NamedTuple):
    """Rows of one batch that share their file, split and block."""

    key: tuple[Any, ...]
    batch: Any
    rows: slice


def this_partition() -> int:
    task = TaskContext.get()
    return task.partitionId() if task else 0


def block_id(partition: int, index: Any) -> Any:
    return (partition << 32) + index


def feed_chunks(batches: Iterable[Any], feed: Feed, reading: Reading) -> Iterator[Fed]:
    """Text comes as pandas frames, and typed columns as Arrow batches."""
    for (name, start, block), runs in groupby(_runs(batches, feed), key=lambda run: run.key):
        if feed.kind == "files":
            for content in (content for run in runs for content in _values(run.batch, "content")[run.rows]):
                yield Fed(text_chunks(io.BytesIO(content), _shown(name), reading), Origin(_shown(name)), block, 0, None)
            continue
        for parts, gathered in _gathered(runs, feed):
            numbers, stamps = _beside(gathered, NUMBER), _beside(gathered, STAMP)
            origin = _origin(feed, name, start, numbered=numbers is not None)
            chunk: Chunk
            if feed.kind == "columns":
                chunk = TableChunk(origin, pa.concat_tables(parts))
            else:
                stamps = None if stamps is None else pa.array(stamps, from_pandas=True)
                chunk = TextChunk(origin, b"".join(parts), feed.header, stamps)
            yield Fed(iter([chunk]), origin, block, start or 0, numbers)


def _values(batch: Any, name: str) -> Any:
    if isinstance(batch, pa.RecordBatch):
        return batch.column(name).to_numpy(zero_copy_only=False) if name in batch.schema.names else None
    return batch[name].to_numpy() if name in batch else None


def _beside(runs: list[_Run], name: str) -> Any:
    if _values(runs[0].batch, name) is None:
        return None
    return np.concatenate([_values(run.batch, name)[run.rows] for run in runs])


def _runs(batches: Iterable[Any], feed: Feed) -> Iterator[_Run]:
    partition, position = this_partition(), 0
    ends = np.array((feed.block_ends or {}).get(partition, []), np.int64)
    for batch in batches:
        keys = [_values(batch, name) for name in (FILE, START)]
        changes = [np.flatnonzero(values[1:] != values[:-1]) + 1 for values in keys if values is not None]
        bounds = np.unique(np.concatenate([[0, len(batch)], np.clip(ends - position, 0, len(batch)), *changes]))
        for first, end in pairwise(bounds.tolist()):
            place = [None if values is None else values[first : first + 1].tolist()[0] for values in keys]
            block = block_id(partition, int(np.searchsorted(ends, position + first, side="right")))
            yield _Run((*place, block), batch, slice(first, end))
        position += len(batch)
    if feed.block_ends is not None and position != ends[-1:].sum():
        raise Repartitioned("the input changed between its count and its reading. Cache it, or leave --batch-size out.")


def _gathered(runs: Iterable[_Run], feed: Feed) -> Iterator[tuple[list[Any], list[_Run]]]:
    """Spark's batches are small for these kernels, and each chunk costs a merge."""
    parts, held, rows, size = [], [], 0, 0
    for run in runs:
        if feed.kind == "lines":
            part = b"\n".join([*_values(run.batch, "value")[run.rows].tolist(), b""])
        else:
            part = pa.table(run.batch.columns[: len(feed.columns)], feed.columns)[run.rows]
        parts.append(part)
        held.append(run)
        rows, size = rows + run.rows.stop - run.rows.start, size + getattr(part, "nbytes", len(part))
        if rows >= _CHUNK_ROWS or size >= _CHUNK_BYTES:
            yield parts, held
            parts, held, rows, size = [], [], 0, 0
    if held:
        yield parts, held


def _origin(feed: Feed, name: str | None, start: int | None, numbered: bool) -> Origin:
    if name is None:
        return Origin(feed.name, f"row {{}} of partition {this_partition()}")
    if numbered:
        return Origin(_shown(name), feed.number_place)
    return Origin(_shown(name), f"line {{}} after byte {start:,}" if start else "line {}")


def _shown(uri: str) -> str:
    return "/" + unquote(uri.removeprefix("file:")).lstrip("/") if uri.startswith("file:") else unquote(uri)
