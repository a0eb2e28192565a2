"""Run a function over each partition of a source, on executors, in a pandas or Arrow UDF."""

import gc
import sys
import zipimport
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.errors import InputError
from rps_spark.option_names import called_from, calling_interface
from rps_spark.reading.chunks import Chunk, Failure, ParsedRows
from rps_spark.reading.decode import as_table, decode
from rps_spark.reading.tables.long_tables import ItemType, Lines, check_lines, group_lines, line_fields
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import BadRowsFound
from rps_spark.spark.sources.scans import ScanLayout, Source
from rps_spark.spark.udf_input import chunk_runs, this_partition, with_strings_in_arrow
from rps_spark.tasks.checking import CheckedRows, check_rows, with_line_numbers
from rps_spark.tasks.engine import AnyTask
from rps_spark.tasks.options import Options
from rps_spark.tasks.task import Feed

Consumer = Callable[[Iterator[Any]], Iterable[pa.Table]]
_BAD_LINES = "bad_lines"
_FILTERED_LINES = "filtered_lines"
_DOUBT = "doubt"
# What travels beside a long table's lines, in rows with no key.
_REPORT = pa.schema({_BAD_LINES: pa.int64(), _FILTERED_LINES: pa.int64(), _DOUBT: pa.string()})


def map_task(source: Source, task: AnyTask, options: Options, consume: Consumer, struct: pa.Schema) -> DataFrame:
    """Apply `consume` to each partition's chunks, in the form that a task takes. Every task on Spark starts here."""

    def checked(chunks: Iterable[ParsedRows]) -> Iterator[CheckedRows]:
        for chunk in with_line_numbers(check_rows(parsed, options, task.weighs) for parsed in chunks):
            if chunk.is_refused and not task.seeks_bad_rows:
                raise BadRowsFound
            yield chunk

    def readable(chunks: Iterable[Chunk | ParsedRows]) -> Iterator[Chunk]:
        return (chunk for chunk in chunks if isinstance(chunk, Chunk))

    match task.feed:
        case Feed.RAW:
            return map_parsed(source, lambda chunk: chunk, lambda chunks: consume(readable(chunks)), struct)
        case Feed.LEFT_OUT_LINES:
            return _map_lines(source, lambda parsed: consume(checked(map(_left_out, parsed))), struct)
        case Feed.ROWS:
            return _map_rows(source, lambda chunks: consume(checked(chunks)), struct, task.takes_few_rows)


def _left_out(lines: Lines | ParsedRows) -> ParsedRows:
    return lines.left_out if isinstance(lines, Lines) else lines


def _map_rows(source: Source, consume: Consumer, struct: pa.Schema, takes_few_rows: bool) -> DataFrame:
    """Apply `consume` to each partition's ParsedRows. A shuffle first brings a long table's groups together."""
    schema = source.schema
    if not schema.shape.group_by:
        return map_parsed(source, lambda chunk: decode(chunk, schema, takes_few_rows), consume, struct)
    name = source.name
    frame, layout = source.scans[0]
    if layout.kind == "sessions":
        no_report = {field.name: F.lit(None).cast(field.dataType) for field in from_arrow_schema(_REPORT)}
        lines = frame.sortWithinPartitions(*frame.columns).withColumns(no_report)
        return _mapped(lines, lambda batches: consume(_groups(batches, schema, name)), struct, in_pandas=False)
    fields = line_fields(schema, (source.item_type or ItemType()).kind)
    shuffled = pa.unify_schemas([pa.schema(fields), _REPORT])

    def as_lines(parsed: Iterator[Lines | ParsedRows]) -> Iterator[pa.Table]:
        for lines in parsed:
            left_out = _left_out(lines)
            if left_out.is_refused(left_out.problems, schema.selection.on_bad_row):
                raise BadRowsFound
            if isinstance(lines, Lines):
                no_report = [pa.nulls(len(lines.table), kind) for kind in _REPORT.types]
                yield pa.table([*lines.table.columns, *no_report], shuffled.names)
            counts = {_BAD_LINES: len(left_out.dropped) + bool(left_out.failure), _FILTERED_LINES: left_out.filtered}
            if any(counts.values()) or left_out.doubts:
                yield pa.Table.from_pylist([counts, *({_DOUBT: doubt} for doubt in left_out.doubts)], shuffled)

    # Sorting by everything makes the order, and so the draws, independent of the shuffle's timing.
    lines = (
        _map_lines(source, as_lines, shuffled)
        .repartition(source.partitions() or 1, "key")
        .sortWithinPartitions(*fields)
    )
    return _mapped(lines, lambda batches: consume(_groups(batches, schema, name)), struct, in_pandas=False)


