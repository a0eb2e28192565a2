"""One batch on Spark: executors weigh rows and shortlist them, and shortlists merge on their way to the driver."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.settings import Settings
from rps_spark.sampling.shortlist import Shortlist
from rps_spark.spark.bad_rows import naming_bad_rows, take_piece
from rps_spark.spark.failures import Repartitioned, plain_errors
from rps_spark.spark.passes import Piece, Source, map_records, settle_worker, shuffle_partitions
from rps_spark.spark.session import is_connect
from rps_spark.spark.sources.row_order import count_rows, rows_before
from rps_spark.spark.sources.scans import Block, this_partition
from rps_spark.state.packing import pack, unpack
from rps_spark.tasks.checking import Clock, folded
from rps_spark.tasks.options import Job

# Up to this many partitions report straight to the driver; a shuffle would cost more than they do.
DIRECT_PARTITIONS = 4
FAN_IN = 64
_SCHEMA = pa.schema({"part": pa.int64(), "payload": pa.binary()})


class Gathered(NamedTuple):
    shortlist: Shortlist
    blocks: Counter[Block]
    """How many rows each block had."""
    received: int = 0
    """Bytes that reached the driver."""


def shortlist_batch(source: Source, job: Job, clock: Clock, exact_ages: bool) -> Gathered:
    """One action, but for --batch-size, which counts rows first if damping or `exact_ages` needs their steps."""
    with naming_bad_rows(source, job):
        if not job.settings.batch_size:
            return _gather(source, job, clock, None)
        if not (job.settings.rate or exact_ages):
            return _ageless(_gather(source, job, clock, None))
        with suppress(Repartitioned), plain_errors():
            return _gather_in_order(source, job, clock)
        with _pinned(source):
            # Spark also plans its splits by the number of cores, which changes while a cluster grows.
            with suppress(Repartitioned), plain_errors():
                return _gather_in_order(source, job, clock)
            return _gather_in_order(source, job, clock)


@contextmanager
def _pinned(source: Source) -> Iterator[None]:
    """Cache a user's frame for a while: each action on a sorted one draws new bounds for its partitions."""
    frames = [frame for frame, _ in source.scans if not source.counts_partitions and not frame.storageLevel.useDisk]
    frames = [frame.persist(StorageLevel.MEMORY_AND_DISK) for frame in frames if not frame.storageLevel.useMemory]
    try:
        yield
    finally:
        for frame in frames:
            frame.unpersist()


def _gather_in_order(source: Source, job: Job, clock: Clock) -> Gathered:
    source, counts = count_rows(source)
    assumed = rows_before(counts)
    gathered = _gather(source, job, clock, assumed)
    found = rows_before(gathered.blocks)
    is_right = all(assumed.get(block, 0) == before for block, before in found.items())
    return gathered if is_right else _gather(source, job, clock, found)


def _ageless(gathered: Gathered) -> Gathered:
    reservoir = gathered.shortlist.reservoir
    if reservoir.slots is not None:
        reservoir = replace(reservoir, slots=replace(reservoir.slots, times=np.full(len(reservoir.slots.rows), np.nan)))
    return gathered._replace(shortlist=replace(gathered.shortlist, reservoir=reservoir))


def _gather(source: Source, job: Job, clock: Clock, passed: dict[Block, int] | None) -> Gathered:
    settings = job.settings

    def shortlist_partition(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        partition = this_partition()
        rng = generator(settings.seed, clock.batch, Stage.PARTITION, partition)
        shortlist, blocks = Shortlist(), Counter[Block]()
        for piece in pieces:
            taken, tally = take_piece(piece, job)
            if taken is None:
                shortlist = replace(shortlist, tally=shortlist.tally + tally)
                continue
            before = blocks[piece.block] + (passed or {}).get(piece.block, 0)
            shortlist = folded(shortlist, taken, clock.steps(taken, before, settings), settings, rng)
            blocks[piece.block] += tally.records
        yield _row(partition, Gathered(shortlist, Counter() if passed is None else blocks))

    parts = map_records(source.without_places(), shortlist_partition, _SCHEMA)
    partitions = _partitions(source)
    if partitions is None or partitions > FAN_IN:
        parts = _merged_by(parts, FAN_IN, Stage.TREE, settings, clock)
    if partitions is None or partitions > DIRECT_PARTITIONS:
        parts = _merged_by(parts, None, Stage.ROOT, settings, clock)
    payloads = [bytes(payload) for _, payload in sorted(parts.collect(), key=lambda row: row.part)]
    gathered = _merged(payloads, settings, generator(settings.seed, clock.batch, Stage.DRIVER))
    return gathered._replace(received=sum(map(len, payloads)))


def _partitions(source: Source) -> int | None:
    if source.reading.group_by:
        return shuffle_partitions(source)
    if not source.counts_partitions or is_connect(source.scans[0].frame):
        return None
    return sum(frame._jdf.queryExecution().toRdd().getNumPartitions() for frame, _ in source.scans)


def _merged_by(parts: DataFrame, fan_in: int | None, stage: Stage, settings: Settings, clock: Clock) -> DataFrame:
    """One level of the tree: each `fan_in` neighbours become one, or all do."""

    def merge_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = (row for batch in batches for row in zip(batch["part"].to_pylist(), batch["payload"], strict=True))
        for group, members in groupby(rows, key=lambda row: row[0] // fan_in if fan_in else 0):
            rng = generator(settings.seed, clock.batch, stage, group)
            yield from _row(group, _merged((payload.as_py() for _, payload in members), settings, rng)).to_batches()
        settle_worker()

    shuffled = parts.repartition(F.floor(F.col("part") / fan_in)) if fan_in else parts.repartition(1)
    return shuffled.sortWithinPartitions("part").mapInArrow(merge_groups, parts.schema)


def _merged(payloads: Iterable[bytes], settings: Settings, rng: np.random.Generator) -> Gathered:
    shortlist, blocks = Shortlist(), Counter[Block]()
    for payload in payloads:
        reservoir, tally, facts, _ = unpack(payload)
        shortlist = shortlist.merged(reservoir.as_side(), tally, settings, rng)
        blocks.update({tuple(block): rows for block, rows in facts["blocks"]})
    return Gathered(shortlist, blocks)


def _row(part: int, gathered: Gathered) -> pa.Table:
    payload = pack(gathered.shortlist.reservoir, gathered.shortlist.tally, {"blocks": list(gathered.blocks.items())})
    return pa.table({"part": [part], "payload": [payload]}, _SCHEMA)
