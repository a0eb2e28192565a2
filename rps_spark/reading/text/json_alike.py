"""JSON Lines whose records are all alike, however they nest, parsed by Arrow."""

import io
import json
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from rps_spark.errors import InputError
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import caseless, select_columns
from rps_spark.reading.tables.nested import Path, value_at, value_paths
from rps_spark.reading.text.json_records import (
    Layout,
    Record,
    layout_of,
    record_in,
)

_SAMPLED_LINES = 20


def parse_alike(chunk: TextChunk, reading: Reading) -> pa.Table | None:
    """None if they are not."""
    data = chunk.data
    try:
        sample = [record_in(line) for line in islice(io.BytesIO(data), _SAMPLED_LINES)]
        fields = dict.fromkeys(value_paths(sample))
        layout = layout_of(fields, reading, chunk.partitions, omits_nulls=False)
        if any(caseless(name) not in layout.paths and name not in chunk.partitions for name in layout.columns.plain):
            return None
        # Left to itself Arrow would turn items that look like dates into timestamps.
        schema = _schema(sample, layout, [name for name, cuts in reading.plan if cuts is None])
        if schema is None or (not (layout.columns.utilities or reading.plain.columns) and b'"utilities"' in data):
            return None
        others = (
            "error" if reading.shape.one_hot or (reading.plain.takes_all_columns and reading.lacks_plan) else "ignore"
        )
        table = pyarrow.json.read_json(
            pa.BufferReader(data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior=others),
        )
        table = select_columns(table, reading, "", chunk.partitions)
        if len(table) != data.count(b"\n") or len({caseless(".".join(path)) for path in fields}) < len(fields):
            return None
        if reading.plain.columns and _spells_no_field_otherwise(data, table):
            return table
        # A record without a field may have it in another letter case, which only the slow way finds out.
        nulls = [column.is_null().to_numpy() for column in table.columns if column.null_count]
        lacking = np.flatnonzero(np.any(nulls, axis=0)).tolist()
        lines = data.split(b"\n") if lacking else []
        path = layout.paths.get(caseless(layout.main or ""), ())
        known = set(value_paths([record for record in sample if value_at(record, path) is not None]))
        is_null = all(chunk.omits_nulls and known.issuperset(value_paths(record_in(lines[row]))) for row in lacking)
    except (InputError, pa.ArrowException, OverflowError, TypeError, ValueError):
        return None
    return table if is_null else None


def _spells_no_field_otherwise(data: bytes, table: pa.Table) -> bool:
    """Nulls are common in a plain table, so its records are not looked at one by one."""
    keys = [json.dumps(name.rpartition(".")[2], ensure_ascii=False).encode() for name in table.column_names]
    lacking = [key for key, column in zip(keys, table.columns, strict=True) if column.null_count]
    lowered = data.lower() if lacking else b""
    return all(lowered.count(key.lower()) == data.count(key) for key in lacking)


def _schema(sample: list[Record], layout: Layout, as_text: Iterable[str]) -> pa.Schema | None:
    """Of the fields in use and what holds them; None if Arrow would not read them as Python does."""
    columns, paths = layout.columns, layout.paths.values()
    reals = {layout.paths.get(caseless(name or "")) for name in (*columns.utilities, columns.time, *columns.plain)}
    utilities = {layout.paths.get(caseless(name)) for name in (*columns.utilities, *columns.plain)}
    # As a float, a long id would be rounded.
    utilities -= {layout.paths.get(caseless(name)) for name in as_text}

    def pruned(kind: pa.DataType, path: Path) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.list_(pruned(kind.value_type, path))
        if pa.types.is_struct(kind) and path not in paths:
            return pa.struct([(field.name, pruned(field.type, (*path, field.name))) for field in kind])
        if pa.types.is_nested(kind) or pa.types.is_null(kind) or (pa.types.is_floating(kind) and path not in reals):
            raise TypeError(kind)
        return pa.float64() if path in utilities and pa.types.is_integer(kind) else kind

    def used(value: Any, path: Path) -> Any:
        if isinstance(value, list):
            return [used(inner, path) for inner in value]
        if not isinstance(value, dict) or path in paths:
            return value
        names = {other[len(path)] for other in paths if other[: len(path)] == path}
        return {name: used(inner, (*path, name)) for name, inner in value.items() if name in names}

    if len(paths) < len(columns.used) and columns.label and caseless(columns.label) not in layout.paths:
        return None
    return pa.schema(pruned(pa.array(used(sample, ())).type, ()))
