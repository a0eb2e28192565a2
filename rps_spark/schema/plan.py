"""How each column of a plain table becomes items, once that is settled."""

from collections.abc import Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.options.plain_table import Cuts
from rps_spark.values.durations import duration_text
from rps_spark.values.spelling import number_text

IS_NULL = " is null"
"""What follows a column's name in the item for a missing value."""


class Kind(StrEnum):
    """What a column's cells are taken for. A state stores these words."""

    ANY = "any"
    """Numbers if the column has cuts, and otherwise any text."""
    VALUES = "values"
    """Booleans, dates, times of day or ids, and no other words. So `NA` is a null, and 9:30 is a time."""
    CATEGORY = "category"
    """Codes, whose text is never read as a number."""
    DURATION = "duration"
    """Lengths of time, whose cuts are in seconds."""
    RELEASED = "0.2.0"
    """Numbers as release 0.2.0 read them. It took durations and periods for counts of a unit that it did not store."""


class PlainColumn(NamedTuple):
    """A column, and where its numbers are cut into ranges."""

    name: str
    cuts: Cuts | None = None
    """None for text. Numbers with no cuts are each an item of their own."""
    kind: Kind = Kind.ANY

    @staticmethod
    def of(name: str, cuts: Sequence[float] | None, kind: str = Kind.ANY) -> "PlainColumn":
        """Make one from the list that a state stores."""
        return PlainColumn(name, None if cuts is None else tuple(cuts), Kind(kind))

    @property
    def written_cuts(self) -> list[str]:
        if self.kind is Kind.DURATION:
            return list(duration_text(np.array(self.cuts or (), float)).to_pylist())
        return [number_text(cut) for cut in self.cuts or ()]

    def ranges(self) -> list[str]:
        """Return the items that stand for the ranges, from the lowest up.

        >>> PlainColumn("age", (18, 40.5)).ranges()
        ['age<18', '18<=age<40.5', 'age>=40.5']
        """
        cuts = self.written_cuts
        between = [f"{low}<={self.name}<{high}" for low, high in pairwise(cuts)]
        return [f"{self.name}<{cuts[0]}", *between, f"{self.name}>={cuts[-1]}"] if cuts else []
