"""A metric's sums as a search carries them. Each is a population whose rows weigh what they add to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rps_spark.mining.evidence import Model, Sums, SumsOfSquares
from rps_spark.mining.extensions import SUPPORT, SUPPORT_BOUND, figure_of
from rps_spark.mining.splits import Weighing
from rps_spark.patterns.compiled import Floats
from rps_spark.sampling.kept_rows import Arrivals

# The spread of a row that has a numerator and no denominator, and so bounds nothing.
_UNBOUNDED = 1e100
PEAK_POWER = 8
"""The root of a sum of such powers is a little above the largest term, and unlike that, it adds up."""


class Parts(NamedTuple):
    """The sums of a first pass. No weight may be negative, so what is has a sum of its own."""

    numerator: int = 0
    negative_numerator: int = 1
    denominator: int = 2
    negative_denominator: int = 3


class Moments(NamedTuple):
    """The sums of a second pass, which needs the rates that the first has found.

    spread: of each row's squared excess over the others' rate, over its denominator.
    finite_spread: the same without the rows that have no denominator.
    squares, powers: of its excess over the rate of all rows, in a common unit.
    doubt: the variance that a kept row adds to the estimate of a numerator.
    """

    spread: int = 0
    finite_spread: int = 1
    squares: int = 2
    powers: int = 3
    doubt: int = 4


PART = Parts()
MOMENT = Moments()


def _parts_of(some: Arrivals) -> Floats:
    assert some.amounts is not None
    numerators, denominators = some.amounts.T
    return np.maximum(np.column_stack([numerators, -numerators, denominators, -denominators]), 0)


BY_PARTS = Weighing(len(PART), _parts_of)


def by_moments(other_rate: float, whole_rate: float, unit: float) -> Weighing:
    return Weighing(len(MOMENT), partial(_moments_of, other_rate, whole_rate, unit))


def _moments_of(other_rate: float, whole_rate: float, unit: float, some: Arrivals) -> Floats:
    assert some.amounts is not None
    numerators, denominators = some.amounts.T
    squared_excess = (numerators - other_rate * denominators) ** 2
    has_denominator = denominators > 0
    finite_spread = np.divide(squared_excess, denominators, out=np.zeros(len(numerators)), where=has_denominator)
    is_unbounded = ~has_denominator & ((numerators != 0) | (denominators != 0))
    spread = np.where(is_unbounded, _UNBOUNDED, finite_spread)
    excess = (numerators - whole_rate * denominators) / unit
    doubt = numerators**2 * (0 if some.chances is None else 1 - some.chances)
    return np.column_stack([spread, finite_spread, excess**2, excess**PEAK_POWER, doubt])


@dataclass(frozen=True)
class MetricScore:
    """The `Score` of a search over the populations that are not empty. It holds no rows, since it travels.

    places: for the group and then the others, where each of the parts and then the spread lies, or None.
    is_signed: whether slices that moved against the whole come last, rather than by the size of their evidence.
    """

    model: Model
    places: Sequence[int | None]
    is_signed: bool

    def __call__(self, sums: Floats) -> tuple[Floats, Floats]:
        evidence = self.model.evidence(self.sums_in(sums))
        most = self._columns(sums, SUPPORT_BOUND)
        highest = Sums(*(side[part] for side in most for part in (PART.numerator, PART.denominator)))
        bounds = self.model.bound(highest, SumsOfSquares(most[0][-1], most[1][-1]))
        if not self.is_signed:
            return np.abs(evidence), bounds
        # Every slice is listed, so that a column's contributions add up. Scores must be above 0 for that.
        return np.where(evidence >= 0, 1 + evidence, 1 / (1 + np.abs(evidence))), 1 + bounds

    def sums_in(self, sums: Floats) -> Sums:
        own, other = self._columns(sums, SUPPORT)
        return Sums(*net_sums(own), *net_sums(other))

    def _columns(self, sums: Floats, figure: int) -> list[list[Floats]]:
        columns = [np.zeros(len(sums)) if place is None else figure_of(sums, figure, place) for place in self.places]
        half = len(columns) // 2
        return [columns[:half], columns[half:]]


def net_sums(parts: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return a numerator and a denominator from their parts."""
    numerator = parts[PART.numerator] - parts[PART.negative_numerator]
    return numerator, parts[PART.denominator] - parts[PART.negative_denominator]
