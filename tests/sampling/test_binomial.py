from collections import Counter

import numpy as np
import pytest
from scipy import stats

from rps_spark.sampling.binomial import replacement_count
from tests import oracle


@pytest.mark.parametrize(("k", "p"), [(1, 0.3), (7, 0.05), (50, 0.5), (10_000, 0.0002), (10_000, 0.999)])
def test_the_count_is_binomial(k, p):
    observed = Counter(replacement_count(k, p, 1 - x) for x in np.random.default_rng(1).random(5000))
    assert oracle.follows(observed, dict(enumerate(stats.binom.pmf(range(k + 1), k, p))))


@pytest.mark.parametrize("x", [1e-300, 0.5, 1.0])
def test_certainties_hold_for_every_x(x):
    assert (replacement_count(100, 0.0, x), replacement_count(100, 1.0, x)) == (0, 100)
