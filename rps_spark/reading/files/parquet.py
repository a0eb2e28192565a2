"""Files of typed columns, brought to one form whichever reader opened them."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.conditions import row_groups
from rps_spark.conditions.bounds import bounds_of
from rps_spark.errors import DamagedFile
from rps_spark.option_names import option
from rps_spark.reading.chunks import Origin, TableChunk
from rps_spark.reading.tables.sql_strings import padded_columns
from rps_spark.schema.columns import (
    ColumnNames,
    column_paths,
    find_columns,
    name_before_selection,
    select_columns,
)
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.nested import array_at, by_name, field_paths, with_inner_fields
from rps_spark.storage.paths import partition_values
from rps_spark.values.items import column_of
from rps_spark.values.numbers import is_number

_TABLE_ROWS = 1 << 15
_NUMBER_ROWS = 1 << 18
_PLAIN_CELLS = 1 << 20
_TABLE_CELLS = 1 << 24
_FEWEST_GROUPS = 4
_READER_OPTIONS = {"buffer_size": 1 << 20, "pre_buffer": False, "coerce_int96_timestamp_unit": "us"}
_EXTENSION_NAME = b"ARROW:extension:name"
_SPARKS_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


@contextmanager
def open_parquet(raw: IO[bytes], source: str) -> Iterator[Any]:
    """Open a file as Parquet. Any error in reading it is reported as damage to the file."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(raw, **_READER_OPTIONS)
        if any(b"pandas." in (field.metadata or {}).get(_EXTENSION_NAME, b"") for field in file.schema_arrow):
            _register_pandas_types()
            file = pyarrow.parquet.ParquetFile(raw, metadata=file.metadata, **_READER_OPTIONS)
        yield file
    except (pa.ArrowException, OSError) as error:
        raise DamagedFile(
            f"{source} cannot be read as Parquet ({error}). Check the file, or its {option('format')}."
        ) from None


def _register_pandas_types() -> None:
    """Have pandas tell Arrow of its periods and intervals, which it does when it first converts one."""
    import pandas as pd

    pa.array(pd.array([], "period[D]"))


def _pandas_categories(arrow_schema: pa.Schema) -> set[str]:
    """Return the columns that pandas held as categories. Parquet itself marks only those of text."""
    with suppress(ValueError, KeyError, TypeError):
        columns = (arrow_schema.pandas_metadata or {})["columns"]
        return {column["field_name"] for column in columns if column["pandas_type"] == "categorical"}
    return set()


def _as_categories(table: pa.Table, names: set[str]) -> pa.Table:
    for index, field in enumerate(table.schema):
        if field.name in names and is_number(field.type):
            table = table.set_column(index, field.name, table.column(index).dictionary_encode())
    return table


def stored_schema(file: Any, source: str, schema: InputSchema) -> pa.Schema:
    """Return the schema of the file's own columns that are in use. Refuse the file if one is missing."""
    arrow_schema = file.schema_arrow
    roots = {path[0] for path in column_paths(arrow_schema, schema, source, partition_values(source)).values() if path}
    are_int96 = (column.physical_type == "INT96" for column in file.schema)
    fields = [_with_instants(field, are_int96) for field in arrow_schema]
    return pa.schema(field for field in fields if field.name in roots)


def _with_instants(field: pa.Field, are_int96: Iterator[bool]) -> pa.Field:
    """Mark a field's INT96 leaves as UTC, in which Spark and Hive write them. It takes a flag for each leaf."""
    kind = getattr(field.type, "storage_type", field.type)
    if not kind.num_fields:
        return field.with_type(pa.timestamp("us", "UTC")) if next(are_int96) else field
    own = [kind.field(index) for index in range(kind.num_fields)]
    inner = [_with_instants(each, are_int96) for each in own]
    return field if inner == own else field.with_type(with_inner_fields(kind, inner))


def padded_in(file: Any, source: str, schema: InputSchema) -> set[str]:
    """Return the dotted names of the columns that Spark has written as CHAR(n)."""
    sparks_schema = (file.metadata.metadata or {}).get(_SPARKS_SCHEMA)
    return padded_columns(json.loads(sparks_schema), schema, source) if sparks_schema else set()


def _unpadded(table: pa.Table, padded: set[str]) -> pa.Table:
    for index, name in enumerate(table.column_names if padded else ()):
        if name_before_selection(name) in padded:
            table = table.set_column(index, name, pc.utf8_rtrim(table.column(index), " "))
    return table


def parquet_chunks(raw: IO[bytes], source: str, schema: InputSchema) -> Iterator[TableChunk]:
    """Read a file's row groups, but for those that the condition rules out."""
    with open_parquet(raw, source) as file:
        yield from RowGroups(file, source, schema).chunks()


