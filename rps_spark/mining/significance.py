"""How surprising a difference between two groups is, given how many patterns were there to be tried."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rps_spark.patterns.compiled import Floats, Ints, kernel

# Up to so many norms share the level evenly. More take ever smaller shares, which add up to one.
_EVEN_NORMS = 5


class Evidence(NamedTuple):
    """For each pattern, its share of a group, and how many independent rows that share is worth."""

    shares: Floats
    rows: Floats


def p_values(
    group: Evidence, others: Evidence, norms: Ints, max_norm: float, items: int, are_sequences: bool
) -> Floats:
    """Fisher's exact test on both sides, with Bonferroni's correction for all the patterns of each norm."""
    is_above = group.shares >= others.shares
    high, low = (Evidence(*np.where(side, group, others)) for side in (is_above, ~is_above))
    # Where rows are not whole, they are rounded against the difference.
    high_rows, low_rows = (np.floor(side.rows + 1e-6) for side in (high, low))
    with_high, with_low = np.floor(high.shares * high_rows + 1e-6), np.ceil(low.shares * low_rows - 1e-6)
    log_tails = _log_tails(with_high, high_rows - with_high, with_low, low_rows - with_low)
    if are_sequences:
        log_patterns = norms * math.log(max(items, 1)) + (norms - 1) * math.log(2)
    else:
        log_patterns = gammaln(items + 1) - gammaln(norms + 1) - gammaln(np.maximum(items - norms, 0) + 1)
    layers = max_norm if max_norm <= _EVEN_NORMS else norms * (norms + 1)
    return np.exp(np.minimum(log_tails + log_patterns + np.log(2.0 * layers), 0))


@kernel
def _log_tails(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    """The chance of at least `a` in the first cell of a table of two by two, given its margins."""
    tails = np.zeros(len(a))
    for at in range(len(a)):
        w, x, y, z = a[at], b[at], c[at], d[at]
        if w * z <= x * y:
            continue
        for margin, cell in ((w + x, w), (y + z, x), (w + y, y), (x + z, z)):
            tails[at] += math.lgamma(margin + 1) - math.lgamma(cell + 1)
        tails[at] -= math.lgamma(w + x + y + z + 1)
        term = total = 1.0
        while x > 0 and y > 0 and term > 1e-12 * total:
            term *= x * y / ((w + 1) * (z + 1))
            total, w, x, y, z = total + term, w + 1, x - 1, y - 1, z + 1
        tails[at] += math.log(total)
    return tails
