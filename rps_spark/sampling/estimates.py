"""A pattern's damped support or utility with a 95% interval: from the kept rows, or else from its count of slots."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.measures import Measure, rounded
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.threads import in_threads
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.sampling.kept_rows import KeptRows

TAIL = 0.025


class Estimates(NamedTuple):
    estimate: Floats
    low: Floats
    high: Floats


def from_counts(counts: Ints, norms: Ints, k: int, log_total: float, measure: Measure) -> Estimates:
    """Estimate patterns from their counts of slots, with Clopper and Pearson's interval. What overflows is inf.

    A count is Binomial(k, support * F(norm) / Z), so each bound on that chance scales to one on the support.
    """
    distinct, which = np.unique(counts, return_inverse=True)
    low = betaincinv(distinct, k - distinct + 1, TAIL)[which]
    high = np.where(distinct < k, betaincinv(distinct + 1, np.maximum(k - distinct, 1), 1 - TAIL), 1.0)[which]
    log_scale = log_total - measure.log_factors(int(norms.max(initial=0)))[norms]
    with np.errstate(over="ignore"):
        return Estimates(*(np.exp(np.log(share) + log_scale) for share in (counts / k, low, high)))


@dataclass(frozen=True)
class Estimator:
    """Kept rows, each with the damped number of rows that it stands for and the chance that it had to be kept."""

    rows: Rows
    weights: Floats
    chances: Floats
    by_utility: bool
    total: float
    """Of all rows: their damped number, or utility."""
    unseen_share: float = 0.0
    """The most of the total that one more row might stand for; 0 if all rows were kept."""
    max_gap: int | None = None
    whole_utilities: Floats | None = None
    """Each row's utility as it was kept, which stays as it is when a question takes items or rows away."""

    @staticmethod
    def of(kept: KeptRows, rate: float, by_utility: bool, max_gap: int | None = None) -> "Estimator":
        rows = kept.rows()
        log_dampings = kept.log_dampings(rate)
        log_chances = np.minimum(kept.facts.log_weights + log_dampings - kept.log_threshold, 0)
        total = kept.total_utility if by_utility else kept.total_rows
        weights = np.exp(log_dampings - log_chances)
        utilities = rows.total_utilities() if by_utility else None
        estimator = Estimator(rows, weights, np.exp(log_chances), by_utility, total, 0, max_gap, utilities)
        if kept.is_whole or not total:
            return estimator
        found = estimator.amounts.sum()
        in_doubt = estimator.amounts[log_chances < 0]
        unseen = in_doubt.max() / found if in_doubt.any() else max(1 - found / total, 1e-15)
        # The total is known exactly. Scaling to it lessens the variance, and keeps every figure below it.
        return replace(estimator, weights=estimator.weights * (total / (found or 1)), unseen_share=float(unseen))

    @property
    def amounts(self) -> Floats:
        """How much of the total each row stands for."""
        return self.weights if self.whole_utilities is None else self.weights * self.whole_utilities

    @property
    def weighted_rows(self) -> WeightedRows:
        return WeightedRows.of(self.rows, self.weights)

    def within(self, members: Ints) -> "Estimator":
        """Return the estimator of supports among some of the rows, as if their number were known."""
        weights = self.weights[members]
        chances = self.chances[members]
        unseen = max(weights[chances < 1].max(initial=0) / weights.sum(), 1e-15) if self.unseen_share else 0.0
        return Estimator(
            self.rows.take(members), weights, chances, False, float(weights.sum()), float(unseen), self.max_gap
        )

    def size_interval(self, members: Ints) -> tuple[float, float]:
        """Return a 95% interval for the number of rows that some of the kept ones stand for."""
        shares = self.weights / self.total
        doubts = (1 - self.chances) * shares**2
        sums = np.array([[min(shares[members].sum(), 1), doubts[members].sum(), doubts[members].sum()]])
        if len(members) == len(shares):
            return self.total, self.total
        low, high = (_bound(sums, float(doubts.sum()), self.unseen_share, is_upper)[0] for is_upper in (False, True))
        return float(low * self.total), float(high * self.total)

    def effective_rows(self, patterns: Rows) -> Floats:
        """Return how many rows of equal weight would give each pattern's share as precisely, at most Kish's number."""
        shares = self.weights / self.weights.sum()
        squares = shares**2
        share, own = Matcher.of(patterns, self.max_gap).sums(self.rows, np.stack([shares, squares], axis=1)).T
        variances = own * (1 - share) ** 2 + (squares.sum() - own) * share**2
        return 1 / np.maximum(squares.sum(), variances / np.maximum(share * (1 - share), 1e-9))

    def estimates(self, patterns: Rows, low_tail: float = TAIL) -> Estimates:
        """Estimate patterns. The truth lies below an interval with the chance `low_tail`, and above it with 2.5%."""
        matcher = Matcher.of(patterns, self.max_gap)
        if not self.unseen_share:
            rows = self.rows if self.by_utility else replace(self.rows, utilities=None)
            exact = rounded(matcher.totals(*WeightedRows.of(rows, self.weights))[self.by_utility])
            rounding = np.where(exact == np.floor(exact), 0, exact * 1e-11)
            return Estimates(exact, exact - rounding, exact + rounding)
        shares = self.amounts / self.total
        doubts = (1 - self.chances) * shares**2
        if self.by_utility:
            sums = self._utility_sums(matcher, shares, doubts)
        else:
            sums = matcher.sums(self.rows, np.stack([shares, doubts], axis=1))[:, [0, 1, 1]]
        share = np.clip(sums[:, 0], 0, 1)
        # Quantiles are slow, and many patterns have the same sums.
        _, firsts, which = np.unique(sums[:, 0] + 1j * sums[:, 2], return_index=True, return_inverse=True)
        bound_of = partial(_bound, sums[firsts], float(doubts.sum()), self.unseen_share, low_tail=low_tail)
        low, high = (bound[which] for bound in in_threads(bound_of, (False, True)))
        bounds = share, np.minimum(low, share), np.maximum(high, share)
        return Estimates(*(np.minimum(rounded(bound * self.total), self.total) for bound in bounds))

    def _utility_sums(self, matcher: Matcher, shares: Floats, doubts: Floats) -> Floats:
        """Add up as for supports, but a row holds a pattern to a degree: the pattern's part of the row's utility."""
        sums = np.zeros((matcher.size, 3))
        utilities = self.whole_utilities
        if utilities is None:
            return sums
        for run, matches, _ in matcher.runs(self.rows):
            rows = np.repeat(np.arange(run.start, run.stop), np.diff(matches.offsets))
            degrees = matches.utilities / np.where(utilities > 0, utilities, 1)[rows]
            for column, terms in enumerate((shares[rows], doubts[rows], doubts[rows] * degrees)):
                sums[:, column] += np.bincount(matches.patterns, terms * degrees, matcher.size)
        return sums


def _bound(sums: Floats, all_doubt: float, unseen: float, is_upper: bool, low_tail: float = TAIL) -> Floats:
    """Return a quantile of the beta law with the share's mean and variance, had one more row gone against it.

    For rows of equal weight, out of very many, this is Clopper and Pearson's bound.
    """
    share, doubt, squared_doubt = sums.T
    mean = (share + unseen * is_upper) / (1 + unseen)
    spread = squared_doubt - 2 * mean * doubt + mean**2 * all_doubt + (unseen * (is_upper - mean)) ** 2
    variance = spread / ((1 + unseen) * (1 + 2 * unseen))
    is_open = (mean > 0) & (mean < 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.clip(mean * (1 - mean) / variance - 1, 1e-3, 1e12)
        bounds = betaincinv(mean * size, (1 - mean) * size, 1 - TAIL if is_upper else low_tail)
    return np.where(is_open & np.isfinite(bounds), bounds, np.clip(mean, 0, 1))
