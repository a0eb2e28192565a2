"""Permutation tests on the ranks of a metric's values, from counts of rows by level.

docs/internals/method.md has the method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from rps_spark.mining.significance import log_choose
from rps_spark.patterns.compiled import Floats, Ints

# Levels are finer towards the extremes, as their normal scores are.
_QUANTILES = ndtr(np.linspace(-3.3, 3.3, 40))
# A sum that is so few standard deviations above its mean is not worth a bound.
_LEAST_Z = 1.5
_ITERATIONS = 24
_LEAST_GAIN = 1e-4
# No value of a sum of independent trials has a chance above this, over the sum's standard deviation.
_MODE_BOUND = 0.4689


class Levels(NamedTuple):
    """Ranges of a row's residual, which is its excess over a rate for the square root of its denominator."""

    rate: float
    edges: Floats

    @staticmethod
    def of(amounts: Floats, rate: float) -> "Levels":
        """Cut the ranges at the quantiles of some distinct (numerator, denominator) pairs."""
        values = np.unique(_residuals(amounts, rate))
        is_few = len(values) <= len(_QUANTILES)
        return Levels(rate, values if is_few else np.unique(np.quantile(values, _QUANTILES, method="inverted_cdf")))

    @property
    def size(self) -> int:
        """The number of levels. One more follows them, for the rows that have no value."""
        return len(self.edges) + 1

    def of_rows(self, amounts: Floats) -> Ints:
        has_value = (amounts[:, 0] != 0) | (amounts[:, 1] != 0)
        return np.where(has_value, np.searchsorted(self.edges, _residuals(amounts, self.rate)), self.size)


def _residuals(amounts: Floats, rate: float) -> Floats:
    numerators, denominators = amounts.T
    return (numerators - rate * denominators) / np.sqrt(np.where(denominators == 0, 1, np.abs(denominators)))


def normal_scores(counts: Floats) -> Floats:
    """Return van der Waerden's score for each level, given how many rows lie in each."""
    return ndtri((np.cumsum(counts) - (counts - 1) / 2) / (counts.sum() + 1))


def permutation_log_tails(chosen: Floats, counts: Floats, scores: Floats) -> Floats:
    """Bound the log of the chance that as many rows, drawn at random, have scores that add up to as much as `chosen`.

    All three are (tests, levels). The rows are drawn from `counts` without replacement, and `chosen` is among those.
    """
    size = np.maximum(counts.sum(axis=1), 1)
    drawn = chosen.sum(axis=1)
    scores = scores - ((counts * scores).sum(axis=1) / size)[:, None]
    spread = np.sqrt((counts * scores**2).sum(axis=1) / size)
    deviation = spread * np.sqrt(drawn * (size - drawn) / size)
    is_high = (spread > 1e-9) & (deviation > 0) & ((chosen * scores).sum(axis=1) > _LEAST_Z * deviation)
    log_tails = np.zeros(len(counts))
    if is_high.any():
        ways = _log_ways(chosen[is_high], counts[is_high], scores[is_high] / spread[is_high, None])
        log_tails[is_high] = np.minimum(ways - log_choose(size[is_high], drawn[is_high]), 0)
    return log_tails


def _log_ways(chosen: Floats, counts: Floats, scores: Floats) -> Floats:
    """Bound the log of the number of such draws, by Chernoff's method.

    Let each row be drawn by itself, with log-odds `a + b * score`. Any `a` and any `b` above 0 give a bound, and
    Newton's method finds the best, which is the logistic regression of being chosen on the score.
    """
    drawn = chosen.sum(axis=1)
    odds = np.log(drawn / (counts.sum(axis=1) - drawn))[:, None] + np.zeros_like(scores)
    lowest = _loss(chosen, counts, odds)
    pace = np.ones(len(counts))
    going = np.arange(len(counts))
    for _ in range(_ITERATIONS):
        step = _newton_step(chosen[going], counts[going], scores[going], odds[going])
        tried = odds[going] + pace[going, None] * step
        gain = lowest[going] - _loss(chosen[going], counts[going], tried)
        odds[going[gain > 0]] = tried[gain > 0]
        lowest[going] -= np.maximum(gain, 0)
        pace[going] = np.where(gain > 0, np.minimum(2 * pace[going], 1), pace[going] / 4)
        going = going[np.abs(gain) >= _LEAST_GAIN]
        if not len(going):
            break
    deviation = np.sqrt((counts * expit(odds) * expit(-odds)).sum(axis=1))
    return lowest - np.log(np.maximum(deviation / _MODE_BOUND, 1))


def _loss(chosen: Floats, counts: Floats, odds: Floats) -> Floats:
    # This is `np.logaddexp(0, odds)`, which takes several times as long.
    softplus = np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))
    return (counts * softplus - chosen * odds).sum(axis=1)


def _newton_step(chosen: Floats, counts: Floats, scores: Floats, odds: Floats) -> Floats:
    chances = expit(odds)
    misses = chosen - counts * chances
    variances = counts * chances * (1 - chances) + 1e-12
    centred = scores - ((variances * scores).sum(axis=1) / variances.sum(axis=1))[:, None]
    slope = (misses * centred).sum(axis=1) / (variances * centred**2).sum(axis=1)
    return (misses.sum(axis=1) / variances.sum(axis=1))[:, None] + slope[:, None] * centred
