"""Merge the subtotals of partitions in a tree, so that what the driver receives does not follow their number."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.option_names import for_same_caller
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.spark.payloads import pack, unpack
from rps_spark.spark.udfs import tune_worker
from rps_spark.tasks.engine import AnyTask, Subtotal, merge_all

# Up to this many partitions report straight to the driver; a shuffle would cost more than they do.
DIRECT_PARTITIONS = 4
FAN_IN = 64
SCHEMA = pa.schema({"part": pa.int64(), "payload": pa.binary()})


def as_row(part: int, subtotal: Subtotal) -> pa.Table:
    return pa.table({"part": [part], "payload": [pack(subtotal)]}, SCHEMA)


def merge(subtotals: DataFrame, partitions: int | None, task: AnyTask, seed: int) -> tuple[Subtotal, int]:
    """Merge all subtotals into one, and also return how many bytes reached the driver."""
    merge_on_executor = for_same_caller(merge_all)

    def level(frame: DataFrame, fan_in: int | None, stage: Stage) -> DataFrame:
        """Merge each `fan_in` neighbours into one on executors, or with None, all of them."""

        def merge_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            rows = (row for batch in batches for row in zip(batch["part"].to_pylist(), batch["payload"], strict=True))
            for group, members in groupby(rows, key=lambda row: row[0] // fan_in if fan_in else 0):
                parts = (unpack(payload.as_py()) for _, payload in members)
                subtotal = merge_on_executor(task, parts, generator(seed, task.batch, stage, group))
                yield from as_row(group, subtotal).to_batches()
            tune_worker()

        if fan_in is None:
            shuffled = frame.repartition(1)
        elif partitions is None:
            shuffled = frame.repartition(F.floor(F.col("part") / fan_in))
        else:
            # In a stream Spark would not merge its 200 partitions, and would start Python for each.
            shuffled = frame.repartition(math.ceil(partitions / fan_in), F.floor(F.col("part") / fan_in))
        return shuffled.sortWithinPartitions("part").mapInArrow(merge_groups, frame.schema)

    if partitions is None or partitions > FAN_IN:
        subtotals = level(subtotals, FAN_IN, Stage.TREE)
    if partitions is None or partitions > DIRECT_PARTITIONS:
        subtotals = level(subtotals, None, Stage.ROOT)
    payloads = [payload for _, payload in sorted(subtotals.collect(), key=lambda row: row.part)]
    merged = merge_all(task, map(unpack, payloads), generator(seed, task.batch, Stage.DRIVER))
    return merged, sum(map(len, payloads))