class RowGroups:
    """The row groups of an open file, or an even spread of a `share` of them."""

    def __init__(self, file: Any, source: str, schema: InputSchema, share: float = 1) -> None:
        self._file = file
        self._source = source
        self._schema = schema
        self._arrow_schema = stored_schema(file, source, schema)
        self._padded = padded_in(file, source, schema)
        may_pass = _row_group_test(file, self._arrow_schema, self._padded, source, schema)
        self._is_read = {group: may_pass(group) for group in _even_spread(file.num_row_groups, share)}

    def rows_to_read(self) -> int:
        """Return how many rows the chunks will hold."""
        return self._rows_in(group for group, is_read in self._is_read.items() if is_read)

    def chunks(self) -> Iterator[TableChunk]:
        """Read the groups. A chunk with no rows stands for those that the condition rules out."""
        origin = Origin(self._source, "row {}")
        partitions = partition_values(self._source)
        for is_read, groups in groupby(self._is_read, self._is_read.get):
            if is_read:
                for table in self._tables(list(groups)):
                    selected = file_table(table, self._source, self._schema, partitions)
                    yield TableChunk(origin, _unpadded(selected, self._padded))
            else:
                lines = self._rows_in(groups)
                nothing = file_table(self._arrow_schema.empty_table(), self._source, self._schema, partitions)
                yield TableChunk(origin, nothing, span=lines, unread=lines)

    def _rows_in(self, groups: Iterable[int]) -> int:
        return sum(self._file.metadata.row_group(group).num_rows for group in groups)

    def _tables(self, groups: list[int]) -> Iterator[pa.Table]:
        arrow_schema = self._arrow_schema
        categories = _pandas_categories(self._file.schema_arrow) if self._schema.lacks_plan else set()
        # Threads take longer to wake than a small file takes to read.
        use_threads = self._file.metadata.num_rows > _TABLE_ROWS
        rows = _chunk_rows(arrow_schema, self._schema)
        for batch in self._file.iter_batches(rows, groups, arrow_schema.names, use_threads):
            # pyarrow also takes a dot in a name for a path, and may return more than was asked for.
            table = pa.table(batch).select(arrow_schema.names)
            if table.schema.types != arrow_schema.types:
                table = table.cast(arrow_schema)
            yield _as_categories(table, categories)


def _chunk_rows(arrow_schema: pa.Schema, schema: InputSchema) -> int:
    """Return how many rows make a chunk: more if they hold only numbers or a few categories, and fewer if wide."""
    width = max(len(arrow_schema), 1)
    if all(map(is_number, arrow_schema.types)):
        rows = _NUMBER_ROWS
    elif schema.plain.columns and not any(map(pa.types.is_nested, arrow_schema.types)):
        rows = min(max(_PLAIN_CELLS // width, _TABLE_ROWS), _NUMBER_ROWS)
    else:
        rows = _TABLE_ROWS
    return min(rows, _TABLE_CELLS // width)


def selected_schema(raw: IO[bytes], source: str, schema: InputSchema) -> pa.Schema:
    """Return the schema that the file's chunks have, from its footer."""
    with open_parquet(raw, source) as file:
        nothing = stored_schema(file, source, schema).empty_table()
    return file_table(nothing, source, schema, partition_values(source)).schema


def _even_spread(count: int, share: float) -> list[int]:
    """Choose a share of `count` row groups, each from the middle of an equal part of the file."""
    taken = min(max(int(count * share), _FEWEST_GROUPS), count)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]


def _row_group_test(
    file: Any, arrow_schema: pa.Schema, padded: set[str], source: str, schema: InputSchema
) -> Callable[[int], bool]:
    """Return what tells, from its number, whether a row group may have a line that passes the condition."""
    if schema.condition is None:
        return lambda group: True
    nested = by_name(field_paths(arrow_schema))
    names = ColumnNames(arrow_schema.names, source, nested)
    in_file = [column.path for column in file.schema]
    leaves = {}
    types = {}
    for wanted in schema.condition.columns:
        name = names.find(wanted)
        if name and in_file.count(name) == 1 and name not in padded:
            root, *path = [name] if name in arrow_schema.names else nested[name]
            leaves[wanted] = in_file.index(name)
            types[wanted] = array_at(column_of(arrow_schema.empty_table(), root), tuple(path)).type
    bounds = bounds_of(schema.condition, types, schema.conventions())
    return lambda group: row_groups.may_pass(bounds, file.metadata.row_group(group), leaves)


def file_table(table: pa.Table, source: str, schema: InputSchema, partitions: Mapping[str, str]) -> pa.Table:
    """Select the columns in use, with times that name groups or items made the same in every unit and zone."""
    table = select_columns(table, schema, source, partitions)
    columns = find_columns(table.column_names, schema, source)
    for index, (name, kind) in enumerate(zip(table.column_names, table.schema.types, strict=True)):
        if pa.types.is_timestamp(kind) and name in columns.group_by and name not in (columns.time, *columns.order):
            text = table.column(name).cast(pa.timestamp(kind.unit)).cast(pa.string())
            without_trailing_zeros = pc.replace_substring_regex(text, r"\.0+$|(\.\d*[1-9])0+$", r"\1")
            table = table.set_column(index, name, without_trailing_zeros)
        elif pa.types.is_timestamp(kind) and name in (*columns.group_by, columns.item):
            common_type = pa.timestamp("us", "UTC" if kind.tz else None)
            table = table.set_column(index, name, table.column(name).cast(common_type, safe=False))
    return table
