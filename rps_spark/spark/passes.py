"""Run a function over the records of a frame, on executors, in a pandas or Arrow UDF."""

import gc
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from rps_spark.errors import InputError
from rps_spark.formats.chunks import GROUPS, Chunk, Origin, Records, Reject
from rps_spark.formats.columns import find_columns
from rps_spark.formats.decode import as_table, decode
from rps_spark.formats.long_tables import check_lines, group_lines, line_fields
from rps_spark.formats.reading import Reading
from rps_spark.patterns.compiled import Ints
from rps_spark.spark.feeds import FILE, PLACE_COLUMNS, Fed, Feed, feed_chunks, with_strings_in_arrow

Consumer = Callable[[Iterator[Any]], Iterable[pa.Table]]
_BAD_LINES = "bad_lines"


@dataclass(frozen=True)
class Source:
    frame: DataFrame
    feed: Feed
    reading: Reading
    counts_partitions: bool = False
    """Whether asking for the number of partitions is cheap: it would run a shuffle in the plan."""
    whole_items: bool = False
    """Whether the items of a long table in JSON are integers."""
    has_names: bool = False
    """Whether its first file names items in @ITEM lines."""

    def without_places(self) -> "Source":
        """File names would double what is sent to Python, so only the pass that looks for bad rows has them."""
        names = [name for name in PLACE_COLUMNS if name != FILE or self.feed.kind != "files"]
        return replace(self, frame=self.frame.drop(*names))

    def schema(self) -> pa.Schema:
        """Of typed columns, under their own names."""
        return pa.schema(zip(self.feed.columns, to_arrow_schema(self.frame.schema).types, strict=False))

    def item_type(self) -> pa.DataType:
        """Of a long table."""
        if self.feed.kind != "columns":
            return pa.int64() if self.whole_items else pa.string()
        name = find_columns(self.feed.columns, self.reading, self.feed.name).item
        kind = self.schema().field(name).type
        return pa.string() if kind in (pa.binary(), pa.null()) else kind


class Piece(NamedTuple):
    """A chunk's outcome, of whatever kind the pass asked for, or the failure of a whole file."""

    value: Any
    origin: Origin
    block: int = 0
    start: int = 0
    numbers: Ints | None = None
    failure: Reject | None = None


def map_chunks(source: Source, work: Callable[[Chunk], Any], consume: Consumer, schema: pa.Schema) -> DataFrame:
    """`consume` gets a partition's pieces, each holding what `work` made of a chunk."""
    feed, reading = source.feed, source.reading

    def pieces(batches: Iterable[Any]) -> Iterator[Piece]:
        for fed in feed_chunks(batches, feed, reading):
            yield from _pieces(fed, work, feed.kind == "files" and feed.forgives_files, reading)

    return _mapped(source.frame, lambda batches: consume(pieces(batches)), schema, in_pandas=feed.kind != "columns")


def map_records(source: Source, consume: Consumer, schema: pa.Schema) -> DataFrame:
    """`consume` gets a partition's pieces, each holding Records. A long table is grouped first."""
    reading = source.reading
    if not reading.group_by:
        return map_chunks(source, lambda chunk: decode(chunk, reading), consume, schema)
    fields = {name: kind or source.item_type() for name, kind in line_fields(reading).items()}
    layout = pa.schema({**fields, _BAD_LINES: pa.int64()})

    def as_lines(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        for piece in pieces:
            if not piece.failure:
                yield piece.value.table.append_column(_BAD_LINES, pa.nulls(len(piece.value.table), pa.int64()))
            if bad_lines := 1 if piece.failure else len(piece.value.rejects):
                yield pa.Table.from_pylist([{_BAD_LINES: bad_lines}], layout)

    lines = map_chunks(source, lambda chunk: check_lines(as_table(chunk, reading), reading), as_lines, layout)
    # Sorting by everything makes the order, and so the draws, independent of the shuffle's timing.
    together = lines.repartition(shuffle_partitions(source.frame), "key").sortWithinPartitions(*fields)
    return _mapped(together, lambda batches: consume(_groups(batches, reading)), schema, in_pandas=False)


def shuffle_partitions(frame: DataFrame) -> int:
    setting = frame.sparkSession.conf.get("spark.sql.shuffle.partitions") or ""
    return int(setting) if setting.isdigit() else 200


def _pieces(fed: Fed, work: Callable[[Chunk], Any], forgives: bool, reading: Reading) -> Iterator[Piece]:
    try:
        for chunk in fed.chunks:
            yield Piece(work(chunk), chunk.origin, fed.block, fed.start, fed.numbers)
    except InputError as error:
        if not forgives:
            raise
        if reading.on_bad_row == "fail":
            raise InputError(f"{error} Or use --on-bad-row skip to set this file aside and go on.") from None
        yield Piece(
            None,
            Origin(fed.origin.source, "the rest of the file"),
            fed.block,
            failure=Reject(0, str(error), ""),
        )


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
