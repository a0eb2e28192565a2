"""How each column of a plain table becomes items, once that is settled."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rps_spark.errors import InputError
from rps_spark.option_names import option

Cuts = tuple[float, ...]


class PlainColumn(NamedTuple):
    name: str
    cuts: Cuts | None = None
    """None for text. Numbers with no cuts are each an item of their own."""

    def ranges(self) -> list[str]:
        """
        >>> PlainColumn("age", (18, 40.5)).ranges()
        ['age<18', '18<=age<40.5', 'age>=40.5']
        """
        cuts = [spelled(cut) for cut in self.cuts or ()]
        between = [f"{low}<={self.name}<{high}" for low, high in pairwise(cuts)]
        return [f"{self.name}<{cuts[0]}", *between, f"{self.name}>={cuts[-1]}"] if cuts else []


def spelled(number: float) -> str:
    number = float(number) + 0.0
    return np.format_float_positional(number, trim="-") if not number or 1e-6 <= abs(number) < 1e16 else repr(number)


def parse_cuts(given: Any) -> tuple[tuple[str, Cuts], ...]:
    """From `COL=18,40`, several of those, or a mapping."""
    entries = given.items() if isinstance(given, Mapping) else [given] if isinstance(given, str) else given
    found = {}
    for entry in entries:
        name, values = entry.rpartition("=")[::2] if isinstance(entry, str) else entry
        words = values.split(",") if isinstance(values, str) else values if isinstance(values, Iterable) else [values]
        try:
            cuts = tuple(map(float, words))
        except (TypeError, ValueError):
            cuts = ()
        if not (str(name).strip() and cuts and all(map(math.isfinite, cuts)) and all(a < b for a, b in pairwise(cuts))):
            raise InputError(
                f"{option('cuts')} takes a column and rising numbers, such as 'age=18,40,65', not {entry!r}."
            )
        found[str(name).strip()] = cuts
    return tuple(sorted(found.items()))
