"""Notice numbers that are read as text because of their decimal mark, as when an input's files differ in it."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.option_names import option
from rps_spark.phrases import placed
from rps_spark.schema.plan import PlainColumn
from rps_spark.values.vocabulary import matching

_FRACTION = r"[-+]?\d[\d.,]*[.,]\d+"


def is_fraction(word: str) -> bool:
    """Tell whether a word is a number with a decimal mark, to a writer who uses that mark."""
    return bool(re.fullmatch(_FRACTION, word))


def mark_doubt(column: str, source: str = "") -> str:
    """Return the warning that some of a column's numbers are read as text."""
    cause = (
        f"column {column!r} has numbers, and others that are read as text because of their commas or points. Name the "
        f"decimal mark with {option('decimal')}, and write all files with that one."
    )
    return placed(cause, source)


def mark_doubts(items: pa.Array, plan: Iterable[PlainColumn], source: str) -> list[str]:
    """Warn of the first column of numbers that has a fraction as a word, given the `items` that some rows have."""
    fractions = items.filter(matching(items, rf"={_FRACTION}$"))
    with_fraction = _columns_of(fractions)
    with_comma = _columns_of(fractions.filter(matching(fractions, ",[^=]*$")))
    for column in plan:
        # A column with few numbers has an item for each, which is written with a point.
        if column.cuts is not None and column.name in (with_fraction if column.cuts else with_comma):
            return [mark_doubt(column.name, source)]
    return []


def _columns_of(items: pa.Array) -> set[str]:
    return set(pc.replace_substring_regex(items, "=[^=]*$", "").unique().to_pylist()) if len(items) else set()
