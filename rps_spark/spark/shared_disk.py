"""Notice rows that executors wrote to a disk of their own.

A job commits only the files that the driver can list, and Spark reads what is left without complaint.
"""

from collections.abc import Callable

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType

from rps_spark.cluster.hadoop_client import is_connect
from rps_spark.errors import InputError
from rps_spark.storage.paths import local_path


def write_whole(frame: DataFrame, location: str, write: Callable[[DataFrame], DataFrame]) -> DataFrame:
    """Have `write` store a frame and return what reads it back. On a local path, refuse if that has other rows."""
    if local_path(location) is None:
        return write(frame)
    if is_connect(frame):
        stored = write(frame)
        check_rows_written(frame.count(), stored.count(), location)
        return stored
    written = frame.sparkSession.sparkContext.accumulator(0)

    def counting(flags: pd.Series) -> pd.Series:
        written.add(len(flags))
        return flags

    counted = F.pandas_udf(counting, BooleanType()).asNondeterministic()  # type: ignore[call-overload]
    stored = write(frame.where(counted(F.lit(True))))
    check_rows_written(written.value, stored.count(), location)
    return stored


def check_rows_written(written: int, found: int, location: str) -> None:
    if found != written:
        raise InputError(
            f"executors wrote {written:,} rows to {location}, and the driver finds {found:,} there, so they do not "
            "share that disk. Give a URI, such as hdfs:///path or s3a://bucket/path, or a path that every node mounts."
        )
