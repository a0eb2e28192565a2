"""Carry a DataFrame's rows into a pandas UDF as one struct, and read them there.

Most values travel as text, since pandas would round large ids beside a null, and take NaN for a null.
"""

from dataclasses import dataclass, replace

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import (
    ArrayType,
    BinaryType,
    BooleanType,
    DataType,
    DayTimeIntervalType,
    DoubleType,
    FloatType,
    LongType,
    MapType,
    StructType,
    TimestampType,
)

from rps_spark.errors import InputError
from rps_spark.reading.chunks import ParsedRows
from rps_spark.reading.decode import decode
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.schema.columns import Columns, find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.private import arrow_type_of
from rps_spark.spark.sources.frames import frame_source, used_columns
from rps_spark.tasks.options import Options
from rps_spark.values.times import to_times

# What else says how a plain table's cells are read.
_OF_CELLS = ("decimal", "currency", "time_zone", "time_format", "plan", "types", "day_order", "usual_decimal")


@dataclass(frozen=True)
class StructLayout:
    """What the fields of the struct are."""

    options: Options
    of_items: InputSchema
    """How the fields that make a row's items are read."""
    item_type: pa.DataType
    side: dict[str, tuple[str, pa.DataType]]
    """The field and the type of each column that the question asks for, its times among them."""

    def parsed(self, frame: pd.DataFrame) -> ParsedRows:
        """Read one batch of structs."""
        side_fields = [field for field, _ in self.side.values()]
        parsed = decode(batch_chunk(frame.drop(columns=side_fields), self.of_items), self.of_items)
        columns = {name: _restored(frame[field], kind).take(parsed.lines) for name, (field, kind) in self.side.items()}
        parsed = replace(parsed, columns=columns)
        kind = self.item_type
        # Java and Arrow spell these differently.
        if pa.types.is_floating(kind) or pa.types.is_timestamp(kind) or pa.types.is_decimal(kind):
            rows = parsed.rows.itemised()
            parsed = replace(parsed, rows=replace(rows, vocabulary=rows.vocabulary.cast(kind)))
        time_col = self.options.schema.timing.time_col
        if time_col is None:
            return parsed
        times = to_times(columns[time_col], time_col, self.options.schema.conventions(time_col))
        problems = times.problems | parsed.problems
        return replace(parsed, times=times.values, on_calendar=times.on_calendar, problems=problems)


def row_struct(df: DataFrame, options: Options) -> tuple[Column, StructLayout]:
    """Return the struct for a DataFrame's rows, and what reads it."""
    schema = surveyed(df, options).schema
    values = {name: value for name, value in used_columns(df, schema, "the DataFrame").items() if value is not None}
    kinds = dict(zip(values, (field.dataType for field in df.select(*values.values()).schema), strict=True))
    columns = find_columns(list(values), schema, "the DataFrame")
    if columns.plain:
        fields = [_as_cell(values[name], kinds[name]).alias(name) for name in columns.plain]
        of_items = InputSchema.of(**vars(schema.plain), **{name: schema.value_of(name) for name in _OF_CELLS})
        item_type = pa.string()
    else:
        fields, item_type = _list_fields(columns, values, kinds)
        of_items = InputSchema()
    asked = dict(columns.side)
    if schema.timing.time_col and columns.time:
        asked[schema.timing.time_col] = columns.time
    side = {}
    for number, (wanted, name) in enumerate(asked.items()):
        carried, kind = _carried(values[name], kinds[name])
        fields.append(carried.alias(f"_rps_{number}"))
        side[wanted] = (f"_rps_{number}", kind)
    return F.struct(*fields), StructLayout(replace(options, schema=schema), of_items, item_type, side)


def surveyed(df: DataFrame, options: Options) -> Options:
    """Check the options against the columns, and settle a plain table's ranges if they are open."""
    source = frame_source(df, options.schema)
    if not options.schema.lacks_plan:
        return options
    if df.isStreaming:
        raise InputError("the ranges of a plain table cannot be found in a stream. Give a bounded DataFrame.")
    engine = SparkEngine(source, options)
    engine.survey()
    return engine.options


def _list_fields(
    columns: Columns, values: dict[str, Column], kinds: dict[str, DataType]
) -> tuple[list[Column], pa.DataType]:
    """Return the fields for a column of arrays or maps and any utilities, and the type of the items."""
    name = columns.sequence or columns.items or "".join(columns.utilities[:1])
    kind = None if columns.group_by else kinds.get(name)
    if isinstance(kind, MapType):
        items = F.map_keys(values[name])
        utilities = [F.map_values(values[name])]
        kind = ArrayType(kind.keyType)
    elif isinstance(kind, ArrayType) and len(columns.utilities) <= 1:
        items = values[name]
        utilities = [_beside_items(values[each], kinds[each], items) for each in columns.utilities]
    else:
        raise InputError("a column of arrays or maps is wanted here. For a long table, call group_rows first.")
    fields = [_as_text(items, kind).alias("sequence" if columns.sequence else "items")]
    fields += [amounts.cast("array<double>").alias("utilities") for amounts in utilities]
    while isinstance(kind, ArrayType):
        kind = kind.elementType
    return fields, arrow_type_of(kind)


def _as_cell(value: Column, kind: DataType) -> Column:
    if isinstance(kind, TimestampType):
        return _with_zone(value)
    return value.cast("string") if isinstance(kind, LongType | BooleanType) else value


def _beside_items(amounts: Column, kind: DataType, items: Column) -> Column:
    """Return a row's amounts as an array that runs beside its items."""
    return F.transform(items, lambda item: F.try_element_at(amounts, item)) if isinstance(kind, MapType) else amounts


def _as_text(value: Column, kind: DataType) -> Column:
    if isinstance(kind, ArrayType):
        if not isinstance(kind.elementType, ArrayType | DoubleType | FloatType | TimestampType):
            return value.cast("array<string>")
        return F.transform(value, lambda element: _as_text(element, kind.elementType))
    if isinstance(kind, TimestampType):
        return _with_zone(value)
    # NaN is no item, and -0.0 is 0.0.
    return F.when(value == 0, "0").when(~F.isnan(value), value.cast("string"))


def _with_zone(timestamp: Column) -> Column:
    return F.date_format(timestamp, "yyyy-MM-dd HH:mm:ss.SSSSSSxxx")


def _carried(value: Column, kind: DataType) -> tuple[Column, pa.DataType]:
    """Return a side column in a form that pandas leaves as it is, and the type that it then gets back."""
    if isinstance(kind, TimestampType):
        return _with_zone(value), arrow_type_of(kind)
    if isinstance(kind, ArrayType | MapType | StructType):
        # All that a condition can ask of these is whether they are null.
        return F.when(value.isNotNull(), "present"), pa.string()
    if isinstance(kind, DayTimeIntervalType):
        return value.cast("string"), pa.string()
    return value if isinstance(kind, BinaryType) else value.cast("string"), arrow_type_of(kind)


def _restored(carried: pd.Series, kind: pa.DataType) -> pa.Array:
    values = pa.array(carried.astype(object), pa.binary() if kind == pa.binary() else pa.string(), from_pandas=True)
    return pa.nulls(len(values)) if pa.types.is_null(kind) else values.cast(kind)
