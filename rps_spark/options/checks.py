"""Checks and conversions that several groups of options share."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option


def normalise(group: object, name: str, value: object) -> None:
    """Replace a field of a frozen group, while it is being made, with its standard form."""
    object.__setattr__(group, name, value)


def column_list(given: str | Iterable[Any]) -> tuple[str, ...]:
    """Return the names in `a,b`, or in a list."""
    return tuple(given.split(",") if isinstance(given, str) else map(str, given))


def item_list(items: Any, name: str) -> tuple[str, ...]:
    """Return the item or items that the option of this name was given, as sorted text."""
    several = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    words = {(str(item).lower() if isinstance(item, bool | np.bool_) else str(item)).strip() for item in several}
    if "" in words:
        raise InputError(f"{option(name)} names an item with no text. Give the item as it is printed.")
    return tuple(sorted(words))


def check_choice(name: str, value: object, allowed: Sequence[str]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{option(name)} {value!r} is unknown. Choose from {', '.join(map(repr, allowed))}.")


def check_texts(group: Any) -> None:
    """Refuse a value that is empty or no text, in any field of a group that takes only text."""
    for field in fields(group):
        value = getattr(group, field.name)
        if field.type == str | None and value is not None and not (isinstance(value, str) and value):
            shown = f"a {type(value).__name__}" if hasattr(value, "dtype") else repr(value)
            raise InputError(f"{option(field.name)} must be text and not empty, but is {shown}.")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
