"""A parsed condition. It holds names and values, and no SQL that anything else would have to parse."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.values.dates import MAY_BE_DATE, parse_dates
from rps_spark.values.durations import DAY

_SHOWN = 30
_FIRST_SECOND = -62_135_596_800
_MAY_BE_VALUE = re.compile(rf"\d[-/.]\d+[-/.]\d|\d[:,]\d|{MAY_BE_DATE}")


@dataclass(frozen=True)
class Node:
    place: int
    """Where it starts in the condition's text, counted from 0."""

    def walk(self) -> Iterator["Node"]:
        """Give this node and all those below it."""
        yield self
        for field in fields(self):
            value = getattr(self, field.name)
            for child in value if isinstance(value, tuple) else [value]:
                if isinstance(child, Node):
                    yield from child.walk()


@dataclass(frozen=True)
class Column(Node):
    name: str
    """With dots, if it is a nested field."""


@dataclass(frozen=True)
class Literal(Node):
    value: bool | int | Decimal | float | str | datetime | None


@dataclass(frozen=True)
class Arithmetic(Node):
    operator: str
    """One of + - * / %."""
    left: Node
    right: Node


@dataclass(frozen=True)
class Comparison(Node):
    operator: str
    """One of = != < <= > >= and <=>, under which null equals null."""
    left: Node
    right: Node


@dataclass(frozen=True)
class In(Node):
    operand: Node
    choices: tuple[Literal, ...]
    """All are of one type, and none is null."""


@dataclass(frozen=True)
class Like(Node):
    operand: Node
    regex: str


@dataclass(frozen=True)
class IsNull(Node):
    operand: Node


@dataclass(frozen=True)
class Not(Node):
    operand: Node


@dataclass(frozen=True)
class And(Node):
    parts: tuple[Node, ...]


@dataclass(frozen=True)
class Or(Node):
    parts: tuple[Node, ...]


@dataclass(frozen=True)
class Condition:
    """A condition's tree, with the option that gave it and its text, for messages."""

    name: str
    text: str
    root: Node

    @cached_property
    def columns(self) -> dict[str, int]:
        """The columns that it names, each with its first place."""
        places: dict[str, int] = {}
        for node in self.root.walk():
            if isinstance(node, Column):
                places.setdefault(node.name, node.place)
        return places

    @cached_property
    def compared_columns(self) -> list[str]:
        """The columns whose values it tests, without those that it also tests for null."""
        for_null = [node.operand for node in self.root.walk() if isinstance(node, IsNull)]
        names = {operand.name for operand in for_null if isinstance(operand, Column)}
        return [name for name in self.columns if name not in names]

    @cached_property
    def computed_columns(self) -> list[str]:
        """The columns that it reads as values: all but those that it only matches with words or tests for null."""
        matched = {id(operand) for node in self.root.walk() for operand in _matched_as_text(node)}
        columns = (node for node in self.root.walk() if isinstance(node, Column) and id(node) not in matched)
        return list(dict.fromkeys(column.name for column in columns))

    def at(self, place: int) -> str:
        return describe_place(self.name, self.text, place)

    def error(self, place: int, cause: str) -> InputError:
        return InputError(f"{self.at(place)}: {cause}")


class Metric(NamedTuple):
    """A sum, a mean or a ratio of two sums. What each adds up is an expression, held as a condition is."""

    text: str
    kind: str
    """One of sum, mean and ratio."""
    numerator: Condition
    denominator: Condition | None = None

    @property
    def expressions(self) -> list[Condition]:
        return [self.numerator, self.denominator] if self.denominator else [self.numerator]


def describe_place(name: str, text: str, place: int) -> str:
    """Say where in the option of this name something stands, with the text from there on."""
    rest = text[place:]
    shown = rest if len(rest) <= _SHOWN else rest[: _SHOWN - 3] + "..."
    return f"{option(name)}, at character {place + 1:,} ({shown!r})"


def moment_in(text: str) -> datetime | None:
    """Return the date or time that a literal spells beyond doubt, or None if it spells none."""
    (seconds,), (fraction,), (offset,) = parse_dates(pa.array([text.strip()]), day_order=None)
    if math.isnan(seconds) or seconds < _FIRST_SECOND or abs(offset) >= DAY:
        return None
    moment = datetime(1970, 1, 1) + timedelta(seconds=seconds, microseconds=int(fraction.as_py()[:6].ljust(6, "0")))
    return moment if math.isnan(offset) else moment.replace(tzinfo=timezone(timedelta(seconds=offset)))


def is_plain_text(node: Node) -> bool:
    """Tell whether a node is text that can be no date, time of day or number with a comma."""
    return isinstance(node, Literal) and isinstance(node.value, str) and not _MAY_BE_VALUE.search(node.value)


def _matched_as_text(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Like | IsNull) or (isinstance(node, In) and all(map(is_plain_text, node.choices))):
        return (node.operand,)
    if isinstance(node, Comparison) and node.operator in ("=", "!=", "<=>"):
        return (node.left, node.right) if is_plain_text(node.left) or is_plain_text(node.right) else ()
    return ()
