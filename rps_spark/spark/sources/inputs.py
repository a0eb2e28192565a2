"""INPUT as a Spark source: files, a table or a Kafka topic."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import file_systems_for, spark_location, with_host
from rps_spark.errors import InputError, log
from rps_spark.reading.files.formats import infer_format
from rps_spark.reading.files.listing import FileSystemOf, is_delta_table, list_input
from rps_spark.reading.files.pruning import files_that_may_pass
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.sources.catalog import table_as_of
from rps_spark.spark.sources.files import FileReader, chosen, is_on, reader_option
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.sources.kafka import kafka_source
from rps_spark.spark.sources.scans import Source
from rps_spark.storage.paths import is_table_name
from rps_spark.writing.outputs import TABLE_FORMATS

# Spark would silently drop a file that arrives with a time more than a week before the newest one's.
ANY_FILE_AGE = {"maxFileAge": "36500d"}
# Delta would cut even one commit after 1,000 files, and with it the groups of a long table.
_WHOLE_COMMITS = {"maxFilesPerTrigger": str(2**31 - 1)}
_RISKS = {
    "ignoreChanges": "rows in a rewritten file are counted again. skipChangeCommits=true does not count them again",
    "ignoreCorruptFiles": "a large file that Spark fails to read, for any reason, loses its other rows without a word",
    "ignoreMissingFiles": "the rows of a file that has gone are never counted, even if it comes back",
}
_KAFKA_RISK = "with failOnDataLoss=false, messages that Kafka no longer has are passed over, and not counted anywhere."


def warn_of_risks(options: Mapping[str, str]) -> None:
    for name, risk in _RISKS.items():
        if is_on(options, name):
            log.warning("with %s=true, %s.", name, risk)
    if (reader_option(options, "failOnDataLoss") or "").lower() == "false":
        log.warning(_KAFKA_RISK)


def open_source(
    spark: SparkSession, inputs: Sequence[str], schema: InputSchema, options: Mapping[str, str]
) -> Source | None:
    """Open bounded input, or return None if it is empty."""
    with plain_errors():
        inputs = [with_host(location, spark) for location in inputs]
        file_system_of = file_systems_for(spark)
        schema = with_table_format(inputs, schema, file_system_of)
        if not is_files(inputs[0], schema):
            source = table_or_topic(spark, inputs[0], schema, options, streaming=False)
            return source and replace(source, pushes_down=True)
        listed = list_input(inputs, file_system_of, is_on(options, "ignoreMissingFiles"))
        files = files_that_may_pass(chosen(listed.files, options), schema)
        inferred = infer_format(files, schema, forgiving=is_on(options, "ignoreCorruptFiles"))
        if inferred is None:
            return None
        return FileReader(spark, inferred, options, is_streaming=False, folders=listed.folders).source(files)


def is_named(location: str) -> bool:
    """Tell whether INPUT is a table or a topic, not a file that happens to be called like one."""
    return location.startswith("kafka:") or is_table_name(location)


def is_files(location: str, schema: InputSchema) -> bool:
    return not is_named(location) and schema.format not in TABLE_FORMATS


def with_table_format(inputs: Sequence[str], schema: InputSchema, file_system_of: FileSystemOf) -> InputSchema:
    """Take the format from a Delta folder, and refuse a table or a topic beside other input."""
    named = [location for location in inputs if is_named(location)]
    if not named and schema.format is None and is_delta_table(inputs[0], file_system_of(inputs[0])):
        schema = schema.changed(format="delta")
    if len(inputs) > 1 and (named or schema.format in TABLE_FORMATS):
        raise InputError(f"{(named or inputs)[0]} cannot be read together with other input. Give one INPUT.")
    return schema


def table_or_topic(
    spark: SparkSession, location: str, schema: InputSchema, options: Mapping[str, str], streaming: bool
) -> Source | None:
    if location.startswith("kafka:"):
        return kafka_source(spark, location, schema, options, streaming)
    reader: Any = spark.read
    if streaming:
        is_cut = reader_option(options, "maxFilesPerTrigger") or reader_option(options, "maxBytesPerTrigger")
        reader = spark.readStream.options(**ANY_FILE_AGE, **({} if is_cut else _WHOLE_COMMITS))
    reader = reader.options(**options)
    if is_named(location):
        table = location.removeprefix("table:")
        earlier = None if streaming else _earlier_version(spark, table, options)
        return frame_source(reader.table(table) if earlier is None else earlier, schema, location)
    return frame_source(reader.format(schema.format).load(spark_location(location)), schema, location)


def _earlier_version(spark: SparkSession, table: str, options: Mapping[str, str]) -> DataFrame | None:
    """Return the version of a table that the options ask for, on a Spark whose reader would ignore them."""
    if not spark.version.startswith("3."):
        return None
    if version := reader_option(options, "versionAsOf"):
        return table_as_of(spark, table, "VERSION", version)
    time = reader_option(options, "timestampAsOf")
    return table_as_of(spark, table, "TIMESTAMP", time) if time else None


def table_frame(spark: SparkSession, location: str, format: str) -> DataFrame:
    """Return a catalog's table, or the one of this format in a folder."""
    with plain_errors():
        if is_named(location):
            frame = spark.table(location.removeprefix("table:"))
        else:
            frame = spark.read.format(format).load(spark_location(with_host(location, spark)))
        # Spark Connect analyses a plan only when asked.
        _ = frame.schema
        return frame
