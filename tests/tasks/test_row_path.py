"""Rows from files, from Python, in column UDFs and in a state are filtered, excluded and checked alike."""

import random

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, rows_containing, top_patterns, with_support


def test_an_estimate_under_a_gap_and_an_exclusion_lies_in_its_interval():
    rng = random.Random(0)
    rows = [[["a"], ["x"], ["b"]] if rng.random() < 0.8 else [["c"], ["d"]] for _ in range(1000)]
    sampler = PatternSampler(keep_rows=200, seed=1).update(rows)
    best = top_patterns(sampler, n=1, min_norm=2, max_gap=0, exclude="x").iloc[0]
    assert best.low <= best.estimate <= best.high
    assert best.low <= sum(len(row) == 3 for row in rows) <= best.high


def test_an_empty_sampler_takes_the_cuts_of_the_one_that_it_merges():
    people = PatternSampler(columns="all", bins=2).update(pd.DataFrame({"age": [*range(0, 100, 2)] * 2}))
    merged = PatternSampler(columns="all", bins=2).merge(people).update(pd.DataFrame({"age": range(1000, 1100)}))
    assert merged.summary()["cuts"] == {"age": [50]}
    assert top_patterns(merged)["estimate"].tolist() == [150, 50]


def test_samplers_that_make_other_items_of_a_row_do_not_merge():
    ours = PatternSampler(exclude="a").update([["a", "b"]])
    with pytest.raises(InputError, match="exclude is"):
        ours.merge(PatternSampler().update([["a", "b"]]))
    assert ours.summary()["rows"] == 1
    one, other = (PatternSampler(columns=name).update([{name: "x"}]) for name in "uv")
    with pytest.raises(InputError, match="columns is"):
        one.merge(other)


def test_with_support_counts_only_the_window():
    rows = pd.DataFrame({"items": [["a"]] * 10, "at": range(10)})
    assert with_support([["a"]], rows, window=4, time_col="at", time_unit=1)["support"].tolist() == [4]
    assert with_support([["a"]], rows, window=4, batch_size=2)["support"].tolist() == [8]
    with pytest.raises(InputError, match="window would have no effect"):
        with_support([["a"]], rows, window=4)


@pytest.mark.parametrize("container", ["pandas", pytest.param("spark", marks=pytest.mark.spark)])
def test_rows_containing_agrees_with_with_support(request, container):
    rows = [(["a"], [1.0]), (["a", "b", "c"], [1.0, 1.0, 1.0]), (["a"], [-1.0]), (["b"], [1.0])]
    frame = pd.DataFrame(rows, columns=["items", "utilities"])
    if container == "spark":
        frame = request.getfixturevalue("spark").createDataFrame(rows, "items array<string>, utilities array<double>")
    options = {"max_row_norm": 2, "on_bad_row": "skip"}
    found = rows_containing(frame, ["a"], **options)
    assert (found.count() if container == "spark" else len(found)) == 1
    assert with_support([["a"]], frame, **options)["support"].tolist() == [1]


def test_only_a_line_that_repeats_the_whole_header_is_left_out(rps, write, engine):
    path = write("in.csv", "id,word,n\n1,cat,3\n2,word,4\n3,word,5\nid,word,n\n4,dog,6\n")
    outcome = rps.ok("top", path, "--columns", "word", *engine)
    assert (outcome.summary["rows"], outcome.patterns[0]["support"]) == (4, 2)
