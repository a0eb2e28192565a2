"""Python objects as Arrow columns. Arrow converts them; rows are looked at one by one only when it cannot."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.reading.chunks import Problems

_COLLECTIONS = (list, tuple, np.ndarray)
_ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


def to_column(values: Sequence[Any], problems: Problems, amounts: bool = False) -> pa.Array:
    """Lists, sets, dicts of utilities or plain values. A row unlike the earlier ones is bad, and null here.

    With `amounts`, whole and fractional numbers may mix.
    """
    first = next((value for value in values if not _is_missing(value)), None)
    if not isinstance(first, Mapping | set | frozenset):
        try:
            column = pa.array(values, from_pandas=True)
            if _is_faithful(column, first, amounts):
                return column
        except _ARROW_ERRORS:
            pass
    rows, expected = [], None
    for row, value in enumerate(values):
        kinds: set[str] = set()
        plain = _plain(value, "", kinds, amounts)
        if unusable := min((kind for kind in kinds if "unusable" in kind), default=None):
            fix = (
                "Name one of its fields, as in lines.sku"
                if "unusable dict" in unusable
                else "Write such items as strings"
            )
            problems.setdefault(row, f"it holds {unusable}. {fix}")
        elif len(kinds) > 1 or (kinds and expected and kinds != expected):
            one, other = sorted(kinds | (expected or set()))[:2]
            problems.setdefault(row, f"items of different types are mixed: {one} and {other}. Give them one type")
        elif isinstance(value, Mapping) != isinstance(first, Mapping) and plain:
            problems.setdefault(row, "rows with and without utilities are mixed")
        else:
            expected = expected or kinds
        rows.append(None if row in problems else plain)
    if not isinstance(first, Mapping):
        # A list with no items shows no type, and among single values it is a missing one.
        is_single = expected and not min(expected).startswith("lists")
        return pa.array([None if is_single and isinstance(row, list) else row for row in rows])
    keys = pa.array([key for row in rows for key, _ in row or ()])
    key_type = pa.string() if pa.types.is_null(keys.type) else keys.type
    return pa.array(rows, pa.map_(key_type, pa.float64()))


def to_cells(values: Sequence[Any]) -> pa.Array:
    """A plain table's column. If its values differ in type, they are all read as text."""
    with suppress(*_ARROW_ERRORS):
        return pa.array(values, from_pandas=True)

    def as_text(value: Any) -> str | None:
        return None if _is_missing(value) else str(value).lower() if isinstance(value, bool) else str(value)

    return pa.array(map(as_text, values), pa.string())


def _is_faithful(column: pa.Array, first: Any, amounts: bool) -> bool:
    """Arrow turns integers into floats to fit them beside floats, and a string into a list of letters."""
    kind = column.type
    while pa.types.is_list(kind):
        kind = kind.value_type
    if pa.types.is_struct(kind) or (pa.types.is_list(column.type) and isinstance(first, str)):
        return False
    return amounts or not pa.types.is_floating(kind)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"


def _plain(value: Any, nesting: str, kinds: set[str], amounts: bool) -> Any:
    """`value` as lists and scalars. Adds to `kinds` a description of each type of item in it."""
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
    value = value.item() if isinstance(value, np.generic) else value
    if amounts and isinstance(value, numbers.Real) and not isinstance(value, bool):
        value = _amount(value)
    try:
        usable = not pa.types.is_nested(pa.scalar(value).type) if not isinstance(value, float) else True
    except _ARROW_ERRORS:
        usable = False
    name = type(value).__name__
    kinds.add(f"{nesting}{name}" if usable else f"an unusable {name} ({value!r:.40})")
    return value


def _amount(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
