"""Type a column of text by its cells: what it holds, and how it writes that."""

import re
from collections.abc import Set
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.options.timing import DAY_ORDERS
from rps_spark.values.cells import plain_numbers, says_missing
from rps_spark.values.conventions import Conventions
from rps_spark.values.dates import MAY_BE_DATE, day_orders_in
from rps_spark.values.numbers import parse_with_both_marks, split_prices
from rps_spark.values.vocabulary import as_text, trimmed

_FIRST_CELLS = 200
_CELLS_LOOKED_AT = 5000
_MOSTLY = 0.9

LOOKS_LIKE_NUMBER = re.compile(r"[^\d.,]{0,5}[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?[^\d.,]{0,5}")
_BARE_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_DATE = re.compile(rf"{MAY_BE_DATE}|^\d\d?[-/.] ?\d\d?[-/.] ?\d{{4}}|^\d\d\.\d\d\.\d\d($| )|^\d{{4}}\.\d\d\.\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(.?[AaPp]\.?[Mm]\.?)?")


class ValueKind(StrEnum):
    """What a column of text holds. A state stores these words."""

    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


class ColumnType(NamedTuple):
    """What a column of text holds, and what its own cells show of how it is written."""

    kind: ValueKind
    day_order: str | None = None
    decimal: str | None = None
    unit: str | None = None

    def applied_to(self, conventions: Conventions) -> Conventions:
        """Fill in what some conventions leave open."""
        return conventions._replace(
            day_order=conventions.day_order or self.day_order,
            decimal=conventions.decimal or self.decimal,
            unit=conventions.unit or self.unit,
        )


@dataclass(frozen=True)
class ColumnEvidence:
    """What some of a column's cells show. That of any parts merges into that of the whole."""

    kind: ValueKind
    day_orders: dict[str | None, str] = field(default_factory=dict)
    """Each with a date that shows it, as `day_orders_in` gives them."""
    decimals: frozenset[str] = frozenset()
    units: frozenset[str] = frozenset()

    def merge(self, later: "ColumnEvidence") -> "ColumnEvidence":
        return ColumnEvidence(
            later.kind if self.kind is ValueKind.TEXT else self.kind,
            later.day_orders | self.day_orders,
            self.decimals | later.decimals,
            self.units | later.units,
        )

    @property
    def column_type(self) -> ColumnType:
        """The type, with only what the cells agree on."""
        return ColumnType(
            self.kind, only(self.day_orders.keys() & set(DAY_ORDERS)), only(self.decimals), only(self.units)
        )


def only(found: Set[str | None]) -> str | None:
    """Return the one thing that was found, or None if there are more or fewer."""
    return next(iter(found)) if len(found) == 1 else None


def distinct_words(cells: pa.Array) -> pa.Array:
    """Return the distinct cells of text that are not empty, trimmed."""
    return trimmed(as_text(cells.unique())[0]).drop_null()


def column_evidence(cells: pa.Array) -> ColumnEvidence | None:
    """Look at a column of text. Return None if it has no value.

    >>> column_evidence(pa.array(["1.200 €", "12,50 €", "NA"])).column_type[2:]
    (',', '€')
    """
    # Most columns of numbers have neither a comma nor a unit, which spares them all the rest.
    numbers = plain_numbers(cells[:_CELLS_LOOKED_AT].cast(pa.binary()))
    if numbers is not None and np.isfinite(numbers).any():
        return ColumnEvidence(ValueKind.NUMBER)
    kind = _kind_of(_values_in(cells[:_FIRST_CELLS]) or _values_in(cells)[:_FIRST_CELLS])
    if kind is ValueKind.DATE:
        return ColumnEvidence(kind, day_orders_in(distinct_words(cells)))
    if kind is ValueKind.NUMBER:
        return _of_numbers(cells[:_CELLS_LOOKED_AT])
    return ColumnEvidence(kind) if kind else None


def _values_in(cells: pa.Array) -> list[str]:
    words = distinct_words(cells)
    return list(words.filter(~says_missing(words)).to_pylist())


def _kind_of(words: list[str]) -> ValueKind | None:
    """Return what most of some words are."""
    if not words:
        return None
    tests = {ValueKind.DATE: _DATE.match, ValueKind.CLOCK: _CLOCK.fullmatch, ValueKind.NUMBER: _BARE_NUMBER.fullmatch}
    for kind, test in tests.items():
        if 2 * sum(map(bool, map(test, words))) > len(words):
            return kind
    may_have_units = 2 * sum(map(bool, map(LOOKS_LIKE_NUMBER.fullmatch, words))) > len(words)
    has_units = may_have_units and 2 * split_prices(pa.array(words))[1].null_count < len(words)
    return ValueKind.NUMBER if has_units else ValueKind.TEXT


def _of_numbers(cells: pa.Array) -> ColumnEvidence:
    words = distinct_words(cells)
    amounts, units = split_prices(words.filter(~says_missing(words)))
    with_point, with_comma = map(np.isfinite, parse_with_both_marks(amounts))
    shown = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    # Among other text, 1,2 is as likely a list.
    are_numbers = (with_point | with_comma).sum() >= min(_MOSTLY * len(amounts), len(amounts) - 1)
    return ColumnEvidence(
        ValueKind.NUMBER,
        decimals=frozenset(mark for mark, rows in shown.items() if are_numbers and rows.any()),
        units=frozenset(units.drop_null().unique().to_pylist()),
    )
