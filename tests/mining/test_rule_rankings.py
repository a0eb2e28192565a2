"""Rules by leverage, lift and confidence, against enumeration and against peers."""

import random
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, association_rules, compare_rows, top_patterns
from tests.examples import as_text
from tests.mining.rule_oracle import all_rules, rules_tried

FIGURES = ["support", "confidence", "lift", "leverage", "p_value"]


@cache
def planted(language):
    rng = random.Random(1)
    rows = []
    for _ in range(300 if language == "itemsets" else 150):
        if language == "itemsets":
            row = {
                item
                for item, chance in zip("abcdefghij", [0.9, 0.6, *[0.4] * 4, *[0.1] * 4], strict=True)
                if rng.random() < chance
            }
            row |= {"x"} if {"c", "d"} <= row or "g" in row else set()
            row |= {"y"} if {"b", "e", "f"} <= row or rng.random() < 0.1 else set()
            rows.append(sorted(row | ({"z"} if "h" in row and rng.random() < 0.8 else set())))
        else:
            row = [rng.sample("abcd", rng.choice([1, 1, 2])) for _ in range(rng.randint(1, 3))]
            if rng.random() < 0.9 and (set(row[-1]) >= {"a", "b"} or [step[0] for step in row[-2:]] == ["c", "d"]):
                row.append(["x"])
            row += [["y"]] * (row[-1] == ["d"])
            rare = rng.choice(
                [[], [], [["e"], ["c"], ["x"]], [["f"], ["c"], ["y"]], [["e", "f"], ["z"]], [["c"], ["e"], ["z"]]]
            )
            rows.append(row + rare)
    return rows


@cache
def enumerated(language, max_gap):
    return all_rules(planted(language), 4, max_gap)


def check(
    found,
    language,
    max_gap,
    n,
    sort,
    consequent=(),
    contains=(),
    min_support=None,
    min_norm=2,
    max_norm=3,
    min_confidence=0,
):
    least = min_support or (10 if sort in ("lift", "confidence") else 0)
    items = len({item for row in planted(language) for step in row for item in step})

    def with_p_value(antecedent, figures):
        norm = sum(map(len, antecedent)) + 1
        tried = rules_tried(norm, items, language == "sequences", len(contains), len(consequent))
        return figures | {"p_value": min(figures["tail"] * tried * (max_norm - min_norm + 1), 1)}

    tested = {key: with_p_value(key[0], figures) for key, figures in enumerated(language, max_gap).items()}
    passing = {
        (antecedent, item): figures
        for (antecedent, item), figures in tested.items()
        if sort == "support" or (figures["p_value"] < 0.05 and figures["beats_its_parts"])
        if figures["support"] >= least and figures["lift"] >= 1 - 1e-12
        if min_norm <= sum(map(len, antecedent)) + 1 <= max_norm and figures["confidence"] >= min_confidence
        if (not consequent or item in consequent) and set(contains) <= {item}.union(*antecedent)
    }
    best = sorted(((round(each[sort], 9), each["support"]) for each in passing.values()), reverse=True)[:n]
    assert list(zip(found[sort].round(9), found["support"], strict=True)) == best
    keys = [
        (tuple(map(frozenset, [rule.antecedent] if language == "itemsets" else rule.antecedent)), rule.consequent[0])
        for rule in found.itertuples()
    ]
    assert len(set(keys)) == len(keys)
    for key, rule in zip(keys, found[FIGURES].to_dict("records"), strict=True):
        assert rule == pytest.approx({name: passing[key][name] for name in FIGURES}, rel=1e-6, abs=1e-12)
    return len(found)


