"""The promise: every slot is an independent draw with probability G / Z."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from rps_spark import PatternSampler
from rps_spark.sampling import reservoir
from tests import oracle
from tests.examples import every_law, random_batches


def fed(batches, **options):
    sampler = PatternSampler(**options)
    for batch in batches:
        sampler.update(batch)
    return sampler


def slots_of(sampler):
    return [tuple(sorted(row)) for row in sampler._sample.reservoir.slots.contents().to_arrow().to_pylist()]


def twenty_equal_batches_hold_five_percent_each():
    counts = oracle.counts_of(fed([[[batch]] for batch in range(20)], k=20_000, seed=1))
    return oracle.follows(counts, {(batch,): 1 for batch in range(20)})


def slots_are_independent():
    """The joint law of two slots, and the spread of a count, over many runs with merges in them."""
    batches, k, runs = [[["a"]], [["b"], ["c"], ["b"]], [["a"], ["c"]]], 4, 1000
    law = oracle.weights(batches)
    pairs, counts = Counter(), Counter()
    for seed in range(runs):
        slots = slots_of(fed(batches, k=k, seed=seed))
        pairs.update(zip(slots[0::2], slots[1::2], strict=True))
        counts[slots.count(("b",))] += 1
    binomial = dict(enumerate(stats.binom.pmf(range(k + 1), k, law[("b",)] / law.total())))
    joint = {(one, other): law[one] * law[other] for one in law for other in law}
    return oracle.follows(pairs, joint) and oracle.follows(counts, binomial)


@every_law
def test_the_sample_follows_the_law_over_many_batches(language, law):
    batches = random_batches(language)
    sampler = fed(batches, k=400_000, seed=1, **law)
    assert oracle.follows(oracle.counts_of(sampler), oracle.weights(batches, **law))
    assert sampler.summary()["log_total"] == pytest.approx(oracle.log_total(batches, **law), abs=1e-12)


def test_twenty_equal_batches_hold_five_percent_each():
    assert twenty_equal_batches_hold_five_percent_each()


def test_slots_are_independent():
    assert slots_are_independent()


def test_the_papers_gate_is_caught(monkeypatch):
    exact = reservoir.replacement_count
    monkeypatch.setattr(reservoir, "replacement_count", lambda k, p, x: 1 + exact(k - 1, p, x) if p > x else 0)
    assert not twenty_equal_batches_hold_five_percent_each()


def test_replacing_the_expected_number_of_slots_is_caught(monkeypatch):
    monkeypatch.setattr(reservoir, "replacement_count", lambda k, p, x: int(k * p + x))
    assert not slots_are_independent()


def test_resampling_a_shortlist_is_caught(monkeypatch):
    rng = np.random.default_rng(0)

    def resampled(self):
        return reservoir.Candidates(
            self.mass, lambda wanted: self.slots.at(rng.integers(len(self.slots.rows), size=len(wanted)))
        )

    monkeypatch.setattr(reservoir.Reservoir, "as_candidates", resampled)
    assert not slots_are_independent()


def test_a_law_that_is_slightly_off_is_caught():
    batches = random_batches("sequences")
    observed = oracle.counts_of(fed(batches, k=400_000, seed=1, damping=0.3))
    assert not oracle.follows(observed, oracle.weights(batches, damping=0.25))


@pytest.mark.parametrize("language", ["itemsets", "sequences"])
def test_merged_samplers_follow_the_law_of_all_their_rows(language):
    early, late = random_batches(language, 3, seed=1), random_batches(language, 7, seed=2)
    merged = fed(early, k=400_000, seed=1, damping=0.2).merge(fed(late, k=400_000, seed=2, damping=0.2))
    law = oracle.weights(early + late, damping=0.2, times=[*range(3), *range(7)])
    assert oracle.follows(oracle.counts_of(merged), law)
    assert merged.summary()["rows"] == 30


def test_rows_that_arrive_late_are_weighed_by_their_own_time():
    import pandas as pd

    batches, times = random_batches("itemsets", 6), [40, 10, 35, 55, 20, 50]
    frames = [pd.DataFrame({"items": batch, "t": time}) for batch, time in zip(batches, times, strict=True)]
    sampler = fed(frames, k=400_000, seed=1, time_col="t", half_life=20)
    assert oracle.follows(oracle.counts_of(sampler), oracle.weights(batches, damping=math.log(2) / 20, times=times))


def test_damping_times_time_may_pass_709():
    sampler = PatternSampler(k=20_000, seed=1, damping=1, batch_size=1).update([[row % 3] for row in range(3000)])
    assert sampler.summary()["log_total"] == pytest.approx(-math.log(1 - math.exp(-1)), abs=1e-12)
    assert oracle.follows(oracle.counts_of(sampler), {(2,): 1, (1,): math.exp(-1), (0,): math.exp(-2)})


def test_an_empty_batch_still_ages_the_sample():
    sampler = fed([[["a"]], [], []], k=10, damping=0.5)
    assert (sampler.summary()["log_total"], sampler.summary()["batches"]) == (-1.0, 3)


SEQUENCES = [
    [[["A"], ["B"], ["A", "C"], ["B"]], [["A", "B", "C"], ["C"], ["A", "C"]]],
    [[["B"], ["A", "C"], ["A"]]],
]
WEIGHTED = [[{"A": 2, "B": 1.5, "C": 2}], [{"A": 3, "C": 3}, {"B": 2, "C": 1, "D": 2, "E": 1}]]


@pytest.mark.parametrize(
    ("batches", "pattern", "measure", "damping", "printed"),
    [
        (SEQUENCES, (("A",), ("C",)), "freq", 0, 2),
        (SEQUENCES, (("A",), ("C",)), "area", 0, 4),
        # The paper labels this row freq, but computes area.
        (SEQUENCES, (("A",), ("C",)), "area", 0.1, 3.62),
        (SEQUENCES, (("A",), ("C",)), "freq", 0.1, 1.81),
        (WEIGHTED, ("B", "C"), "hui", 0, 6.5),
        (WEIGHTED, ("B", "C"), "haui", 0, 3.25),
        (WEIGHTED, ("B", "C"), "hui", 0.1, 6.17),
    ],
)
def test_the_papers_toy_tables(batches, pattern, measure, damping, printed):
    law = {"measure": measure, "damping": damping, "max_norm": math.inf}
    assert oracle.weights(batches, **law)[pattern] == pytest.approx(printed, abs=0.005)
    sampler, k = fed(batches, k=400_000, seed=1, **law), 400_000
    share = printed / math.exp(sampler.summary()["log_total"])
    assert stats.binomtest(oracle.counts_of(sampler)[pattern], k, share).pvalue > oracle.SIGNIFICANCE
