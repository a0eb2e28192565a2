"""Files of typed columns, brought to one form whichever reader opened them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import DamagedFile
from rps_spark.option_names import option
from rps_spark.reading.chunks import Origin, TableChunk
from rps_spark.reading.files.paths import partition_values
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import column_paths, find_columns, select_columns

_TABLE_ROWS = 1 << 15
_FEWEST_GROUPS = 4


@contextmanager
def open_parquet(raw: IO[bytes], source: str) -> Iterator[Any]:
    import pyarrow.parquet

    try:
        yield pyarrow.parquet.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us")
    except (pa.ArrowException, OSError) as error:
        raise DamagedFile(
            f"{source} cannot be read as Parquet ({error}). Check the file, or its {option('format')}."
        ) from None


def stored_schema(file: Any, source: str, reading: Reading) -> pa.Schema:
    """Of the Parquet file's own columns that are in use. Raises if one is missing."""
    schema = file.schema_arrow
    roots = {path[0] for path in column_paths(schema, reading, source, partition_values(source)).values() if path}
    # Spark and Hive write instants as INT96, which carries no mark that it is in UTC.
    instants = {column.path for column in file.schema if column.physical_type == "INT96"}
    return pa.schema(
        field.with_type(pa.timestamp("us", "UTC")) if field.name in instants else field
        for field in schema
        if field.name in roots
    )


def parquet_chunks(raw: IO[bytes], source: str, reading: Reading, share_of_groups: float = 1) -> Iterator[TableChunk]:
    partitions = partition_values(source)
    with open_parquet(raw, source) as file:
        schema = stored_schema(file, source, reading)
        count = file.num_row_groups
        taken = min(max(int(count * share_of_groups), _FEWEST_GROUPS), count)
        groups = [(2 * index + 1) * count // (2 * taken) for index in range(taken)]
        # Threads take longer to wake than a small file takes to read.
        use_threads = file.metadata.num_rows > _TABLE_ROWS
        for batch in file.iter_batches(_TABLE_ROWS, groups, schema.names, use_threads) if groups else ():
            # pyarrow also takes a dot in a name for a path, and may return more than was asked for.
            table = pa.table(batch).select(schema.names)
            table = table if table.schema.types == schema.types else table.cast(schema)
            yield TableChunk(Origin(source, "row {}"), file_table(table, source, reading, partitions))


def file_table(table: pa.Table, source: str, reading: Reading, partitions: Mapping[str, str]) -> pa.Table:
    """The columns in use, with times that name groups or items made the same in every unit and zone."""
    table = select_columns(table, reading, source, partitions)
    columns = find_columns(table.column_names, reading, source)
    for index, (name, kind) in enumerate(zip(table.column_names, table.schema.types, strict=True)):
        if pa.types.is_timestamp(kind) and name in columns.group_by and name not in (columns.time, columns.order):
            text = table.column(name).cast(pa.timestamp(kind.unit)).cast(pa.string())
            table = table.set_column(index, name, pc.replace_substring_regex(text, r"\.0+$|(\.\d*[1-9])0+$", r"\1"))
        elif pa.types.is_timestamp(kind) and name in (*columns.group_by, columns.item):
            table = table.set_column(index, name, table.column(name).cast(pa.timestamp("us", kind.tz and "UTC"), False))
    return table
