"""What a condition demands of single columns, in a form that row groups and Spark's sources can be skipped by.

Every line that passes the condition is within these bounds. The reverse need not hold, since the lines that are read
are tested in full.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa

from rps_spark.conditions import tree
from rps_spark.conditions.tree import Condition, Node, moment_in
from rps_spark.values.conventions import Conventions
from rps_spark.values.vocabulary import is_text

IS_NULL = "is null"
IS_NOT_NULL = "is not null"

_NEGATED = {"=": "!=", "!=": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_MIRRORED = {"=": "=", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_LONGEST_LIST = 100
_DAYS_BETWEEN_ZONES = 2


class Bound(NamedTuple):
    """A test of one column: a comparison with a value of the column's own type, `IS_NULL` or `IS_NOT_NULL`."""

    column: str
    operator: str
    value: Any = None


class AllOf(NamedTuple):
    parts: tuple["Bounds", ...]


class AnyOf(NamedTuple):
    parts: tuple["Bounds", ...]


Bounds = Bound | AllOf | AnyOf | None
"""None bounds nothing."""


def bounds_of(condition: Condition, types: Mapping[str, pa.DataType], conventions: Conventions) -> Bounds:
    """Derive the bounds on the columns whose `types` are given, by the names that the condition has for them."""
    deriving = _Deriving(types, conventions.time_zone, has_time_format=bool(conventions.time_format))
    return deriving.bounds(condition.root, is_negated=False)


def _all_of(parts: list[Bounds]) -> Bounds:
    known = tuple(part for part in parts if part is not None)
    return AllOf(known) if known else None


def _any_of(parts: list[Bounds]) -> Bounds:
    return None if None in parts else AnyOf(tuple(parts))


def _is_word(literal: Any) -> bool:
    """Tell whether a literal equals only text that has the same bytes. An accent has two forms."""
    return isinstance(literal, str) and literal.isascii() and tree.is_plain_text(tree.Literal(0, literal))


def _outside(name: str, ranges: Iterable[tuple[str, str]], days: Iterable[date]) -> Bounds:
    """Bound a column of text to what lies in none of some ranges, and is none of some bare dates."""
    beside: list[Bounds] = [AnyOf((Bound(name, "<", low), Bound(name, ">=", high))) for low, high in ranges]
    return AllOf((*beside, *(Bound(name, "!=", day.isoformat()) for day in days)))


def _from_day(name: str, moment: datetime) -> Bounds:
    """Rule out the text that surely is an earlier date. Any that starts with 20 and a digit starts with its year."""
    if not 2001 <= moment.year < 2099:
        return None
    days = [moment.date() - timedelta(days=back) for back in range(1, _DAYS_BETWEEN_ZONES + 1)]
    return _outside(name, [("2000", days[-1].isoformat())], days)


