"""A batch given from Python, as a table."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.chunks import Chunk, Origin, Reject, TableChunk, TextChunk, left_out_lines
from rps_spark.reading.tables.sheet_rows import (
    TAIL_ROWS,
    may_end_in_totals,
    may_have_totals,
    rows_above_data,
    rows_of_totals,
)
from rps_spark.schema.columns import find_columns, select_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.nested import by_name, is_list, value_at, value_paths
from rps_spark.values.items import column_of, plain_values
from rps_spark.values.python_values import to_cells, to_column
from rps_spark.values.views import without_views
from rps_spark.values.vocabulary import Problems, blame_words

_ORIGIN = Origin("the batch", "row {}")
_GLANCED_CELLS = 400
_FEWEST_GLANCED_ROWS = 4


def is_spark(data: object) -> bool:
    return type(data).__module__.startswith("pyspark")


def check_not_spark(batch: object) -> None:
    """Refuse a Spark DataFrame where a batch is taken in process."""
    if is_spark(batch):
        raise InputError("this is a Spark DataFrame. Pass it to sample_dataframe, or to sample_stream.")


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def is_polars(data: object) -> bool:
    return type(data).__module__.startswith("polars")


def imported(data: Any) -> Any:
    """Return another library's frame or column as Arrow's, if it offers that. Anything else is returned as it is."""
    is_own = is_pandas(data) or is_spark(data) or isinstance(data, pa.Table | pa.RecordBatch | pa.ChunkedArray)
    if is_own or not hasattr(type(data), "__arrow_c_stream__"):
        return data
    try:
        values = pa.chunked_array(data)
    except pa.ArrowException as error:
        raise InputError(
            f"this {type(data).__name__} cannot be read through Arrow ({error}). Drop or cast the column of that type."
        ) from None
    return pa.table(values.flatten(), values.type.names) if pa.types.is_struct(values.type) else values


def batch_chunk(batch: Any, schema: InputSchema) -> Chunk:
    """Make a chunk of rows as lists, sets or dicts; of a frame or one of its columns; or of lines of text."""
    batch = imported(batch)
    if isinstance(batch, np.ndarray) and batch.ndim == 2 and batch.dtype.kind in "biuf":
        if schema.plain.columns:
            return batch_chunk(pa.table({f"c{index + 1}": column for index, column in enumerate(batch.T)}), schema)
        if schema.shape.one_hot:
            return TableChunk(_ORIGIN, pa.table({str(index): column for index, column in enumerate(batch.T)}))
        if not schema.format and _looks_one_hot(batch):
            raise InputError("this array looks one-hot. Give one_hot=True, and a DataFrame if its columns have names.")
    if isinstance(batch, pa.Table | pa.RecordBatch):
        return TableChunk(_ORIGIN, select_columns(pa.table(batch), schema, _ORIGIN.source, {}))
    if is_pandas(batch) and batch.ndim == 2:
        return batch_chunk([], schema) if batch.shape == (0, 0) else _from_frame(batch, schema)
    if isinstance(batch, pa.Array | pa.ChunkedArray):
        return TableChunk(_ORIGIN, _as_table(without_views(batch), schema))
    check_not_spark(batch)
    if type(batch).__name__ == "LazyFrame":
        raise InputError("this is a LazyFrame, which holds no rows yet. Give the result of its collect().")
    if isinstance(batch, str | bytes | Mapping) or not isinstance(batch, Iterable):
        raise InputError(f"a batch is a list of rows, such as [['a', 'b'], ['a']], not a {type(batch).__name__}.")
    return _from_rows(list(batch), schema)


def _looks_one_hot(matrix: np.ndarray) -> bool:
    has_many_columns = matrix.shape[1] > 2
    return bool(matrix.size and (matrix.dtype == bool or has_many_columns) and np.isin(matrix, (0, 1)).all())


def _from_rows(rows: list[Any], schema: InputSchema) -> Chunk:
    """Convert records, lines of text, or rows that are lists, sets or dicts of utilities."""
    if rows and isinstance(rows[0], Mapping) and (schema.names_columns or any(map(_is_list, rows[0].values()))):
        import pandas as pd

        # Records, not utilities.
        return _from_frame(pd.DataFrame(rows, dtype=object), schema)
    if schema.plain.columns:
        if rows:
            raise InputError(
                f"with {option('columns')}, a batch is a table or a list of dicts, whose keys name the columns."
            )
        names = [column.name for column in schema.plan] or schema.plain.columns
        return TableChunk(_ORIGIN, pa.table({name: pa.nulls(0) for name in (*names, *schema.named_columns)}))
    if any(issubclass(kind, str) for kind in set(map(type, rows))):
        if schema.format in TEXT_FORMATS and all(isinstance(row, str) for row in rows):
            return TextChunk(_ORIGIN, "".join(row.rstrip("\r\n") + "\n" for row in rows).encode())
        if not schema.syntax.item_separator:
            raise InputError(
                "a row is a string, not a list of items. A batch looks like [['a', 'b'], ['a']]; "
                "for lines of text, give format='itemsets' or another text format."
            )
    problems = Problems()
    table = _as_table(to_column(rows, problems), schema)
    return _without(problems, table, lambda row: repr(rows[row]), {})


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | set | np.ndarray)


def _as_table(column: pa.Array, schema: InputSchema) -> pa.Table:
    """Make a table of one column, under the name that the options look for."""
    nested = is_list(column.type) and is_list(column.type.value_type)
    default = "sequence" if nested or schema.format in ("tokens", "sequences") else "items"
    return pa.table({schema.shape.items_col or schema.shape.sequence_col or default: column})


def _from_frame(frame: Any, schema: InputSchema) -> TableChunk:
    """Convert the columns in use of a pandas DataFrame."""
    frame = frame.copy(deep=False)
    frame.columns = list(map(_column_name, frame.columns))
    roots = [name for name in frame.columns if schema.names_fields and str(frame.dtypes[name]) == "object"]
    nested = by_name(path for name in roots for path in value_paths(frame[name].tolist(), (name,)))
    columns = find_columns(list(frame.columns), schema, _ORIGIN.source, nested)
    problems = Problems()
    arrays = {}
    for name, before in columns.selected.items():
        root, *path = [before] if before in frame.columns else nested[before]
        series = frame[root]
        if series.dtype != object and not series.empty:
            arrays[name] = _typed_column(series, problems)
            continue
        values = value_at(series.tolist(), tuple(path))
        if name in columns.plain or name != before:
            arrays[name] = to_cells(values, problems)
        else:
            are_amounts = name in (*columns.utilities, columns.time, *columns.order)
            arrays[name] = to_column(values, problems, are_amounts)
    return _without(problems, pa.table(arrays), lambda row: repr(frame.iloc[row].to_dict()), _sheet_rows(frame))


def _sheet_rows(frame: Any) -> dict[int, str]:
    """Find the totals, units and dashes in a frame that was read from a sheet."""

    def as_text(rows: Any) -> list[list[str]]:
        return [
            [str(cell).strip() for cell in cells] for cells in rows.astype(object).where(rows.notna(), "").to_numpy()
        ]

    def totals_in(rows: Any) -> dict[int, str]:
        columns = []
        for _, series in rows.items():
            # A column that is not in use may be of any type.
            with suppress(pa.ArrowException, TypeError, ValueError):
                columns.append(column_of(pa.table([_typed_column(series, {})], [""]), ""))
        singles = [plain_values(column) for column in columns if not pa.types.is_nested(column.type)]
        return rows_of_totals([singles]) if singles else {}

    count = max(_GLANCED_CELLS // max(frame.shape[1], 1), _FEWEST_GLANCED_ROWS)
    head = as_text(frame.head(count))
    starts_with_totals = may_have_totals(head) and (len(frame) <= count or totals_in(frame.head(count)))
    is_suspect = starts_with_totals or may_end_in_totals(as_text(frame.tail(min(count, TAIL_ROWS))))
    return (totals_in(frame) if is_suspect else {}) | rows_above_data(head)


def _column_name(label: object) -> str:
    """Spell a column's label. The levels of a MultiIndex are joined by underscores."""
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _typed_column(series: Any, problems: Problems) -> pa.Array:
    """Convert a column that is not of Python objects. Only the categories of a Categorical may still be."""
    if hasattr(series, "sparse"):
        return pa.array(series.sparse.to_dense())
    if not hasattr(series, "cat") or series.cat.categories.dtype != object:
        return without_views(pa.array(series))
    codes = series.cat.codes.to_numpy()
    bad_categories = Problems()
    categories = to_cells(series.cat.categories.tolist(), bad_categories)
    blame_words(problems, np.arange(len(codes) + 1), codes, bad_categories)
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)


def _without(
    problems: Problems, table: pa.Table, text_of: Callable[[int], str], sheet_rows: Mapping[int, str]
) -> TableChunk:
    """Make a chunk of a table, without its bad rows and those that are no data."""
    no_data = left_out_lines(sheet_rows)
    lines = np.delete(np.arange(len(table)), [*problems, *no_data])
    dropped = [Reject(row, reason, text_of(row)) for row, reason in sorted(problems.items()) if row not in no_data]
    good = table.take(lines) if len(lines) < len(table) else table
    return TableChunk(_ORIGIN, good, lines, len(table), text_of, dropped, sheet_rows=tuple(sheet_rows.values()))
