"""Publish results, also as a Delta or Iceberg table, whose commits keep readers from seeing half of one."""

from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.errors import InputError
from rps_spark.formats.pattern_table import PatternTable
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.hadoop import opener_for, spark_location
from rps_spark.state.outputs import TABLE_FORMATS, Outputs


def to_frame(spark: Any, table: pa.Table) -> DataFrame:
    rows = table.to_pylist() if spark.version.startswith("3.") else table
    frame: DataFrame = spark.createDataFrame(rows, from_arrow_schema(table.schema))
    return frame


def table_provider(spark: SparkSession, outputs: Outputs) -> str | None:
    """Which kind of table the output is, if it is one. Refuses what cannot be replaced safely."""
    if not outputs.is_table or not outputs.output:
        return None
    if not outputs.output.startswith("table:"):
        if outputs.output_format != "delta":
            raise InputError("an Iceberg table is written through its catalog. Give --output table:catalog.db.name.")
        return "delta"
    name = outputs.output.removeprefix("table:")
    with plain_errors():
        if spark.catalog.tableExists(name):
            _check_is_ours(spark.table(name).columns, name)
        if outputs.output_format in TABLE_FORMATS:
            return outputs.output_format
        for catalog in (name.split(".")[0], spark.catalog.currentCatalog()):
            if implementation := spark.conf.get(f"spark.sql.catalog.{catalog}", None):
                return next((kind for kind in TABLE_FORMATS if kind in implementation), None) or _no_provider(name)
        default = spark.conf.get("spark.sql.sources.default")
    return default if default in TABLE_FORMATS else _no_provider(name)


def _no_provider(name: str) -> str:
    raise InputError(
        f"table:{name} must be a Delta or Iceberg table, since others cannot be replaced atomically. "
        "Set up one of their catalogs with --conf, or give --output-format, or write a .parquet file."
    )


def _check_is_ours(columns: list[str], name: str) -> None:
    if not {"count", "support"} & set(columns) or not {"items", "sequence"} & set(columns):
        raise InputError(f"{name} holds other data than patterns, and would be replaced. Name a new table.")


def write_patterns(spark: SparkSession, table: PatternTable, outputs: Outputs) -> None:
    provider = table_provider(spark, outputs)
    with plain_errors():
        if provider is None or outputs.output is None:
            outputs.write_patterns(table, opener_for(spark))
            return
        frame, name = to_frame(spark, table.to_arrow()).coalesce(1), outputs.output.removeprefix("table:")
        if name == outputs.output:
            if opener_for(spark)(name).names("_delta_log"):
                _check_is_ours(spark.read.format("delta").load(spark_location(name)).columns, name)
            frame.write.format("delta").mode("overwrite").option("overwriteSchema", "true").save(spark_location(name))
        elif spark.catalog.tableExists(name) and spark.table(name).dtypes == frame.dtypes:
            frame.writeTo(name).overwrite(F.lit(True))
        else:
            frame.writeTo(name).using(provider).createOrReplace()
