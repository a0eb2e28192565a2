"""Listed files as a Spark source. Spark carries the bytes, and the reading layer says what they mean.

A small file goes whole to an executor, which reads it as the in-process engine does. A large one is
split by Spark's own reader, once the driver has seen from its head or footer that the result is the same.
"""

import fnmatch
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import DamagedFile, InputError
from rps_spark.reading.chunks import Header
from rps_spark.reading.files.cutting import has_fields, read_head
from rps_spark.reading.files.parquet import open_parquet, stored_schema
from rps_spark.reading.files.paths import is_hidden, partition_values
from rps_spark.reading.files.storage import Entry, at_once
from rps_spark.reading.options import LINE_FORMATS, LOCAL_FORMATS, Reading
from rps_spark.reading.tables.columns import caseless, find_columns
from rps_spark.reading.text.csv_tables import find_header
from rps_spark.spark import private
from rps_spark.spark.sources.frames import typed_scan
from rps_spark.spark.sources.scans import FILE, NUMBER, START, Scan, ScanLayout, Source

WHOLE_BYTES = 16 << 20
# Only in a whole CSV file may a cell hold a line break.
WHOLE_CSV_BYTES = 256 << 20
_LARGEST_ARRAY = (1 << 31) - 1

_READER_OPTIONS = {
    **private.PATHS_ARE_NO_GLOBS,
    # The folders of the files are for the reading layer to interpret.
    "recursiveFileLookup": "true",
    # Hadoop's checked file system cannot open a name with a colon, nor a file that was corrected beside its .crc.
    "fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem",
    "fs.file.impl.disable.cache": "true",
}
_SPARK_TYPES = (
    *(pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64()),
    *(pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.date32()),
)


class _Kind(NamedTuple):
    """What the files that one of Spark's readers splits together have in common."""

    partitions: tuple[str, ...]
    header: Header | None = None
    schema: Any = None


def option(options: Mapping[str, str], name: str) -> str | None:
    """Spark's options have no letter case."""
    return next((value for given, value in options.items() if given.lower() == name.lower()), None)


def is_on(options: Mapping[str, str], name: str) -> bool:
    return (option(options, name) or "").lower() == "true"


def chosen(files: Sequence[Entry], options: Mapping[str, str]) -> list[Entry]:
    """Without those that `pathGlobFilter` surely leaves out; Spark applies it too."""
    pattern = option(options, "pathGlobFilter")
    if not pattern or set(pattern) & set("{^\\"):
        return list(files)
    return [file for file in files if fnmatch.fnmatchcase(os.path.basename(file.name), pattern)]


def files_source(
    spark: SparkSession, files: Sequence[Entry], reading: Reading, options: Mapping[str, str], streaming: bool
) -> Source:
    for file in files:
        if is_hidden(os.path.basename(file.name)):
            raise InputError(
                f"{file.name}: Spark passes over names that start with _ or a dot. Rename it, or use --engine local."
            )

    def load(format: str, some: Sequence[Entry], schema: Any = None) -> DataFrame:
        reader = spark.read.format(format).options(**{**options, **_READER_OPTIONS})
        return (reader.schema(schema) if schema else reader).load([spark_location(file.name) for file in some])

    def kind_of(file: Entry) -> _Kind | None:
        if reading.format not in LOCAL_FORMATS:
            return _Kind(tuple(partition_values(file.name)), schema=load(reading.format or "", [file]).schema)
        try:
            kind = _parquet_kind(file, reading) if reading.format == "parquet" else _text_kind(file, reading)
        except InputError:
            # Read whole, it is refused or set aside in its turn, as a small file is.
            if (streaming or is_on(options, "ignoreCorruptFiles")) and file.size <= _LARGEST_ARRAY:
                return None
            raise
        if kind is None and file.size > _LARGEST_ARRAY:
            raise InputError(
                f"{file.name} is of a form that Spark cannot split, and too large to be read whole. "
                "Write it as files of under 2 GiB, or use --engine local."
            )
        return kind

    limit = WHOLE_CSV_BYTES if reading.format == "csv" else WHOLE_BYTES
    if reading.format not in LOCAL_FORMATS or option(options, "lineSep"):
        limit = 0
    large = [file for file in files if file.size > limit]
    kinds = dict(zip(large, at_once(large[0].storage, kind_of, large), strict=True)) if large else {}
    groups = defaultdict[_Kind | None, list[Entry]](list)
    for file in files:
        groups[kinds.get(file)].append(file)

    scans, whole = [], groups.pop(None, [])
    for kind, some in groups.items():
        assert kind
        if reading.format in LINE_FORMATS:
            scans.append(_lines(load("text", some), kind, some[0].name, reading, as_bytes=streaming))
        else:
            scans.append(_columns(load(reading.format or "", some, kind.schema), kind, some[0].name, reading))
    if whole or not scans:
        sets_aside = InputError if streaming and reading.on_bad_row == "skip" else None
        frame = load("binaryFile", whole) if whole else private.create_frame(spark, [], "path string, content binary")
        whole_files = ScanLayout(
            "files", "", sets_aside=sets_aside or (DamagedFile if is_on(options, "ignoreCorruptFiles") else None)
        )
        # Last, since the count for --batch-size leaves whole files out and goes by the numbers of partitions.
        scans.append(Scan(frame.select(F.col("path").alias(FILE), "content"), whole_files))
    return Source(tuple(scans), reading, has_no_shuffle=True, files=tuple(files))