def _up_to_day(name: str, moment: datetime) -> Bounds:
    """Rule out the text that surely is a later date. A colon sorts just after the digits."""
    if not 2001 <= moment.year < 2099:
        return None
    days = [moment.date() + timedelta(days=ahead) for ahead in range(1, _DAYS_BETWEEN_ZONES + 1)]
    last = days[-1]
    ranges = [(str(last.year + 1), "209:")]
    # One range for each first digit of a month or a day, since 2024-1-5 would lie between two of them.
    for start, number, most in ((f"{last:%Y}-", last.month, 12), (f"{last:%Y-%m}-", last.day, 31)):
        for tens in range((number + 1) // 10, most // 10 + 1):
            ranges.append((f"{start}{max(number + 1, 10 * tens):02}", f"{start}{tens}:"))
    return _outside(name, ranges, days)


class _Deriving(NamedTuple):
    types: Mapping[str, pa.DataType]
    zone: str
    has_time_format: bool

    def bounds(self, node: Node, is_negated: bool) -> Bounds:
        match node:
            case tree.Not():
                return self.bounds(node.operand, not is_negated)
            case tree.And() | tree.Or():
                parts = [self.bounds(part, is_negated) for part in node.parts]
                return _all_of(parts) if isinstance(node, tree.And) != is_negated else _any_of(parts)
            case tree.IsNull(operand=tree.Column(name=name)) if self._is_typed(name):
                return Bound(name, IS_NOT_NULL if is_negated else IS_NULL)
            case tree.Column(name=name):
                return self._compared(name, "=", not is_negated)
            case tree.In(operand=tree.Column(name=name)) if not is_negated:
                return self._among(name, [choice.value for choice in node.choices])
            case tree.Comparison() if node.operator in _NEGATED:
                return self._comparison(node, _NEGATED[node.operator] if is_negated else node.operator)
        return None

    def _comparison(self, node: tree.Comparison, operator: str) -> Bounds:
        if isinstance(node.left, tree.Column) and isinstance(node.right, tree.Literal):
            return self._compared(node.left.name, operator, node.right.value)
        if isinstance(node.left, tree.Literal) and isinstance(node.right, tree.Column):
            return self._compared(node.right.name, _MIRRORED[operator], node.left.value)
        return None

    def _among(self, name: str, literals: list[Any]) -> Bounds:
        kind = self.types.get(name, pa.null())
        if self._is_typed(name) and is_text(kind) and not all(map(_is_word, literals)):
            return self._among_dates(name, literals)
        if len(literals) <= _LONGEST_LIST:
            return _any_of([self._compared(name, "=", literal) for literal in literals])
        values = [self._as_value(literal, kind) for literal in literals]
        if None in values:
            return None
        by_value = [literal for _, literal in sorted(zip(values, literals, strict=True))]
        if is_text(kind):
            return AllOf((Bound(name, ">=", by_value[0]), Bound(name, "<=", by_value[-1])))
        return _all_of([self._compared(name, ">=", by_value[0]), self._compared(name, "<=", by_value[-1])])

    def _among_dates(self, name: str, literals: list[Any]) -> Bounds:
        """Bound a column of text by the first and the last of some literals, if those are all dates."""
        moments = [moment_in(literal) if isinstance(literal, str) else literal for literal in literals]
        local = [moment for moment in moments if isinstance(moment, datetime) and not moment.tzinfo]
        if self.has_time_format or len(local) < len(literals):
            return None
        return _all_of([_from_day(name, min(local)), _up_to_day(name, max(local))])

    def _text_compared(self, name: str, operator: str, literal: Any) -> Bounds:
        """Bound a column of text, which a condition reads as values unless it is compared with a word."""
        if _is_word(literal) and (operator in ("=", "!=") or not re.search(r"\d", literal)):
            return Bound(name, operator, literal)
        both = self._among_dates(name, [literal])
        if not isinstance(both, AllOf) or len(both.parts) < 2 or operator == "!=":
            return None
        return both if operator == "=" else both.parts[1 if "<" in operator else 0]

    def _compared(self, name: str, operator: str, literal: Any) -> Bounds:
        kind = self.types.get(name, pa.null())
        if self._is_typed(name) and is_text(kind):
            return self._text_compared(name, operator, literal)
        value = self._as_value(literal, kind)
        if value is None:
            return None
        # NaN passes these, and statistics leave it out.
        if pa.types.is_floating(kind) and operator in (">", ">=", "!="):
            return None
        # A condition sees whole microseconds.
        if pa.types.is_timestamp(kind) and kind.unit == "ns" and operator in ("=", "<="):
            before_next = Bound(name, "<", value + timedelta(microseconds=1))
            return before_next if operator == "<=" else AllOf((Bound(name, ">=", value), before_next))
        return Bound(name, operator, value)

    def _is_typed(self, name: str) -> bool:
        """Tell whether a column's nulls are those that its source knows. Among bytes, an empty cell is one too."""
        kind = self.types.get(name, pa.binary())
        return kind not in (pa.binary(), pa.large_binary()) and not pa.types.is_nested(kind)

    def _as_value(self, literal: Any, kind: pa.DataType) -> Any:
        """Return a literal as a value that compares with the column's just as the condition would, or else None."""
        if isinstance(literal, bool):
            return literal if pa.types.is_boolean(kind) else None
        if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
            return literal if isinstance(literal, int | Decimal) else None
        if pa.types.is_float64(kind):
            return float(literal) if isinstance(literal, int | Decimal | float) else None
        if pa.types.is_string(kind) or pa.types.is_large_string(kind):
            return literal if isinstance(literal, str) else None
        moment = moment_in(literal) if isinstance(literal, str) else literal
        # Python cannot move the first and last years to another zone.
        return self._as_time(moment, kind) if isinstance(moment, datetime) and 1 < moment.year < 9999 else None

    def _as_time(self, moment: datetime, kind: pa.DataType) -> Any:
        if pa.types.is_date(kind):
            return moment.date() if moment.tzinfo is None and moment.time() == time() else None
        if not pa.types.is_timestamp(kind):
            return None
        if kind.tz is None:
            # In another zone, two readings of the clock may be one moment.
            return moment if moment.tzinfo is None and self.zone == "UTC" else None
        if moment.tzinfo:
            return moment
        local = moment.replace(tzinfo=ZoneInfo(self.zone))
        is_near_clock_change = local.utcoffset() != local.replace(fold=1).utcoffset()
        return None if is_near_clock_change else local
