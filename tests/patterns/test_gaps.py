"""--max-gap, against enumeration."""

import csv
import math
import random
import shlex
from collections import Counter

import numpy as np
import pytest

from rps_spark import (
    InputError,
    OnlineClassifier,
    PatternFeatures,
    PatternSampler,
    association_rules,
    compare_rows,
    rows_containing,
    top_patterns,
    with_support,
)
from rps_spark.patterns.sequences import gapped
from tests import oracle
from tests.examples import as_text
from tests.mining.test_top import assert_best


def sequences(count, seed, widths=(1, 1, 1, 2, 3)):
    rng = random.Random(seed)
    return [[rng.sample("abcd", rng.choice(widths)) for _ in range(rng.randint(1, 6))] for _ in range(count)]


def as_lists(pattern):
    return [list(step) for step in pattern]


@pytest.mark.parametrize("max_gap", [0, 1, 2])
@pytest.mark.parametrize(
    "law", [{"max_norm": 3}, {"measure": "decay", "alpha": 0.5, "min_norm": 2, "max_norm": math.inf}]
)
@pytest.mark.parametrize("in_logs", [False, True])
def test_totals_and_slots_follow_the_law(max_gap, law, in_logs):
    rows = sequences(12, max_gap)
    truth = Counter()
    for pattern, support in oracle.gapped_supports(rows, max_gap, 99).items():
        factor = oracle.factor(oracle.norm_of(pattern), **law)
        if factor > 0:
            truth[pattern] = support * factor
    if in_logs:
        # A row of one item over and over has one pattern of each norm, and is long enough to be counted in logarithms.
        rows.append([["z"]] * 1001)
        law = law | {"max_norm": 120 if "alpha" in law else 3}
        truth += {(("z",),) * norm: oracle.factor(norm, **law) for norm in range(1, 121)}
    sampler = PatternSampler(40_000, max_gap=max_gap, seed=1, **law).update(rows)
    assert sampler.summary()["log_total"] == pytest.approx(math.log(sum(truth.values())), abs=1e-9)
    assert oracle.follows(oracle.counts_of(sampler), truth)


def test_a_sampler_that_ignores_the_gap_is_caught():
    rows = sequences(12, 0)
    sampler = PatternSampler(40_000, seed=1).update(rows)
    assert not oracle.follows(oracle.counts_of(sampler), oracle.gapped_supports(rows, 2))


def test_a_long_row_needs_more_room_and_logarithms_but_stays_exact():
    row = [[item] for item in range(1600)]
    sampler = PatternSampler(2000, max_gap=1, max_norm="inf", keep_rows=0, seed=1).update([row])
    # A pattern that ends at an item is that item alone, or goes on from one of the two before it.
    ending = [1, 2]
    while len(ending) < 1600:
        ending.append(1 + ending[-1] + ending[-2])
    assert sampler.summary()["log_total"] == pytest.approx(math.log(sum(ending)), abs=1e-9)
    jumps = Counter(int(jump) for pattern in sampler.patterns()["sequence"] for jump in np.diff(np.ravel(pattern)))
    assert jumps.keys() == {1, 2}
    assert jumps[1] / jumps.total() == pytest.approx(0.618, abs=0.003)


def test_a_row_past_the_budget_is_a_bad_row(rps, write, monkeypatch):
    monkeypatch.setattr(gapped, "MAX_GAP_STATES", 50)
    path = write("in.txt", "a b\n" + " ".join(map(str, range(40))) + "\n")
    message = rps.refused("sample", path, "--format", "tokens", "--max-gap", 3)
    assert "line 2" in message
    assert "--max-gap" in message


