"""The options of a plain table, in which each cell is an item."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import column_list, normalise
from rps_spark.options.durations import parse_duration

Cuts = tuple[float, ...]


@dataclass(frozen=True)
class PlainTable:
    """Which columns make items, and how numbers are cut into ranges. With no `columns`, the table is not plain."""

    columns: tuple[str, ...] = ()
    except_columns: tuple[str, ...] = ()
    bins: int | None = None
    cuts: tuple[tuple[str, Cuts], ...] = ()
    categories: tuple[str, ...] = ()
    """These may also name the label, or a long table's items and keys."""
    keep_missing: bool = False

    def __post_init__(self) -> None:
        normalise(self, "except_columns", column_list(self.except_columns))
        normalise(self, "columns", column_list(self.columns))
        if self.except_columns and not self.columns:
            normalise(self, "columns", ("all",))
        normalise(self, "cuts", _parse_cuts(self.cuts))
        normalise(self, "categories", tuple(sorted(name.strip() for name in column_list(self.categories))))
        if self.bins is not None and not (isinstance(self.bins, int) and 2 <= self.bins <= 1000):
            raise InputError(f"{option('bins')} must be a whole number from 2 to 1,000, not {self.bins!r}.")
        if (self.bins or self.cuts) and not self.columns:
            raise InputError(
                f"{option('bins')} and {option('cuts')} make ranges of the numbers in a plain table. Add "
                f"{option('columns', 'all')}."
            )
        if self.keep_missing and not self.columns:
            raise InputError(
                f"{option('keep_missing', True)} makes items of a plain table's nulls. Add {option('columns', 'all')}."
            )
        for name, _ in self.cuts:
            if self.names_as_category(name):
                raise InputError(
                    f"{option('cuts')} and {option('categories')} both name column {name!r}. Leave it out of one."
                )

    @property
    def takes_all_columns(self) -> bool:
        return self.columns == ("all",)

    def is_category(self, column: str) -> bool:
        return self.categories == ("all",) or self.names_as_category(column)

    def names_as_category(self, column: str) -> bool:
        return column.strip().casefold() in map(str.casefold, self.categories)


def _parse_cuts(given: Any) -> tuple[tuple[str, Cuts], ...]:
    """Return each column's cuts, from `COL=18,40`, several of those, or a mapping."""
    if isinstance(given, str):
        given = [given]
    found = {}
    for entry in given.items() if isinstance(given, Mapping) else given:
        if isinstance(entry, str):
            name, _, values = entry.rpartition("=")
        else:
            name, values = entry
        cuts = _rising_numbers(values)
        if not (str(name).strip() and cuts):
            raise InputError(
                f"{option('cuts')} takes a column and rising numbers, such as 'age=18,40,65', not {entry!r}."
            )
        found[str(name).strip()] = cuts
    return tuple(sorted(found.items()))


def _cut(value: Any) -> float:
    """Read a number, or a length of time such as 15m as seconds."""
    try:
        return float(value)
    except (TypeError, ValueError):
        seconds, _ = parse_duration(value, "cuts")
        return seconds


def _rising_numbers(values: Any) -> Cuts:
    """Return the numbers in `18,40`, in a list or of one number; or none, unless they are finite and rise."""
    if isinstance(values, str):
        values = values.split(",")
    try:
        cuts = tuple(map(_cut, values if isinstance(values, Iterable) else [values]))
    except (TypeError, ValueError):
        return ()
    do_rise = all(lower < higher for lower, higher in pairwise(cuts))
    return cuts if do_rise and all(map(math.isfinite, cuts)) else ()
