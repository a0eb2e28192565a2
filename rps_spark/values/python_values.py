"""Python objects as Arrow columns. Arrow converts them; rows are looked at one by one only when it cannot."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.values.vocabulary import Problems

_COLLECTIONS = (list, tuple, np.ndarray)
_ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)
_PANDAS_NULLS = ("NAType", "NaTType")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def to_column(values: Sequence[Any], problems: Problems, amounts: bool = False) -> pa.Array:
    """Convert lists, sets, dicts of utilities or single values. A row unlike the earlier ones is bad, and null here.

    With `amounts`, whole and fractional numbers may mix.
    """
    first = next((value for value in values if not _is_missing(value)), None)
    if not isinstance(first, Mapping | set | frozenset):
        with suppress(*_ARROW_ERRORS):
            column = pa.array(values, from_pandas=True)
            if _is_faithful(column, first, amounts):
                return column

    are_maps = isinstance(first, Mapping)
    rows = []
    expected: set[str] = set()
    for row, value in enumerate(values):
        kinds: set[str] = set()
        plain = _plain(value, "", kinds, amounts)
        reason = _why_unlike(kinds, expected)
        if not reason and isinstance(value, Mapping) != are_maps and plain not in (None, []):
            reason = "rows with and without utilities are mixed"
        if reason:
            problems.setdefault(row, reason)
        else:
            expected = expected or kinds
        rows.append(None if row in problems else plain)
    if are_maps:
        return _as_maps(rows)
    if expected and not min(expected).startswith("lists"):
        # A list with no items shows no type, and among single values it is a missing one.
        rows = [None if isinstance(row, list) else row for row in rows]
    return pa.array(rows)


def to_cells(values: Sequence[Any], problems: Problems) -> pa.Array:
    """Convert a plain table's column. If its values differ in type, they are all read as text."""
    with suppress(*_ARROW_ERRORS):
        return pa.array(values, from_pandas=True)
    broken = {row for row, value in enumerate(values) if isinstance(value, str) and _SURROGATE.search(value)}
    if not broken:
        return pa.array(map(_as_text, values), pa.string())
    for row in broken:
        problems.setdefault(row, f"{values[row]!r:.40} holds half of a surrogate pair, which is no text. Remove it")
    return to_cells([None if row in broken else value for row, value in enumerate(values)], problems)


def _as_text(value: Any) -> str | None:
    if _is_missing(value):
        return None
    return str(value).lower() if isinstance(value, bool) else str(value)


def _why_unlike(kinds: set[str], expected: set[str]) -> str | None:
    """Say why a row with these kinds of items cannot follow rows with the `expected` ones, if it cannot."""
    unusable = min((kind for kind in kinds if "unusable" in kind), default=None)
    if unusable:
        fix = (
            "Name one of its fields, as in lines.sku" if "unusable dict" in unusable else "Write such items as strings"
        )
        return f"it holds {unusable}. {fix}"
    if len(kinds | expected) > 1:
        one, other = sorted(kinds | expected)[:2]
        return f"items of different types are mixed: {one} and {other}. Give them one type"
    return None


def _as_maps(rows: list[list[tuple[Any, float]] | None]) -> pa.Array:
    keys = pa.array([key for row in rows for key, _ in row or ()])
    key_type = pa.string() if pa.types.is_null(keys.type) else keys.type
    return pa.array(rows, pa.map_(key_type, pa.float64()))


def _is_faithful(column: pa.Array, first: Any, amounts: bool) -> bool:
    """Whether Arrow kept the values. It turns integers among floats into floats, and a string into its letters."""
    kind = column.type
    while pa.types.is_list(kind):
        kind = kind.value_type
    if pa.types.is_struct(kind) or (pa.types.is_list(column.type) and isinstance(first, str)):
        return False
    return amounts or not pa.types.is_floating(kind)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value)) or type(value).__name__ in _PANDAS_NULLS


def _plain(value: Any, nesting: str, kinds: set[str], amounts: bool) -> Any:
    """Return `value` as lists and scalars. Add to `kinds` a description of each type of item in it."""
    if _is_missing(value):
        return None
    if isinstance(value, Mapping) and not nesting:
        entries = [(_plain(key, "lists of ", kinds, False), _amount(amount)) for key, amount in value.items()]
        return [entry for entry in entries if entry[0] is not None]
    if isinstance(value, (*_COLLECTIONS, set, frozenset)) and nesting.count("lists") < 2:
        # A set's order changes from process to process, and with it what a seed would draw.
        parts: Iterable[Any] = value if isinstance(value, _COLLECTIONS) else sorted(value, key=repr)
        plain = [_plain(part, nesting + "lists of ", kinds, amounts) for part in parts]
        # A step with no items shows no type, and as a list would clash with rows that have no steps.
        return None if nesting and all(part is None for part in plain) else plain
    if isinstance(value, np.generic):
        value = value.item()
    if amounts and isinstance(value, numbers.Real) and not isinstance(value, bool):
        value = _amount(value)
    name = type(value).__name__
    kinds.add(f"{nesting}{name}" if _can_be_item(value) else f"an unusable {name} ({value!r:.40})")
    return value


def _can_be_item(value: Any) -> bool:
    try:
        return isinstance(value, float) or not pa.types.is_nested(pa.scalar(value).type)
    except _ARROW_ERRORS:
        return False


def _amount(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
