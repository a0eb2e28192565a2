"""Arrow's view types, as polars and DuckDB write them, under the ordinary types that every function takes."""

import pyarrow as pa

_OF_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def has_views(kind: pa.DataType) -> bool:
    """Tell whether a type has views, at any depth."""
    return bool(_ordinary(kind) != kind)


def without_views(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Return a column with ordinary strings in place of views, at any depth."""
    kind = _ordinary(column.type)
    return column if kind == column.type else column.cast(kind)


def _ordinary(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _ordinary(kind.value_type), kind.ordered)
    if not kind.num_fields:
        return _OF_VIEWS[kind] if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind) else kind
    own = [kind.field(index) for index in range(kind.num_fields)]
    fields = [field.with_type(_ordinary(field.type)) for field in own]
    if fields == own:
        return kind
    if pa.types.is_struct(kind):
        return pa.struct(fields)
    return pa.map_(*fields[0].type) if pa.types.is_map(kind) else pa.large_list(fields[0])
