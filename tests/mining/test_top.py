"""The top patterns, against enumeration."""

import csv
import json
import math
import random
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import InputError, PatternSampler, StateError, top_patterns
from rps_spark.mining.populations import Rescan
from rps_spark.patterns import limits
from tests import oracle
from tests.examples import as_text, random_batches

LANGUAGES = ["itemsets", "utilities", "sequences"]


def ranked(answer):
    rows = answer if isinstance(answer, list) else answer.to_dict("records")
    figure = next((name for name in ("estimate", "utility", "support") if rows and name in rows[0]), None)
    return [(oracle.as_pattern(row.get("items") or row["sequence"]), row[figure]) for row in rows]


def assert_best(answer, truth, n):
    found = ranked(answer)
    assert [figure for _, figure in found] == pytest.approx(sorted(truth.values(), reverse=True)[:n])
    assert dict(found) == pytest.approx({pattern: truth[pattern] for pattern, _ in found})
    assert len(dict(found)) == len(found)


def truth_of(rows, min_norm=1, max_norm=3, contains=(), closed=False):
    totals = oracle.weights([rows], min_norm=min_norm, max_norm=max_norm)
    return {
        pattern: totals[pattern]
        for pattern in (oracle.closed_patterns(rows) if closed else oracle.supports(rows))
        if min_norm <= oracle.norm_of(pattern) <= max_norm and set(contains) <= oracle.items_of(pattern)
    }


@pytest.fixture
def passes(monkeypatch):
    """Those after the first."""
    made, sums = [], Rescan.sums
    monkeypatch.setattr(Rescan, "sums", lambda *arguments: made.append(1) or sums(*arguments))
    return made


@pytest.mark.parametrize("language", LANGUAGES)
def test_random_questions_get_the_same_true_answer_however_few_rows_are_kept(language, monkeypatch, passes):
    monkeypatch.setattr("rps_spark.mining.miner._FIRST_WIDTH", 1)
    monkeypatch.setattr("rps_spark.mining.miner._WIDENING", 2)
    monkeypatch.setattr(limits, "held_items", lambda keep_rows: keep_rows)
    rng = random.Random(1)
    for seed in range(45):
        rows = random_batches(language, 1, rng.choice([1, 2, 3, 8, 25]), seed)[0]
        rows, n = rows + rng.choices(rows, k=rng.choice([0, 4])), rng.choice([1, 3, 10, 1000])
        question = {"min_norm": rng.choice([1, 1, 2, 3]), "max_norm": rng.choice([3, 4, math.inf])}
        question |= {"contains": rng.sample("abcd", rng.choice([0, 0, 1, 2])), "closed": rng.random() < 0.4}
        answers = [top_patterns(rows, n, keep_rows=kept, **question) for kept in (20_000, 3, 0)]
        assert_best(answers[0], truth_of(rows, **question), n)
        assert ranked(answers[0]) == ranked(answers[1]) == ranked(answers[2])
    assert len(passes) > 60


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.slow
def test_both_engines_break_ties_alike_over_many_files(rps, spark, write, language):
    batches = random_batches(language, 6, 30)
    for number, batch in enumerate(batches):
        write(f"in/{number}.txt", as_text(batch))
    command = ("top", "in", "-n", 15, "--min-norm", 2, "--max-norm", 3, "--closed", "--keep-rows", 1)
    local, distributed = (rps.ok(*command, "--engine", engine).patterns for engine in ("local", "spark"))
    assert_best(local, truth_of([row for batch in batches for row in batch], min_norm=2, closed=True), 15)
    assert local == distributed


def dense_rows(rng, count):
    """Rows over a few common items and some rare ones, of which many are equal."""
    chances = {item: rng.choice([0.01, 0.2, 0.5, 0.9]) for item in "abcdefghij"}
    return [[item for item, chance in chances.items() if rng.random() < chance] for _ in range(count)]


@pytest.mark.parametrize("seed", range(12))
def test_dense_rows_that_are_counted_by_bitmaps_get_the_true_answer(seed, monkeypatch):
    monkeypatch.setattr("rps_spark.mining.item_bitmaps._FEWEST_ROWS_A_WEIGHT", 1)
    rng = random.Random(seed)
    rows = dense_rows(rng, rng.choice([64, 300, 1000]))
    question = {"min_norm": rng.choice([1, 2, 4]), "max_norm": rng.choice([4, math.inf])}
    question |= {"contains": rng.sample("abcd", rng.choice([0, 0, 1])), "closed": rng.random() < 0.4}
    n = rng.choice([5, 1000])
    assert_best(top_patterns(rows, n, **question), truth_of(rows, **question), n)


