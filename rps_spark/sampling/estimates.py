"""What a pattern's count says about its support or utility."""

import numpy as np
from scipy.special import betaincinv

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import Measure

TAIL = 0.025


def estimate(counts: Ints, norms: Ints, k: int, log_total: float, measure: Measure) -> tuple[Floats, Floats, Floats]:
    """The damped support (or utility) with its 95% Clopper-Pearson interval; inf where it overflows.

    A count is Binomial(k, support * F(norm) / Z), so each bound on that chance scales to one on the support.
    """
    distinct, which = np.unique(counts, return_inverse=True)
    low = betaincinv(distinct, k - distinct + 1, TAIL)[which]
    high = np.where(distinct < k, betaincinv(distinct + 1, np.maximum(k - distinct, 1), 1 - TAIL), 1.0)[which]
    log_scale = log_total - measure.log_factors(int(norms.max(initial=0)))[norms]
    with np.errstate(over="ignore"):
        middle, low, high = (np.exp(np.log(share) + log_scale) for share in (counts / k, low, high))
    return middle, low, high
