"""On executors: the batches that a UDF receives, as the chunks that the reading layer takes."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from rps_spark.errors import BadFile, InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import Syntax
from rps_spark.reading.chunks import Chunk, Header, Origin, TableChunk, TextChunk
from rps_spark.reading.files.cutting import file_chunks, largest_chunk_bytes, last_record_end
from rps_spark.reading.files.parquet import file_table
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import RecordSpansSplits, Repartitioned
from rps_spark.spark.sources.parquet_types import restore_types
from rps_spark.spark.sources.pipes import joined_files
from rps_spark.spark.sources.scans import FILE, NUMBER, STAMP, START, ScanLayout
from rps_spark.storage.paths import from_hadoop, from_uri, partition_values

_CHUNK_ROWS = 40_000

ChunkRun = tuple[Origin, Iterable[Chunk]]
"""Chunks that are given up together if one cannot be read, after where they come from."""


class _Run(NamedTuple):
    """Rows of one batch that share their file, split and block. The batch itself is not held on to."""

    key: tuple[Any, ...]
    """The file, the start of the split and the block."""
    rows: int
    data: Any
    numbers: Any
    stamps: Any


def this_partition() -> int:
    task = TaskContext.get()
    return task.partitionId() if task else 0


def block_id(partition: int, index: Any) -> Any:
    """Number a partition's blocks so that they sort by partition, and then by index."""
    return (partition << 32) + index


def chunk_runs(batches: Iterable[Any], layout: ScanLayout, schema: InputSchema) -> Iterator[ChunkRun]:
    """Give the chunks of each file, or else one at a time, with where they come from."""
    if layout.kind == "files":
        files = (
            (Origin(name, block=(name, 0, 0)), _chunks_of(file, name, schema))
            for name, file in _files_in(batches, layout, schema.format == "parquet")
        )
        yield from _joined_tables(files) if layout.joins_files else files
        return
    for (uri, _, _), runs in groupby(_runs(batches, layout), key=lambda run: run.key):
        source = layout.name if uri is None else from_uri(uri)
        gathered = _gathered(runs, largest_chunk_bytes(layout.header, schema))
        chunks = (_chunk(some, _origin(some, source, layout), layout, schema) for some in gathered)
        for chunk in _at_record_ends(chunks, layout.header, schema.syntax) if layout.header else chunks:
            yield chunk.origin, [chunk]


def _files_in(
    batches: Iterable[Any], layout: ScanLayout, is_parquet: bool
) -> Iterator[tuple[str, IO[bytes] | BadFile]]:
    if layout.pipe:
        yield from joined_files(batches, layout.pipe)
        return
    for batch in batches:
        for path, content in zip(batch[FILE], batch["content"], strict=True):
            yield from_hadoop(path), pa.BufferReader(content) if is_parquet else io.BytesIO(content)


def _chunks_of(file: IO[bytes] | BadFile, name: str, schema: InputSchema) -> Iterator[Chunk]:
    return _failing(file) if isinstance(file, BadFile) else file_chunks(file, name, schema)


def _failing(error: InputError) -> Iterator[Chunk]:
    """Raise an error when the first chunk is asked for, as a file that cannot be read does."""
    yield from ()
    raise error


def _joined_tables(files: Iterable[ChunkRun]) -> Iterator[ChunkRun]:
    """Join the tables of consecutive files that have the same columns. A chunk has a cost, however few its rows."""
    held: list[TableChunk] = []

    def release() -> Iterator[ChunkRun]:
        if held:
            table = pa.concat_tables(chunk.table for chunk in held).combine_chunks()
            yield held[0].origin, [TableChunk(held[0].origin, table)]
            held.clear()

    rows = 0
    for origin, chunks in files:
        try:
            for chunk in chunks:
                assert isinstance(chunk, TableChunk)
                if held and (rows + len(chunk.table) > _CHUNK_ROWS or chunk.table.schema != held[0].table.schema):
                    yield from release()
                    rows = 0
                held.append(chunk)
                rows += len(chunk.table)
        except InputError as error:
            yield origin, _failing(error)
    yield from release()


def _origin(runs: list[_Run], source: str, layout: ScanLayout) -> Origin:
    uri, start, block = runs[0].key
    numbers = None if runs[0].numbers is None else np.concatenate([run.numbers for run in runs])
    if uri is None:
        place = f"row {{}} of partition {this_partition()}"
    elif numbers is not None:
        place = layout.number_place
    else:
        place = f"line {{}} after byte {start:,}" if start else "line {}"
    if layout.block_ends is None:
        block = (source, start or 0, this_partition())
    return Origin(source, place, 0, start or 0, block, numbers)


