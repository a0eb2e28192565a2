"""Rows whose counts pass the range and the precision of floats, against exact integers."""

import math
import random
from collections import Counter
from fractions import Fraction
from itertools import combinations

import pytest

from rps_spark import PatternSampler
from tests import oracle


def sampled(row, k=200, **options):
    return PatternSampler(k=k, seed=1, **{"max_norm": math.inf, **options}).update([row])


def distinct_subsequences(steps, top):
    """Count by norm, up to `top`. Each subset of a step replaces the count of the patterns that end in it."""
    counts = [1] + [0] * top
    ending_in = {}
    for step in steps:
        new = list(counts)
        for size in range(1, min(len(step), top) + 1):
            extended = [0] * size + counts[: top + 1 - size]
            for part in combinations(sorted(step), size):
                old = ending_in.get(part, [0] * (top + 1))
                new = [total + now - before for total, now, before in zip(new, extended, old, strict=True)]
                ending_in[part] = extended
        counts = new
    return counts


@pytest.mark.parametrize(
    ("row", "measure", "total"),
    [
        (list(range(3000)), "freq", 2**3000 - 1),
        (list(range(3000)), "area", 3000 * 2**2999),
        (dict.fromkeys(range(3000), 2), "hui", 6000 * 2**2999),
        ([list(range(3000))], "freq", 2**3000 - 1),
    ],
    ids=["freq", "area", "hui", "one step"],
)
def test_a_row_of_3000_items_does_not_overflow(row, measure, total):
    sampler = sampled(row, measure=measure)
    assert sampler.summary()["log_total"] == pytest.approx(math.log(total), abs=1e-9)
    assert sampler.patterns()["norm"].mean() == pytest.approx(1500, abs=10)
    assert sampler.patterns()["estimate"].between(1, 1e9).all()


@pytest.mark.parametrize(("steps", "alphabet", "width"), [(2000, 3, 1), (2000, 500, 1), (600, 6, 3)])
def test_a_long_sequence_with_no_norm_limit_matches_exact_integers(steps, alphabet, width):
    rng = random.Random(2)
    row = [rng.sample(range(alphabet), rng.randint(1, width)) for _ in range(steps)]
    counts = distinct_subsequences(row, sum(map(len, row)))
    sampler = sampled(row, k=1000)
    assert sampler.summary()["log_total"] == pytest.approx(math.log(sum(counts) - 1), abs=1e-9)
    patterns = sampler.patterns()
    assert all(oracle.contains(row, pattern) for pattern in patterns["sequence"][:50])
    by_norm = {norm: count / sum(counts) for norm, count in enumerate(counts) if norm}
    assert oracle.follows(Counter(patterns["norm"]), by_norm)


def test_the_few_longest_subsequences_are_not_lost_beside_the_many_short_ones():
    row = [[index % 40] for index in range(1500)]
    expected = sum(distinct_subsequences(row, 1500)[1498:])
    assert sampled(row, min_norm=1498).summary()["log_total"] == pytest.approx(math.log(expected), abs=1e-9)


def test_decay_with_no_norm_limit_drops_only_what_floats_cannot_see():
    rng = random.Random(3)
    row = [[rng.randrange(300)] for _ in range(700)]
    total = sum(count * Fraction(1, 64) ** norm for norm, count in enumerate(distinct_subsequences(row, 700)) if norm)
    summary = sampled(row, measure="decay", alpha=1 / 64).summary()
    assert summary["log_total"] == pytest.approx(math.log(total), abs=1e-12)


def test_steps_wider_than_a_machine_word_are_counted_exactly():
    rng = random.Random(4)
    row = [rng.sample(range(100), 70 + index) for index in range(8)]
    sampler = sampled(row, max_norm=2)
    assert sampler.summary()["log_total"] == pytest.approx(math.log(sum(distinct_subsequences(row, 2)) - 1), abs=1e-12)
    assert all(oracle.contains(row, pattern) for pattern in sampler.patterns()["sequence"])


def test_drawing_in_logarithms_follows_the_law():
    # Long enough for the kernels to work in logarithms, with few enough patterns to list them.
    row = [["a"]] * 1100 + [["a", "b"], ["b"]]
    tails = [(), (("a", "b"),), (("b",),), (("a", "b"), ("b",)), (("b",), ("b",))]
    law = {(("a",),) * count + tail: 1 for tail in tails for count in range(1101)}
    law |= {(("a",),) * 1101: 1, (("a",),) * 1101 + (("b",),): 1}
    law = {pattern: 1 for pattern in law if oracle.norm_of(pattern) >= 1096}
    assert oracle.follows(oracle.counts_of(sampled(row, k=5000, min_norm=1096)), law)
