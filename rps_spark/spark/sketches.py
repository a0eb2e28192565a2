"""Make each key's sketch on executors, so that the driver holds none of them.

Each partition adds up its larger keys, and sends on their totals and the rows of the others. So no executor holds a
hot key's rows, and a small key costs no reservoir until its rows are together. Keys travel in buckets, by their hash.
"""

from collections.abc import Iterable, Iterator
from itertools import count, groupby

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.option_names import called_from, calling_interface
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.hashing import hash_text
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark import payloads
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.private import create_frame
from rps_spark.spark.udf_input import this_partition
from rps_spark.spark.udfs import tune_worker
from rps_spark.state.sketches import SKETCH_COLUMN
from rps_spark.tasks.census import Census, TakingCensus
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import OnSkipped
from rps_spark.tasks.keyed_rows import KeyedRows
from rps_spark.tasks.per_key import KeyTotals, PerKey
from rps_spark.tasks.sketching import Sketching, key_sampling_for, sketch_tables

_SHUFFLED = pa.schema({"bucket": pa.int64(), "part": pa.int64(), "number": pa.int64(), "payload": pa.binary()})
# A bucket is a task. A few thousand small keys are worth one, and it should hold no more rows than a partition does.
_LEAST_ROWS_A_BUCKET = 5000
_MOST_ROWS_A_BUCKET = 1_000_000
_USUAL_BUCKETS = 32
_MOST_BUCKETS = 10_000


def sketch_frame(engine: SparkEngine, on_skipped: OnSkipped = None) -> tuple[DataFrame, Tally]:
    """Return the sketches as a DataFrame that has not run yet, and the tally of the input.

    A first pass names any bad row, and finds the time of the clock that all keys share.
    """
    options = engine.options
    schema = options.schema
    census, tally = engine.run(TakingCensus(options.settings, lists_keys=False, weighs=True), on_skipped)
    task = key_sampling_for(engine)
    sketching = Sketching(task, task.clock_after(census, tally), schema)
    buckets = _bucket_count(tally.rows, engine.source.partitions())
    struct = _carried_schema(schema)
    interface = calling_interface()

    def sketched(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        sketches = (sketch for totals in _of_each_bucket(task, batches) for sketch in sketching.sketches(totals))
        with called_from(interface):
            for table in _carried(sketches, schema):
                yield from table.to_batches()
        tune_worker()

    shuffled = (
        engine.map_partitions(task, lambda chunks: _in_buckets(task, chunks, buckets), _SHUFFLED)
        .repartition(buckets, "bucket")
        .sortWithinPartitions("bucket", "part", "number")
    )
    return _typed(shuffled.mapInArrow(sketched, from_arrow_schema(struct)), schema), tally


def _bucket_count(rows: int, partitions: int | None) -> int:
    usual = min(max(partitions or 0, _USUAL_BUCKETS), rows // _LEAST_ROWS_A_BUCKET + 1)
    return max(usual, min(rows // _MOST_ROWS_A_BUCKET, _MOST_BUCKETS))


def _in_buckets(task: PerKey, chunks: Iterable[CheckedRows], buckets: int) -> Iterator[pa.Table]:
    """Add up one partition. The rows that go on waiting are sent on whenever they are many."""
    part = this_partition()
    rng = generator(task.seed, task.batch, task.stage, part)
    numbers = count()

    def as_row(bucket: int, totals: KeyTotals) -> pa.Table:
        return pa.table([[bucket], [part], [next(numbers)], [payloads.pack(totals)]], schema=_SHUFFLED)

    def waiting_rows(total: KeyTotals) -> Iterator[pa.Table]:
        some = KeyedRows.concatenate(total.waiting)
        total.waiting = []
        total.left_waiting = 0
        for bucket, indexes in some.by_group(_buckets_of(some.keys.words, buckets)):
            yield as_row(bucket, KeyTotals(Census(), waiting=[some.take(indexes).compacted()]))

    total = task.start()
    for chunk in chunks:
        total = task.add(total, chunk, rng)
        if 2 * total.left_waiting > task.waiting_cells:
            yield from waiting_rows(total)
    total = task.flush(total, rng)
    if total.waiting:
        yield from waiting_rows(total)
    keys = list(total.totals)
    for key, bucket in zip(keys, _buckets_of(pa.array(keys, pa.string()), buckets).tolist(), strict=True):
        yield as_row(bucket, KeyTotals(Census(), {key: total.totals.pop(key)}))


def _buckets_of(keys: pa.Array, buckets: int) -> Ints:
    return (hash_text(keys) % np.uint64(buckets)).astype(np.int64)


def _of_each_bucket(task: PerKey, batches: Iterable[pa.RecordBatch]) -> Iterator[KeyTotals]:
    rows = (row for batch in batches for row in zip(batch["bucket"].to_pylist(), batch["payload"], strict=True))
    for bucket, members in groupby(rows, key=lambda row: row[0]):
        rng = generator(task.seed, task.batch, Stage.TREE, bucket)
        total = task.start()
        for _, payload in members:
            total = task.merge(total, payloads.unpack(payload.as_py()), rng)
        yield total


def _carried_schema(schema: InputSchema) -> pa.Schema:
    """Return the columns in which sketches reach Spark: the keys as text, and under plain names."""
    keys = {f"key_{place}": pa.string() for place in range(len(schema.by))}
    return pa.schema({**keys, SKETCH_COLUMN: pa.binary()})


def _carried(sketches: Iterable[tuple[str, bytes]], schema: InputSchema) -> Iterator[pa.Table]:
    names = _carried_schema(schema).names
    return (table.rename_columns(names) for table in sketch_tables(sketches, schema.changed(key_types=())))


def _typed(carried: DataFrame, schema: InputSchema) -> DataFrame:
    """Give the columns of the key their names and their types."""
    types = schema.found.key_types or ("string",) * len(schema.by)
    columns = []
    for place, (name, kind) in enumerate(zip(schema.by, types, strict=True)):
        text = F.col(f"key_{place}")
        if kind == "timestamp":
            # It was spelled in UTC, whatever the session's zone is.
            text = F.concat(text.cast("timestamp_ntz").cast("string"), F.lit("Z"))
        columns.append(text.cast(kind).alias(name))
    return carried.select(*columns, SKETCH_COLUMN)


def frame_of(spark: SparkSession, sketches: Iterable[tuple[str, bytes]], schema: InputSchema) -> DataFrame:
    """Return sketches that the driver holds as a DataFrame."""
    rows = [row for table in _carried(sketches, schema) for row in table.to_pylist()]
    return _typed(create_frame(spark, rows, from_arrow_schema(_carried_schema(schema))), schema)
