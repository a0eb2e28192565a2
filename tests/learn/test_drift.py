import json
from itertools import cycle

import numpy as np
import pytest

from rps_spark.learn.drift import DriftMonitor


def alarms(sizes, accuracies, seed):
    """For each batch, whether either test fires. A few labels are common and many are rare."""
    rng, monitor, fired = np.random.default_rng(seed), DriftMonitor(), []
    for size, accuracy in zip(cycle(sizes), accuracies):
        labels, correct = np.minimum(rng.zipf(1.7, size), 60), rng.random(size) < accuracy
        fired.append(bool(monitor.changed_labels(labels, correct)) | monitor.has_drifted(correct, rng))
    return fired


@pytest.mark.parametrize("accuracy", [0.6, 0.9, 0.99])
@pytest.mark.parametrize("sizes", [(20_000, 500), (1000,), (20_000, 3), (50, 5000, 120), (7,)], ids=str)
def test_a_steady_accuracy_seldom_raises_an_alarm_at_any_batch_sizes(sizes, accuracy):
    assert np.mean(alarms(sizes, [accuracy] * 100, seed=1)) < 0.05


@pytest.mark.parametrize("sizes", [(20_000, 500), (500, 20_000), (1000,)], ids=str)
def test_a_fall_of_a_sixth_is_noticed_in_its_own_batch(sizes):
    accuracies = [0.9] * 10 + [0.75]
    assert np.mean([alarms(sizes, accuracies, seed)[-1] for seed in range(10)]) >= 0.9


def test_a_monitor_stores_the_counts_of_its_latest_groups_and_is_restored_whole():
    rng, monitor = np.random.default_rng(1), DriftMonitor()
    correct = rng.random(120 * 49) < 0.7
    monitor.has_drifted(correct, rng)
    monitor.changed_labels(rng.integers(3, size=len(correct)), correct)
    stored = json.loads(json.dumps(monitor.as_stored()))
    assert stored["recent"] == [[right, 49] for right in correct.reshape(120, 49).sum(axis=1)[-30:]]
    assert DriftMonitor.from_stored(stored) == monitor
