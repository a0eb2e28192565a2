"""Run a function over the records of a frame, on executors, in a pandas or Arrow UDF."""

import gc
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import GROUPS, Chunk, Origin, Records
from rps_spark.reading.decode import as_table, decode
from rps_spark.reading.files.storage import Entry
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.long_tables import ItemType, Lines, check_lines, group_lines, line_fields
from rps_spark.spark.failures import BadRowsFound
from rps_spark.spark.sources.scans import PLACE_COLUMNS, Block, Fed, Feed, feed_chunks, with_strings_in_arrow

Consumer = Callable[[Iterator[Any]], Iterable[pa.Table]]
_BAD_LINES = "bad_lines"


class Scan(NamedTuple):
    frame: DataFrame
    feed: Feed

    def schema(self) -> pa.Schema:
        """Of typed columns, under their own names."""
        stored = zip(self.feed.columns, to_arrow_schema(self.frame.schema).types, strict=False)
        return pa.schema([*stored, *((name, pa.string()) for name in self.feed.partitions)])


@dataclass(frozen=True)
class Source:
    scans: tuple[Scan, ...]
    """Files that differ in size or in their columns are read in different ways."""
    reading: Reading
    counts_partitions: bool = False
    """Whether asking for the number of partitions is cheap: it would run a shuffle in the plan."""
    item_type: ItemType | None = None
    """Of a long table, once it is known."""
    files: tuple[Entry, ...] = ()

    def without_places(self) -> "Source":
        """File names would double what is sent to Python, so only the pass that looks for bad rows has them."""

        def bare(frame: DataFrame, feed: Feed) -> Scan:
            return Scan(frame if feed.kind == "files" or feed.partitions else frame.drop(*PLACE_COLUMNS), feed)

        return replace(self, scans=tuple(bare(*scan) for scan in self.scans))

    def omitting_nulls(self) -> "Source":
        """Once some JSON message has had the fields in use, one without them has null there."""
        return replace(self, scans=tuple(Scan(frame, replace(feed, omits_nulls=True)) for frame, feed in self.scans))


class Failure(NamedTuple):
    """Why a file could not be read to its end."""

    reason: str
    is_set_aside: bool


class Piece(NamedTuple):
    """A chunk's outcome, of whatever kind the pass asked for, or the failure of a file."""

    value: Any
    origin: Origin
    block: Block = ("", 0, 0)
    start: int = 0
    numbers: Ints | None = None
    failure: Failure | None = None


def map_chunks(
    source: Source, work: Callable[[Chunk], Any], consume: Consumer, schema: pa.Schema, searching: bool = False
) -> DataFrame:
    """`consume` gets a partition's pieces, each holding what `work` made of a chunk.

    A file that cannot be read raises the alarm, unless it is set aside or the pass is `searching` for it.
    """
    reading = source.reading

    def mapped(frame: DataFrame, feed: Feed) -> DataFrame:
        def pieces(batches: Iterable[Any]) -> Iterator[Piece]:
            for fed in feed_chunks(batches, feed, reading):
                yield from _pieces(fed, work, feed, searching)

        return _mapped(frame, lambda batches: consume(pieces(batches)), schema, in_pandas=feed.kind != "columns")

    return reduce(lambda one, other: one.union(other), (mapped(*scan) for scan in source.scans))


def map_records(source: Source, consume: Consumer, schema: pa.Schema, searching: bool = False) -> DataFrame:
    """`consume` gets a partition's pieces, each holding Records. A long table is grouped first."""
    reading = source.reading
    if not reading.group_by:
        return map_chunks(source, lambda chunk: decode(chunk, reading), consume, schema, searching)
    fields = {name: kind or item_type_of(source).kind for name, kind in line_fields(reading).items()}
    layout = pa.schema({**fields, _BAD_LINES: pa.int64()})

    def as_lines(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        for piece in pieces:
            if not piece.failure:
                yield piece.value.table.append_column(_BAD_LINES, pa.nulls(len(piece.value.table), pa.int64()))
            if bad_lines := 1 if piece.failure else len(piece.value.rejects):
                yield pa.Table.from_pylist([{_BAD_LINES: bad_lines}], layout)

    lines = map_chunks(source, line_checker(source), as_lines, layout, searching)
    # Sorting by everything makes the order, and so the draws, independent of the shuffle's timing.
    together = lines.repartition(shuffle_partitions(source), "key").sortWithinPartitions(*fields)
    return _mapped(together, lambda batches: consume(_groups(batches, reading)), schema, in_pandas=False)


def item_type_of(source: Source) -> ItemType:
    return source.item_type or ItemType(pa.string(), "")


def line_checker(source: Source) -> Callable[[Chunk], Lines]:
    reading, item_type = source.reading, item_type_of(source)
    return lambda chunk: item_type.applied(check_lines(as_table(chunk, reading), reading), chunk.origin.source)


def shuffle_partitions(source: Source) -> int:
    setting = source.scans[0].frame.sparkSession.conf.get("spark.sql.shuffle.partitions") or ""
    return int(setting) if setting.isdigit() else 200


def _pieces(fed: Fed, work: Callable[[Chunk], Any], feed: Feed, searching: bool) -> Iterator[Piece]:
    origin = fed.origin
    try:
        for chunk in fed.chunks:
            origin = chunk.origin
            yield Piece(work(chunk), origin, fed.block, fed.start, fed.numbers)
    except InputError as error:
        failure = Failure(str(error), is_set_aside=isinstance(error, feed.sets_aside or ()))
        if not (failure.is_set_aside or searching):
            raise BadRowsFound(failure.reason) from None
        yield Piece(None, origin, fed.block, fed.start, failure=failure)


def _groups(batches: Iterable[pa.RecordBatch], reading: Reading) -> Iterator[Piece]:
    """Lines sorted by key, as whole groups. Bad lines come first, as counts under no key."""

    def piece(parts: list[pa.Table], bad_lines: int) -> Piece:
        records: Records = group_lines(parts, reading)
        return Piece(replace(records, unlisted=bad_lines), GROUPS)

    held: list[pa.Table] = []
    bad_lines = 0
    for batch in batches:
        table = pa.table(batch)
        bad_lines += pc.sum(table.column(_BAD_LINES)).as_py() or 0
        table = table.filter(table.column("key").is_valid()).drop_columns(_BAD_LINES)
        if not len(table):
            continue
        last_group = pc.index(table.column("key"), table.column("key")[-1]).as_py()
        if last_group > 0:
            yield piece([*held, table[:last_group]], bad_lines)
            held, bad_lines = [], 0
        held.append(table[last_group:])
    yield piece(held, bad_lines)


def _mapped(
    frame: DataFrame,
    function: Callable[[Iterable[Any]], Iterable[pa.Table]],
    schema: pa.Schema,
    in_pandas: bool,
) -> DataFrame:
    def udf(batches: Iterable[Any]) -> Iterator[Any]:
        for table in function(with_strings_in_arrow(batches) if in_pandas else batches):
            for batch in table.cast(schema).to_batches():
                yield batch.to_pandas(integer_object_nulls=True) if in_pandas else batch
        settle_worker()

    return (frame.mapInPandas if in_pandas else frame.mapInArrow)(udf, from_arrow_schema(schema))


def settle_worker() -> None:
    """Spare a reused worker the two chores that pyspark has it do around every task."""
    # It collects garbage, which is slow with numba's many objects loaded.
    if not gc.get_freeze_count():
        gc.freeze()
    # It invalidates import caches, and each zip importer then reads its archive's whole index again.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
