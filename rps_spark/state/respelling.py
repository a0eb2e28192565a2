"""Bring a snapshot from before values had one spelling up to date, as it is opened.

Its items and labels are spelled as new rows will spell them. Each slot stays a draw of the same pattern.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.options.timing import DAY_ORDERS
from rps_spark.reading.findings import UNKNOWN_ORDER
from rps_spark.reading.options import Reading
from rps_spark.reading.plain.named_items import by_column
from rps_spark.reading.plain.plan import Kind, PlainColumn
from rps_spark.reading.spelled_items import with_own_items
from rps_spark.reading.values.dates import YEAR_LAST
from rps_spark.reading.values.items import as_labels
from rps_spark.reading.values.spelling import are_all_values
from rps_spark.reading.values.times import day_and_month
from rps_spark.reading.values.vocabulary import matching
from rps_spark.state.packing import columns_of, pack_columns, rows_from, unpack_columns

# The cells of a classifier whose entries are packed as a snapshot is.
_PACKED_CELLS = ("rivals", "sample")


def respelled(body: bytes, reading: Reading) -> tuple[bytes, Reading]:
    """Return a snapshot's body and its way of reading, as this release would have them."""
    cells, _ = unpack_columns(body)
    items = list(_text_in(cells, "vocabulary", "kept.vocabulary"))
    reading = _with_findings(reading, items, list(_text_in(cells, "kept.labels")))
    if "attachment" in cells:
        _, model = unpack_columns(cells["attachment"].to_numpy().tobytes())
        reading = _keeping_labels(reading, model["labels"])
    return _respelled(body, reading), reading


def _text_in(cells: Mapping[str, pa.Array], *names: str) -> Iterator[str]:
    for name in names:
        if name in cells and cells[name].type == pa.string():
            yield from cells[name].unique().drop_null().to_pylist()


def _with_findings(reading: Reading, items: list[str], labels: list[str]) -> Reading:
    """Find out from the stored items and labels what a survey finds out today."""
    words = list(labels)
    if reading.plan:
        named = by_column(items, [column.name for column in reading.plan])
        values = {name: [item.value for item in some if item.value] for name, some in named.items()}
        reading = reading.changed(plan=[_planned(column, values.get(column.name, [])) for column in reading.plan])
        words += [value for some in values.values() for value in some]
    elif reading.shape.group_by:
        are_values = reading.format == "csv" and bool(items) and are_all_values(pa.array(items))
        reading = reading.changed(has_value_items=are_values)
        words += items if are_values else []
    if reading.timing.session_gap:
        # Open sessions are stored under their keys as those were written.
        reading = reading.changed(categories=reading.shape.group_by)
    return reading.changed(day_order=_day_order(pa.array(words, pa.string()), reading))


def _planned(column: PlainColumn, values: list[str]) -> PlainColumn:
    may_be_counts = bool(values) and all(re.fullmatch(r"-?\d+", value) for value in values)
    return column._replace(kind=Kind.RELEASED) if column.cuts is not None or may_be_counts else column


def _day_order(words: pa.Array, reading: Reading) -> str | None:
    first, second = day_and_month(words.filter(matching(words, YEAR_LAST)))
    if not len(first):
        return None
    if reading.timing.time_format in DAY_ORDERS:
        return reading.timing.time_format
    orders = [order for order, fields in zip(DAY_ORDERS, (first, second), strict=True) if fields.max() > 12]
    return orders[0] if len(orders) == 1 else UNKNOWN_ORDER


def _keeping_labels(reading: Reading, known: list[Any]) -> Reading:
    """Have new rows spell each label as a classifier knows it, so that it predicts what it did."""
    if not known or not isinstance(known[0], str):
        return reading
    spellings: dict[str, str] = {}
    for new, old in zip(_labels(pa.array(known), reading).to_pylist(), known, strict=True):
        spellings.setdefault(new, old)
    return reading.changed(label_spellings=[(new, old) for new, old in spellings.items() if new and new != old])


def _labels(written: pa.Array, reading: Reading) -> pa.Array:
    return as_labels(written, reading.shape.label_name or "", reading, {})


def _respelled(packed: bytes, reading: Reading) -> bytes:
    """Respell every set of rows or patterns in a snapshot, a classifier or a rival."""
    cells, facts = unpack_columns(packed)
    for prefix in [name.removesuffix("vocabulary") for name in cells if name.endswith("vocabulary")]:
        cells |= columns_of(with_own_items(rows_from(cells, prefix), reading), prefix)
    if "kept.labels" in cells:
        cells["kept.labels"] = _labels(cells["kept.labels"], reading)
    if "attachment" in cells:
        cells["attachment"] = np.frombuffer(_respelled(cells["attachment"].to_numpy().tobytes(), reading), np.uint8)
    for name in cells.keys() & _PACKED_CELLS:
        parts = [part and _respelled(part, reading) for part in cells[name].to_pylist()]
        cells[name] = pa.array(parts, pa.large_binary())
    return pack_columns(cells, facts)
