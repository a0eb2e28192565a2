"""A parsed condition. It holds names and values, and no SQL that anything else would have to parse."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from rps_spark.errors import InputError
from rps_spark.option_names import option

_SHOWN = 30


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
    """Return the date or time that a literal spells as in ISO 8601, or None if it spells none."""
    if not re.match(r"\d{4}-\d\d-\d\d", text.strip()):
        return None
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        return None
