"""The two sides of a comparison, brought to one type. Text is read as whatever the other side is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.conditions.numbers import of_one_type
from rps_spark.conditions.tree import Column, Comparison, Condition, Node, moment_in
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.timing import EPOCH_UNITS
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.cells import NO_NUMBER, numbers_of
from rps_spark.values.numbers import is_number
from rps_spark.values.times import day_and_month, time_values
from rps_spark.values.vocabulary import Problems, as_text, flags, is_text, trimmed

Pair = tuple[pa.Array, pa.Array]

_TRUE_WORDS = pa.array(["true", "t", "yes", "y", "1"])
_FALSE_WORDS = pa.array(["false", "f", "no", "n", "0"])
# Above this, one float stands for several whole numbers.
_EXACT_FLOATS = 2.0**53


class Kind(Enum):
    """What an operand holds, in the words of a message."""

    NUMBER = "a number"
    TEXT = "text"
    TIME = "a time"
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

    @staticmethod
    def of_column(node: Column, values: pa.Array) -> "Operand":
        """Make an operand of a column. Bytes are untyped cells: they are trimmed, and an empty one is null."""
        if values.type in (pa.binary(), pa.large_binary()):
            text, undecodable = as_text(values)
            return Operand(node, trimmed(text), is_untyped=True, undecodable=undecodable)
        return Operand(node, values.cast(pa.string()) if is_text(values.type) else values)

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
    schema: InputSchema
    unreadable: list[Unreadable] = field(default_factory=list)

    def pairs(self, left: Operand, right: Operand, is_ordering: bool = False) -> list[Pair]:
        """Return both sides in one type. With several pairs, the first that has no null decides a line."""
        kinds = {left.kind, right.kind}
        if Kind.NULL in kinds:
            return [(pa.nulls(len(left.values), pa.int64()), pa.nulls(len(right.values), pa.int64()))]
        if kinds == {Kind.TEXT}:
            guessed = self._guessed_pairs(left, right, is_ordering)
            if not guessed:
                return [(left.values, right.values)]
            return [*guessed, (left.without_missing(), right.without_missing())]
        kinds.discard(Kind.TEXT)
        if kinds == {Kind.NUMBER}:
            return self._number_pairs(left, right)
        if kinds == {Kind.TIME} or (kinds == {Kind.TIME, Kind.NUMBER} and self._numbers_are_times):
            return [(self.times(left), self.times(right))]
        if kinds == {Kind.TRUTH}:
            return [(self.truths(left), self.truths(right))]
        is_chained = isinstance(left.node, Comparison)
        advice = "Join two comparisons with AND, or use BETWEEN." if is_chained else "Give both sides one type."
        cause = f"{left.description} cannot be compared with {right.description}. {advice}"
        raise self.condition.error(left.node.place, cause)

    def numbers(self, operand: Operand) -> pa.Array:
        if operand.kind is Kind.NUMBER:
            return operand.values
        if operand.kind is Kind.NULL:
            return pa.nulls(len(operand.values), pa.int64())
        if operand.kind is not Kind.TEXT:
            raise self.mismatch(operand, Kind.NUMBER)
        numbers, are_words = self._read_numbers(operand)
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
        seconds = self._read_times(operand)
        if operand.kind is Kind.TEXT:
            self._note(operand, np.isnan(seconds) & _has_value(operand), Kind.TIME, _time_advice())
        return pa.array(seconds, from_pandas=True)

    def mismatch(self, operand: Operand, wanted: Kind) -> InputError:
        return self.condition.error(operand.node.place, f"{wanted.value} is wanted here, not {operand.description}.")

    @property
    def _numbers_are_times(self) -> bool:
        return self.schema.timing.time_format in EPOCH_UNITS

    def _number_pairs(self, left: Operand, right: Operand) -> list[Pair]:
        """Return both sides as numbers. Where floats would round long ids in text, an exact pair comes first."""
        rounded = of_one_type(self.numbers(left), self.numbers(right))
        if Kind.TEXT not in (left.kind, right.kind):
            return [rounded]
        largest = max(pc.max(pc.abs(side)).as_py() or 0 for side in rounded)
        if largest < _EXACT_FLOATS:
            return [rounded]
        return [of_one_type(_whole_numbers(left), _whole_numbers(right)), rounded]

    def _guessed_pairs(self, left: Operand, right: Operand, is_ordering: bool) -> list[Pair]:
        """Read untyped cells as numbers or times, where the other side suggests that."""
        cells, other = (left, right) if left.is_untyped else (right, left)
        if not cells.is_untyped:
            return []
        if other.is_literal and all(map(moment_in, other.values.to_pylist())):
            pair = (self._cells_as_times(cells), self.times(other))
            return [pair if left.is_untyped else pair[::-1]]
        # A number in quotes equals only a cell that is written so, as a code would.
        is_quoted_limit = is_ordering and other.is_literal and not self._read_numbers(other)[0].null_count
        if other.is_untyped or is_quoted_limit:
            return [(self._read_numbers(left)[0], self._read_numbers(right)[0])]
        return []

    def _cells_as_times(self, cells: Operand) -> pa.Array:
        seconds = self._read_times(cells)
        is_ambiguous = np.isnan(seconds)
        is_ambiguous[is_ambiguous] = _may_be_dates(cells.values.filter(is_ambiguous))
        if is_ambiguous.any():
            example = cells.values[int(is_ambiguous.argmax())].as_py()
            raise self.condition.error(cells.node.place, f"{example!r} is not clear as a date. {_time_advice()}.")
        return pa.array(seconds, from_pandas=True)

    def _read_numbers(self, text: Operand) -> tuple[pa.Array, Flags]:
        """Return the numbers in some text, and where it holds something else than a word for a missing one."""
        schema = InputSchema.of(decimal=".") if text.is_literal else self.schema
        numbers, others = numbers_of(text.values, "", schema, {})
        are_words = np.zeros(len(numbers), np.bool_) if others is None else others.codes >= 0
        return pa.array(numbers, from_pandas=True), np.isnan(numbers) if text.is_literal else are_words

    def _read_times(self, operand: Operand) -> Floats:
        """Return seconds since 1970, with NaN where there is no time."""
        plainly = self.schema.changed(time_format=None)
        if operand.is_literal and operand.kind is Kind.TEXT:
            moments = (pa.array([moment_in(text)]) for text in operand.values.to_pylist())
            return np.concatenate([time_values(moment, "", plainly)[0] for moment in moments])
        seconds = np.full(len(operand.values), np.nan)
        # The format is that of the time column, and other columns may do without.
        for schema in (self.schema, plainly) if self.schema.timing.time_format else (plainly,):
            found, on_calendar = time_values(operand.values, "", schema)
            if on_calendar or schema.timing.time_format in EPOCH_UNITS:
                seconds = np.where(np.isnan(seconds), found, seconds)
        return seconds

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


def _may_be_dates(text: pa.Array) -> Flags:
    """Tell which cells would sort wrongly as text: dates that end in their year, and numbers such as Excel's days."""
    days, _ = day_and_month(text)
    return (days > 0) | flags(pc.match_substring_regex(text, r"^\d+([.,]\d+)?$"))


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
    return f"Say how times are written with {option('time_format')}, such as day-first, excel or %Y%m%d"
