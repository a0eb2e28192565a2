"""Outlier scores: what they find, what they must not depend on, and their files."""

import csv
import random
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from rps_spark import InputError, PatternSampler, StateError, outlier_scores
from rps_spark.outliers.probing import in_hash_order, probe
from tests import oracle
from tests.examples import as_text, random_batches
from tests.patterns.test_languages import rows_of

USUAL = {
    "itemsets": ([["tea", "milk"], ["beer", "crisps"]], ["beer", "milk"], ["beer", "milk"]),
    "utilities": ([{"tea": 1, "milk": 2}, {"beer": 3, "crisps": 1}], {"beer": 3, "milk": 2}, ["beer", "milk"]),
    "sequences": ([[["cart"], ["pay"]], [["view"], ["cart"]]], [["pay"], ["cart"]], [["pay"], ["cart"]]),
}


def people(count, seed=1):
    rng = np.random.default_rng(seed)
    age = rng.integers(5, 80, count)
    return pd.DataFrame(
        {"name": [f"p{at}" for at in range(count)], "age": age, "job": np.where(age < 20, "pupil", "clerk")}
    )


@pytest.mark.parametrize("language", USUAL)
def test_an_unseen_combination_of_usual_items_scores_highest_and_is_its_reason(rps, write, engine, language):
    usual, odd, reason = USUAL[language]
    rps.ok("sample", write("usual.txt", as_text(usual * 50)), "--state", "state")
    write("new/1.txt", as_text(usual))
    write("new/2.txt", as_text([usual[0], odd]))
    rows = rps.ok("outliers", "state", "new", *engine).patterns
    assert [(row["row"], row["id"]) for row in rows] == [(place, None) for place in range(4)]
    assert rows[3]["score"] > 3 > max(row["score"] for row in rows[:3]) and rows[3]["reason"] == [reason]


@pytest.mark.parametrize("language", ["itemsets", "sequences"])
def test_a_short_row_is_probed_with_all_its_patterns(language):
    rows = random_batches(language, 1, 60)[0]
    offsets, drawn, patterns = probe(*in_hash_order(rows_of(rows)))
    spelled = [
        tuple(sorted(each)) if language == "itemsets" else tuple(tuple(sorted(step)) for step in each)
        for each in patterns.to_arrow().to_pylist()
    ]
    for row, start, end in zip(rows, offsets, offsets[1:], strict=False):
        found, truth = (
            {spelled[each] for each in drawn[start:end]},
            {p for p in oracle.patterns_of(row) if oracle.norm_of(p) <= 3},
        )
        assert found == truth if sum(map(len, row)) <= 8 else found <= truth


def test_a_long_row_is_probed_evenly():
    rows = rows_of([list(range(12))] * 400)
    _, drawn, patterns = probe(rows, np.arange(400, dtype=np.uint64))
    spelled = [tuple(each) for each in patterns.to_arrow().to_pylist()]
    for norm in (2, 3):
        counts = Counter(spelled[each] for each in drawn if len(spelled[each]) == norm)
        assert oracle.follows(counts, dict.fromkeys(combinations(range(12), norm), 1))


def test_a_score_depends_on_the_row_alone():
    rng = random.Random(1)
    rows = [rng.sample(range(60), rng.randint(1, 25)) for _ in range(300)]
    sampler = PatternSampler(seed=1).update(rows[:200])
    together = outlier_scores(sampler, rows)
    apart = outlier_scores(sampler, [row[::-1] for row in rows[:149:-1]])
    assert apart["score"].tolist() == together["score"].tolist()[:149:-1]
    assert apart["reason"].tolist() == together["reason"].tolist()[:149:-1]


@pytest.mark.parametrize("items", [30, 2000])
def test_length_alone_makes_no_row_odd(items):
    rng = np.random.default_rng(1)
    popularity = 1 / np.arange(1, items + 1)

    def rows(lengths):
        return [rng.choice(items, length, False, popularity / popularity.sum()).tolist() for length in lengths]

    sampler, lengths = PatternSampler(seed=1).update(rows(rng.integers(1, 21, 3000))), np.repeat([1, 2, 3, 8, 20], 300)
    scores = outlier_scores(sampler, rows(lengths))["score"].groupby(lengths)
    assert scores.mean().abs().max() < 0.35 and scores.std().between(0.7, 1.4).all()


def test_a_plain_table_is_read_with_the_states_columns_and_cuts_in_any_format(rps):
    people(2000).assign(kind="x").to_csv("usual.csv", index=False)
    rps.ok("sample", "usual.csv", "--columns", "all", "--id-col", "name", "--label-col", "kind", "--state", "state")
    new = pd.DataFrame({"job": ["clerk", "pupil"], "name": ["a", "=b"], "age": [70, 70], "more": [1, 2]})
    new.to_parquet("new.parquet")
    rows = rps.ok("outliers", "state", "new.parquet").patterns
    assert rows[1]["id"] == "=b" and rows[1]["score"] > 5 and rows[1]["reason"][0][1] == "job=pupil"
    assert rps("outliers", "state", "new.parquet", "--top", 1).out.splitlines()[1].split()[:2] == ["1", "=b"]
    for suffix in ("csv", "parquet"):
        assert rps("outliers", "state", "new.parquet", "--output", f"scores.{suffix}").status == 0
    assert [row["id"] for row in csv.DictReader(Path("scores.csv").read_text().splitlines())] == ["a", "'=b"]
    assert pd.read_parquet("scores.parquet")["score"].tolist() == [row["score"] for row in rows]
    new.drop(columns="age").to_csv("less.csv")
    assert "no column 'age'" in (message := rps.refused("outliers", "state", "less.csv")) and "'job'" in message
    assert "Leave --bins and --cuts out" in rps.refused("outliers", "state", "new.parquet", "--bins", 9)


