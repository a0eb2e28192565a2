"""How strongly a slice of rows stands out, as the logarithm of a likelihood ratio. docs/method.md has the formulas."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import xlogy

from rps_spark.patterns.compiled import Floats


def deviance(observed: Floats, expected: Floats) -> Floats:
    """Return Poisson's log-likelihood ratio of a count against its expectation, and 0 where nothing is expected."""
    is_known = expected > 0
    ratio = np.divide(observed, expected, out=np.ones(len(expected)), where=is_known)
    return np.where(is_known, np.maximum(xlogy(observed, ratio) - observed + expected, 0), 0)


def table_evidence(own: Floats, other: Floats, total: float, other_total: float) -> Floats:
    """Return the evidence that a slice with these parts of two totals has a rate of its own. It is half of G."""
    share = total / (total + other_total)
    evidence = np.zeros(len(own))
    for ours, theirs in ((own, other), (np.maximum(total - own, 0), np.maximum(other_total - other, 0))):
        evidence += deviance(ours, (ours + theirs) * share) + deviance(theirs, (ours + theirs) * (1 - share))
    return evidence


def table_bound(own: Floats, other: Floats, total: float, other_total: float) -> Floats:
    """Return the most evidence for any part of a slice. It is convex, so the best part keeps one side alone."""
    nothing = np.zeros(len(own))
    return np.maximum(
        table_evidence(own, nothing, total, other_total), table_evidence(nothing, other, total, other_total)
    )


class Sums(NamedTuple):
    """A metric's numerator and denominator in each of some slices, in the group and among the others."""

    numerator: Floats
    denominator: Floats
    other_numerator: Floats
    other_denominator: Floats


class SumsOfSquares(NamedTuple):
    """The sum of each row's squared excess over its denominator in each slice, in the group and among the others."""

    own: Floats
    other: Floats


class Model(Protocol):
    """What makes a slice stand out under a metric."""

    def evidence(self, sums: Sums) -> Floats:
        """Return each slice's evidence, with a sign for its direction."""

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        """Return the most evidence, in either direction, for any part of each slice."""


@dataclass(frozen=True)
class Noise:
    """How a numerator varies about `rate` times its denominator.

    variance: for each unit of the denominator.
    grows_with_mean: whether the values are never negative, and so are taken to vary as counts do.
    """

    rate: float
    variance: float
    grows_with_mean: bool

    def surprise(self, excess: Floats, denominator: Floats, expected: Floats | None = None) -> Floats:
        """Return the evidence in an excess over what is `expected`, which is at least the rate's, with its sign."""
        if self.grows_with_mean:
            usual = self.rate * denominator
            expected = usual if expected is None else np.maximum(expected, usual)
            size = deviance(np.maximum(expected + excess, 0), expected) * self.rate
        else:
            size = np.divide(excess**2, 2 * denominator, out=np.zeros(len(excess)), where=denominator > 0)
        return np.sign(excess) * size / self.variance


@dataclass(frozen=True)
class RateChange:
    """A slice explains a change if its excess over the others' rate has changed, and the more so if that is large now.

    scale: the group's whole denominator over the others'.
    direction: 1 if the whole rose, and -1 if it fell.
    """

    noise: Noise
    scale: float
    direction: float

    def evidence(self, sums: Sums) -> Floats:
        excess = sums.numerator - self.noise.rate * sums.denominator
        change = excess - self.scale * (sums.other_numerator - self.noise.rate * sums.other_denominator)
        usual_denominator = (sums.denominator + self.scale * sums.other_denominator) / 2
        of_change = self.direction * self.noise.surprise(change, usual_denominator, sums.numerator - change)
        of_standing = self.direction * self.noise.surprise(excess, sums.denominator)
        return np.where(of_change > 0, np.sqrt(np.abs(of_change * np.maximum(of_standing, of_change))), of_change)

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        return 2 * (spread.own + self.scale * spread.other) / self.noise.variance


@dataclass(frozen=True)
class ShareChange:
    """A slice explains the change of a sum of values that are never negative if its share of that sum has changed.

    unit: the size of a typical value, by which amounts count as rows.
    """

    total: float
    other_total: float
    unit: float

    def evidence(self, sums: Sums) -> Floats:
        direction = 1 if self.total >= self.other_total else -1
        sign = direction * np.sign(sums.numerator * self.other_total - sums.other_numerator * self.total)
        return sign * table_evidence(sums.numerator, sums.other_numerator, self.total, self.other_total) / self.unit

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        return table_bound(sums.numerator, sums.other_numerator, self.total, self.other_total) / self.unit


@dataclass(frozen=True)
class OwnRate:
    """A slice stands out if its rate is unlike that of the rest. There is only one group, with this denominator."""

    noise: Noise
    whole_denominator: float

    def evidence(self, sums: Sums) -> Floats:
        excess = sums.numerator - self.noise.rate * sums.denominator
        rest = self.whole_denominator - sums.denominator
        evidence = self.noise.surprise(excess, sums.denominator) - self.noise.surprise(-excess, rest)
        return np.where(rest > 1e-9 * self.whole_denominator, evidence, 0)

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        rest = np.maximum(1 - sums.denominator / self.whole_denominator, 1e-9)
        return spread.own / rest / self.noise.variance
