"""The two sides of a comparison, brought to one type. Text is read as whatever the other side is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.conditions.numbers import of_one_type
from rps_spark.conditions.tree import Column, Comparison, Condition, Node, is_plain_text
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.timing import DAY_ORDERS, EPOCH_UNITS
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.values.cells import NO_NUMBER, numbers_of
from rps_spark.values.column_types import ColumnType, ValueKind, column_evidence
from rps_spark.values.conventions import Conventions
from rps_spark.values.dates import day_orders_in
from rps_spark.values.durations import written_seconds
from rps_spark.values.numbers import is_number, to_numbers
from rps_spark.values.times import time_values
from rps_spark.values.vocabulary import Problems, as_text, composed, flags, is_text, matching, trimmed

Pair = tuple[pa.Array, pa.Array]

_TRUE_WORDS = pa.array(["true", "t", "yes", "y", "1"])
_FALSE_WORDS = pa.array(["false", "f", "no", "n", "0"])
# Above this, one float stands for several whole numbers.
_EXACT_FLOATS = 2.0**53
_OF_LITERALS = Conventions(decimal=".")


class ColumnTypes(Protocol):
    """What a condition needs of an input's schema."""

    def type_of(self, column: str) -> ColumnType | None: ...

    def conventions(self, column: str | None = None) -> Conventions: ...


class Kind(Enum):
    """What an operand holds, in the words of a message."""

    NUMBER = "a number"
    TEXT = "text"
    TIME = "a time"
    CLOCK = "a time of day"
    TRUTH = "true or false"
    NULL = "null"
    OTHER = "a value of another type"


class Operand(NamedTuple):
    """The values of a part of a condition: one for each line, or else the literals themselves."""

    node: Node
    values: pa.Array
    is_literal: bool = False
    is_untyped: bool = False
    """Whether it is text from a format that has no types, as the cells of a CSV file are."""
    undecodable: Problems | None = None
    """The untyped cells that are no text. Their values are null, and nothing is known of them."""
    conventions: Conventions = _OF_LITERALS
    holds: ValueKind | None = None
    """What a column of text holds, where it is read as values."""

    @staticmethod
    def of_column(node: Column, values: pa.Array, types: ColumnTypes, is_computed: bool) -> "Operand":
        """Make an operand of a column. Bytes are untyped cells: they are trimmed, and an empty one is null."""
        operand = Operand(node, values, conventions=types.conventions(node.name))
        if not is_text(values.type):
            return operand
        if values.type in (pa.binary(), pa.large_binary()):
            text, undecodable = as_text(values)
            operand = operand._replace(values=trimmed(text), is_untyped=True, undecodable=undecodable)
        operand = operand._replace(values=operand.values.cast(pa.string()))
        own = types.type_of(node.name)
        # No survey has seen a partition folder, a column UDF's batch or the cells of an older state.
        if own is None and is_computed and (evidence := column_evidence(operand.values)):
            own = evidence.column_type
        return operand._replace(conventions=own.applied_to(operand.conventions), holds=own.kind) if own else operand

    @property
    def kind(self) -> Kind:
        arrow_type = self.values.type
        if is_number(arrow_type):
            return Kind.NUMBER
        if is_text(arrow_type):
            return Kind.TEXT
        if pa.types.is_timestamp(arrow_type) or pa.types.is_date(arrow_type):
            return Kind.TIME
        if pa.types.is_boolean(arrow_type):
            return Kind.TRUTH
        return Kind.NULL if pa.types.is_null(arrow_type) else Kind.OTHER

    @property
    def is_undecodable(self) -> Flags:
        is_undecodable = np.zeros(len(self.values), np.bool_)
        is_undecodable[list(self.undecodable or ())] = True
        return is_undecodable

    def without_missing(self) -> pa.Array:
        """Return the values, with null where an untyped cell has a word for a missing value, such as NA."""
        return pc.if_else(_has_value(self), self.values, None) if self.is_untyped else self.values

    @property
    def description(self) -> str:
        kind = str(self.values.type) if self.kind is Kind.OTHER else self.kind.value
        return f"column {self.node.name!r} ({kind})" if isinstance(self.node, Column) else kind