@pytest.mark.parametrize("sort", ["support", "leverage", "lift", "confidence"])
@pytest.mark.parametrize(
    ("language", "max_gap"), [("itemsets", None), ("sequences", None), ("sequences", 0), ("sequences", 1)]
)
def test_random_questions_get_the_best_rules(monkeypatch, language, max_gap, sort):
    monkeypatch.setattr("rps_spark.mining.rule_search._FIRST_WIDTH", 3)
    monkeypatch.setattr("rps_spark.mining.rule_search._CANDIDATES_AT_ONCE", 50)
    rng = random.Random(2)
    rows = planted(language)
    listed = 0
    for _ in range(12):
        question = {
            "n": rng.choice([1, 4, 30]),
            "consequent": rng.choice([(), (), "x", "ay"] if sort != "support" else ["x", "ay"]),
            "contains": rng.choice([(), (), "c", "cd"]),
            "min_support": rng.choice([None, 3, 20]),
            "min_norm": rng.choice([2, 2, 3]),
            "max_norm": rng.choice([3, 4]),
            "min_confidence": rng.choice([0, 0, 0.6]),
        }
        question |= {name: list(question[name]) for name in ("consequent", "contains")}
        data = rng.choice([rows, rows, PatternSampler(max_gap=max_gap).update(rows)])
        passes = {"keep_rows": rng.choice([1, 1000])}
        found = association_rules(data, sort=sort, max_gap=max_gap, **question, **passes)
        listed += check(found, language, max_gap, sort=sort, **question)
    assert listed > 15


@pytest.mark.slow
def test_spark_gives_them_in_passes(rps, spark, write):
    write("in.txt", as_text(planted("sequences")))
    outcome = rps.ok("rules", "in.txt", "--sort", "leverage", "--max-gap", 0, "--keep-rows", 1, "--engine", "spark")
    assert check(pd.DataFrame(outcome.patterns), "sequences", 0, 20, "leverage") > 3


@pytest.mark.parametrize("max_gap", [0, 2])
def test_under_a_gap_lift_is_near_one_by_chance_and_shows_a_likely_next_step(max_gap):
    rng = np.random.default_rng(1)
    rows = rng.integers(0, 12, (4000, 20))
    by_chance = association_rules(
        rows.tolist(), 100, format="tokens", max_gap=max_gap, sort="support", min_confidence=0, min_lift=0
    )
    assert by_chance["lift"].between(0.8, 1.25).all() and by_chance["lift"].mean() == pytest.approx(1, abs=0.05)
    rows[:, 1:][(rows[:, :-1] == 0) & (rng.random((4000, 19)) < 0.5)] = 1
    (best,) = association_rules(rows.tolist(), 1, format="tokens", max_gap=max_gap, sort="leverage").itertuples()
    assert (best.antecedent, best.consequent) == ([[0]], [1]) and best.lift > (3 if max_gap == 0 else 1.5)


def test_rules_that_say_nothing_name_the_useful_ranking():
    frame = pd.DataFrame(
        {"country": "UK", "year": 2024, "os": list("aabb") * 9, "churn": ["yes", "yes", "no", "no"] * 9}
    )
    assert "leave sort out" in association_rules(frame, columns="all", sort="support").attrs["warnings"][0]
    found = association_rules(frame, columns="all")
    assert found["lift"].tolist() == [2] * 4 and not found.attrs["warnings"]


def test_a_consequent_may_be_a_whole_column():
    frame = pd.DataFrame({"age": np.arange(200) / 2, "plan": ["young"] * 100 + ["old"] * 100})
    found = association_rules(frame, columns="all", cuts="age=50", consequent="AGE=", sort="lift")
    assert sorted(found["consequent"]) == [["age<50"], ["age>=50"]]
    assert association_rules(frame, columns="all", consequent="age<10")["confidence"].tolist() == [0.2]
    assert association_rules(frame, columns="all", consequent="age<10", min_confidence=0.5).empty
    with pytest.raises(InputError, match="leave label_col out"):
        association_rules(frame, columns="all", label_col="plan", consequent="plan=old")


def test_a_states_intervals_hold_the_true_confidence():
    rows = planted("itemsets") * 20
    truth = enumerated("itemsets", None)
    covered = []
    for seed in range(10):
        for rule in association_rules(
            PatternSampler(keep_rows=500, seed=seed).update(rows), sort="leverage"
        ).itertuples():
            confidence = truth[(frozenset(rule.antecedent),), rule.consequent[0]]["confidence"]
            covered.append(rule.confidence_low <= confidence <= rule.confidence_high)
    assert np.mean(covered) > 0.9 and len(covered) > 100


