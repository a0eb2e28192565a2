"""On executors: the batches that a UDF receives, as the chunks that the reading layer takes."""

import io
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from rps_spark.reading.chunks import Chunk, Origin, TableChunk, TextChunk
from rps_spark.reading.files.cutting import file_chunks
from rps_spark.reading.files.parquet import file_table
from rps_spark.reading.files.paths import from_hadoop, partition_values
from rps_spark.reading.options import Reading
from rps_spark.spark.failures import Repartitioned
from rps_spark.spark.sources.scans import FILE, NUMBER, STAMP, START, ScanLayout

_CHUNK_ROWS = 40_000
_CHUNK_BYTES = 1 << 22


class _Run(NamedTuple):
    """Rows of one batch that share their file, split and block. The batch itself is not held on to."""

    key: tuple[Any, ...]
    rows: int
    data: Any
    numbers: Any
    stamps: Any


def this_partition() -> int:
    task = TaskContext.get()
    return task.partitionId() if task else 0


def block_id(partition: int, index: Any) -> Any:
    return (partition << 32) + index


def chunk_runs(
    batches: Iterable[Any], layout: ScanLayout, reading: Reading
) -> Iterator[tuple[Origin, Iterable[Chunk]]]:
    """The chunks of each whole file, or else one at a time. Text comes as pandas frames, and typed columns as Arrow."""
    if layout.kind == "files":
        for batch in batches:
            for name, content in zip(map(from_hadoop, batch[FILE]), batch["content"], strict=True):
                yield Origin(name, block=(name, 0, 0)), file_chunks(io.BytesIO(content), name, reading)
        return
    for (name, start, block), runs in groupby(_runs(batches, layout), key=lambda run: run.key):
        for gathered in _gathered(runs):
            numbers = None if gathered[0].numbers is None else np.concatenate([run.numbers for run in gathered])
            source = layout.name if name is None else shown(name)
            place = f"line {{}} after byte {start:,}" if start else "line {}"
            if name is None or numbers is not None:
                place = f"row {{}} of partition {this_partition()}" if name is None else layout.number_place
            origin = Origin(source, place, 0, start or 0, block, numbers)
            yield origin, [_chunk(gathered, origin, layout, reading)]


def _chunk(runs: list[_Run], origin: Origin, layout: ScanLayout, reading: Reading) -> Chunk:
    partitions = partition_values(origin.source) if layout.partitions else {}
    if layout.kind == "columns":
        table = pa.concat_tables([run.data for run in runs])
        return TableChunk(
            origin, file_table(table, origin.source, reading, partitions) if layout.is_from_files else table
        )
    stamps = (
        None if runs[0].stamps is None else pa.array(np.concatenate([run.stamps for run in runs]), from_pandas=True)
    )
    return TextChunk(
        origin, b"".join([run.data for run in runs]), layout.header, stamps, partitions, layout.omits_nulls
    )


def _values(batch: Any, name: str) -> Any:
    if isinstance(batch, pa.RecordBatch):
        return batch.column(name).to_numpy(zero_copy_only=False) if name in batch.schema.names else None
    return batch[name].to_numpy() if name in batch else None


def _data(batch: Any, rows: slice, layout: ScanLayout) -> Any:
    if layout.kind == "columns":
        return pa.table(batch.columns[: len(layout.columns)], layout.columns)[rows]
    values = batch["value"].iloc[rows]
    # Bytes come as objects, and strings still in Arrow's buffers, where nothing has checked their encoding.
    column = pa.array(values.to_numpy(), pa.large_binary()) if values.dtype == object else pa.array(values.array)
    nothing, line_end = (pa.scalar(text, pa.large_binary()) for text in (b"", b"\n"))
    lines = pc.binary_join_element_wise(column.cast(pa.large_binary()), nothing, line_end)
    parts = lines.chunks if isinstance(lines, pa.ChunkedArray) else [lines]
    return b"".join([part.buffers()[2][: part.total_values_length] for part in parts])


def with_strings_in_arrow(batches: Iterable[Any]) -> Iterator[Any]:
    """Have pandas leave strings in Arrow's buffers, as pandas 3 does, instead of making an object of each.

    pyspark converts a batch when it is asked for, so the option need not outlast that call.
    """
    import pandas as pd

    batches = iter(batches)
    while True:
        with pd.option_context("future.infer_string", True):
            batch = next(batches, None)
        if batch is None:
            return
        yield batch


def _runs(batches: Iterable[Any], layout: ScanLayout) -> Iterator[_Run]:
    partition, position = this_partition(), 0
    known = (layout.block_ends or {}).get(partition, [])
    ends, blocks = np.array([end for end, _ in known], np.int64), [*(block for _, block in known), ("", 0, partition)]
    for batch in batches:
        keys, beside = ([_values(batch, name) for name in names] for names in ((FILE, START), (NUMBER, STAMP)))
        changes = [np.flatnonzero(values[1:] != values[:-1]) + 1 for values in keys if values is not None]
        bounds = np.unique(np.concatenate([[0, len(batch)], np.clip(ends - position, 0, len(batch)), *changes]))
        for first, end in pairwise(bounds.tolist()):
            place = [None if values is None else values[first : first + 1].tolist()[0] for values in keys]
            block = blocks[np.searchsorted(ends, position + first, side="right")]
            numbers, stamps = (None if values is None else values[first:end] for values in beside)
            yield _Run((*place, block), end - first, _data(batch, slice(first, end), layout), numbers, stamps)
        position += len(batch)
    if layout.block_ends is not None and position != ends[-1:].sum():
        raise Repartitioned("the input changed between its count and its reading. Cache it, or leave --batch-size out.")


def _gathered(runs: Iterable[_Run]) -> Iterator[list[_Run]]:
    """Spark's batches are small for these kernels, and each chunk costs a merge."""
    held, rows, size = [], 0, 0
    for run in runs:
        held.append(run)
        # Not `nbytes`, which crashes on the empty list of lists that the JVM sends without offsets.
        rows += run.rows
        size += len(run.data) if isinstance(run.data, bytes) else run.data.get_total_buffer_size()
        if rows >= _CHUNK_ROWS or size >= _CHUNK_BYTES:
            yield held
            held, rows, size = [], 0, 0
    if held:
        yield held


def shown(uri: str) -> str:
    return from_hadoop(unquote(uri))