class Unreadable(NamedTuple):
    """The lines in which some text is not what it is compared with."""

    lines: Flags
    reason: Callable[[int], str]


@dataclass
class Converter:
    """Converts operands, and notes the cells that it cannot."""

    condition: Condition
    types: ColumnTypes
    unreadable: list[Unreadable] = field(default_factory=list)

    def pairs(self, left: Operand, right: Operand, is_ordering: bool = False) -> list[Pair]:
        """Return both sides in one type. With several pairs, the first that has no null decides a line."""
        kinds = {left.kind, right.kind}
        if Kind.NULL in kinds:
            return [(pa.nulls(len(left.values), pa.int64()), pa.nulls(len(right.values), pa.int64()))]
        if kinds == {Kind.TEXT}:
            return self._text_pairs(left, right, is_ordering)
        left, right = _written_alike(left, right), _written_alike(right, left)
        if kinds == {Kind.NUMBER, Kind.TEXT} and any(side.is_literal and _is_date(side) for side in (left, right)):
            kinds.add(Kind.TIME)
        kinds.discard(Kind.TEXT)
        if kinds == {Kind.NUMBER}:
            return self._number_pairs(left, right)
        if kinds == {Kind.TIME} or (kinds == {Kind.TIME, Kind.NUMBER} and self._numbers_are_times):
            return [(self.times(left), self.times(right))]
        if kinds == {Kind.TRUTH}:
            return [(self.truths(left), self.truths(right))]
        advice = "Give both sides one type."
        if isinstance(left.node, Comparison):
            advice = "Join two comparisons with AND, or use BETWEEN."
        elif kinds == {Kind.TIME, Kind.NUMBER}:
            advice = f"If the numbers are times, give {option('time_format', 'seconds')}, milliseconds, days or excel."
        cause = f"{left.description} cannot be compared with {right.description}. {advice}"
        raise self.condition.error(left.node.place, cause)

    def numbers(self, operand: Operand) -> pa.Array:
        if operand.kind is Kind.NUMBER:
            return operand.values
        if operand.kind is Kind.NULL:
            return pa.nulls(len(operand.values), pa.int64())
        if operand.kind is not Kind.TEXT:
            raise self.mismatch(operand, Kind.NUMBER)
        numbers, are_words = _read_numbers(operand)
        self._note(operand, are_words, Kind.NUMBER, f"If it has a decimal mark, name that with {option('decimal')}")
        return numbers

    def truths(self, operand: Operand) -> pa.Array:
        if operand.kind in (Kind.TRUTH, Kind.NULL):
            return operand.values.cast(pa.bool_())
        if operand.kind is not Kind.TEXT:
            raise self.mismatch(operand, Kind.TRUTH)
        words = pc.utf8_lower(trimmed(operand.values))
        is_true = flags(pc.is_in(words, _TRUE_WORDS))
        is_known = is_true | flags(pc.is_in(words, _FALSE_WORDS))
        self._note(operand, ~is_known & _has_value(operand), Kind.TRUTH, "Compare it with text in quotes instead")
        return pa.array(is_true, mask=~is_known)

    def times(self, operand: Operand) -> pa.Array:
        """Return an operand as seconds since 1970."""
        seconds = _read_times(operand)
        if operand.kind is Kind.TEXT:
            is_unread = np.isnan(seconds) & _has_value(operand)
            if example := day_orders_in(trimmed(operand.values.filter(is_unread))).get(None):
                choices = " or ".join(option("time_format", order) for order in DAY_ORDERS)
                raise self.condition.error(operand.node.place, f"{example!r} is not clear as a date. Give {choices}.")
            self._note(operand, is_unread, Kind.TIME, _time_advice())
        return pa.array(seconds, from_pandas=True)

    def mismatch(self, operand: Operand, wanted: Kind) -> InputError:
        return self.condition.error(operand.node.place, f"{wanted.value} is wanted here, not {operand.description}.")

    @property
    def _numbers_are_times(self) -> bool:
        return self.types.conventions().time_format in EPOCH_UNITS

    def _number_pairs(self, left: Operand, right: Operand) -> list[Pair]:
        """Return both sides as numbers. Where floats would round long ids in text, an exact pair comes first."""
        rounded = of_one_type(self.numbers(left), self.numbers(right))
        if Kind.TEXT not in (left.kind, right.kind):
            return [rounded]
        largest = max(pc.max(pc.abs(side)).as_py() or 0 for side in rounded)
        if largest < _EXACT_FLOATS:
            return [rounded]
        return [of_one_type(_whole_numbers(left), _whole_numbers(right)), rounded]

    def _text_pairs(self, left: Operand, right: Operand, is_ordering: bool) -> list[Pair]:
        """Read text as dates, times of day or numbers if either side is one. Only words are in alphabetical order."""
        left, right = _written_alike(left, right), _written_alike(right, left)
        read = self._reader_for(left, right, is_ordering)
        if read is None:
            return [(composed(left.values), composed(right.values))]
        if is_ordering:
            return [(read(left), read(right))]
        # Text that is no such value is simply unequal.
        noted = len(self.unreadable)
        pair = (read(left), read(right))
        del self.unreadable[noted:]
        return [pair, (composed(left.without_missing()), composed(right.without_missing()))]

    def _reader_for(self, left: Operand, right: Operand, is_ordering: bool) -> Callable[[Operand], pa.Array] | None:
        """Return what reads both sides as values, or None if they are to be compared as words."""
        literals = [side for side in (left, right) if side.is_literal]
        if len(literals) == 2:
            return None
        if is_ordering or not literals:
            held = {left.holds, right.holds}
            if ValueKind.DATE in held:
                return self.times
            if ValueKind.CLOCK in held:
                return self._clocks
        if not literals:
            are_untyped = left.is_untyped and right.is_untyped
            return self.numbers if ValueKind.NUMBER in held and (is_ordering or are_untyped) else None
        (literal,) = literals
        column = right if left.is_literal else left
        if _is_date(literal):
            return self.times
        if column.holds is ValueKind.CLOCK and np.isfinite(written_seconds(literal.values)).all():
            return self._clocks
        are_numbers = not _read_numbers(literal)[0].null_count
        if is_ordering:
            return self.numbers if are_numbers or column.holds is ValueKind.NUMBER else None
        # A number in quotes equals only a cell that is written so, as a code would. A decimal comma is no code's.
        has_commas = pc.match_substring(literal.values, ",").true_count
        return self.numbers if are_numbers and has_commas and column.holds is ValueKind.NUMBER else None

    def _clocks(self, text: Operand) -> pa.Array:
        seconds = written_seconds(trimmed(text.values))
        self._note(text, np.isnan(seconds) & _has_value(text), Kind.CLOCK, "Write it like 9:30 or 21:30:05")
        return pa.array(seconds, from_pandas=True)

    def _note(self, text: Operand, lines: Flags, wanted: Kind, advice: str) -> None:
        if not lines.any():
            return
        if text.is_literal:
            value = text.values[int(lines.argmax())].as_py()
            example = ", such as '2024-03-25' or '2024-03-25 10:30'" if wanted is Kind.TIME else ""
            raise self.condition.error(text.node.place, f"{wanted.value} is wanted here{example}, not {value!r}.")
        place = self.condition.at(text.node.place)

        def reason(line: int) -> str:
            return f"{place} needs {wanted.value}, and it has {text.values[line].as_py()!r}. {advice}"

        self.unreadable.append(Unreadable(lines, reason))


