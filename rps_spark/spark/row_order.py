"""Number the rows of a frame across partitions, which --batch-size needs.

Spark packs files into partitions by size, not by name. So rows are counted block by block first,
and each executor is told how many rows come before each of its blocks.
"""

from dataclasses import dataclass, replace

from pyspark.sql import Column
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.formats.reading import SPMF_FORMATS
from rps_spark.spark.feeds import BLOCK, FILE, START
from rps_spark.spark.passes import Source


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


def count_rows(source: Source) -> tuple[Source, RowOrder]:
    """The source with a BLOCK column, and a quick count in the JVM for the main pass to confirm."""
    if source.reading.group_by:
        raise InputError(
            "on Spark the groups of a long table have no order, so --batch-size cannot make time steps of them. "
            "Use --time-col, or --engine local."
        )
    frame = source.frame
    if FILE in frame.columns:
        keys = [name for name in (FILE, START) if name in frame.columns]
        # Only splits are hashed here; the main pass does it for each row, to spare sending the name.
        counted = (
            frame.groupBy(*keys).agg(F.count_if(_is_row(source)).alias("rows")).withColumn(BLOCK, F.xxhash64(*keys))
        )
        frame = frame.withColumn(BLOCK, F.xxhash64(*keys))
    else:
        keys, frame = [BLOCK], frame.withColumn(BLOCK, F.spark_partition_id().cast("long"))
        counted = frame.groupBy(BLOCK).agg(F.count_if(_is_row(source)).alias("rows"))
    blocks = sorted(counted.collect(), key=lambda block: [block[key] for key in keys])
    return replace(source, frame=frame), RowOrder({block[BLOCK]: block["rows"] for block in blocks})


def _is_row(source: Source) -> Column:
    if source.feed.kind != "lines":
        return F.lit(True)
    first = F.substring(F.ltrim(F.col("value").cast("string")), 1, 1)
    return ~first.isin("", *("@#%" if source.reading.format in SPMF_FORMATS else ""))
