"""All that is used of Spark beyond its public API, each with the reason."""

import inspect
from typing import Any, cast

import pyarrow as pa
from pyspark import SparkContext
from pyspark.find_spark_home import _find_spark_home
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import DataType, StructType

from rps_spark.cluster.hadoop_client import HadoopClient, is_connect

PATHS_ARE_NO_GLOBS = {"__globPaths__": "false"}
"""Hadoop's globs fail at any colon, even escaped ones. Spark's own file stream sets this for the same reason."""


def has_context() -> bool:
    """Tell whether this process has a SparkContext. The public way to ask, `getOrCreate`, would start one."""
    return SparkContext._active_spark_context is not None


def has_jvm() -> bool:
    return SparkContext._gateway is not None


def start_jvm() -> None:
    """Start the JVM with no settings on its command line, where the public way to one would put all of them."""
    SparkContext._ensure_initialized()


def java_version() -> int:
    jvm: Any = SparkContext._jvm
    return int(jvm.System.getProperty("java.specification.version").removeprefix("1."))


def spark_home() -> str:
    return str(_find_spark_home())


def create_frame(spark: Any, rows: Any, schema: Any) -> DataFrame:
    """Make a DataFrame without making `spark`, which may be a stream's own copy, the active session."""
    before = SparkSession._activeSession
    frame = spark.createDataFrame(rows, schema)
    SparkSession._activeSession = before
    return cast(DataFrame, frame)


def input_files(frame: Any) -> list[str]:
    """List a frame's files in one go. On a classic session, `inputFiles` makes a round trip for each."""
    if is_connect(frame):
        return list(frame.inputFiles())
    return HadoopClient.of_session(frame.sparkSession).as_texts(frame._jdf.inputFiles())


def is_in_memory(frame: Any) -> bool:
    """Tell whether a frame's rows come from lists or an RDD, not from storage. Spark Connect does not say."""
    if is_connect(frame):
        return False
    leaves = frame._jdf.queryExecution().analyzed().collectLeaves()
    return all(leaves.apply(index).nodeName() in ("LocalRelation", "LogicalRDD") for index in range(leaves.size()))


def arrow_type_of(kind: DataType) -> pa.DataType:
    """Return Arrow's type for one of Spark's. Newer releases of pyspark must be told the zone of timestamps."""
    convert: Any = to_arrow_type
    takes_zone = "timezone" in inspect.signature(convert).parameters
    return convert(kind, timezone="UTC") if takes_zone else convert(kind)


def arrow_schema_of(schema: StructType) -> pa.Schema:
    return pa.schema(pa.field(field.name, arrow_type_of(field.dataType), field.nullable) for field in schema)
