"""Have executors write sketches to a table, or to a folder that keeps its hidden files."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from rps_spark.cluster.locations import open_folder, spark_location
from rps_spark.reading.files.dead_files import DELTA_LOG
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.private import arrow_schema_of
from rps_spark.spark.shared_disk import write_whole
from rps_spark.spark.sources.files import READER_OPTIONS, UNCHECKED_FILES
from rps_spark.spark.sources.frames import column
from rps_spark.spark.table_outputs import table_name, write_table
from rps_spark.state.sketches import SKETCH_COLUMN, check_same_key
from rps_spark.storage.folder import Folder
from rps_spark.storage.paths import is_hidden, local_path
from rps_spark.storage.permissions import Umask, make_folder, narrow, narrow_one, umask_of
from rps_spark.writing.outputs import Outputs

_STAGING = "_rps_writing"
_WHOLE = "_rps_whole"
_IS_NEW = "_rps_is_new"


def write_sketches(sketches: DataFrame, target: Outputs, umask: Umask) -> int:
    """Have executors write to a table or a Parquet folder, where other keys stay. Return how many sketches it has."""
    assert target.output
    spark = sketches.sparkSession
    path = local_path(target.output)
    if path:
        make_folder(path, umask)
        narrow_one(Path(path), umask)
    with plain_errors():
        if target.is_table:
            name, exists = table_name(spark, target)
            both = _with_other_keys(sketches, spark.table(name), target.output) if exists else sketches
            count = spark.table(write_table(spark, both, target)).count()
        else:
            count = _replace_parquet_files(sketches, target.output)
    if path:
        narrow([*Path(path).glob("*.parquet"), Path(path, "_SUCCESS"), Path(path, DELTA_LOG)], umask_of(Path(path)))
    return count


def _with_other_keys(new: DataFrame, old: DataFrame, location: str) -> DataFrame:
    """Return the new sketches, and the old ones of other keys. A join would have the new ones made twice."""
    check_same_key(old.columns, new.columns, location)
    stored = dict(old.dtypes)
    tagged = new.select(*(column(name).cast(stored[name]).alias(name) for name in new.columns), F.lit(1).alias(_IS_NEW))
    both = tagged.unionByName(old.withColumn(_IS_NEW, F.lit(0)))
    of_key = Window.partitionBy(*(column(name) for name in new.columns if name != SKETCH_COLUMN))
    return both.withColumn(_IS_NEW, F.col(_IS_NEW) == F.max(_IS_NEW).over(of_key)).where(_IS_NEW).drop(_IS_NEW)


def _replace_parquet_files(sketches: DataFrame, location: str) -> int:
    """Put new files in place of a folder's visible ones, once they are whole. Spark's overwrite would delete it all."""
    spark = sketches.sparkSession
    folder = open_folder(location, spark)
    base = spark_location(location).rstrip("/")
    staging = f"{base}/{_STAGING}"

    def write(rows: DataFrame) -> DataFrame:
        rows.write.options(**UNCHECKED_FILES).mode("overwrite").parquet(staging)
        return spark.read.options(**READER_OPTIONS).schema(rows.schema).parquet(staging)

    # A run that was killed within the exchange may have left the only copy of other keys there.
    _exchange(folder)
    if not all(map(is_hidden, folder.names(""))):
        sketches = _with_other_keys(sketches, spark.read.options(**READER_OPTIONS).parquet(base), location)
    count = write_whole(sketches, location, write).count()
    folder.write(f"{_STAGING}/{_WHOLE}", [json.dumps(folder.names(_STAGING)).encode()])
    _exchange(folder)
    return count


def _exchange(folder: Folder) -> None:
    """Move the staged files in and delete the other visible ones, if the former are whole. It may be repeated."""
    listed = folder.read(f"{_STAGING}/{_WHOLE}")
    if listed is None:
        return
    staged = json.loads(listed)
    names = folder.names("")
    for name in (name for name in names if not is_hidden(name) and name not in staged):
        folder.delete(name)
        folder.delete(f".{name}.crc")
    for name in (name for name in staged if name not in names):
        folder.move(f"{_STAGING}/{name}", name)
    folder.delete_folder(_STAGING)


def collected_sketches(sketches: DataFrame, at_once: int) -> Iterator[pa.Table]:
    """Bring a frame of sketches to the driver, so many at a time."""
    schema = arrow_schema_of(sketches.schema)
    # pyspark would give an instant in the driver's zone, and without it.
    instants = [name for name, kind in sketches.dtypes if kind == "timestamp"]
    with plain_errors():
        rows = sketches.withColumns({name: F.unix_micros(column(name)) for name in instants}).toLocalIterator()
        while some := list(islice(rows, at_once)):
            yield pa.table(list(map(list, zip(*some, strict=True))), schema=schema)
