"""Pandas UDFs that add a column to a user's DataFrame or filter it, so that a stream stays a stream."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import ArrayType, BooleanType, DataType, DoubleType, FloatType, LongType, MapType, TimestampType

from rps_spark.errors import InputError
from rps_spark.option_names import for_same_caller
from rps_spark.options.law import Settings
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns.language import LANGUAGES
from rps_spark.patterns.rows import Rows
from rps_spark.reading.decode import decode
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_chunk, batch_rows
from rps_spark.reading.tables.columns import find_columns
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.sources.frames import frame_source, used_columns
from rps_spark.tasks.checking import check_rows
from rps_spark.tasks.options import Options, make_options


def computed_column(
    df: DataFrame, reading: Reading, compute: Callable[[Rows], pa.Array | pa.Table], kind: str
) -> Column:
    """What `compute` makes of each row's items, from a pandas UDF. For a struct it gives a table."""
    arrays, item_type, own_reading = row_column(df, reading)

    def of_frame(frame: pd.DataFrame) -> Any:
        rows = batch_rows(frame, own_reading)
        # Java and Arrow spell these differently.
        if pa.types.is_floating(item_type) or pa.types.is_timestamp(item_type) or pa.types.is_decimal(item_type):
            rows = replace(rows, vocabulary=rows.vocabulary.cast(item_type))
        return compute(rows).to_pandas()

    return _pandas_udf(of_frame, kind)(arrays)


def _pandas_udf(function: Callable[[pd.DataFrame], Any], kind: str) -> Any:
    """Make a UDF from a struct to a column of this type."""
    on_executor = for_same_caller(function)

    def udf(frame: pd.DataFrame) -> Any:
        return on_executor(frame)

    # pyspark tells the kinds of pandas UDF apart by their annotations.
    udf.__annotations__["return"] = pd.DataFrame if kind.startswith("struct") else pd.Series
    return F.pandas_udf(udf, kind)  # type: ignore[call-overload]


def with_computed_columns(
    df: DataFrame, reading: Reading, compute: Callable[[Rows], pa.Table], schema: pa.Schema
) -> DataFrame:
    computed = computed_column(df, reading, compute, from_arrow_schema(schema).simpleString())
    added = {name: F.col("_rps_computed")[name] for name in schema.names}
    return df.withColumn("_rps_computed", computed).withColumns(added).drop("_rps_computed")


def row_column(df: DataFrame, reading: Reading) -> tuple[Column, pa.DataType, Reading]:
    """A struct with the items as text, since pandas would round large ids beside a null; their type; how to read it."""
    source = frame_source(df, reading)
    if reading.lacks_plan:
        if df.isStreaming:
            raise InputError("the ranges of a plain table cannot be found in a stream. Give a bounded DataFrame.")
        engine = SparkEngine(source, Options(Settings(), reading))
        engine.survey()
        reading = engine.options.reading
    values: dict[str, Any] = used_columns(df, reading, "the DataFrame")
    kinds = dict(zip(values, (field.dataType for field in df.select(*values.values()).schema), strict=True))
    columns = find_columns(list(values), reading, "the DataFrame")
    if columns.plain:
        cells = (_as_cell(values[name], kinds[name]).alias(name) for name in columns.plain)
        kept = {
            name: reading.as_options()[name]
            for name in (*vars(reading.plain), "plan", "decimal", "currency", "exclude")
        }
        return F.struct(*cells), pa.string(), Reading.of(**kept)
    name = columns.sequence or columns.items or "".join(columns.utilities[:1])
    kind, fields = kinds[name] if name and not columns.group_by else None, {}
    if isinstance(kind, MapType):
        items, kind = F.map_keys(values[name]), ArrayType(kind.keyType)
        fields["utilities"] = F.map_values(values[name])
    elif isinstance(kind, ArrayType) and len(columns.utilities) <= 1:
        items = values[name]
        for utility in columns.utilities:
            amounts = values[utility]
            is_map = isinstance(kinds[utility], MapType)
            fields["utilities"] = _looked_up(amounts, items) if is_map else amounts
    else:
        raise InputError("a column of arrays or maps is wanted here. For a long table, call group_rows first.")
    text = _as_text(items, kind).alias("sequence" if columns.sequence else "items")
    while isinstance(kind, ArrayType):
        kind = kind.elementType
    amounts = (value.cast("array<double>").alias(key) for key, value in fields.items())
    return F.struct(text, *amounts), to_arrow_type(kind), Reading.of(exclude=reading.selection.exclude)


def _as_cell(value: Column, kind: DataType) -> Column:
    return value.cast("string") if isinstance(kind, LongType | BooleanType) else value


def _looked_up(amounts: Column, items: Column) -> Column:
    return F.transform(items, lambda item: F.try_element_at(amounts, item))


def _as_text(value: Column, kind: DataType) -> Column:
    if isinstance(kind, ArrayType):
        if not isinstance(kind.elementType, ArrayType | DoubleType | FloatType | TimestampType):
            return value.cast("array<string>")
        return F.transform(value, lambda element: _as_text(element, kind.elementType))
    if isinstance(kind, TimestampType):
        return F.date_format(value, "yyyy-MM-dd HH:mm:ss.SSSSSSxxx")
    # NaN is no item, and -0.0 is 0.0.
    return F.when(value == 0, "0").when(~F.isnan(value), value.cast("string"))


@with_keywords
def with_weights(df: DataFrame, **options: Unpack[Keywords]) -> DataFrame:
    """`df`, bounded or streaming, with two columns from a pandas UDF. Both are natural logarithms.

    `log_weight` is the sum of U * F over the row's patterns, and `log_norm_weights` is that sum for each
    norm from 1 to the row's largest. A row that the sampler would leave out has null in both.
    """
    checked = make_options(options)
    arrays, _, own_reading = row_column(df, checked.reading)
    plain = Options(checked.settings, own_reading)

    def weigh(rows: pd.DataFrame) -> pd.DataFrame:
        chunk = check_rows(decode(batch_chunk(rows, plain.reading), plain.reading), plain, weighs=True)
        if checked.reading.selection.on_bad_row == "fail":
            for row in chunk.parsed.bad_rows(chunk.problems):
                raise InputError(row._replace(source="the DataFrame", place="").message())
        offsets, values = np.zeros(len(chunk.indexes) + 1, np.int64), np.empty(0)
        if chunk.tally.language:
            measure = checked.settings.measure_for(chunk.rows.utilities is not None)
            offsets, values = LANGUAGES[chunk.tally.language].log_tables(chunk.rows, measure)
        tables = pa.LargeListArray.from_arrays(offsets, values).to_numpy(zero_copy_only=False)
        found = pd.DataFrame({"weight": chunk.log_weights, "table": tables}, index=chunk.parsed.lines[chunk.indexes])
        return found.reindex(range(len(rows))).astype({"table": object}).replace({"table": {np.nan: None}})

    udf = _pandas_udf(weigh, "struct<weight: double, table: array<double>>")
    weighed = df.withColumn("_rps_weights", udf(arrays))
    added = {"log_weight": F.col("_rps_weights.weight"), "log_norm_weights": F.col("_rps_weights.table")}
    return weighed.withColumns(added).drop("_rps_weights")