def _text_kind(file: Entry, reading: Reading) -> _Kind | None:
    partitions = partition_values(file.name)
    with file.open() as raw:
        head = read_head(raw, file.name, reading)
        # Hadoop tells compression by a file's suffix, not by its bytes.
        expected = next((suffix for suffix in ("gz", "bz2") if file.name.endswith("." + suffix)), None)
        if not head.is_plain or head.compression != expected:
            return None
        if reading.format == "jsonl" and not has_fields(raw, file.name, reading):
            return None
    if reading.format == "csv":
        header, lines = find_header(head.text, reading, file.name, partitions) or (None, 0)
        if header is None or lines != (not reading.no_header):
            return None
        used = find_columns(header.names, reading, file.name, partitions).used
        return _Kind(tuple(name for name in used if name not in header.names), header)
    wanted = set(map(caseless, [*reading.named_columns, "label"])) if reading.format == "jsonl" else set()
    return _Kind(tuple(name for name in partitions if caseless(name) in wanted))


def _parquet_kind(file: Entry, reading: Reading) -> _Kind | None:
    with file.open() as raw, open_parquet(raw, file.name) as parquet:
        schema = stored_schema(parquet, file.name, reading)
    if not schema.names or not all(map(_is_sparks, schema.types)):
        return None
    return _Kind(tuple(partition_values(file.name)), schema=from_arrow_schema(schema, prefer_timestamp_ntz=True))


def _is_sparks(kind: pa.DataType) -> bool:
    """Whether Spark reads it from Parquet as pyarrow does. Nanoseconds, UUIDs and unsigned integers are not."""
    if pa.types.is_dictionary(kind):
        return _is_sparks(kind.value_type)
    if pa.types.is_timestamp(kind):
        return kind.unit != "ns"
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_map(kind) or pa.types.is_struct(kind):
        return all(_is_sparks(kind.field(index).type) for index in range(kind.num_fields))
    return kind in _SPARK_TYPES or pa.types.is_decimal128(kind)


def _columns(frame: DataFrame, kind: _Kind, name: str, reading: Reading) -> Scan:
    places = _places_in_metadata()
    if reading.format == "parquet":
        places.append((F.col("_metadata.row_index") + 1).alias(NUMBER))
    scan = typed_scan(frame.select("*", *places), reading, name, kind.partitions)
    return scan._replace(layout=replace(scan.layout, is_from_files=True))


def _lines(frame: DataFrame, kind: _Kind, name: str, reading: Reading, as_bytes: bool) -> Scan:
    # As bytes, invalid UTF-8 cannot fail every replay of a batch, whatever pandas the executors have.
    value = F.col("value").cast("binary") if as_bytes else F.col("value")
    try:
        # Once `_metadata` is named, the scan makes all its fields for every line, even if none is used.
        lines = frame.select(value, F.input_file_name().alias(FILE), F.input_file_block_start().alias(START))
        # Spark Connect analyses a plan only when asked.
        _ = lines.schema
    except AnalysisException:
        # Unity Catalog refuses input_file_name.
        lines = frame.select(value, *_places_in_metadata())
    is_json = reading.format == "jsonl"
    return Scan(lines, ScanLayout("lines", name, kind.header, partitions=kind.partitions, omits_nulls=is_json))


def _places_in_metadata() -> list[Column]:
    return [F.col("_metadata.file_path").alias(FILE), F.col("_metadata.file_block_start").alias(START)]