@pytest.mark.parametrize("max_gap", [0, 1, 3])
def test_supports_top_patterns_and_rules_honour_it(max_gap):
    rows = sequences(40, 5)
    truth = oracle.gapped_supports(rows, max_gap)
    patterns = list(oracle.gapped_supports(rows, 9))
    counted = with_support(list(map(as_lists, patterns)), rows, max_gap=max_gap)
    assert counted["support"].tolist() == [truth[pattern] for pattern in patterns]
    state = PatternSampler(100, max_gap=max_gap, seed=1).update(rows)
    assert all(row.estimate == truth[oracle.as_pattern(row.sequence)] for row in state.patterns().itertuples())
    for answer in (top_patterns(rows, 9999, max_gap=max_gap), top_patterns(state, 9999)):
        assert_best(answer, truth, 9999)
    for rule in association_rules(rows, 50, min_confidence=0, min_lift=0, max_gap=max_gap, keep_rows=0).itertuples():
        antecedent = oracle.as_pattern(rule.antecedent)
        assert rule.confidence == pytest.approx(truth[(*antecedent, tuple(rule.consequent))] / truth[antecedent])


@pytest.mark.parametrize("max_gap", [0, 1])
def test_a_closed_pattern_cannot_grow_at_an_end_or_within_a_step(max_gap):
    def shorter(pattern):
        """Yield the pattern less one item, taken from one of its ends or from a step that has others."""
        for at, step in enumerate(pattern):
            if len(step) == 1 and at not in (0, len(pattern) - 1):
                continue
            for item in step:
                rest = tuple(other for other in step if other != item)
                middle = (rest,) if rest else ()
                yield pattern[:at] + middle + pattern[at + 1 :]

    for seed in range(8):
        rows = sequences(5, seed)
        truth = oracle.gapped_supports(rows, max_gap, 99)
        absorbed = {part for pattern in truth for part in shorter(pattern) if truth[part] == truth[pattern]}
        answer = top_patterns(rows, 9999, max_gap=max_gap, max_norm="inf", closed=True)
        assert_best(answer, {pattern: truth[pattern] for pattern in truth.keys() - absorbed}, 9999)


def test_a_later_occurrence_may_go_on_where_the_first_cannot():
    rows = [list("aaab"), list("accb")]
    assert rows_containing(rows, ["a", "b"], format="tokens", max_gap=0) == rows[:1]
    found = compare_rows([list("abc")] * 9, 9, against=[list("acb")] * 9, format="tokens", max_gap=0)
    assert found["sequence"].tolist() == [[["a"], ["b"]], [["a"], ["c"]]]


def test_states_and_models_remember_it(rps, write, engine):
    rows = [[["a"], ["b"], ["c"]], [["a"], ["c"], ["b"]]] * 20
    labels = ["near", "far"] * 20
    path = write("in.txt", as_text(rows))
    rps.ok("sample", path, "--max-gap", 0, "--state", "state", *engine)
    assert {row["support"] for row in rps.ok("support", "state", path, *engine).patterns if row["norm"] > 1} == {20}
    features = PatternFeatures(measure="freq", min_norm=2, max_norm=2, max_gap=0, seed=1).fit(rows[:1])
    assert features.transform(rows[:2]).toarray().tolist() == [[1, 1], [0, 0]]
    OnlineClassifier(measure="freq", max_norm=2, max_gap=0, seed=1).partial_fit(rows, labels).save("model")
    assert OnlineClassifier.load("model")._learner.predictor.features.max_gap == 0


def test_itemsets_have_no_gaps():
    with pytest.raises(InputError, match="format='tokens'"):
        PatternSampler(max_gap=0).update([["a", "b"]])


def test_real_files_give_the_published_totals(rps, data, engine):
    cases = list(csv.DictReader((data / "sequence-totals.tsv").read_text().splitlines(), delimiter="\t"))
    for case in cases:
        summary = rps.ok("sample", data / case["file"], *shlex.split(case["options"]), *engine).summary
        assert summary["rows"] == int(case["rows"])
        assert summary["log_total"] == pytest.approx(float(case["log_total"]), abs=1e-9)
    assert cases
