"""Differences between groups, against enumeration, and their p-values against shuffled labels."""

import random
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rps_spark import InputError, PatternSampler, compare_rows
from rps_spark.mining.significance import Evidence, SearchSize, share_log_tails
from rps_spark.patterns import limits
from tests import oracle
from tests.examples import as_line, as_text, random_batches


def patterns_in(answer):
    rows = answer if isinstance(answer, list) else answer.to_dict("records")
    return [(oracle.as_pattern(row.get("items") or row["sequence"]), row) for row in rows]


def baskets(count, rng, items=12):
    return [[f"i{item}" for item in range(items) if rng.random() < 0.5 / (1 + item / 6)] for _ in range(count)]


@pytest.mark.parametrize("language", ["itemsets", "sequences"])
def test_findings_are_true_distinct_and_led_by_the_largest_difference(language, monkeypatch):
    monkeypatch.setattr("rps_spark.answers.differences._FIRST_PATTERNS", 2)
    monkeypatch.setattr(limits, "held_items", lambda keep_rows: keep_rows)
    for seed in range(12):
        group, others = random_batches(language, 1, 9 + seed, seed)[0], random_batches(language, 1, 20, 100 + seed)[0]
        ours, theirs = oracle.supports(group), oracle.supports(others)
        truth = {p: ours[p] / len(group) - theirs[p] / len(others) for p in ours | theirs if oracle.norm_of(p) <= 3}
        answer = compare_rows(group, 5, against=others)
        assert compare_rows(group, 5, against=others, keep_rows=3).equals(answer)
        found = patterns_in(answer)
        assert abs(found[0][1]["difference"]) == pytest.approx(max(map(abs, truth.values())))
        for place, (pattern, row) in enumerate(found):
            assert (row["support"], row["other_support"]) == (ours[pattern], theirs[pattern])
            assert row["difference"] == pytest.approx(truth[pattern])
            parts = [part for part in truth if part != pattern and oracle.contains(pattern, part)]
            assert not place or all(truth[part] / truth[pattern] < 0.9 + 1e-9 for part in parts)
        covers = [{at for at, row in enumerate(group + others) if oracle.contains(row, p)} for p, _ in found]
        assert all(len(one & two) <= 0.9 * len(one | two) for one, two in combinations(covers, 2))


def test_a_p_value_is_fishers_times_the_number_of_patterns():
    group, others = Evidence(np.array([0.6, 0.1]), np.full(2, 50.0)), Evidence(np.array([0.2, 0.7]), np.full(2, 80.0))
    tails = [stats.hypergeom.sf(29, 130, 46, 50), stats.hypergeom.cdf(5, 130, 61, 50)]
    log_tails = share_log_tails(group, others)
    of_all = SearchSize(items=10, norms=3, are_sequences=False).p_values(log_tails, np.array([1, 2]))
    assert of_all == pytest.approx(np.multiply(tails, [6 * 10, 6 * 45]))
    in_rows = SearchSize(10, 3, False, row_norms=Counter({1: 20, 3: 4})).p_values(log_tails, np.array([1, 2]))
    assert in_rows == pytest.approx(np.multiply(tails, [6 * 10, 6 * 12]))


@pytest.mark.parametrize("source", ["input", "damped state"])
def test_shuffled_labels_seldom_give_a_finding_and_then_it_says_so(source):
    rng, alarms, lucky = random.Random(1), 0, 0
    for seed in range(40):
        table = pd.DataFrame({"items": baskets(300, rng), "label": rng.choices("ab", k=300), "at": np.arange(300)})
        if source != "input":
            table = PatternSampler(1, labeled=True, time_col="at", half_life=40, seed=seed).update(table)
        answer = compare_rows(table, 3, label_col="label", value="a", max_norm=2)
        is_alarm = answer["p_value"].min() < 0.05
        assert is_alarm != any("may well be chance" in warning for warning in answer.attrs["warnings"])
        alarms, lucky = alarms + is_alarm, lucky + (answer["difference"].abs().max() > 0.1)
    assert alarms <= 2 and lucky > 15


def test_a_pattern_planted_in_the_latest_rows_is_a_states_first_finding():
    rng, sampler = random.Random(1), PatternSampler(1, time_col="at", time_unit="1d", keep_rows=8000, seed=1)
    for day in range(1, 11):
        rows = baskets(2000, rng)
        rows = [[*row, "odd"] if day == 10 and rng.random() < 0.05 else row for row in rows]
        sampler.update(pd.DataFrame({"items": rows, "at": f"2024-03-{day:02d} 12:00"}))
    for last in ("1d", 1):
        first = compare_rows(sampler, last=last).iloc[0]
        assert first["items"] == ["odd"] and first.p_value < 0.05 and first.low < 0.05 < first.high


def test_intervals_from_a_state_cover_the_true_difference():
    rng, covered = random.Random(1), 0
    group, others = (
        [[*row, "x"] if rng.random() < 0.6 else row for row in baskets(900, rng)],
        [[*row, "x"] if rng.random() < 0.1 else row for row in baskets(900, rng)],
    )
    truth = (sum("x" in row for row in group) - sum("x" in row for row in others)) / 900
    for seed in range(40):
        one, two = (
            PatternSampler(1, keep_rows=150, seed=2 * seed + at).update(rows) for at, rows in enumerate((group, others))
        )
        first = compare_rows(one, 1, against=two, max_norm=1).iloc[0]
        covered += first.low <= truth <= first.high and first.high - first.low < 0.25
    assert covered >= 37


