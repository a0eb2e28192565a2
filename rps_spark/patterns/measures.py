"""The factor F that a measure gives to each norm, and the precision of the figures that it yields."""

import math
from dataclasses import dataclass

import numpy as np

from rps_spark.patterns.compiled import Floats

UTILITY_MEASURES = ("hui", "haui")
MEASURES = ("freq", "area", "decay", *UTILITY_MEASURES)

_SIGNIFICANT_DIGITS = 12


@dataclass(frozen=True)
class Measure:
    """A measure weighs a pattern by its norm, the number of its items. It is zero outside `[min_norm, max_norm]`.

    >>> np.exp(Measure("area", min_norm=2, max_norm=3).log_factors(longest=5)).round(9)
    array([0., 0., 2., 3.])
    """

    name: str
    alpha: float | None = None
    min_norm: int = 1
    max_norm: float = 3
    max_gap: int | None = None

    @property
    def uses_utilities(self) -> bool:
        return self.name in UTILITY_MEASURES

    def largest_norm(self, longest: int) -> int:
        """Return the largest norm that a pattern can have in a row of `longest` items."""
        return int(min(self.max_norm, longest))

    def log_factors(self, longest: int) -> Floats:
        """Return log F for each norm, from 0 to the largest that a row of `longest` items allows."""
        norms = np.arange(1, self.largest_norm(longest) + 1, dtype=np.float64)
        factors = np.zeros(len(norms) + 1)
        if self.name == "area":
            factors[1:] = np.log(norms)
        elif self.name == "haui":
            factors[1:] = -np.log(norms)
        elif self.alpha is not None:
            factors[1:] = norms * math.log(self.alpha)
        factors[: self.min_norm] = -np.inf
        return factors


def rounded(figures: Floats) -> Floats:
    """Round to 12 significant digits, so that sums which differ only by the order of their terms are equal.

    >>> rounded(np.array([0.1 + 0.2, 0.0, 793118.0])).tolist()
    [0.3, 0.0, 793118.0]
    """
    # The bounds keep the scales finite, also for zero.
    exponents = np.floor(np.log10(np.clip(figures, 1e-290, 1e300)))
    scales = 10.0 ** (_SIGNIFICANT_DIGITS - 1 - exponents)
    return np.where(scales < 1, figures, np.round(figures * scales) / scales)
