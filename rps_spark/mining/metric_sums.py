"""A metric's sums: over all rows, and as a search carries them, where each is a population of weighted rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.mining.evidence import Model, Sums, SumsOfSquares
from rps_spark.mining.extensions import SUPPORT, SUPPORT_BOUND, figure_of
from rps_spark.mining.observations import Observations
from rps_spark.mining.splits import Weighing
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.hashing import hash_words
from rps_spark.sampling.kept_rows import Arrivals

# The spread of a row that has a numerator and no denominator, and so bounds nothing.
_UNBOUNDED = 1e100
_DISTINCT_AMOUNTS = 2048


class Survey(NamedTuple):
    """What a first look finds of a metric.

    totals, magnitudes: (2, 2) the numerator and the denominator of each group, and the same without their signs.
    amounts: (pairs, 2) a sample of the rows' distinct amounts. Their hashes choose it, so every engine has the same.
    """

    totals: Floats
    magnitudes: Floats
    has_negatives: bool
    amounts: Floats

    @staticmethod
    def of(some: Observations) -> "Survey":
        weighted = np.multiply(some.amounts.T, some.weights, order="C")
        # Pairwise sums, which only a column by itself gets, keep the small differences of large values.
        columns = [[column.take(np.flatnonzero(some.groups == group)) for column in weighted] for group in (0, 1)]
        totals = np.array([[column.sum() for column in own] for own in columns])
        magnitudes = np.array([[np.abs(column).sum() for column in own] for own in columns])
        return Survey(totals, magnitudes, bool((weighted < 0).any()), _sampled(some.amounts))

    def merge(self, other: "Survey") -> "Survey":
        return Survey(
            self.totals + other.totals,
            self.magnitudes + other.magnitudes,
            self.has_negatives or other.has_negatives,
            _sampled(np.concatenate([self.amounts, other.amounts])),
        )


def _sampled(amounts: Floats) -> Floats:
    # Adding zero turns -0.0 into 0.0.
    numerators, denominators = ((column + 0.0).view(np.uint64) for column in amounts.T)
    hashes = hash_words(hash_words(numerators) ^ denominators)
    # Sorting the hashes alone is many times quicker than sorting their indexes.
    lowest = np.sort(hashes)
    lowest = lowest[np.flatnonzero(np.diff(lowest, prepend=~lowest[:1]))[:_DISTINCT_AMOUNTS]]
    candidates = np.flatnonzero(hashes <= lowest.max(initial=0))
    return amounts[candidates[pc.index_in(lowest, pa.array(hashes[candidates])).to_numpy()]]


class Parts(NamedTuple):
    """The sums that a search carries for each group. No weight may be negative, so what is has a sum of its own.

    excess: of each row's numerator over what a rate gives for its denominator.
    spread: of its squared excess, over its denominator.
    finite_spread: the same without the rows that have no denominator. Only its total is used.
    """

    excess: int = 0
    negative_excess: int = 1
    denominator: int = 2
    negative_denominator: int = 3
    spread: int = 4
    finite_spread: int = 5


PART = Parts()


def by_parts(rate: float) -> Weighing:
    return Weighing(len(PART), partial(_weights_of, rate))


def _weights_of(rate: float, some: Arrivals) -> Floats:
    assert some.amounts is not None
    return parts_of(rate, some.amounts).T


def parts_of(rate: float, amounts: Floats) -> Floats:
    """Return (parts, rows) what rows with these numerators and denominators add to each of the `Parts`."""
    numerators, denominators = amounts.T
    excess = numerators - rate * denominators
    has_denominator = denominators > 0
    finite_spread = np.divide(excess**2, denominators, out=np.zeros(len(excess)), where=has_denominator)
    is_unbounded = ~has_denominator & ((numerators != 0) | (denominators != 0))
    spread = np.where(is_unbounded, _UNBOUNDED, finite_spread)
    return np.maximum(np.stack([excess, -excess, denominators, -denominators, spread, finite_spread]), 0)


@dataclass(frozen=True)
class MetricScore:
    """The `Score` of a search over the populations that are not empty. It holds no rows, since it travels.

    places: for the group and then the others, where each of the parts lies, or None.
    is_signed: whether slices that moved against the whole come last, rather than by the size of their evidence.
    """

    model: Model
    places: Sequence[int | None]
    is_signed: bool

    def __call__(self, sums: Floats) -> tuple[Floats, Floats]:
        evidence = self.model.evidence(self.sums_in(sums))
        most = self.parts_in(sums, SUPPORT_BOUND)
        highest = Sums(*(side[part] for side in most for part in (PART.excess, PART.denominator)))
        bounds = self.model.bound(highest, SumsOfSquares(*(side[PART.spread] for side in most)))
        if not self.is_signed:
            return np.abs(evidence), bounds
        # Every slice is listed, so that a column's contributions add up. Scores must be above 0 for that.
        return np.where(evidence >= 0, 1 + evidence, 1 / (1 + np.abs(evidence))), 1 + bounds

    def sums_in(self, sums: Floats) -> Sums:
        own, other = self.parts_in(sums, SUPPORT)
        return Sums(*_net_sums(own), *_net_sums(other))

    def parts_in(self, sums: Floats, figure: int) -> list[list[Floats]]:
        columns = [np.zeros(len(sums)) if place is None else figure_of(sums, figure, place) for place in self.places]
        return [columns[: len(PART)], columns[len(PART) :]]


def _net_sums(parts: Sequence[Floats]) -> tuple[Floats, Floats]:
    return parts[PART.excess] - parts[PART.negative_excess], parts[PART.denominator] - parts[PART.negative_denominator]
