"""INPUT as a Spark source: files, `table:db.name` or `kafka://host:port/topic`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.formats.guess import guess_format
from rps_spark.formats.reading import TEXT_FORMATS, Reading
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.feeds import FILE, NUMBER
from rps_spark.spark.file_sources import file_source
from rps_spark.spark.frames import frame_source
from rps_spark.spark.passes import Source


def open_source(
    spark: SparkSession, inputs: Sequence[str], reading: Reading, options: Mapping[str, str], streaming: bool
) -> Source | None:
    """None if there is nothing in it yet to tell its format from."""
    special = [location for location in inputs if location.startswith(("table:", "kafka:"))]
    if special and len(inputs) > 1:
        raise InputError(f"{special[0]} cannot be read together with other input. Give one INPUT.")
    with plain_errors():
        if not special:
            return file_source(spark, inputs, reading, options, streaming)
        if inputs[0].startswith("kafka:"):
            return _kafka_source(spark, inputs[0], reading, options, streaming)
        reader: Any = spark.readStream if streaming else spark.read
        return frame_source(reader.options(**options).table(inputs[0].removeprefix("table:")), reading, inputs[0])


def _kafka_source(
    spark: SparkSession, location: str, reading: Reading, options: Mapping[str, str], streaming: bool
) -> Source | None:
    found = re.fullmatch(r"kafka://([^/@]+)/([\w.,-]+)", location)
    if not found:
        raise InputError(f"{location} is not of the form kafka://host:port/topic. Credentials go in --source-option.")
    settings = {
        "kafka.bootstrap.servers": found[1],
        "subscribe": found[2],
        "startingOffsets": "earliest",
        **options,
    }
    if reading.format is None or (reading.format == "baskets" and not reading.delimiter):
        earliest = spark.read.format("kafka").options(**{**settings, "startingOffsets": "earliest"}).load()
        values = [bytes(row.value).strip() for row in earliest.select("value").head(200) if row.value]
        if not values:
            return None
        reading = guess_format(b"\n".join(value.replace(b"\n", b" ") for value in values), location, reading)
    if reading.format not in (*TEXT_FORMATS, "jsonl"):
        raise InputError(
            f"{location}: values must be text or JSON, not --format {reading.format}. Give a text format or jsonl."
        )
    reader: Any = spark.readStream if streaming else spark.read
    records = reader.format("kafka").options(**settings).load()
    partition = F.format_string("topic %s, partition %d", "topic", "partition")
    return frame_source(
        records.select("value", "timestamp", partition.alias(FILE), F.col("offset").alias(NUMBER)),
        reading,
        location,
    )
