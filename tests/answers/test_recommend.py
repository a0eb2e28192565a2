"""Rules applied to rows, against a plain loop and against MLlib."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from mlxtend import frequent_patterns

from rps_spark import InputError, PatternSampler, association_rules, recommend

TEA = [{"antecedent": ["tea"], "consequent": ["milk"], "confidence": 0.75}]


def baskets(seed, count=120):
    rng = np.random.default_rng(seed)
    return [sorted(rng.choice(list("abcdefgh"), rng.integers(1, 5), replace=False).tolist()) for _ in range(count)]


def by_loop(rules, row, n):
    """Each item's best confidence. Ties keep the order of the rules."""
    best = {}
    for rule in sorted(rules, key=lambda rule: -rule["confidence"]):
        if set(rule["antecedent"]) <= set(row):
            for item in rule["consequent"]:
                if item not in row:
                    best.setdefault(item, rule["confidence"])
    return list(best.items())[:n]


def pairs(found):
    return [list(zip(line["items"], line["confidences"], strict=True)) for line in found]


@pytest.mark.parametrize("n", [1, 3, 100])
@pytest.mark.parametrize("seed", range(3))
def test_recommendations_are_those_of_a_plain_loop(seed, n):
    rules = association_rules(baskets(seed), 200, sort="support", min_confidence=0, min_lift=0)
    rows = [*baskets(seed + 10), [], ["unseen"]]
    found = recommend(rules, rows, n)
    assert found["row"].tolist() == list(range(len(rows)))
    assert pairs(found.to_dict("records")) == [by_loop(rules.to_dict("records"), row, n) for row in rows]


@pytest.mark.parametrize("name", ["rules.jsonl", "rules.csv", "rules.parquet", "rules.txt"])
def test_rules_are_read_from_every_format(rps, write, name):
    rows = [[f"{item} {item}" for item in row] for row in baskets(0)]
    path = write("rows.jsonl", "".join(json.dumps({"items": row}) + "\n" for row in rows))
    rps("rules", path, "-n", 50, "--sort", "support", "--min-confidence", 0, "--output", name)
    rules = association_rules(rows, 50, sort="support", min_confidence=0).to_dict("records")
    assert pairs(rps.ok("recommend", name, path, "-n", 2).patterns) == [by_loop(rules, row, 2) for row in rows]


def test_mlxtends_rules_may_have_several_consequents():
    rows = baskets(1)
    one_hot = pd.DataFrame([{item: item in row for item in "abcdefgh"} for row in rows])
    itemsets = frequent_patterns.fpgrowth(one_hot, 0.02, use_colnames=True)
    rules = frequent_patterns.association_rules(itemsets, min_threshold=0.1)
    assert rules["consequents"].map(len).max() > 1
    records = rules.rename(columns=lambda name: name.removesuffix("s")).to_dict("records")
    found = pairs(recommend(rules, rows, 100).to_dict("records"))
    assert [dict(line) for line in found] == [dict(by_loop(records, row, 100)) for row in rows]


@pytest.mark.slow
def test_on_spark_the_items_are_those_of_mllibs_transform(spark, rps, write):
    from pyspark.ml.fpm import FPGrowth

    rows = baskets(2, 40)
    frame = spark.createDataFrame(list(enumerate(rows)), "key int, items array<string>").coalesce(2)
    model = FPGrowth(minSupport=0.05, minConfidence=0.4, numPartitions=1).fit(frame)
    expected = {str(row.key): set(row.prediction) for row in model.transform(frame).collect()}
    assert any(expected.values())
    found = recommend(model.associationRules, frame, 100, id_col="key").collect()
    assert {row.id: set(row["items"]) for row in found} == expected

    model.associationRules.createOrReplaceTempView("found_rules")
    path = write("rows.txt", "".join(" ".join(row) + "\n" for row in rows))
    lines = rps.ok("recommend", "table:found_rules", path, "-n", 100, "--engine", "spark").patterns
    assert {str(line["row"]): set(line["items"]) for line in lines} == expected


def test_a_state_brings_its_rules_and_its_way_of_reading(rps, write):
    people = pd.DataFrame({"age": [20, 21, 70, 71] * 25, "drink": ["beer", "beer", "tea", "tea"] * 25})
    PatternSampler(columns="all", cuts="age=50").update(people).save("state")
    new = pd.DataFrame({"age": [80, 18], "drink": [None, None]}, index=["old", "young"])
    assert recommend("state", new)["items"].to_dict() == {"old": ["drink=tea"], "young": ["drink=beer"]}
    printed = rps("recommend", "state", write("new.csv", "age\n80\n"), "--except-columns", "drink").out
    assert printed.split() == ["row", "recommended", "0", "drink=tea", "(100%)"]


def test_a_rules_range_applies_to_any_table():
    rules = [{"antecedent": ["age>=65"], "consequent": ["offer=rail"], "confidence": 0.5}]
    assert recommend(rules, pd.DataFrame({"age": [64, 65]}), columns="all")["items"].tolist() == [[], ["offer=rail"]]


def test_a_sequence_fires_a_rule_in_its_order_and_within_the_gap():
    rules = [{"antecedent": [["a"], ["b"]], "consequent": ["z"], "confidence": 1}]
    rows = [[["a"], ["b"]], [["b"], ["a"]], [["a"], ["c"], ["b"]]]
    assert recommend(rules, rows)["items"].tolist() == [["z"], [], ["z"]]
    assert recommend(rules, rows, max_gap=0)["items"].tolist() == [["z"], [], []]


def test_a_long_tables_groups_keep_their_ids_which_stay_text_in_a_sheet(rps, write):
    rules = write("rules.jsonl", json.dumps(TEA[0]))
    lines = write("lines.csv", "cart,sku\n=1+1,tea\nb,tea\nb,milk\n")
    assert rps("recommend", rules, lines, "--group-by", "cart", "--item-col", "sku", "-o", "out.csv").status == 0
    with open("out.csv", newline="") as file:
        header, *found = csv.reader(file)
    assert header == ["row", "id", "items", "confidences"]
    assert sorted(found) == [["", "'=1+1", '["milk"]', "[0.75]"], ["", "b", "[]", "[]"]]


def test_the_output_may_not_replace_the_rules(rps, write):
    rules = write("rules.jsonl", json.dumps(TEA[0]))
    assert "rules.jsonl" in rps.refused("recommend", rules, write("rows.txt", "tea\n"), "--output", rules)


def test_no_rules_give_empty_lists_and_a_warning():
    with pytest.warns(UserWarning, match="there are no rules"):
        assert recommend(association_rules([["a"], ["b"]]), [["a"]])["items"].tolist() == [[]]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{"items": ["a"]}], "holds patterns, not rules"),
        ([{"antecedent": ["a"], "consequent": ["b"]}], "no column 'confidence'"),
        ([*TEA, TEA[0] | {"confidence": 75}], "2: the confidence must be a number from 0 to 1"),
        ([TEA[0] | {"antecedent": []}], "has no items"),
        ([TEA[0] | {"antecedent": [["a"], ["b"]]}], "are sequences, but the rows are itemsets"),
        (7, "must be a frame of rules"),
    ],
)
def test_what_is_no_rule_is_refused(rules, message):
    with pytest.raises(InputError, match=message):
        recommend(rules, [["tea"]])
