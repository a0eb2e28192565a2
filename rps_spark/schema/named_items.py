"""Items that come as text from a user, a pattern or an older state, read as what they say about a column."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plain_rows import amounts_of, amounts_text, words_of
from rps_spark.schema.plan import IS_NULL, Kind, PlainColumn
from rps_spark.values.conventions import Conventions
from rps_spark.values.durations import written_seconds

_RANGE = re.compile(r"(?s)(?:(?P<low>[^<]+)(?P<from><=?))?(?P<name>.+?)(?P<sign>[<>]=?)(?P<end>[^<>=]+)")
_WHOLE = re.compile(r"-?\d+")
# No float of 32 bits needs more digits, unless it was widened.
_WIDENED_DIGITS = 12
_MICROSECOND = 1e-6


class Range(NamedTuple):
    """The amounts from `low` to before `high`. An open end is infinite."""

    low: float
    high: float
    is_duration: bool

    @property
    def cuts(self) -> set[float]:
        return {end for end in (self.low, self.high) if math.isfinite(end)}


class NamedItem(NamedTuple):
    """An item as it was written, and the value or the range that it names."""

    text: str
    value: str | None = None
    range: Range | None = None

    @property
    def is_null(self) -> bool:
        return self.value is None and self.range is None


def by_column(items: Iterable[str], columns: Sequence[str]) -> dict[str, list[NamedItem]]:
    """Read items, and list them under their columns. One that is about none of the columns is left out."""
    names = ColumnNames(columns, "")
    found = defaultdict(list)
    for text in items:
        if parsed := _parse(text, names):
            column, item = parsed
            found[column].append(item)
    return dict(found)


def _parse(text: str, names: ColumnNames) -> tuple[str, NamedItem] | None:
    # A name or a value may itself hold any of the signs, so the names decide.
    for sign in re.finditer("=", text):
        if column := names.find(text[: sign.start()]):
            return column, NamedItem(text, value=text[sign.end() :])
    if text.endswith(IS_NULL) and (column := names.find(text.removesuffix(IS_NULL))):
        return column, NamedItem(text)
    parts = _RANGE.fullmatch(text)
    if parts and (column := names.find(parts["name"])):
        found = _range_of(parts)
        return found and (column, NamedItem(text, range=found))
    return None


def _range_of(parts: re.Match[str]) -> Range | None:
    """Return the range that the groups of _RANGE describe, or None if they describe none."""
    written = [parts["low"] or parts["end"], parts["end"]]
    is_duration = _number_in(parts["end"]) is None
    first, end = written_seconds(pa.array(written)).tolist() if is_duration else map(_number_in, written)
    if first is None or end is None or (parts["low"] and parts["sign"][0] == ">"):
        return None
    # A range holds its lower end and not its upper one, so the other signs move an end on by the least step.
    if parts["sign"] in (">", "<="):
        end = _just_above(end, is_duration)
    if parts["from"] == "<":
        first = _just_above(first, is_duration)
    found = Range(first if parts["low"] else -math.inf, end, is_duration)
    if parts["sign"][0] == ">":
        found = Range(end, math.inf, is_duration)
    return found if found.low < found.high and found.cuts else None


def _just_above(amount: float, is_duration: bool) -> float:
    return amount + _MICROSECOND if is_duration else math.nextafter(amount, math.inf)


def planned_for(items: list[NamedItem], own: PlainColumn, unit: str | None) -> list[PlainColumn]:
    """Return the plan of a column under which rows can have these items. `own` is the one that its rows suggest.

    A pattern may come from rows that were cut elsewhere. If its ranges overlap, the column is planned several times.
    """
    ranges = sorted({item.range for item in items if item.range})
    values = [item.value for item in items if item.value]
    if _were_released(values, ranges, own):
        own = PlainColumn(own.name, None if own.kind is Kind.DURATION and not ranges else own.cuts, Kind.RELEASED)
    layers = _layers_of(ranges, own)
    if values:
        layers += _layers_for_values(values, own, unit, has_ranges=bool(layers))
    return layers or [own]


def _were_released(values: list[str], ranges: list[Range], own: PlainColumn) -> bool:
    """Tell whether items spell a column as release 0.2.0 did: as counts of a unit, or as widened floats of 32 bits."""
    if own.kind is Kind.DURATION or (own.cuts is None and own.kind is Kind.ANY):
        return any(not each.is_duration for each in ranges) or (bool(values) and all(map(_WHOLE.fullmatch, values)))
    numbers = [*(cut for each in ranges for cut in each.cuts), *filter(None, map(_number_in, values))]
    with np.errstate(over="ignore"):
        return any(
            len(repr(each)) > _WIDENED_DIGITS and each % 1 and float(np.float32(each)) == each for each in numbers
        )


def _number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _layers_of(ranges: list[Range], own: PlainColumn) -> list[PlainColumn]:
    """Share ranges out among as few plans of the column as it takes."""
    if not ranges:
        return []
    layers: list[list[Range]] = []
    for each in ranges:
        free = next((layer for layer in layers if layer[-1].high <= each.low), None)
        if free is None:
            layers.append([each])
        else:
            free.append(each)
    kind = Kind.RELEASED if own.kind is Kind.RELEASED else Kind.ANY
    if any(each.is_duration for each in ranges):
        kind = Kind.DURATION
    plans = []
    for layer in layers:
        # The column's own cuts stay where no range lies, so that a search has the rest of it too.
        cuts = {cut for cut in own.cuts or () if not any(each.low < cut < each.high for each in layer)}
        cuts = cuts.union(*(each.cuts for each in layer))
        plans.append(PlainColumn(own.name, tuple(sorted(cuts)), kind))
    return plans


def _layers_for_values(values: list[str], own: PlainColumn, unit: str | None, has_ranges: bool) -> list[PlainColumn]:
    """Return a plan under which each value is an item, unless the column's ranges leave them as they are."""
    if own.cuts is None:
        return [own]
    amounts, _ = amounts_of(pa.array(values), own, Conventions(unit=unit), {})
    if np.isnan(amounts).all():
        return [] if has_ranges else [own]
    # Such as 007 or 3.10, which no column of numbers gives.
    if own.kind is Kind.ANY and any(re.fullmatch(r"0\d+|\d+\.\d*[1-9]0+", value) for value in values):
        return [PlainColumn(own.name, kind=Kind.CATEGORY)]
    return [own._replace(cuts=())]


