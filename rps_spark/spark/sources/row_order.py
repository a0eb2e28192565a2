"""Number the rows of a source across partitions.

Spark packs files into partitions by size, not by name. So rows are first counted block by block, a
block being a file's split or else a partition. Each executor is then told where its blocks end and
how many rows come before each, which is much cheaper than sending a file name with every row.
The JVM cannot count the rows of a file that is read whole, so the first reading does.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import SPMF_FORMATS
from rps_spark.reading.chunks import Block
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import Repartitioned
from rps_spark.spark.sources.scans import FILE, START, Scan, Source
from rps_spark.spark.udf_input import block_id
from rps_spark.storage.paths import from_uri
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import BlockSizes, Counted, sizes_of, starts_of_blocks, with_positions

# Grouping by a long name costs as much as reading the line, so only some rows carry theirs.
_NAME_EVERY = 1 << 10


Placing = Callable[[Iterator[Any]], Iterator[Any]]
"""Gives the chunks of one partition their positions."""


def placing_by(sizes: BlockSizes, counted: Counted) -> Placing:
    """Hand out positions by the sizes that an earlier pass found, and refuse blocks that have changed since."""
    starts = starts_of_blocks(sizes, counted)
    expected = {block: sizes[counted, block] for block in starts}

    def place(chunks: Iterator[CheckedRows]) -> Iterator[CheckedRows]:
        found = BlockSizes()
        for chunk in with_positions(chunks, counted, starts):
            found.update(sizes_of(chunk))
            yield chunk
        if any(size != expected.get(block, 0) for (kind, block), size in found.items() if kind is counted):
            raise Repartitioned(
                "the input, or the way that Spark splits it, changed while it was being read. Run this on a cached "
                "DataFrame or a copy that stays as it is, with a fixed number of executors."
            )

    return place


@contextmanager
def pinned(source: Source) -> Iterator[Source]:
    """Give a source whose partitions stay as they are: each action on a user's sorted frame draws new bounds."""
    cached = []
    try:
        for frame, _ in () if source.has_no_shuffle else source.scans:
            if not (frame.storageLevel.useDisk or frame.storageLevel.useMemory):
                cached.append(frame.persist())
    except Exception:
        # Serverless platforms cache nothing. One partition has no bounds, though it takes a single task.
        source = replace(source, scans=tuple(Scan(frame.coalesce(1), layout) for frame, layout in source.scans))
    try:
        yield source
    finally:
        for frame in cached:
            frame.unpersist()


@dataclass
class _Count:
    start: int
    name: str | None = None
    last: int = 0
    """The place of its last line: the partition above 33 bits of position."""
    rows: int = 0


def count_rows(source: Source, counted: Counted) -> tuple[Source, BlockSizes]:
    """Return the source with the ends of its blocks, and a quick count in the JVM for the main pass to confirm."""
    if source.schema.shape.group_by:
        raise InputError(
            f"on Spark the groups of a long table have no order, so {option('batch_size')} cannot make time steps of "
            f"them. Use {option('time_col')}, or --engine local."
        )
    split = [scan for scan in source.scans if scan.layout.kind != "files"]
    if not split:
        return source, BlockSizes()
    places = reduce(lambda one, other: one.union(other), (_places(scan, source.schema) for scan in split))
    found = _counts(places, _NAME_EVERY)
    if FILE in split[0].frame.columns and any(count.name is None for count in found):
        found = _counts(places, 1)
    ends = defaultdict[int, list[tuple[int, Block]]](list)
    sizes = BlockSizes()
    for count in sorted(found, key=lambda count: count.last):
        partition, position = divmod(count.last, 1 << 33)
        block = (from_uri(count.name or ""), count.start, block_id(partition, len(ends[partition])))
        ends[partition].append((position + 1, block))
        sizes[counted, block] = count.rows
    scans = [Scan(frame, replace(layout, block_ends=dict(ends))) for frame, layout in split]
    return replace(source, scans=(*scans, *source.scans[len(split) :])), sizes


def _places(scan: Scan, schema: InputSchema) -> DataFrame:
    name = F.col(FILE) if FILE in scan.frame.columns else F.lit(None).cast("string")
    start = F.col(START) if START in scan.frame.columns else F.lit(0)
    return scan.frame.select(name.alias(FILE), start.alias(START), _is_row(scan, schema).alias("is_row"))


def _counts(places: DataFrame, name_every: int) -> list[_Count]:
    frame = places.withColumn("place", F.monotonically_increasing_id())
    place = F.col("place")
    keys = {"part": F.shiftright(place, 33), "file": F.xxhash64(FILE), "start": F.col(START)}
    # Spark's quick hash map passes over keys that hold a null.
    keys["name"] = F.coalesce(F.when(place % name_every == 0, F.col(FILE)), F.lit(""))
    groups = frame.groupBy(*(key.alias(alias) for alias, key in keys.items()))
    counted: list[Row] = groups.agg(
        F.max(place).alias("last"), F.sum(F.col("is_row").cast("long")).alias("rows")
    ).collect()
    counts: dict[tuple[int, ...], _Count] = {}
    for row in counted:
        count = counts.setdefault(row[:3], _Count(row.start))
        count.name = count.name or row.name or None
        count.last = max(count.last, row.last)
        count.rows += row.rows or 0
    return list(counts.values())


def _is_row(scan: Scan, schema: InputSchema) -> Column:
    if scan.layout.kind != "lines":
        return F.lit(True)
    line = F.col("value").cast("string")
    marks = "@#%" if schema.format in SPMF_FORMATS else ""
    return reduce(lambda is_row, mark: is_row & ~line.startswith(mark), marks, F.octet_length(line) > 0)