def _at_record_ends(chunks: Iterable[Chunk], header: Header, syntax: Syntax) -> Iterator[Chunk]:
    """Cut the chunks of one split of a CSV file again, so that a cell with a line break stays in one."""
    unfinished = b""
    source = ""
    for chunk in chunks:
        assert isinstance(chunk, TextChunk)
        data = unfinished + chunk.data
        end = last_record_end(data, header, syntax)
        unfinished = data[end:]
        source = chunk.origin.source
        if end:
            yield replace(chunk, data=data[:end])
    # If every split ends with a record, then every split starts with one.
    if unfinished:
        raise RecordSpansSplits(
            f"in {source} or a file like it, a cell with a line break lies across two of Spark's splits. "
            "Give --source-option multiLine=true, which leaves each CSV file to one task."
        )


def _chunk(runs: list[_Run], origin: Origin, layout: ScanLayout, schema: InputSchema) -> Chunk:
    partitions = partition_values(origin.source) if layout.partitions else {}
    if layout.kind == "columns":
        table = restore_types(pa.concat_tables([run.data for run in runs]), layout.own_types)
        if layout.is_from_files:
            table = file_table(table, origin.source, schema, partitions)
        return TableChunk(origin, table)
    stamps = None
    if runs[0].stamps is not None:
        stamps = pa.array(np.concatenate([run.stamps for run in runs]), from_pandas=True)
    text = b"".join([run.data for run in runs])
    return TextChunk(origin, text, layout.header, stamps, partitions, layout.omits_nulls)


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
    column = column.cast(pa.large_binary())
    return _as_lines(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def _as_lines(values: pa.Array) -> bytes:
    """Return text with a line for each value. There is at least one, and none is null."""
    # Joining one list takes a quarter of the time of adding a line end to each value.
    as_one_list = pa.LargeListArray.from_arrays([0, len(values)], values)
    (text,) = pc.binary_join(as_one_list, pa.scalar(b"\n", pa.large_binary()))
    return b"".join([text.as_buffer(), b"\n"])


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
    """Cut a partition's batches wherever the file, the split or the block changes."""
    partition = this_partition()
    counted = (layout.block_ends or {}).get(partition, [])
    ends = np.array([end for end, _ in counted], np.int64)
    blocks = [block for _, block in counted] + [("", 0, partition)]
    position = 0
    for batch in batches:
        files, starts, numbers, stamps = (_values(batch, name) for name in (FILE, START, NUMBER, STAMP))
        cuts = [np.array([0, len(batch)]), np.clip(ends - position, 0, len(batch))]
        cuts += [np.flatnonzero(values[1:] != values[:-1]) + 1 for values in (files, starts) if values is not None]
        for first, end in pairwise(np.unique(np.concatenate(cuts)).tolist()):
            rows = slice(first, end)
            block = blocks[np.searchsorted(ends, position + first, side="right")]
            key = (_value_at(files, first), _value_at(starts, first), block)
            yield _Run(key, end - first, _data(batch, rows, layout), _part(numbers, rows), _part(stamps, rows))
        position += len(batch)
    expected = ends[-1] if len(ends) else 0
    if layout.block_ends is not None and position != expected:
        raise Repartitioned(
            f"the input changed between its count and its reading. Cache it, or leave {option('batch_size')} out."
        )


def _value_at(values: np.ndarray | None, row: int) -> Any:
    return None if values is None else values.item(row)


def _part(values: np.ndarray | None, rows: slice) -> np.ndarray | None:
    return None if values is None else values[rows]


def _gathered(runs: Iterable[_Run], chunk_bytes: int) -> Iterator[list[_Run]]:
    """Gather runs into chunks. Spark's batches are small for the kernels, and each chunk costs a merge."""
    held = []
    rows = 0
    size = 0
    for run in runs:
        held.append(run)
        rows += run.rows
        # Not `nbytes`, which crashes on the empty list of lists that the JVM sends without offsets.
        size += len(run.data) if isinstance(run.data, bytes) else run.data.get_total_buffer_size()
        if rows >= _CHUNK_ROWS or size >= chunk_bytes:
            yield held
            held = []
            rows = 0
            size = 0
    if held:
        yield held