def _written_alike(operand: Operand, other: Operand) -> Operand:
    """Read a literal as the column that it is compared with is written, and let it show a day order that is open."""
    if operand.is_literal:
        own = next(filter(None, day_orders_in(operand.values)), None) if operand.kind is Kind.TEXT else None
        theirs = other.conventions
        return operand._replace(conventions=theirs._replace(day_order=own or theirs.day_order))
    if other.is_literal and other.kind is Kind.TEXT and not operand.conventions.day_order:
        shown = next(filter(None, day_orders_in(other.values)), None)
        return operand._replace(conventions=operand.conventions._replace(day_order=shown))
    return operand


def _is_date(literal: Operand) -> bool:
    """Tell whether literals are all dates, in either day order."""
    if literal.kind is not Kind.TEXT or is_plain_text(literal.node):
        return False
    either = literal._replace(
        conventions=literal.conventions._replace(day_order=literal.conventions.day_order or "day-first")
    )
    return bool(np.isfinite(_read_times(either)).all())


def _read_numbers(text: Operand) -> tuple[pa.Array, Flags]:
    """Return the numbers in some text, and where it holds something else than a word for a missing one."""
    if not text.is_literal:
        numbers, others = numbers_of(text.values, "", text.conventions, {})
        are_words = np.zeros(len(numbers), np.bool_) if others is None else others.codes >= 0
        return pa.array(numbers, from_pandas=True), are_words
    # A literal has SQL's decimal point, unless only a decimal comma makes a number of it.
    with_point, with_comma = (to_numbers(text.values, "", text.conventions._replace(decimal=mark)) for mark in ".,")
    has_comma = matching(text.values, ",") & (text.conventions.decimal == ",")
    numbers = np.where(np.isnan(with_point) | has_comma, with_comma, with_point)
    return pa.array(numbers, from_pandas=True), np.isnan(numbers)


