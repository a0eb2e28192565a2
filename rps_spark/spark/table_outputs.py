"""Publish results, also as a Delta or Iceberg table, whose commits keep readers from seeing half of one."""

import os
import re
from collections.abc import Sequence
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.cluster.locations import file_systems_for, opener_for, spark_location, with_host
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.files.dead_files import DELTA_LOG
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.private import create_frame
from rps_spark.spark.resources import chosen_setting
from rps_spark.spark.sources.catalog import delta_table_at, described
from rps_spark.storage.globs import Glob
from rps_spark.storage.paths import from_hadoop, from_uri, full_name, is_hidden, is_within
from rps_spark.writing.outputs import TABLE_FORMATS, Outputs
from rps_spark.writing.pattern_table import PatternTable

MARK = "rps_spark.patterns"
# Delta takes these in the name of a column only with column mapping, which older readers lack.
_NEEDS_COLUMN_MAPPING = re.compile(r"[ ,;{}()\n\t=]")


def check_table_output(spark: SparkSession, outputs: Outputs, inputs: Sequence[str] = ()) -> None:
    """Refuse, before any work, a table that cannot be replaced safely or that is being read."""
    if not outputs.is_table or not outputs.output:
        return
    with plain_errors():
        name, exists = table_name(spark, outputs)
        is_folder = not outputs.output.startswith("table:")
        if exists or is_folder:
            folder = full_name(with_host(outputs.output, spark)) if is_folder else _location(spark, name)
            for location in inputs:
                if _reads(spark, location, folder):
                    raise InputError(
                        f"{option('output', outputs.output)} is also an input, and would be replaced. Name a new table."
                    )
        if exists:
            _check_is_ours(spark, name, outputs.output)
        _provider(spark, outputs)


def write_patterns(spark: SparkSession, table: PatternTable, outputs: Outputs) -> None:
    if outputs.is_table:
        write_table(spark, table.to_arrow(), outputs)
        return
    with plain_errors():
        outputs.write_patterns(table, opener_for(spark))


def write_table(spark: SparkSession, table: pa.Table | DataFrame, outputs: Outputs) -> str:
    """Replace the output table, and return its name as the catalog knows it."""
    with plain_errors():
        frame = table
        name, exists = table_name(spark, outputs)
        if isinstance(table, pa.Table):
            rows = table.to_pylist() if spark.version.startswith("3.") else table
            frame = create_frame(spark, rows, from_arrow_schema(table.schema)).coalesce(1)
        if exists:
            _check_is_ours(spark, name, outputs.output or "")
        if exists and spark.table(name).dtypes == frame.dtypes:
            frame.writeTo(name).overwrite(F.lit(True))
        else:
            provider = _provider(spark, outputs)
            writer = frame.writeTo(name).using(provider).tableProperty(MARK, "true")
            if provider == "delta" and _NEEDS_COLUMN_MAPPING.search("".join(frame.columns)):
                writer = writer.tableProperty("delta.columnMapping.mode", "name")
            writer.createOrReplace()
        return name


def table_name(spark: SparkSession, outputs: Outputs) -> tuple[str, bool]:
    """Return the output's name as the catalog knows it, and whether it exists."""
    output = outputs.output or ""
    if output.startswith("table:"):
        return output.removeprefix("table:"), spark.catalog.tableExists(output.removeprefix("table:"))
    if outputs.output_format != "delta":
        raise InputError(
            f"an Iceberg table is written through its catalog. Give {option('output', 'table:catalog.db.name')}."
        )
    file_system = file_systems_for(spark)(output)
    folder = full_name(output)
    entry = file_system.entry(folder)
    names = [os.path.basename(file.name) for file in file_system.entries(folder)] if entry and entry.is_folder else []
    if entry and DELTA_LOG not in names and not (entry.is_folder and all(map(is_hidden, names))):
        raise InputError(f"{option('output', output)} holds other data than a Delta table. Name a new folder.")
    # A kill during the first write leaves a log with no commit.
    commits = file_system.entries(f"{folder}/{DELTA_LOG}") if DELTA_LOG in names else []
    return delta_table_at(spark, spark_location(output)), any(commit.name.endswith(".json") for commit in commits)


def _provider(spark: SparkSession, outputs: Outputs) -> str:
    if outputs.output_format in TABLE_FORMATS:
        return outputs.output_format
    name = (outputs.output or "").removeprefix("table:")
    catalogs = (
        chosen_setting(spark, f"spark.sql.catalog.{each}")
        for each in (name.split(".")[0], spark.catalog.currentCatalog())
    )
    implementation = next(filter(None, catalogs), None) or spark.conf.get("spark.sql.sources.default") or ""
    for kind in TABLE_FORMATS:
        if kind in implementation:
            return kind
    raise InputError(
        f"table:{name} must be a Delta or Iceberg table, since others cannot be replaced atomically. Set up one of "
        f"their catalogs with --conf, or give {option('output_format')}, or write a .parquet file."
    )


def _location(spark: SparkSession, name: str) -> str:
    """Return a table's folder, which is the same under all its names. A view has none, and stands for itself."""
    details = described(spark, name)
    return from_hadoop(details.get("Location") or details.get("Name") or name).rstrip("/")


def _reads(spark: SparkSession, location: str, folder: str) -> bool:
    if location.startswith("kafka:"):
        return False
    if location.startswith("table:"):
        name = location.removeprefix("table:")
        own = _location(spark, name)
        files = spark.table(name).inputFiles() if "/" not in own else []
        return own in (folder, unquote(folder)) or any(is_within(from_uri(file), folder) for file in files)
    glob = Glob.of(with_host(location, spark), file_systems_for(spark)(location)).in_full()
    return any(is_within(glob.base, each) or glob.takes(f"{each}/part.parquet") for each in (folder, unquote(folder)))


def _check_is_ours(spark: SparkSession, name: str, output: str) -> None:
    if f"{MARK}=true" in described(spark, name).get("Table Properties", ""):
        return
    raise InputError(
        f"{output} was not written by rps_spark, and would be replaced. Name a new table, or, if this one may "
        f"be replaced, give it the table property '{MARK}' = 'true'."
    )
