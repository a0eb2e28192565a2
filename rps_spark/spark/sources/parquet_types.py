"""The types under which Spark's reader can carry Parquet columns, so that they mean what they do to pyarrow."""

import pyarrow as pa

from rps_spark.schema.nested import with_inner_fields

_SPARKS_OWN = (
    *(pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64()),
    *(pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.date32()),
)
# Spark lacks these types, but reads their stored values when it is asked for the type beside each.
_STAND_INS = {
    pa.uint8(): pa.int32(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.uuid(): pa.binary(),
    pa.time32("ms"): pa.int32(),
    pa.time64("us"): pa.int64(),
    pa.time64("ns"): pa.int64(),
    pa.string_view(): pa.string(),
}


def carried_schema(schema: pa.Schema) -> pa.Schema | None:
    """Return the schema to ask Spark for, or None if it cannot read one of the columns."""
    fields = _carried_fields(list(schema))
    return None if fields is None else pa.schema(fields)


def restore_types(table: pa.Table, types: dict[str, pa.DataType]) -> pa.Table:
    """Give the named columns, which came under stand-ins, their own types again."""
    for name, kind in types.items():
        index = table.column_names.index(name)
        table = table.set_column(index, name, table.column(index).cast(kind))
    return table


def _carried_fields(fields: list[pa.Field]) -> list[pa.Field] | None:
    kinds = [_carried_type(field.type) for field in fields]
    if any(kind is None for kind in kinds):
        return None
    return [field.with_type(kind) for field, kind in zip(fields, kinds, strict=True)]


def _carried_type(kind: pa.DataType) -> pa.DataType | None:
    if pa.types.is_dictionary(kind):
        return kind if _carried_type(kind.value_type) == kind.value_type else None
    if pa.types.is_timestamp(kind):
        return pa.int64() if kind.unit == "ns" else kind
    if pa.types.is_duration(kind):
        return pa.int64()
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_map(kind) or pa.types.is_struct(kind):
        return _carried_nested_type(kind)
    if kind in _SPARKS_OWN or pa.types.is_decimal128(kind):
        return kind
    return next((stand_in for own, stand_in in _STAND_INS.items() if own == kind), None)


def _carried_nested_type(kind: pa.DataType) -> pa.DataType | None:
    own = [kind.field(index) for index in range(kind.num_fields)]
    fields = _carried_fields(own)
    if fields is None:
        return None
    # Before 4.0, pyspark has no type for a large list.
    return kind if fields == own and not pa.types.is_large_list(kind) else with_inner_fields(kind, fields)
