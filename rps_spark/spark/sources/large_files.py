"""Tell from a large file's head or footer whether Spark's own reader may split it without changing what it means."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql.pandas.types import from_arrow_schema

from rps_spark.options.syntax import Syntax
from rps_spark.reading.chunks import Header
from rps_spark.reading.files.cutting import Head, has_fields, read_head
from rps_spark.reading.files.parquet import open_parquet, padded_in, stored_schema
from rps_spark.reading.files.sheets import LARGEST_SHEET_BYTES
from rps_spark.reading.tables.sheet_rows import rows_above_data
from rps_spark.reading.text.csv_headers import find_header, head_rows
from rps_spark.reading.text.csv_quotes import as_standard_csv
from rps_spark.reading.text.csv_records import scan_records
from rps_spark.schema.columns import find_columns, select_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.spark.sources.parquet_types import carried_schema
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import partition_values

SPLIT_CSV_BYTES = LARGEST_SHEET_BYTES
"""A smaller CSV file is left to one task, which need not guess where its records start."""
_CODEC_SUFFIXES = (".gz", ".gzip", ".bz2", ".zst", ".zstd", ".deflate", ".lz4", ".snappy")


class SplitKind(NamedTuple):
    """What the files that one of Spark's readers splits together have in common."""

    partitions: tuple[str, ...]
    """The columns in use that come from the folders above a file."""
    header: Header | None = None
    line_end: str | None = None
    struct: Any = None
    """Spark's schema of the columns in use."""
    own_types: tuple[tuple[str, pa.DataType], ...] = ()
    """The columns that Spark carries under another type, each with its own."""


def text_kind(file: Entry, schema: InputSchema) -> SplitKind | None:
    """Return how a file of lines is split, or None if it cannot be."""
    with file.open() as raw:
        head = read_head(raw, file.name, schema)
        if not head.is_plain or not _can_hadoop_split(file.name, head.compression):
            return None
        if schema.format == "jsonl" and not has_fields(raw, file.name, schema):
            return None
    if schema.format == "csv":
        return _csv_kind(file, head, schema)
    names = [*schema.named_columns, "label"] if schema.format == "jsonl" else schema.side_columns
    wanted = set(map(caseless, names))
    return SplitKind(tuple(name for name in partition_values(file.name) if caseless(name) in wanted))


def _can_hadoop_split(name: str, compression: str | None) -> bool:
    """Tell whether a file is plain, and named so. Hadoop also splits bz2, but passes over a damaged block."""
    return compression is None and not name.lower().endswith(_CODEC_SUFFIXES)


def _csv_kind(file: Entry, head: Head, schema: InputSchema) -> SplitKind | None:
    partitions = partition_values(file.name)
    header, header_lines = find_header(head.text, schema, file.name, partitions) or (None, 0)
    if header is None or header_lines != (0 if schema.syntax.no_header else 1):
        return None
    if file.size <= SPLIT_CSV_BYTES or _has_line_breaks_in_cells(head.text, header, schema.syntax):
        return None
    rows = head_rows(head.text.decode(errors="replace"), header.delimiter, schema.syntax)
    if rows_above_data([row.cells for row in rows[header_lines:]]):
        return None
    used = find_columns(header.names, schema, file.name, partitions).used
    # Left to itself Spark would drop a carriage return within a cell.
    line_end = "\n" if b"\n" in head.text else "\r"
    return SplitKind(tuple(name for name in used if name not in header.names), header, line_end)


def _has_line_breaks_in_cells(text: bytes, header: Header, syntax: Syntax) -> bool:
    standard = as_standard_csv(text, header.delimiter, syntax, final=False)
    _, lines_before, _ = scan_records(standard, header.delimiter, final=False)
    return bool((np.diff(lines_before) > 1).any())


def parquet_kind(file: Entry, schema: InputSchema, most_bytes: int) -> SplitKind | None:
    """Return how a Parquet file is split, or None if Spark cannot read it or would hold over `most_bytes` of it."""
    with file.open() as raw, open_parquet(raw, file.name) as parquet:
        stored = stored_schema(parquet, file.name, schema)
        names = parquet.schema_arrow.names
        has_twins = len(set(map(caseless, names))) < len(names)
        groups = _column_chunks(parquet.metadata, stored.names)
        largest = max((sum(chunk.total_compressed_size for chunk in group) for group in groups), default=0)
        is_readable = all(_can_spark_decode(chunk) for group in groups for chunk in group)
        if largest > most_bytes or not is_readable or _uses_padded(padded_in(parquet, file.name, schema), schema):
            return None
    carried = carried_schema(stored)
    # Spark takes names that differ in letter case for the same.
    if not stored.names or carried is None or has_twins:
        return None
    partitions = partition_values(file.name)
    own = select_columns(stored.empty_table(), schema, file.name, partitions).schema
    stand_ins = select_columns(carried.empty_table(), schema, file.name, partitions).schema
    own_types = tuple((field.name, field.type) for field in own if field.type != stand_ins.field(field.name).type)
    sparks = from_arrow_schema(carried, prefer_timestamp_ntz=True)
    return SplitKind(tuple(partitions), struct=sparks, own_types=own_types)


def _column_chunks(metadata: Any, names: list[str]) -> list[list[Any]]:
    """Return the chunks of these columns in each row group. Spark holds all those of a group at once."""
    roots = tuple(f"{name}." for name in names)
    leaves = [leaf for leaf in range(metadata.num_columns) if f"{metadata.schema.column(leaf).path}.".startswith(roots)]
    groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
    return [[group.column(leaf) for leaf in leaves] for group in groups]


def _can_spark_decode(chunk: Any) -> bool:
    return chunk.compression != "BROTLI" and "BYTE_STREAM_SPLIT" not in chunk.encodings


def _uses_padded(padded: set[str], schema: InputSchema) -> bool:
    """Tell whether a question asks for a CHAR(n) column, which only the file's footer shows to be one."""
    return not set(map(caseless, padded)).isdisjoint(map(caseless, schema.side_columns))