def test_bitmaps_weigh_damped_rows_by_their_age():
    rng = random.Random(1)
    chances = [rng.uniform(0.3, 0.8) for _ in range(10)]
    batches = [[[item for item in range(10) if rng.random() < chances[item]] for _ in range(500)] for _ in range(2)]
    sampler = PatternSampler(k=10, damping=0.5, seed=1)
    for batch in batches:
        sampler.update(batch)
    assert_best(top_patterns(sampler, 100, max_norm=3), oracle.weights(batches, damping=0.5, max_norm=3), 100)


def test_a_sample_that_suits_the_input_makes_two_passes_and_rows_that_fit_make_one(passes):
    rng = random.Random(1)
    rows = [[item for item in range(60) if rng.random() < 0.9 / (1 + item / 9)] for _ in range(30_000)]
    whole = top_patterns(rows, 50, min_norm=2)
    assert not passes
    assert top_patterns(rows, 50, min_norm=2, keep_rows=2000).equals(whole) and len(passes) == 1


def test_more_items_than_are_counted_change_nothing_unless_the_answer_is_among_them(rps, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COUNTED_ITEMS", 20)
    batches = [
        [[*row, f"id{n}-{at}"] for at, row in enumerate(batch)]
        for n, batch in enumerate(random_batches("itemsets", 5, 40))
    ]
    for number, batch in enumerate(batches):
        write(f"in/{number}.txt", as_text(batch))
    assert_best(rps.ok("top", "in", "--keep-rows", 1).patterns, truth_of([row for b in batches for row in b]), 20)
    assert "distinct items" in rps.refused("top", "in", "--keep-rows", 1, "-n", 500)


def test_a_long_row_of_ties_is_not_enumerated():
    assert top_patterns([list(range(3000))], 3, min_norm=3)["items"].tolist() == [[0, 1, 2], [0, 1, 3], [0, 2, 3]]
    assert top_patterns([list(range(40))] * 2, max_norm="inf", closed=True)["norm"].tolist() == [40]
    assert top_patterns([[[item] for item in range(40)]], max_norm="inf", closed=True)["norm"].tolist() == [40]


@pytest.mark.parametrize("limit", ["MAX_SEARCH_STEPS", "MAX_OPEN_PATTERNS", "MAX_PASSES"])
def test_a_search_past_a_budget_is_refused_with_what_to_change(rps, write, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    message = rps.refused(
        "top", write("in.txt", as_text(random_batches("itemsets", 1, 50)[0])), "--min-norm", 3, "--keep-rows", 0
    )
    assert "too large" in message and "--max-norm" in message and "--exclude" in message


def test_input_that_grows_between_passes_is_refused(rps, write, monkeypatch):
    path, sums = write("in.txt", "a b\n"), Rescan.sums
    monkeypatch.setattr(Rescan, "sums", lambda *arguments: path.write_text("a\nb\n") and sums(*arguments))
    assert "changed while it was read" in rps.refused("top", path, "--keep-rows", 0)


def test_skipped_rows_are_set_aside_once_however_many_passes(rps, write):
    outcome = rps.ok(
        "top", write("in.txt", "a:1 b:2\na:x\nb:3\n"), "--format", "utilities", "--on-bad-row", "skip", "--keep-rows", 0
    )
    assert (outcome.summary["bad_rows"], len(Path("out.rejected.jsonl").read_text().splitlines())) == (1, 1)
    assert outcome.patterns[0] == {"items": ["b"], "norm": 1, "support": 2, "utility": 5}


def test_utilities_rank_unless_the_measure_says_otherwise():
    rows = [{"cheap": 1}, {"cheap": 1}, {"dear": 9}]
    assert top_patterns(rows, 1)["items"][0] == ["dear"]
    assert top_patterns(rows, 1, measure="freq").to_dict("records") == [
        {"items": ["cheap"], "norm": 1, "support": 2, "utility": 2}
    ]
    assert top_patterns(PatternSampler().update(rows), 1, measure="freq")["estimate"].tolist() == [2]
    assert "ranked by utility" in top_patterns(rows, measure="haui").attrs["warnings"][0]
    for data in ([["a"]], PatternSampler().update([["a"]])):
        with pytest.raises(InputError, match="needs itemsets with utilities"):
            top_patterns(data, measure="hui")


def test_every_kind_of_data_gives_one_answer(spark):
    rows = [[1, 2], [1, 2, 3], [1], [], [3, 2]]
    frame = spark.createDataFrame([(row,) for row in rows], "items array<long>")
    for data in (rows, pd.DataFrame({"items": rows}), pa.table({"items": rows}), frame):
        assert ranked(top_patterns(data, contains=2, exclude=3)) == [((2,), 3), ((1, 2), 2)]


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_state_gives_damped_figures_with_no_input(rps, language):
    batches, sampler = random_batches(language), PatternSampler(k=1, damping=0.3, seed=1)
    for batch in batches:
        sampler.update(batch)
    sampler.save("state")
    outcome = rps.ok("top", "state", "-n", 12, "--min-norm", 2)
    assert_best(outcome.patterns, oracle.weights(batches, damping=0.3, min_norm=2), 12)
    assert list(outcome.patterns[0])[1:] == ["norm", "estimate", "low", "high"] and outcome.summary["damped"]
    assert "is a state" in rps.refused("top", "state", "out.jsonl")


def test_a_state_without_kept_rows_says_what_it_has(rps):
    shutil.copytree(Path(__file__).parents[1] / "state" / "fixtures" / "v1-stream", "old")
    assert "no kept rows" in rps.refused("top", "old") and "40 slots" in rps.refused("rules", "old")
    with pytest.raises(StateError, match="keep_rows"):
        top_patterns(PatternSampler(keep_rows=0).update([["a"]]))


def test_items_are_given_and_shown_by_their_names(rps, write):
    path = write("in.txt", "@ITEM=1=milk\n@ITEM=2=eggs\n@ITEM=3=bag\n1 2 3\n1 3\n2 3\n")
    rps.ok("sample", path, "--state", "state")
    for source in (path, "state"):
        found = rps.ok("top", source, "--contains", "milk", "--exclude", "bag").patterns
        assert ranked(found) == [(("milk",), 2), (("eggs", "milk"), 1)]


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [("", [], "no rows"), ("a\n", ["--min-norm", 2], "2 or more"), ("a\n", ["--contains", "b"], "no row has 'b'")],
)
def test_an_empty_answer_says_why(rps, write, text, options, warning):
    outcome = rps.ok("top", write("in.txt", text), *options)
    assert outcome.patterns == [] and warning in outcome.err


def test_wrong_options_are_named(rps, write):
    path = write("in.txt", "a b\n")
    assert "-n must be" in rps.refused("top", path, "-n", 0)
    assert "Raise --max-norm" in rps.refused("top", path, "--max-norm", 1, "--contains", "a", "--contains", "b")


def test_real_files_give_the_published_figures(rps, data):
    cases = list(csv.DictReader((data / "top.tsv").read_text().splitlines(), delimiter="\t"))
    for case, kept in ((case, kept) for case in cases for kept in (20_000, 100)):
        command, *options = shlex.split(case["command"])
        found = ranked(rps.ok(command, data / case["file"], *options, "-n", 100, "--keep-rows", kept).patterns)
        assert (found[0][1], found[99][1]) == (float(case["first"]), float(case["hundredth"])), case
    assert cases


def test_a_state_of_retail_has_ninety_of_its_top_hundred(rps, data):
    path = data / "itemsets/retail.txt"
    rps.ok("sample", path, "--state", "state", "--seed", 1)
    exact, estimated = (rps.ok("top", source, "-n", 100, "--min-norm", 2).patterns for source in (path, "state"))
    assert len({json.dumps(row["items"]) for row in exact} & {json.dumps(row["items"]) for row in estimated}) >= 90


def test_closed_patterns_have_any_norm_unless_one_is_given_or_the_search_is_too_large(monkeypatch):
    rows = [list("abcd")] * 100
    for data in (rows, PatternSampler(k=1).update(rows)):
        assert top_patterns(data, closed=True)["items"].tolist() == [list("abcd")]
    assert top_patterns(rows, closed=True, max_norm=3).empty
    rng = random.Random(0)
    orders = [dict.fromkeys(rng.sample(range(40), 25), 1.0) for _ in range(200)]
    monkeypatch.setattr(limits, "MAX_OPEN_PATTERNS", 20_000)
    found = top_patterns(orders, closed=True)
    assert found["norm"].max() == 3 and "at most 3 items" in found.attrs["warnings"][0]
