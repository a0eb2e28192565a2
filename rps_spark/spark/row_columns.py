"""Each row's instance as one column, for the pandas UDFs that add a column to a user's DataFrame or filter it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import ArrayType, DataType, DoubleType, FloatType, MapType, TimestampType

from rps_spark.errors import InputError
from rps_spark.patterns.rows import Instances
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_instances
from rps_spark.reading.tables.columns import find_columns
from rps_spark.spark.sources.frames import frame_source, used_columns


def row_column(df: DataFrame, reading: Reading) -> tuple[Column, Callable[[Any], Instances]]:
    """A struct with the items as text, since pandas would round large ids beside a null, and what reads it back."""
    frame_source(df, reading)
    values: dict[str, Any] = used_columns(df, reading, "the DataFrame")
    kinds = dict(zip(values, (field.dataType for field in df.select(*values.values()).schema), strict=True))
    columns = find_columns(list(values), reading, "the DataFrame")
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
    item_type = to_arrow_type(kind)

    def instances_of(rows: Any) -> Instances:
        instances = batch_instances(rows, Reading())
        # Java and Arrow spell these differently.
        if pa.types.is_floating(item_type) or pa.types.is_timestamp(item_type) or pa.types.is_decimal(item_type):
            return replace(instances, vocabulary=instances.vocabulary.cast(item_type))
        return instances

    return F.struct(text, *(value.cast("array<double>").alias(key) for key, value in fields.items())), instances_of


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
