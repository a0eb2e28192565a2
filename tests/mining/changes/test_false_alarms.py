"""Synthetic counts with seasons, a trend, bursts and no change have findings only as often as was asked for."""

import numpy as np
import pytest

from rps_spark.mining.changes import views
from rps_spark.mining.changes.detector import Detector

DAYS = 300


def sums(seed, kept):
    """Of all rows, of the 8 values of one column, of the 6 of another, and of their pairs, with their variances."""
    rng = np.random.default_rng(seed)
    days = np.arange(DAYS)
    bursts = rng.lognormal(0, 0.15, DAYS) * np.where(rng.random(DAYS) < 0.05, rng.uniform(1.5, 4, DAYS), 1)
    sizes = 2000 * (1 + np.sin(2 * np.pi * days / 7) / 2) * (1 + days / DAYS) * bursts
    moods = rng.lognormal(0, 0.2, (DAYS, 8, 1)) * rng.lognormal(0, 0.3, (7, 8, 1))[days % 7]
    whole = rng.poisson(sizes[:, None, None] * rng.dirichlet(np.ones(48)).reshape(8, 6) * moods).reshape(DAYS, -1)
    cells = np.array([rng.multivariate_hypergeometric(day, min(kept, day.sum())) for day in whole])
    weights = (whole.sum(1) / cells.sum(1))[:, None]
    grid = cells.reshape(DAYS, 8, 6)
    counts = np.c_[cells.sum(1), grid.sum(2), grid.sum(1), cells]
    return np.array([counts * weights, counts * weights**2])


@pytest.mark.parametrize("kept", [300, 1_000_000])
@pytest.mark.parametrize("false_alarms", [0.01, 0.05])
def test_ordinary_days_seldom_have_a_finding(false_alarms, kept):
    is_item = np.isin(np.arange(63), range(1, 15))
    have_fired = [
        verdict.are_found.any()
        for seed in range(10, 16)
        for verdict in Detector(views.of_rows(sums(seed, kept), is_item, True), [7], false_alarms).verdicts()
    ]
    assert 0 < np.mean(have_fired) <= 1.5 * false_alarms
