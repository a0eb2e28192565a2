"""How each column of a plain table becomes items, once that is settled."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.options.plain_table import Cuts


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
