"""Number the rows of a frame across partitions, which --batch-size needs.

Spark packs files into partitions by size, not by name. So rows are first counted block by block, a
block being a file's split or else a partition. Each executor is then told where its blocks end and
how many rows come before each, which is much cheaper than sending a file name with every row.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.formats.reading import SPMF_FORMATS
from rps_spark.spark.feeds import FILE, START, block_id
from rps_spark.spark.passes import Source

# Grouping by a long name costs as much as reading the line, so only some rows carry theirs.
_NAME_EVERY = 128


@dataclass(frozen=True)
class RowOrder:
    """How many rows each block has, in the order of the input."""

    counts: dict[int, int]

    def passed(self) -> dict[int, int]:
        before, total = {}, 0
        for block, count in self.counts.items():
            before[block], total = total, total + count
        return before

    def corrected(self, found: dict[int, int]) -> "RowOrder":
        return RowOrder({block: found.get(block, 0) for block in self.counts})


@dataclass
class _Block:
    start: int
    name: str | None = None
    last: int = 0
    """The place of its last line: the partition above 33 bits of position."""
    rows: int = 0


def count_rows(source: Source) -> tuple[Source, RowOrder]:
    """The source with the ends of its blocks, and a quick count in the JVM for the main pass to confirm."""
    if source.reading.group_by:
        raise InputError(
            "on Spark the groups of a long table have no order, so --batch-size cannot make time steps of them. "
            "Use --time-col, or --engine local."
        )
    blocks = _blocks(source, 1 if source.feed.kind == "files" else _NAME_EVERY)
    if FILE in source.frame.columns and any(block.name is None for block in blocks):
        blocks = _blocks(source, 1)
    ends, numbered = defaultdict[int, list[int]](list), []
    for block in sorted(blocks, key=lambda block: block.last):
        partition, position = divmod(block.last, 1 << 33)
        numbered.append((block.name or "", block.start, block_id(partition, len(ends[partition])), block.rows))
        ends[partition].append(position + 1)
    order = RowOrder({number: rows for _, _, number, rows in sorted(numbered)})
    return replace(source, feed=replace(source.feed, block_ends=dict(ends))), order


def _blocks(source: Source, name_every: int) -> list[_Block]:
    frame = source.frame.withColumn("_rps_place", F.monotonically_increasing_id())
    place = F.col("_rps_place")
    name = F.col(FILE) if FILE in frame.columns else F.lit(None).cast("string")
    start = F.col(START) if START in frame.columns else F.lit(0)
    keys = {"part": F.shiftright(place, 33), "file": F.xxhash64(name), "start": start}
    keys["name"] = F.when(place % name_every == 0, name)
    groups = frame.groupBy(*(key.alias(alias) for alias, key in keys.items()))
    counted: list[Row] = groups.agg(F.max(place).alias("last"), F.count_if(_is_row(source)).alias("rows")).collect()
    blocks: dict[tuple[int, ...], _Block] = {}
    for row in counted:
        block = blocks.setdefault(row[:3], _Block(row.start))
        block.name, block.last, block.rows = block.name or row.name, max(block.last, row.last), block.rows + row.rows
    return list(blocks.values())


def _is_row(source: Source) -> Column:
    if source.feed.kind != "lines":
        return F.lit(True)
    first = F.ascii(F.col("value").cast("string"))
    return ~first.isin(0, *(b"@#%" if source.reading.format in SPMF_FORMATS else b""))