def _read_times(operand: Operand) -> Floats:
    """Return seconds since 1970, with NaN where there is no time. A month or a year by itself is its first day."""
    own = operand.conventions
    seconds = np.full(len(operand.values), np.nan)
    # The format is that of the time column, and other columns may do without.
    for conventions in dict.fromkeys([own, own._replace(time_format=None)]):
        found, on_calendar = time_values(operand.values, "", conventions)
        if on_calendar or conventions.time_format in EPOCH_UNITS:
            seconds = np.where(np.isnan(seconds), found, seconds)
    if operand.is_literal and operand.kind is Kind.TEXT and np.isnan(seconds).any():
        first_days = pc.replace_substring_regex(operand.values, r"^(\d{4})$", r"\1-01")
        first_days = pc.replace_substring_regex(first_days, r"^(\d{4}-\d\d)$", r"\1-01")
        found, on_calendar = time_values(first_days, "", own._replace(time_format=None))
        seconds = np.where(np.isnan(seconds) & on_calendar, found, seconds)
    return seconds


def _has_value(text: Operand) -> Flags:
    """Tell which cells hold more than blanks or a word for a missing value. A literal always counts."""
    if text.is_literal:
        return np.ones(len(text.values), np.bool_)
    words = pc.utf8_lower(trimmed(text.values))
    return flags(words.is_valid()) & ~flags(pc.is_in(words, NO_NUMBER))


def _whole_numbers(operand: Operand) -> pa.Array:
    """Read long ids in text exactly. Other text gives null."""
    if operand.kind is not Kind.TEXT:
        return operand.values
    text = trimmed(operand.values)
    return pc.if_else(pc.match_substring_regex(text, r"^-?\d{1,38}$"), text, None).cast(pa.decimal128(38, 0))


def _time_advice() -> str:
    return (
        f"Say how times are written: {option('time_format', 'seconds')}, excel, day-first or a pattern such as %Y%m%d"
    )
