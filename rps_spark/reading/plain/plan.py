"""How each column of a plain table becomes items, once that is settled."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.options.plain_table import Cuts


class PlainColumn(NamedTuple):
    """A column, and where its numbers are cut into ranges."""

    name: str
    cuts: Cuts | None = None
    """None for text. Numbers with no cuts are each an item of their own."""

    def ranges(self) -> list[str]:
        """Return the items that stand for the ranges, from the lowest up.

        >>> PlainColumn("age", (18, 40.5)).ranges()
        ['age<18', '18<=age<40.5', 'age>=40.5']
        """
        cuts = [spelled(cut) for cut in self.cuts or ()]
        between = [f"{low}<={self.name}<{high}" for low, high in pairwise(cuts)]
        return [f"{self.name}<{cuts[0]}", *between, f"{self.name}>={cuts[-1]}"] if cuts else []


def spelled(number: float) -> str:
    """Write a number as briefly as is exact, with an exponent only if it is very large or small."""
    # Adding zero turns -0.0 into 0.0.
    number = float(number) + 0.0
    return np.format_float_positional(number, trim="-") if not number or 1e-6 <= abs(number) < 1e16 else repr(number)
