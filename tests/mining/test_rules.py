"""Rules, against enumeration and against MLlib."""

import random
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, association_rules
from rps_spark.patterns import limits
from rps_spark.patterns.matching.matcher import Matcher
from tests import oracle
from tests.examples import as_text, random_batches


def by_sides(answer):
    rows = answer if isinstance(answer, list) else answer.to_dict("records")
    return {
        (oracle.as_pattern(row["antecedent"]), *row["consequent"]): (row["support"], row["confidence"], row["lift"])
        for row in rows
    }


def assert_best(answer, truth, n):
    found = by_sides(answer)
    assert [figures[0] for figures in found.values()] == sorted((each[0] for each in truth.values()), reverse=True)[:n]
    for rule, figures in found.items():
        assert figures == pytest.approx(tuple(map(float, truth[rule])))


@pytest.mark.parametrize("language", ["itemsets", "utilities", "sequences"])
def test_random_questions_get_the_true_rules_however_few_rows_are_kept(language, monkeypatch):
    monkeypatch.setattr("rps_spark.answers.rules._FIRST_PATTERNS", 1)
    monkeypatch.setattr(limits, "held_items", lambda keep_rows: keep_rows)
    rng = random.Random(1)
    for seed in range(25):
        rows, n = [*random_batches(language, 1, rng.choice([2, 9, 30]), seed)[0], []], rng.choice([1, 5, 1000])
        confidence, lift, contains = (
            rng.choice(["0", "0.5", "0.8"]),
            rng.choice(["0", "1", "1.2"]),
            rng.choice(["", "a"]),
        )
        truth = {
            (antecedent, item): figures
            for (antecedent, item), figures in oracle.rules(rows, max_norm=4).items()
            if figures[1] >= Fraction(confidence)
            and figures[2] >= Fraction(lift)
            and set(contains) <= oracle.items_of(antecedent) | {item}
        }
        question = {
            "sort": "support",
            "min_confidence": float(confidence),
            "min_lift": float(lift),
            "contains": list(contains),
        }
        for kept in (20_000, 3):
            assert_best(association_rules(rows, n, max_norm=4, keep_rows=kept, **question), truth, n)
        assert_best(association_rules(PatternSampler(k=1).update(rows), n, max_norm=4, **question), truth, n)


@pytest.mark.parametrize("language", ["itemsets", "sequences"])
def test_no_side_of_a_rule_is_counted_twice_as_the_ranking_grows(language, monkeypatch):
    monkeypatch.setattr("rps_spark.answers.rules._FIRST_PATTERNS", 1)
    counted = []
    matcher_of = Matcher.of

    def recording(patterns, max_gap=None):
        counted.append([oracle.as_pattern(pattern) for pattern in patterns.to_arrow().to_pylist()])
        return matcher_of(patterns, max_gap)

    monkeypatch.setattr(Matcher, "of", recording)
    association_rules(random_batches(language, 1, 60)[0], 1, max_norm=4, sort="support", min_lift=1000)
    sides = [side for one_round in counted for side in one_round]
    assert len(counted) > 1
    assert len(sides) == len(set(sides))


def test_groceries_has_the_rules_that_mllib_finds(rps, spark, data):
    from pyspark.ml.fpm import FPGrowth

    path = data / "tables/groceries.csv"
    rows = [sorted({item.strip() for item in line.split(",")}) for line in path.read_text().splitlines()]
    frame = spark.createDataFrame([(row,) for row in rows], "items array<string>")
    theirs = FPGrowth(minSupport=0.005, minConfidence=0.5).fit(frame).associationRules.collect()
    truth = {
        (tuple(sorted(rule.antecedent)), *rule.consequent): (
            round(rule.support * len(rows)),
            rule.confidence,
            rule.lift,
        )
        for rule in theirs
    }
    assert len(truth) == 120
    assert_best(rps.ok("rules", path, "-n", 120, "--sort", "support", "--max-norm", "inf").patterns, truth, 120)
    assert_best(association_rules(frame, 120, sort="support", max_norm="inf"), truth, 120)


def test_both_engines_give_the_same_rules_in_passes(rps, spark, write):
    path = write("in.txt", as_text(random_batches("sequences", 1, 200)[0]))
    command = (
        "rules",
        path,
        "--sort",
        "support",
        "--min-confidence",
        0.3,
        "--min-lift",
        0,
        "--contains",
        "a",
        "--keep-rows",
        1,
        "-n",
        5,
    )
    local, distributed = (rps.ok(*command, "--engine", engine).patterns for engine in ("local", "spark"))
    assert local == distributed and len(local) == 5


def test_rules_are_written_in_every_form(rps, write):
    path = write("in.csv", "=cmd,whole milk\n=cmd,whole milk\nwhole milk\nb\n")
    command = ("rules", path, "--format", "baskets", "--sort", "support", "--min-confidence", 0.9)
    assert rps(*command).out.splitlines()[1].split(None, 3) == ["2", "100.0%", "1.33", "{=cmd} => {whole milk}"]
    for suffix in ("csv", "txt", "parquet"):
        assert rps(*command, "--output", f"rules.{suffix}").status == 0
    assert Path("rules.csv").read_text().splitlines()[1].startswith('"[""=cmd""]","[""whole milk""]",2,1.0,1.33')
    assert "@ITEM=2=whole milk\n1 ==> 2 #SUP: 2 #CONF: 1.0 #LIFT: 1.33" in Path("rules.txt").read_text()
    assert pd.read_parquet("rules.parquet")["consequent"][0].tolist() == ["whole milk"]


def test_too_few_rules_among_many_patterns_are_refused_with_their_number(monkeypatch):
    monkeypatch.setattr("rps_spark.patterns.limits.MAX_RESULTS", 300)
    with pytest.raises(InputError, match="only 0 rules pass among the 300 most frequent"):
        association_rules([list(range(30))], 1, sort="support", min_lift=2)


@pytest.mark.parametrize("option", [("--min-confidence", 50), ("--min-lift", -1), ("--max-norm", 1)])
def test_wrong_limits_are_named(rps, write, option):
    assert option[0] in rps.refused("rules", write("in.txt", "a b\n"), *option)