@pytest.mark.parametrize("sort", ["leverage", "lift", "confidence"])
def test_independent_items_seldom_give_a_rule(sort):
    tables = (np.random.default_rng(seed).random((2000, 40)) < 0.2 for seed in range(20))
    answers = [association_rules([np.flatnonzero(row).tolist() for row in table], sort=sort) for table in tables]
    assert sum(map(bool, map(len, answers))) <= 1
    assert "that is significant" in next(found for found in answers if found.empty).attrs["warnings"][0]


def test_a_few_rows_get_their_rules_with_a_warning():
    found = association_rules([["a", "b"], ["a", "b"], ["a"], ["c"]])
    assert found["consequent"].tolist() == [["a"], ["b"]]
    assert "too few rows" in found.attrs["warnings"][0]


def test_the_intervals_of_a_states_winners_hold_the_truth():
    rng = np.random.default_rng(0)
    table = rng.random((30_000, 40)) < 0.02
    table[:, 20:] |= table[:, :20] & (rng.random((30_000, 20)) < 0.3)
    rows = [np.flatnonzero(row).tolist() for row in table]
    covered = []
    for seed in range(15):
        state = PatternSampler(k=1, keep_rows=3000, seed=seed).update(rows)
        for rule in association_rules(state, 3, sort="lift").itertuples():
            support = table[:, rule.antecedent + rule.consequent].all(axis=1).sum()
            confidence = support / table[:, rule.antecedent].all(axis=1).sum()
            covered.append(
                rule.low <= support <= rule.high and rule.confidence_low <= confidence <= rule.confidence_high
            )
        for line in top_patterns(state, 2, min_norm=2).itertuples():
            covered.append(line.low <= table[:, line.items].all(axis=1).sum() <= line.high)
    assert np.mean(covered) >= 0.92 and len(covered) == 75


def test_a_reader_sees_a_pair_once_and_a_file_has_both_ways(rps, write):
    path = write("in.txt", "a b\nc d\nc\ne f\nf\nf\n" * 30)
    assert len(rps.ok("rules", path).patterns) == 6
    Path("out.jsonl").rename("rules.jsonl")
    assert rps("report", "rules.jsonl", "--output", "page.html").status == 0
    assert Path("page.html").read_text().count("=&gt;") == 3 * 5
    rules = [line.split("  ")[-1] for line in rps("rules", path, "-n", 3).out.splitlines()[1:]]
    assert rules == ["{b} => {a}", "{d} => {c}", "{e} => {f}"]


def test_a_state_does_not_say_that_no_row_has_an_item():
    state = PatternSampler(k=1, keep_rows=100, seed=0).update([["a", "b"]] * 10_000 + [["rare", "a"]] * 22)
    said = [ask(state, contains="rare").attrs["warnings"][0] for ask in (top_patterns, association_rules)]
    for ask in (partial(association_rules, consequent="rare"), partial(compare_rows, target_item="rare")):
        with pytest.raises(InputError) as refusal:
            ask(state)
        said.append(str(refusal.value))
    bounds = [re.match(r"no kept row has 'rare'.* up to (\d+) of all the rows may", text) for text in said]
    assert all(22 < int(bound[1]) < 400 for bound in bounds)


def test_the_figures_are_those_of_mlxtend(data):
    from mlxtend import frequent_patterns

    table = pd.read_csv(data / "plain/telco-churn.csv")[["Contract", "InternetService", "TechSupport", "Churn"]]
    one_hot = pd.get_dummies(table, prefix_sep="=")
    theirs = frequent_patterns.association_rules(
        frequent_patterns.fpgrowth(one_hot, 0.001, use_colnames=True), min_threshold=0
    )
    theirs = theirs.set_index(["antecedents", "consequents"])[["confidence", "lift", "leverage", "conviction"]]
    ours = association_rules(table, 50, columns="all", sort="leverage")
    keys = list(zip(map(frozenset, ours["antecedent"]), map(frozenset, ours["consequent"]), strict=True))
    assert ours[theirs.columns].to_numpy() == pytest.approx(theirs.loc[keys].to_numpy()) and len(ours) == 50
