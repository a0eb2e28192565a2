"""On executors: the batches that a UDF receives, as the chunks that the reading layer takes."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from rps_spark.formats.chunks import Chunk, Header, Origin, TableChunk, TextChunk
from rps_spark.formats.files import text_chunks
from rps_spark.formats.reading import Reading
from rps_spark.patterns.compiled import Ints

# Columns that travel beside the data. A block is a stretch of rows in order: a file's split, or a partition.
FILE, START, NUMBER, BLOCK, STAMP = (f"_rps_{name}" for name in ("file", "start", "number", "block", "stamp"))
PLACE_COLUMNS = (FILE, START, NUMBER)

_CHUNK_ROWS = 1 << 16
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class Feed:
    """What a frame's rows are: lines of text in `value`, whole files in `content`, or typed columns."""

    kind: Literal["lines", "files", "columns"]
    name: str
    header: Header | None = None
    number_place: str = "row {}"
    """How the NUMBER column reads in a message."""
    forgives_files: bool = False
    """Whether `skip` also sets aside a file that cannot be read, so that it cannot stop a stream for good."""


class Fed(NamedTuple):
    chunks: Iterator[Chunk]
    origin: Origin
    block: int
    start: int
    numbers: Ints | None


def feed_chunks(batches: Iterable[Any], feed: Feed, reading: Reading) -> Iterator[Fed]:
    """Lines come as pandas frames and the other kinds as Arrow batches."""
    if feed.kind == "files":
        for batch in batches:
            for row in range(batch.num_rows):
                name = _shown(batch.column(FILE)[row].as_py())
                block = batch.column(BLOCK)[row].as_py() if BLOCK in batch.schema.names else 0
                chunks = text_chunks(io.BytesIO(batch.column("content")[row].as_py()), name, reading)
                yield Fed(chunks, Origin(name), block, 0, None)
        return
    runs = (run for batch in batches for run in (_line_runs if feed.kind == "lines" else _table_runs)(batch))
    for (name, start, block), same in groupby(runs, key=lambda run: run.key):
        for gathered in _gathered(same):
            numbers = None if gathered[0].numbers is None else np.concatenate([run.numbers for run in gathered])
            origin = _origin(feed, name, start, numbered=numbers is not None)
            yield Fed(iter([_chunk(gathered, origin, feed)]), origin, block or 0, start or 0, numbers)


class _Run(NamedTuple):
    key: tuple[Any, ...]
    data: Any
    rows: int
    size: int
    numbers: Any
    stamps: pa.Array | None


def _cuts(columns: dict[str, np.ndarray], rows: int) -> Iterator[tuple[tuple[Any, ...], slice]]:
    changes = [np.flatnonzero(values[1:] != values[:-1]) + 1 for values in columns.values()]
    bounds = np.unique(np.concatenate([[0, rows], *changes])).tolist()
    for first, end in pairwise(bounds):
        key = tuple(
            columns[name][first : first + 1].tolist()[0] if name in columns else None for name in (FILE, START, BLOCK)
        )
        yield key, slice(first, end)


def _line_runs(frame: Any) -> Iterator[_Run]:
    values = frame["value"].to_numpy()
    for key, rows in _cuts(
        {name: frame[name].to_numpy() for name in (FILE, START, BLOCK) if name in frame}, len(frame)
    ):
        lines = values[rows].tolist()
        numbers = frame[NUMBER].to_numpy()[rows] if NUMBER in frame else None
        stamps = pa.array(frame[STAMP].to_numpy()[rows], from_pandas=True) if STAMP in frame else None
        data = b"\n".join([*lines, b""])
        yield _Run(key, data, len(lines), len(data), numbers, stamps)


def _table_runs(batch: pa.RecordBatch) -> Iterator[_Run]:
    names = batch.schema.names
    keys = {name: batch.column(name).to_numpy(zero_copy_only=False) for name in (FILE, START, BLOCK) if name in names}
    table = pa.table(batch).select([name for name in names if name not in (*PLACE_COLUMNS, BLOCK)])
    for key, rows in _cuts(keys, batch.num_rows):
        part, numbers = table[rows], batch.column(NUMBER).to_numpy()[rows] if NUMBER in names else None
        yield _Run(key, part, len(part), part.nbytes, numbers, None)


def _gathered(runs: Iterable[_Run]) -> Iterator[list[_Run]]:
    """Spark's batches are small for these kernels, and each chunk costs a merge."""
    held: list[_Run] = []
    for run in runs:
        held.append(run)
        if sum(run.rows for run in held) >= _CHUNK_ROWS or sum(run.size for run in held) >= _CHUNK_BYTES:
            yield held
            held = []
    if held:
        yield held


def _chunk(runs: list[_Run], origin: Origin, feed: Feed) -> Chunk:
    if feed.kind == "columns":
        return TableChunk(origin, pa.concat_tables([run.data for run in runs]))
    stamps = None if runs[0].stamps is None else pa.concat_arrays([run.stamps for run in runs])
    return TextChunk(origin, b"".join(run.data for run in runs), feed.header, stamps)


def _origin(feed: Feed, name: str | None, start: int | None, numbered: bool) -> Origin:
    if name is None:
        from pyspark import TaskContext

        task = TaskContext.get()
        return Origin(feed.name, f"row {{}} of partition {task.partitionId() if task else 0}")
    if numbered:
        return Origin(_shown(name), feed.number_place)
    return Origin(_shown(name), f"line {{}} after byte {start:,}" if start else "line {}")


def _shown(uri: str) -> str:
    return "/" + unquote(uri.removeprefix("file:")).lstrip("/") if uri.startswith("file:") else unquote(uri)