def test_skipped_rows_keep_their_place_and_an_empty_input_gives_an_empty_file(rps, write):
    rps.ok("sample", write("usual.txt", "a:1\n"), "--state", "state")
    outcome = rps.ok("outliers", "state", write("new.txt", "a:1\nb:x\nb:2\n"), "--on-bad-row", "skip")
    assert [row["row"] for row in outcome.patterns] == [0, 2] and outcome.summary["bad_rows"] == 1
    assert rps.ok("outliers", "state", write("empty.txt", "")).patterns == []


def test_a_long_table_has_ids_and_no_places(rps, write, engine):
    path = write("lines.csv", "order,product\n1,tea\n2,jam\n1,milk\n")
    rps.ok("sample", path, "--group-by", "order", "--item-col", "product", "--state", "state")
    rows = rps.ok("outliers", "state", path, *engine).patterns
    assert sorted((row["id"], row["row"]) for row in rows) == [("1", None), ("2", None)]


def test_a_streaming_frame_gets_the_scores_that_pandas_gets(spark, tmp_path):
    sampler, new = PatternSampler(columns="all", seed=1).update(people(500)), people(30, seed=2)
    frame = spark.createDataFrame(new)
    frame.write.parquet(str(tmp_path / "in"))
    scored = outlier_scores(sampler, spark.readStream.schema(frame.schema).parquet(str(tmp_path / "in")))
    scored.writeStream.format("memory").queryName("scored").trigger(availableNow=True).start().awaitTermination()
    expected = outlier_scores(sampler, new, id_col="name")
    assert {row.name: (row.score, row.reason) for row in spark.table("scored").collect()} == {
        row.id: (row.score, list(row.reason)) for row in expected.itertuples()
    }


def test_a_table_on_spark_has_each_rows_place(spark, write, split_every_file):
    from rps_spark.answers.outliers import fit_scorer
    from rps_spark.spark.engine import SparkEngine
    from rps_spark.spark.sources.inputs import open_source
    from rps_spark.tasks.options import make_options

    split_every_file()
    write("in/1.txt", "a\n" * 3)
    folder, options, sample = (
        write("in/2.txt", "a\nb\n" + "a\n" * 9).parent,
        make_options({}),
        PatternSampler().update([["a"]] * 9)._snapshot,
    )
    engine = SparkEngine(open_source(spark, [str(folder)], options.schema, {}), options)
    rows = engine.table(fit_scorer(sample, options.schema).scoring(engine)).collect()
    assert sorted(row.row for row in rows) == list(range(14)) and max(rows, key=lambda row: row.score).row == 4


def test_a_state_that_cannot_judge_says_why():
    with pytest.raises(StateError, match="no kept rows"):
        outlier_scores(PatternSampler(keep_rows=0).update([["a"]]), [["a"]])
    with pytest.raises(StateError, match="has seen 0 rows"):
        outlier_scores(PatternSampler(), [["a"]])
    with pytest.raises(InputError, match="holds itemsets"):
        outlier_scores(PatternSampler().update([["a"]]), [[["a"], ["b"]]])


@pytest.mark.parametrize(("name", "least"), [("u2r", 0.985), ("king-rook", 0.65)])
def test_public_outliers_are_found_among_their_own_rows(rps, data, name, least):
    path = data / f"plain/{name}.csv.gz"
    rps.ok("sample", path, "--columns", "all", "--label-col", "class", "--state", "state", "--seed", 1)
    scores = [row["score"] for row in rps.ok("outliers", "state", path).patterns]
    assert roc_auc_score(pd.read_csv(path)["class"], scores) >= least


def test_kddcups_attacks_are_found_from_normal_rows(data):
    frame = pd.read_csv(data / "plain/kddcup.data_10_percent.gz", header=None).sample(frac=1, random_state=2)
    is_attack, half = (frame.pop(41) != "normal.").to_numpy(), len(frame) // 2
    sampler = PatternSampler(columns="all", seed=2).update(frame[:half][~is_attack[:half]])
    assert roc_auc_score(is_attack[half:], outlier_scores(sampler, frame[half:])["score"]) >= 0.97


def test_a_line_that_is_no_row_keeps_its_place_too(rps, write):
    rps.ok("sample", write("usual.csv", "a,b\nx,y\n"), "--columns", "all", "--state", "state")
    for name in "12":
        write(f"new/{name}.csv", "a,b\nx,y\nx,y,z\nx,y\nx,y\nx,y\n")
    rows = rps.ok("outliers", "state", "new", "--on-bad-row", "skip").patterns
    assert [row["row"] for row in rows] == [0, 2, 3, 4, 5, 7, 8, 9]


def test_a_state_remembers_that_its_csv_of_sequences_has_no_header(rps, write):
    write("usual.csv", "u1,a|b\nu2,a|b\nu3,b|c\n")
    write("new.csv", "u4,a|b\nu5,c|a\n")
    rps.ok("sample", "usual.csv", "--no-header", "--sequence-col", "c2", "--state", "state")
    assert [row["row"] for row in rps.ok("outliers", "state", "new.csv").patterns] == [0, 1]
    assert rps.ok("compare", "state", "--against", "new.csv").summary["other_rows"] == 2