def as_plain_items(items: Sequence[str], schema: InputSchema) -> list[str]:
    """Spell items as the rows of a plain table have them. Any that are about no planned column stay as they are."""
    # Of a column's several plans, the last is that for values.
    plans = {column.name: column for column in schema.plan}
    own_spelling: dict[str, str] = {}
    for name, named in by_column(items, list(plans)).items():
        with_values = [item for item in named if item.value]
        words = _words_for([item.value or "" for item in with_values], plans[name], schema)
        own_spelling |= {item.text: f"{name}={word}" for item, word in zip(with_values, words, strict=True) if word}
        own_spelling |= {item.text: name + IS_NULL for item in named if item.is_null}
        own_spelling |= {item.text: _range_text(item.range, name) for item in named if item.range}
    return [own_spelling.get(item, item) for item in items]


def _words_for(values: list[str], column: PlainColumn, schema: InputSchema) -> list[str | None]:
    cells = pa.array(values, pa.string())
    if column.cuts is None or not values:
        return list(words_of(cells, column, schema, {}).cells().to_pylist())
    # An item has a decimal point, whatever its file had.
    amounts, text = amounts_of(cells, column, schema.conventions(column.name)._replace(decimal="."), {})
    words = amounts_text(amounts, column)
    return list((words.fill_null(text.cells()) if text else words).to_pylist())


def _range_text(named: Range, name: str) -> str:
    column = PlainColumn(name, tuple(sorted(named.cuts)), Kind.DURATION if named.is_duration else Kind.ANY)
    return column.ranges()[0 if named.low == -math.inf else 1]
