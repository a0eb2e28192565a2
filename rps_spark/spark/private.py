"""All that is used of Spark beyond its public API, each with the reason."""

import inspect
from collections.abc import Iterator
from typing import Any, cast

import pyarrow as pa
from pyspark import SparkContext
from pyspark.find_spark_home import _find_spark_home
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import DataType, StructType

from rps_spark.cluster.hadoop_client import HadoopClient, is_connect
from rps_spark.storage.paths import host_of

PATHS_ARE_NO_GLOBS = {"__globPaths__": "false"}
"""Hadoop's globs fail at any colon, even escaped ones. Spark's own file stream sets this for the same reason."""


def has_context() -> bool:
    """Tell whether this process has a SparkContext. The public way to ask, `getOrCreate`, would start one."""
    return SparkContext._active_spark_context is not None


def has_jvm() -> bool:
    return SparkContext._gateway is not None


def start_jvm() -> None:
    """Start or join the JVM, with no settings on its command line. The public way would put all of them there."""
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
    leaves = _elements(frame._jdf.queryExecution().analyzed().collectLeaves())
    return all(leaf.nodeName() in ("LocalRelation", "LogicalRDD") for leaf in leaves)


def stream_sources(frame: Any) -> list[tuple[str, str, dict[str, str]]]:
    """Return the format, the path or `table:name`, and the options of each reader in a streaming frame's plan.

    The format is empty where only the catalog knows it. No public call tells how a frame was read.
    """
    if is_connect(frame):
        return list(_connect_sources(frame._plan))
    client = HadoopClient.of_session(frame.sparkSession)
    sources = []
    for leaf in _elements(frame._jdf.queryExecution().analyzed().collectLeaves()):
        if leaf.nodeName() == "StreamingRelation":
            format = leaf.dataSource().className()
            options = {pair._1(): pair._2() for pair in _elements(leaf.dataSource().options().toList())}
            location = ""
        elif leaf.nodeName() == "StreamingRelationV2":
            format = "iceberg" if "iceberg" in leaf.table().getClass().getName() else leaf.sourceName()
            options = dict(leaf.extraOptions().asCaseSensitiveMap())
            location = f"table:{leaf.table().name()}"
        else:
            continue
        if options.get("path") and (format != "iceberg" or "/" in options["path"]):
            location = _qualified(options["path"], client)
        sources.append((format, location, options))
    return sources


def _qualified(path: str, client: HadoopClient) -> str:
    """Spell a path with the file system that Spark takes it to lie on."""
    if host_of(path):
        return path
    return str(client.fs.FileSystem.get(client.conf).makeQualified(client.fs.Path(path)).toString())


def _elements(sequence: Any) -> list[Any]:
    return [sequence.apply(index) for index in range(sequence.size())]


def _connect_sources(plan: Any) -> Iterator[tuple[str, str, dict[str, str]]]:
    from pyspark.sql.connect.plan import DataSource, LogicalPlan, Read

    if isinstance(plan, DataSource) and plan._is_streaming:
        options = dict(plan._options or {})
        location = (plan._paths or [options.get("path", "")])[0]
        is_table = plan._format == "iceberg" and "/" not in location
        yield plan._format or "parquet", f"table:{location}" if is_table else location, options
    elif isinstance(plan, Read) and plan._is_streaming:
        yield "", f"table:{plan.table_name}", dict(plan.options)
    for child in {id(each): each for each in vars(plan).values() if isinstance(each, LogicalPlan)}.values():
        yield from _connect_sources(child)


def arrow_type_of(kind: DataType) -> pa.DataType:
    """Return Arrow's type for one of Spark's. Newer releases of pyspark must be told the zone of timestamps."""
    convert: Any = to_arrow_type
    takes_zone = "timezone" in inspect.signature(convert).parameters
    return convert(kind, timezone="UTC") if takes_zone else convert(kind)


def arrow_schema_of(schema: StructType) -> pa.Schema:
    return pa.schema(pa.field(field.name, arrow_type_of(field.dataType), field.nullable) for field in schema)
