"""Files as a Spark source, bounded or streaming."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Header
from rps_spark.formats.csv_tables import find_header
from rps_spark.formats.guess import doubt_mixed_files, guess_format
from rps_spark.formats.item_names import NAME_LINE
from rps_spark.formats.paths import is_delta_table, list_files, local_path
from rps_spark.formats.reading import LINE_FORMATS, Reading
from rps_spark.formats.vocabulary import UNREADABLE
from rps_spark.spark.feeds import FILE, NUMBER, START, Feed
from rps_spark.spark.frames import frame_source
from rps_spark.spark.hadoop import opener_for, spark_location
from rps_spark.spark.passes import Source
from rps_spark.spark.peek import File, Listing, Peek, list_remote, literal

# A CSV file is read whole, so that it may have its own header and line breaks in its cells, up to this size.
WHOLE_CSV_BYTES = 256 << 20
# Spark would silently drop a file that arrives with a time more than a week before the newest one's.
_STREAM_OPTIONS = {"maxFileAge": "36500d"}


def file_source(
    spark: SparkSession, inputs: Sequence[str], reading: Reading, options: Mapping[str, str], streaming: bool
) -> Source | None:
    """None if there is no file with anything in it yet."""
    name = ", ".join(inputs)
    reader: Any = spark.readStream if streaming else spark.read
    if reading.format is None and _is_delta(spark, inputs[0]):
        reading = replace(reading, format="delta")
    if reading.format in ("delta", "iceberg"):
        if len(inputs) > 1:
            raise InputError(f"--format {reading.format} takes one table. Give one INPUT.")
        return frame_source(
            reader.format(reading.format).options(**options).load(spark_location(inputs[0])), reading, name
        )

    is_local = all(local_path(location) is not None for location in inputs)
    listing = (
        _list_local(inputs) if is_local else list_remote(spark, [spark_location(path) for path in inputs], options)
    )
    peeks = (peek for peek in listing.peeks(reading, forgiving=streaming) if peek.head.strip() or not peek.splits)
    if (first := next(peeks, None)) is None:
        return None
    doubt_mixed_files(file.name for file in listing.files)
    reading = guess_format(first.head, first.name, reading)
    paths: Any = [_pattern(location, streaming) for location in inputs]
    if streaming:
        paths, reader = paths[0], reader.options(**_STREAM_OPTIONS)
    if reading.format not in LINE_FORMATS:
        if streaming:
            reader = reader.schema(spark.read.format(reading.format or "").options(**options).load(paths).schema)
        return _typed_source(reader.format(reading.format).options(**options).load(paths), reading, name)

    if is_local and not streaming:
        paths = [literal(spark_location(file.name)) for file in listing.files]
    reader = reader.options(recursiveFileLookup="true").options(**options)
    header = None
    if reading.format == "csv" and streaming:
        splits = False
        if reading.on_bad_row == "fail":
            find_header(first.head, reading, first.name)
    elif reading.format == "csv":
        header = _common_header([first, *peeks], reading)
        splits = header is not None and max(file.size for file in listing.files) > WHOLE_CSV_BYTES
    else:
        splits = not reading.encoding and first.splits and all(peek.splits for peek in peeks)
    if not splits:
        source = _whole_files(reader, paths, Feed("files", name, forgives_files=streaming), reading)
    else:
        source = _lines(reader, paths, Feed("lines", name, header), reading, streaming)
    return replace(source, has_names=NAME_LINE in first.head)


def _is_delta(spark: SparkSession, location: str) -> bool:
    if local_path(location) is not None or glob.has_magic(location):
        return is_delta_table(location)
    return bool(opener_for(spark)(location).names("_delta_log"))


def _list_local(inputs: Sequence[str]) -> Listing:
    files = list_files(inputs)
    for path in files:
        if path.name.startswith(("_", ".")):
            raise InputError(
                f"{path}: Spark passes over names that start with _ or a dot. Rename it, or use --engine local."
            )
    return Listing([File(str(path), path.stat().st_size) for path in files])


def _pattern(location: str, streaming: bool) -> str:
    path = local_path(location)
    if path is None or not os.path.exists(path):
        return spark_location(location)
    folder, name = os.path.split(literal(spark_location(location)))
    # A stream takes a folder or a glob, so one file is given as a glob.
    return (
        f"{folder}/{{{name.replace(',', chr(92) + ',')}}}" if streaming and os.path.isfile(path) else f"{folder}/{name}"
    )


def _common_header(peeks: list[Peek], reading: Reading) -> Header | None:
    """The one header that is the first line of every file, if there is one. Finds missing columns early."""
    found = {find_header(peek.head, reading, peek.name) for peek in peeks}
    header = found.pop() if len(found) == 1 and all(peek.splits for peek in peeks) else None
    return header[0] if header and header[1] == 1 else None


def _typed_source(frame: Any, reading: Reading, name: str) -> Source:
    places = {FILE: F.col("_metadata.file_path"), START: F.col("_metadata.file_block_start")}
    if reading.format == "parquet":
        places[NUMBER] = F.col("_metadata.row_index") + 1
    source = frame_source(frame.select("*", *(value.alias(key) for key, value in places.items())), reading, name)
    return replace(source, counts_partitions=True)


def _whole_files(reader: Any, paths: Any, feed: Feed, reading: Reading) -> Source:
    if feed.forgives_files:
        reader = reader.schema("path string, modificationTime timestamp, length long, content binary")
    frame = reader.format("binaryFile").load(paths).select(F.col("path").alias(FILE), "content")
    return Source(frame, feed, reading, counts_partitions=True)


def _lines(reader: Any, paths: Any, feed: Feed, reading: Reading, streaming: bool) -> Source:
    # Not `_metadata`: once that is named, the scan makes all its fields for every line, even if none is used.
    value, path = F.col("value"), F.input_file_name()
    if streaming:
        # As bytes, so that invalid UTF-8 cannot fail every replay, whatever pandas the executors have.
        # Spark would hand over a late xz or zip file as lines of noise, some of which would pass for rows.
        packed = path.endswith(".xz") | path.endswith(".zip")
        value = F.when(packed, F.lit(UNREADABLE)).otherwise(value.cast("binary"))
    frame = reader.format("text").load(paths)
    places = (path.alias(FILE), F.input_file_block_start().alias(START))
    return Source(frame.select(value.alias("value"), *places), feed, reading, counts_partitions=True)
