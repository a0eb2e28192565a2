"""How strongly a slice of rows stands out, as the logarithm of a likelihood ratio.

docs/internals/method.md has the formulas.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import xlog1py

from rps_spark.patterns.compiled import Floats

# Below this relative excess, the terms of a deviance cancel, and its series is the more precise.
_SMALL_EXCESS = 1e-5


def deviance(excess: Floats, expected: Floats) -> Floats:
    """Return Poisson's log-likelihood ratio of a count's excess over its expectation, or 0 if nothing is expected."""
    relative = np.maximum(np.divide(excess, expected, out=np.zeros(len(expected)), where=expected > 0), -1)
    series = relative**2 * (1 / 2 - relative / 6)
    return expected * np.where(np.abs(relative) < _SMALL_EXCESS, series, xlog1py(1 + relative, relative) - relative)


def table_evidence(own: Floats, other: Floats, total: float, other_total: float) -> Floats:
    """Return the evidence that a slice with these parts of two totals has a rate of its own. It is half of G."""
    share = total / (total + other_total)
    evidence = np.zeros(len(own))
    for ours, theirs in ((own, other), (np.maximum(total - own, 0), np.maximum(other_total - other, 0))):
        excess = ours * (1 - share) - theirs * share
        evidence += deviance(excess, (ours + theirs) * share) + deviance(-excess, (ours + theirs) * (1 - share))
    return evidence


def table_bound(own: Floats, other: Floats, total: float, other_total: float) -> Floats:
    """Return the most evidence for any part of a slice. It is convex, so the best part keeps one side alone."""
    nothing = np.zeros(len(own))
    return np.maximum(
        table_evidence(own, nothing, total, other_total), table_evidence(nothing, other, total, other_total)
    )


class Sums(NamedTuple):
    """A metric's excess and denominator in each of some slices, in the group and among the others.

    An excess is the numerator, less what the others' rate gives for the denominator. For the change of a sum, that
    rate is 0.
    """

    excess: Floats
    denominator: Floats
    other_excess: Floats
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
            size = deviance(excess, expected) * self.rate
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
        change = sums.excess - self.scale * sums.other_excess
        expected = self.noise.rate * sums.denominator + self.scale * sums.other_excess
        usual_denominator = (sums.denominator + self.scale * sums.other_denominator) / 2
        of_change = self.direction * self.noise.surprise(change, usual_denominator, expected)
        of_standing = self.direction * self.noise.surprise(sums.excess, sums.denominator)
        return np.where(of_change > 0, np.sqrt(np.abs(of_change * np.maximum(of_standing, of_change))), of_change)

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        return 2 * (spread.own + self.scale * spread.other) / self.noise.variance


@dataclass(frozen=True)
class ShareChange:
    """A slice explains the change of a sum of values that are never negative if its share of that sum has changed.

    unit: the size of a typical value, by which amounts count as rows.
    direction: 1 if the whole rose, and -1 if it fell.
    """

    total: float
    other_total: float
    unit: float
    direction: float

    def evidence(self, sums: Sums) -> Floats:
        sign = self.direction * np.sign(sums.excess * self.other_total - sums.other_excess * self.total)
        return sign * table_evidence(sums.excess, sums.other_excess, self.total, self.other_total) / self.unit

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        return table_bound(sums.excess, sums.other_excess, self.total, self.other_total) / self.unit


@dataclass(frozen=True)
class OwnRate:
    """A slice stands out if its rate is unlike that of the rest. There is only one group, with this denominator."""

    noise: Noise
    whole_denominator: float

    def evidence(self, sums: Sums) -> Floats:
        rest = self.whole_denominator - sums.denominator
        evidence = self.noise.surprise(sums.excess, sums.denominator) - self.noise.surprise(-sums.excess, rest)
        return np.where(rest > 1e-9 * self.whole_denominator, evidence, 0)

    def bound(self, sums: Sums, spread: SumsOfSquares) -> Floats:
        rest = np.maximum(1 - sums.denominator / self.whole_denominator, 1e-9)
        return spread.own / rest / self.noise.variance
