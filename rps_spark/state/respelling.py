"""Spell the items and labels of an older snapshot as new rows spell them. Each slot stays a draw of its pattern."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.options.timing import DAY_ORDERS
from rps_spark.schema.inferred import UNKNOWN_ORDER
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.schema.spelled_items import as_labels, with_own_items
from rps_spark.state.packing import columns_of, pack_columns, rows_from, unpack_columns
from rps_spark.values.column_types import only
from rps_spark.values.dates import YEAR_LAST, day_orders_in
from rps_spark.values.spelling import are_all_values
from rps_spark.values.vocabulary import matching

# The cells of a classifier whose entries are packed as a snapshot is.
_PACKED_CELLS = ("rivals", "sample")
_UNSETTLED = r"[^\x00-\x7f]|\d[-/. ]?[A-Za-z]{3}|[A-Za-z]{3}\.? +\d|\d[T,]|\d:\d($|\D)"

Cells = dict[str, pa.Array]


def with_inferred(cells: Cells, schema: InputSchema) -> InputSchema:
    """Return the schema of a snapshot from before values had one spelling, with what a survey would infer today."""
    items = list(_text_in(cells, "vocabulary", "kept.vocabulary"))
    return _with_findings(schema, items, list(_text_in(cells, "kept.labels")))


def respelled(cells: Cells, schema: InputSchema) -> tuple[Cells, InputSchema]:
    """Return a snapshot's cells with every item and label in its one spelling, and the schema that goes with them."""
    if "attachment" in cells:
        _, model = unpack_columns(cells["attachment"].to_numpy().tobytes())
        schema = _keeping_labels(schema.changed(label_spellings=()), model["labels"])
    return _respelled(cells, schema), schema


def may_be_spelled_otherwise(cells: Cells) -> bool:
    """Tell whether format 3 may have left an item as written: one with an accent, or a date of a form then unknown."""
    words = (values for name, values in cells.items() if name.endswith(("vocabulary", "labels")))
    return "attachment" in cells or any(matching(text, _UNSETTLED).any() for text in words if text.type == pa.string())


def _text_in(cells: Mapping[str, pa.Array], *names: str) -> Iterator[str]:
    for name in names:
        if name in cells and cells[name].type == pa.string():
            yield from cells[name].unique().drop_null().to_pylist()


def _with_findings(schema: InputSchema, items: list[str], labels: list[str]) -> InputSchema:
    """Find out from the stored items and labels what a survey finds out today."""
    words = list(labels)
    if schema.plan:
        named = by_column(items, [column.name for column in schema.plan])
        values = {name: [item.value for item in some if item.value] for name, some in named.items()}
        schema = schema.changed(plan=[_planned(column, values.get(column.name, [])) for column in schema.plan])
        words += [value for some in values.values() for value in some]
    elif schema.shape.group_by:
        are_values = schema.format == "csv" and bool(items) and are_all_values(pa.array(items))
        schema = schema.changed(has_value_items=are_values)
        words += items if are_values else []
    if schema.timing.session_gap:
        # Open sessions are stored under their keys as those were written.
        schema = schema.changed(categories=schema.shape.group_by)
    return schema.changed(day_order=_day_order(pa.array(words, pa.string()), schema))


def _planned(column: PlainColumn, values: list[str]) -> PlainColumn:
    may_be_counts = bool(values) and all(re.fullmatch(r"-?\d+", value) for value in values)
    return column._replace(kind=Kind.RELEASED) if column.cuts is not None or may_be_counts else column


def _day_order(words: pa.Array, schema: InputSchema) -> str | None:
    dates = words.filter(matching(words, YEAR_LAST))
    if not len(dates):
        return None
    if schema.timing.time_format in DAY_ORDERS:
        return schema.timing.time_format
    return only(day_orders_in(dates).keys() - {None}) or UNKNOWN_ORDER


def _keeping_labels(schema: InputSchema, known: list[Any]) -> InputSchema:
    """Have new rows spell each label as a classifier knows it, so that it predicts what it did."""
    if not known or not isinstance(known[0], str):
        return schema
    spellings: dict[str, str] = {}
    for new, old in zip(_labels(pa.array(known), schema).to_pylist(), known, strict=True):
        spellings.setdefault(new, old)
    return schema.changed(label_spellings=[(new, old) for new, old in spellings.items() if new and new != old])


def _labels(written: pa.Array, schema: InputSchema) -> pa.Array:
    return as_labels(written, schema.shape.label_name or "", schema, {})


def _respelled(cells: Cells, schema: InputSchema) -> Cells:
    """Respell every set of rows or patterns in a snapshot, a classifier or a rival."""

    def repacked(packed: bytes) -> bytes:
        inner, facts = unpack_columns(packed)
        return pack_columns(_respelled(inner, schema), facts)

    new: dict[str, Any] = {}
    for prefix in [name.removesuffix("vocabulary") for name in cells if name.endswith("vocabulary")]:
        new |= columns_of(with_own_items(rows_from(cells, prefix), schema), prefix)
    if "kept.labels" in cells:
        new["kept.labels"] = _labels(cells["kept.labels"], schema)
    if "attachment" in cells:
        new["attachment"] = np.frombuffer(repacked(cells["attachment"].to_numpy().tobytes()), np.uint8)
    for name in cells.keys() & _PACKED_CELLS:
        new[name] = pa.array([part and repacked(part) for part in cells[name].to_pylist()], pa.large_binary())
    return cells | {
        name: pa.array(values) if isinstance(values, np.ndarray) else values
        for name, values in new.items()
        if values is not None
    }
