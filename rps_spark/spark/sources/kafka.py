"""A Kafka topic as a Spark source."""

import re
from collections.abc import Mapping
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.files.formats import guess_format
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.sources.scans import FILE, NUMBER, Source

# Kafka's consumer would also deliver the records of aborted transactions.
_DEFAULTS = {"startingOffsets": "earliest", "kafka.isolation.level": "read_committed"}


def kafka_source(
    spark: SparkSession, location: str, schema: InputSchema, options: Mapping[str, str], streaming: bool
) -> Source | None:
    """Open a topic, or return None if it has no value yet to tell the format from."""
    found = re.fullmatch(r"kafka://([^/@]+)/([\w.,-]+)", location)
    if not found:
        raise InputError(f"{location} is not of the form kafka://host:port/topic. Credentials go in --source-option.")
    settings = {"kafka.bootstrap.servers": found[1], "subscribe": found[2], **_DEFAULTS, **options}
    if schema.format is None or (schema.format == "baskets" and not schema.syntax.delimiter):
        earliest = spark.read.format("kafka").options(**settings).option("startingOffsets", "earliest").load()
        # A tombstone has no value.
        first = earliest.select("value").where(F.col("value").cast("string").rlike(r"\S")).head(200)
        if not first:
            return None
        schema = guess_format(b"\n".join(b" ".join(bytes(row.value).splitlines()) for row in first), location, schema)
    if schema.format not in (*TEXT_FORMATS, "jsonl"):
        raise InputError(
            f"{location}: values must be text or JSON, not {option('format', schema.format)}. Give a text format or "
            "jsonl."
        )
    reader: Any = spark.readStream if streaming else spark.read
    records = reader.format("kafka").options(**settings).load()
    partition = F.format_string("topic %s, partition %d", "topic", "partition")
    return frame_source(
        records.select("value", "timestamp", partition.alias(FILE), F.col("offset").alias(NUMBER)), schema, location
    )
