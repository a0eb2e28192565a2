"""Rules by leverage, lift and confidence, against enumeration and against peers."""

import random
from functools import cache

import numpy as np
import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, association_rules
from tests.answers.rule_oracle import all_rules
from tests.examples import as_text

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
    passing = {
        (antecedent, item): figures
        for (antecedent, item), figures in enumerated(language, max_gap).items()
        if (sort == "support" or figures["is_telling"]) and figures["support"] >= least and figures["lift"] >= 1 - 1e-12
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
    by_chance = association_rules(rows.tolist(), 100, format="tokens", max_gap=max_gap, min_confidence=0, min_lift=0)
    assert by_chance["lift"].between(0.8, 1.25).all() and by_chance["lift"].mean() == pytest.approx(1, abs=0.05)
    rows[:, 1:][(rows[:, :-1] == 0) & (rng.random((4000, 19)) < 0.5)] = 1
    (best,) = association_rules(rows.tolist(), 1, format="tokens", max_gap=max_gap, sort="leverage").itertuples()
    assert (best.antecedent, best.consequent) == ([[0]], [1]) and best.lift > (3 if max_gap == 0 else 1.5)


def test_rules_that_say_nothing_name_the_useful_ranking():
    frame = pd.DataFrame(
        {"country": "UK", "year": 2024, "os": list("aabb") * 9, "churn": ["yes", "yes", "no", "no"] * 9}
    )
    assert "sort='leverage'" in association_rules(frame, columns="all").attrs["warnings"][0]
    found = association_rules(frame, columns="all", sort="leverage")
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
