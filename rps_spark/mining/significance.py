"""How surprising a difference between two groups is, given how many patterns were there to be tried."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaln, logsumexp, ndtri_exp

from rps_spark.patterns.compiled import Floats, Ints, borrowing, kernel

LEVEL = 0.05
"""A finding is significant if its p-value is below this."""
Z_95 = 1.96
"""A 95% interval reaches so many standard errors to each side."""
# Up to so many norms share the level evenly. More take ever smaller shares, which add up to one.
_EVEN_NORMS = 5
# No search that can be run is so large that luck gives more standard errors.
_MOST_LUCK = 6.0
# A number of rows that is this near to a whole one counts as that.
_ROUNDING = 1e-6
# A tail is summed until its terms are this small beside the sum.
_NEGLIGIBLE = 1e-12


class Evidence(NamedTuple):
    """For each pattern, its share of a group, and how many independent rows that share is worth."""

    shares: Floats
    rows: Floats


class SearchSize(NamedTuple):
    """How many patterns a search might have returned.

    norms: how many norms those may have, which share the level of significance.
    row_norms: how many rows have each norm, if only the patterns that occur in them count.
    """

    items: int
    norms: int
    are_sequences: bool
    row_norms: Counter[int] | None = None

    def log_factors(self, norms: Ints) -> Floats:
        """Return the log of Bonferroni's factor for patterns of these norms: for their number, and for the norms."""
        distinct, which = np.unique(norms, return_inverse=True)
        if self.are_sequences:
            # Each item but the first joins a step or opens one.
            log_counts = distinct * math.log(max(self.items, 1)) + (distinct - 1) * math.log(2)
        else:
            log_counts = log_choose(self.items, distinct)
        if self.row_norms:
            lengths, rows = np.array(list(self.row_norms.items())).T
            in_rows = [logsumexp(log_choose(lengths, norm), b=rows) for norm in distinct]
            log_counts = np.minimum(log_counts, in_rows)
        shares = self.norms if self.norms <= _EVEN_NORMS else distinct * (distinct + 1)
        return (np.maximum(log_counts, 0) + np.log(shares))[which]

    def p_values(self, log_tails: Floats, norms: Ints) -> Floats:
        """Return p-values for the whole search and for both sides, from one tail of each pattern."""
        return np.exp(np.minimum(log_tails + math.log(2) + self.log_factors(norms), 0))


def winners_z(log_factors: Floats) -> float:
    """Return by how many standard errors luck may have raised the winners of a search, given their Bonferroni factors.

    Intervals that reach so far keep Benjamini and Yekutieli's false coverage rate.
    """
    log_share = min(math.log(max(len(log_factors), 1)) - log_factors.max(initial=0), 0)
    return min(float(-ndtri_exp(math.log(LEVEL / 2) + log_share)), _MOST_LUCK)


def log_choose(size: Floats | Ints | int, chosen: Floats | Ints | int) -> Floats:
    """Return the log of the number of ways to choose so many, which is -inf if there are too few."""
    return np.asarray(gammaln(size + 1) - gammaln(chosen + 1) - gammaln(np.maximum(size - chosen + 1, 0)))


def share_log_tails(group: Evidence, others: Evidence) -> Floats:
    """Return the log of Fisher's exact tail for each pattern, on the side on which its two shares differ."""
    is_above = group.shares >= others.shares
    higher = Evidence(*np.where(is_above, group, others))
    lower = Evidence(*np.where(is_above, others, group))
    # Where rows are not whole, they are rounded against the difference.
    higher_rows = np.floor(higher.rows + _ROUNDING)
    lower_rows = np.floor(lower.rows + _ROUNDING)
    higher_with = np.floor(higher.shares * higher_rows + _ROUNDING)
    lower_with = np.ceil(lower.shares * lower_rows - _ROUNDING)
    return _log_tails(higher_with, higher_rows - higher_with, lower_with, lower_rows - lower_with)


def binomial_log_tails(hits: Floats, misses: Floats, chance: float) -> Floats:
    """Return the log of the chance of at least so many hits, in as many trials as there were hits and misses."""
    return np.log(np.maximum(betainc(np.maximum(hits, _NEGLIGIBLE), misses + 1, chance), np.finfo(float).tiny))


def fisher_tails(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """Return the chance of at least `a` in the first cell of each table [[a, b], [c, d]], given its margins.

    Cells that are not whole are rounded against a high first cell.
    """
    a, d = (np.floor(np.maximum(cell, 0) + _ROUNDING) for cell in (a, d))
    b, c = (np.ceil(np.maximum(cell, 0) - _ROUNDING) for cell in (b, c))
    tails = np.exp(_log_tails(a, b, c, d))
    # The kernel sums only the shorter tail, which here is that of the second cell.
    is_low = (a * d <= b * c) & (a > 0) & (d > 0)
    tails[is_low] = -np.expm1(_log_tails(b[is_low] + 1, a[is_low] - 1, d[is_low] - 1, c[is_low] + 1))
    return tails


@kernel
def _log_tails(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    log_tails = np.empty(len(a))
    for table in range(len(a)):
        log_tails[table] = _log_tail(a[table], b[table], c[table], d[table])
    return log_tails


@borrowing
def _log_tail(a: float, b: float, c: float, d: float) -> float:
    """Return the log of the chance of at least `a` in the first cell of the table [[a, b], [c, d]], given its margins.

    The chance is taken as 1 if `a` is no more than expected.
    """
    if a * d <= b * c:
        return 0.0
    log_chance = 0.0
    for margin, cell in ((a + b, a), (c + d, b), (a + c, c), (b + d, d)):
        log_chance += math.lgamma(margin + 1) - math.lgamma(cell + 1)
    log_chance -= math.lgamma(a + b + c + d + 1)
    # The chances of the more extreme tables, relative to this one's.
    term = 1.0
    total = 1.0
    while b > 0 and c > 0 and term > _NEGLIGIBLE * total:
        term *= b * c / ((a + 1) * (d + 1))
        total += term
        a += 1
        b -= 1
        c -= 1
        d += 1
    return log_chance + math.log(total)