@pytest.mark.slow
def test_the_three_ways_to_name_groups_agree_on_both_engines(rps, write, engine):
    late, early = random_batches("sequences", 2, 40)
    write("late.txt", as_text(late))
    write("early.txt", as_text(early))
    write(
        "labeled.txt",
        "".join(f"{label} {as_line(row)}\n" for label, rows in (("old", early), ("new", late)) for row in rows),
    )
    expected = compare_rows(late, 3, against=early)[["sequence", "support", "other_support"]].to_numpy().tolist()
    ways = (
        ("late.txt", "--against", "early.txt"),
        ("labeled.txt", "--labeled", "--value", "new", "--keep-rows", 0, "--max-norm", 3),
        ("labeled.txt", "--labeled", "--batch-size", 20, "--last", 2),
    )
    for way in ways:
        rows = rps.ok("compare", *way, "-n", 3, *engine).patterns
        assert [[row["sequence"], row["support"], row["other_support"]] for row in rows] == expected


def test_two_plain_tables_share_their_cuts_and_a_state_lends_its_own(rps):
    for name, ages in (("young", range(100)), ("old", range(50, 150))):
        pd.DataFrame({"age": np.repeat(ages, 2), "town": ["a", "b"] * 100}).to_csv(f"{name}.csv", index=False)
        rps.ok("sample", f"{name}.csv", "--columns", "all", "--bins", 2, "--state", name)
    both = rps.ok("compare", "young.csv", "--against", "old.csv", "--columns", "all", "--bins", 2)
    assert (both.summary["cuts"], both.summary["rows"], abs(both.patterns[0]["difference"])) == (
        {"age": [75]},
        400,
        0.5,
    )
    assert rps.ok("compare", "old.csv", "--against", "young").summary["cuts"] == {"age": [50]}
    assert "same --cuts" in rps.refused("compare", "old", "--against", "young")
    assert "nothing differs" in rps.ok("compare", "young", "--label-col", "town", "--value", "a").err


def test_files_that_number_their_items_differently_are_compared_by_name(rps, write):
    one, two = write("1.txt", "@ITEM=1=tea\n@ITEM=2=jam\n1\n1 2\n"), write("2.txt", "@ITEM=1=jam\n@ITEM=2=tea\n2\n2\n")
    for kept in (20_000, 0):
        assert [row["items"] for row in rps.ok("compare", one, "--against", two, "--keep-rows", kept).patterns] == [
            ["jam"]
        ]


def test_an_empty_group_or_a_missing_column_lists_what_there_is(rps, write):
    path = write("in.csv", "kind,colour,at\ncat,red,1\ndog,blue,2\n")
    rps.ok("sample", path, "--columns", "colour", "--label-col", "kind", "--state", "state")
    rps.ok("sample", path, "--columns", "colour", "--keep-rows", 0, "--state", "bare")
    for source in ((path, "--columns", "all"), ("state",)):
        assert "The labels are 'cat', 'dog'" in rps.refused("compare", *source, "--label-col", "kind", "--value", "cow")
        assert "'kind', 'colour'" in rps.refused("compare", *source, "--label-col", "sort", "--value", "cat")
    assert "no kept rows" in rps.refused("compare", "bare", "--last", 1)
    assert "all of the 2 rows" in rps.refused("compare", path, "--columns", "all", "--time-col", "at", "--last", 5)
    assert "--time-col" in rps.refused("compare", "state", "--last", "1d")
    assert "has 0" in rps.refused(
        "compare", path, "--columns", "all", "--against", write("none.csv", "kind,colour,at\n")
    )
    with pytest.raises(InputError, match="in one way"):
        compare_rows([["a"]])


def test_the_report_shows_both_shares(rps, write):
    rps.ok("compare", write("1.txt", "<b>\n" * 3 + "c\n"), "--against", write("2.txt", "c\n"))
    assert rps("report", "out.jsonl", "--output", "report.html", "--min-support", 1).status == 0
    chart = Path("report.html").read_text().split('class="ranking paired"')[1].split("</ol>")[0]
    assert "{&lt;b&gt;}" in chart and "75.0%" in chart and "100.0%" in chart


@pytest.mark.parametrize(
    ("name", "label", "value"), [("mushrooms.csv", "type", "p"), ("adult.csv.gz", "income", ">50K")]
)
def test_the_first_finding_in_public_tables_is_the_largest_of_all(rps, data, name, label, value):
    outcome = rps.ok("compare", data / "plain" / name, "--columns", "all", "--label-col", label, "--value", value)
    frame = pd.read_csv(data / "plain" / name, keep_default_na=False)
    is_in = frame.pop(label) == value
    signs = np.where(is_in, 1 / is_in.sum(), -1 / (~is_in).sum())
    codes = [
        np.digitize(column, outcome.summary["cuts"][key]) if key in outcome.summary["cuts"] else pd.factorize(column)[0]
        for key, column in frame.items()
    ]
    largest = max(
        abs(np.bincount(np.ravel_multi_index(some, [each.max() + 1 for each in some]), signs)).max()
        for size in (1, 2, 3)
        for some in combinations(codes, size)
    )
    assert abs(outcome.patterns[0]["difference"]) == pytest.approx(largest) and len(outcome.patterns) == 10
    assert sum("Married-civ" in str(row["items"]) for row in outcome.patterns) <= 1


def test_it_does_not_say_that_nothing_differs_when_a_small_difference_is_significant():
    group, others = [["common"]] * 12 + [["rare"]] * 3 + [[]] * 5, [["common"]] * 4000 + [[]] * 6000
    assert "a smaller one is significant" in compare_rows(group, 1, against=others).attrs["warnings"][0]
