"""How surprising a difference between two groups is, given how many patterns were there to be tried."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rps_spark.patterns.compiled import Floats, Ints, kernel

LEVEL = 0.05
"""A finding is significant if its p-value is below this."""
Z_95 = 1.96
"""A 95% interval reaches so many standard errors to each side."""
# Up to so many norms share the level evenly. More take ever smaller shares, which add up to one.
_EVEN_NORMS = 5
# A number of rows that is this near to a whole one counts as that.
_ROUNDING = 1e-6
# A tail is summed until its terms are this small beside the sum.
_NEGLIGIBLE = 1e-12


class Evidence(NamedTuple):
    """For each pattern, its share of a group, and how many independent rows that share is worth."""

    shares: Floats
    rows: Floats


def p_values(
    group: Evidence, others: Evidence, norms: Ints, max_norm: float, items: int, are_sequences: bool
) -> Floats:
    """Return each pattern's p-value by Fisher's exact test on both sides.

    It has Bonferroni's correction for the number of norms, and for all the patterns of its own norm.
    """
    is_above = group.shares >= others.shares
    higher = Evidence(*np.where(is_above, group, others))
    lower = Evidence(*np.where(is_above, others, group))
    # Where rows are not whole, they are rounded against the difference.
    higher_rows = np.floor(higher.rows + _ROUNDING)
    lower_rows = np.floor(lower.rows + _ROUNDING)
    higher_with = np.floor(higher.shares * higher_rows + _ROUNDING)
    lower_with = np.ceil(lower.shares * lower_rows - _ROUNDING)
    log_tails = _log_tails(higher_with, higher_rows - higher_with, lower_with, lower_rows - lower_with)
    return corrected(log_tails, norms, max_norm, items, are_sequences)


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


def corrected(log_tails: Floats, norms: Ints, max_norm: float, items: int, are_sequences: bool) -> Floats:
    """Return p-values for both sides from one tail each, with Bonferroni's correction as `p_values` has it."""
    log_patterns = _log_pattern_counts(norms, items, are_sequences)
    norm_correction = max_norm if max_norm <= _EVEN_NORMS else norms * (norms + 1)
    sides = 2.0
    return np.exp(np.minimum(log_tails + log_patterns + np.log(sides * norm_correction), 0))


def _log_pattern_counts(norms: Ints, items: int, are_sequences: bool) -> Floats:
    """Return the logarithm of how many patterns of each norm there can be, at most."""
    if are_sequences:
        # Each item but the first joins a step or opens one.
        return norms * math.log(max(items, 1)) + (norms - 1) * math.log(2)
    return gammaln(items + 1) - gammaln(norms + 1) - gammaln(np.maximum(items - norms, 0) + 1)


@kernel
def _log_tails(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    log_tails = np.empty(len(a))
    for table in range(len(a)):
        log_tails[table] = _log_tail(a[table], b[table], c[table], d[table])
    return log_tails


@kernel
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
