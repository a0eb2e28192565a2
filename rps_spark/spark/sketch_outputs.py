"""Have executors write sketches to a table, or to a folder that keeps its hidden files."""

import os
from pathlib import Path

from pyspark.sql import DataFrame

from rps_spark.cluster.locations import open_folder, spark_location
from rps_spark.reading.files.dead_files import DELTA_LOG
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.shared_disk import write_whole
from rps_spark.spark.sources.files import READER_OPTIONS, UNCHECKED_FILES
from rps_spark.spark.table_outputs import write_table
from rps_spark.storage.paths import is_hidden, local_path
from rps_spark.storage.permissions import Umask, make_folder, narrow, narrow_one, umask_of
from rps_spark.writing.outputs import Outputs

_STAGING = "_rps_writing"


def write_sketches(sketches: DataFrame, target: Outputs, umask: Umask) -> int:
    """Have executors write a table or a folder of Parquet files, and return how many sketches there are."""
    assert target.output
    spark = sketches.sparkSession
    path = local_path(target.output)
    if path and os.path.isfile(path):
        os.remove(path)
    if path:
        make_folder(path, umask)
        narrow_one(Path(path), umask)
    with plain_errors():
        if target.is_table:
            count = spark.table(write_table(spark, sketches, target)).count()
        else:
            count = _replace_parquet_files(sketches, target.output)
    if path:
        narrow([*Path(path).glob("*.parquet"), Path(path, "_SUCCESS"), Path(path, DELTA_LOG)], umask_of(Path(path)))
    return count


def _replace_parquet_files(sketches: DataFrame, location: str) -> int:
    """Put new files in place of a folder's visible ones, once they are whole. Spark's overwrite would delete it all."""
    spark = sketches.sparkSession
    folder = open_folder(location, spark)
    staging = f"{spark_location(location).rstrip('/')}/{_STAGING}"

    def write(rows: DataFrame) -> DataFrame:
        rows.write.options(**UNCHECKED_FILES).mode("overwrite").parquet(staging)
        return spark.read.options(**READER_OPTIONS).schema(rows.schema).parquet(staging)

    count = write_whole(sketches, location, write).count()
    names = folder.names("")
    for name in (name for name in names if not is_hidden(name)):
        folder.delete(name)
        folder.delete(f".{name}.crc")
    for name in (name for name in folder.names(_STAGING) if name not in names or not is_hidden(name)):
        folder.move(f"{_STAGING}/{name}", name)
    folder.delete_folder(_STAGING)
    return count
