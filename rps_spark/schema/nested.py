"""Fields within structs and JSON objects, named with dots. A path through a list gives a list: `lines.sku`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.rows import offsets_of

Path = tuple[str, ...]
_LISTS = (list, tuple, np.ndarray)


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def by_name(paths: Iterable[Path]) -> dict[str, Path]:
    """Return the paths of inner fields, by their names with dots."""
    return {".".join(path): path for path in paths if len(path) > 1}


def field_paths(fields: Iterable[pa.Field], above: Path = ()) -> Iterator[Path]:
    """Yield the path of each field, and of each field within it."""
    for field in fields:
        path = (*above, field.name)
        yield path
        kind = field.type
        while is_list(kind):
            kind = kind.value_type
        if pa.types.is_struct(kind):
            yield from field_paths(kind, path)


def with_inner_fields(kind: pa.DataType, fields: list[pa.Field]) -> pa.DataType:
    """Return the type of a struct, a map or a list with other fields within it."""
    if pa.types.is_struct(kind):
        return pa.struct(fields)
    if pa.types.is_map(kind):
        key, item = fields[0].type
        return pa.map_(key, item)
    return pa.list_(fields[0])


def array_at(array: pa.Array, path: Path) -> pa.Array:
    """Return the field that a path leads to from each struct of an array."""
    if not path:
        return array
    if not is_list(array.type):
        return array_at(pc.struct_field(array, [path[0]]), path[1:])
    offsets = offsets_of(pc.list_value_length(array).fill_null(0).to_numpy())
    return pa.LargeListArray.from_arrays(offsets, array_at(array.flatten(), path))


def value_paths(value: Any, above: Path = ()) -> Iterator[Path]:
    """Yield the paths of all the fields within a Python value. A path may come more than once."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            path = (*above, str(name))
            yield path
            yield from value_paths(inner, path)
    elif isinstance(value, _LISTS):
        for inner in value:
            yield from value_paths(inner, above)


def value_at(value: Any, path: Path) -> Any:
    """Return what a path leads to in a Python value, or None if it is not there."""
    if not path:
        return value
    if isinstance(value, _LISTS):
        return [value_at(inner, path) for inner in value]
    return value_at(value.get(path[0]), path[1:]) if isinstance(value, Mapping) else None