def _map_lines(source: Source, consume: Consumer, struct: pa.Schema) -> DataFrame:
    schema = source.schema
    item_type = source.item_type or ItemType()

    def parse(chunk: Chunk) -> Lines:
        return item_type.applied(check_lines(as_table(chunk, schema), schema))

    return map_parsed(source, parse, consume, struct)


def map_parsed(source: Source, parse: Callable[[Chunk], Any], consume: Consumer, struct: pa.Schema) -> DataFrame:
    """Parse each partition's chunks for `consume`. Where a file cannot be read further, it gets a failure."""
    schema = source.schema

    def mapped(frame: DataFrame, layout: ScanLayout) -> DataFrame:
        def parsed(batches: Iterable[Any]) -> Iterator[Any]:
            for origin, chunks in chunk_runs(batches, layout, schema):
                try:
                    for chunk in chunks:
                        origin = chunk.origin._replace(block=origin.block)
                        yield parse(replace(chunk, origin=origin))
                except InputError as error:
                    failure = Failure(str(error), is_set_aside=isinstance(error, layout.sets_aside or ()))
                    yield replace(ParsedRows.none(origin), failure=failure)

        in_pandas = layout.kind != "columns" and layout.pipe is None
        return _mapped(frame, lambda batches: consume(parsed(batches)), struct, in_pandas)

    return reduce(lambda one, other: one.union(other), (mapped(*scan) for scan in source.scans))


def map_whole_keys(lines: DataFrame, change: Callable[[pa.Table], pa.Table], schema: pa.Schema) -> DataFrame:
    """Apply `change` to tables that each hold all the lines of some keys, of a frame that is sorted by `key`."""

    def changed(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        return (change(pa.concat_tables(parts)) for parts in _whole_keys(map(pa.table, batches)) if parts)

    return _mapped(lines, changed, schema, in_pandas=False)


def _groups(batches: Iterable[pa.RecordBatch], schema: InputSchema, source: str) -> Iterator[ParsedRows]:
    """Make rows of lines that are sorted by key. The reports on the others come first, under no key."""
    left_out = Counter[str]()
    doubts: set[str] = set()

    def good_lines() -> Iterator[pa.Table]:
        for table in map(pa.table, batches):
            left_out.update({name: pc.sum(table.column(name)).as_py() or 0 for name in (_BAD_LINES, _FILTERED_LINES)})
            doubts.update(table.column(_DOUBT).drop_null().to_pylist())
            yield table.filter(table.column("key").is_valid()).drop_columns(_REPORT.names)

    for parts in _whole_keys(good_lines()):
        groups = group_lines(parts, schema, source)
        origin = groups.origin._replace(block=("", 0, this_partition()))
        yield replace(
            groups,
            origin=origin,
            unlisted=left_out[_BAD_LINES],
            filtered=left_out[_FILTERED_LINES],
            doubts=tuple(doubts),
        )
        left_out.clear()


def _whole_keys(tables: Iterable[pa.Table]) -> Iterator[list[pa.Table]]:
    """Gather tables that are sorted by `key` so that no key is cut in two. The last list may be empty."""
    held: list[pa.Table] = []
    for table in filter(len, tables):
        last_key_start = pc.index(table.column("key"), table.column("key")[-1]).as_py()
        if last_key_start > 0:
            yield [*held, table[:last_key_start]]
            held = []
        held.append(table[last_key_start:])
    yield held


def _mapped(frame: DataFrame, function: Consumer, schema: pa.Schema, in_pandas: bool) -> DataFrame:
    interface = calling_interface()

    def udf(batches: Iterator[Any]) -> Iterator[Any]:
        with called_from(interface):
            for table in function(with_strings_in_arrow(batches) if in_pandas else batches):
                # pyspark fails at an empty column of text from pandas 3.
                for batch in filter(len, table.cast(schema).to_batches()):
                    yield batch.to_pandas(integer_object_nulls=True) if in_pandas else batch
        tune_worker()

    mapper: Any = frame.mapInPandas if in_pandas else frame.mapInArrow
    return mapper(udf, from_arrow_schema(schema))


def tune_worker() -> None:
    """Spare a reused worker the two chores that pyspark has it do around every task."""
    # It collects garbage, which is slow with numba's many objects loaded.
    if not gc.get_freeze_count():
        gc.freeze()
    # It invalidates import caches, and each zip importer then reads its archive's whole index again.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
