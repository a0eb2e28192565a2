"""Which columns are cut into ranges, and how a pattern's range is applied to other rows."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import compare_rows, rows_containing, top_patterns, with_support
from tests.examples import spark_frame
from tests.reading.plain.test_plain_tables import items_of, people, supports

ALL = ("--columns", "all")
SINGLES = (*ALL, "--max-norm", 1, "-n", 99)


def test_versions_are_kept_apart(rps, engine, write):
    write("in.csv", "app,crashed\n" + "3.10,yes\n3.1,no\n3.9,no\n" * 15)
    outcome = rps.ok("compare", "in.csv", *ALL, "--label-col", "crashed", "--value", "yes", *engine)
    assert outcome.patterns[0]["items"] == ["app=3.10"] and "--categories" in outcome.err


@pytest.mark.parametrize(
    ("name", "cells"), [("version", ["3.10", "3.11"]), ("os", ["10.0", "10", "10.0.1"]), ("app", ["2.20", "2.3"])]
)
def test_other_signs_of_versions(name, cells):
    assert items_of(pd.DataFrame({name: cells * 9})).keys() == {f"{name}={cell}" for cell in cells}


def test_numbers_that_two_files_write_differently_are_joined_with_a_warning(rps, write):
    write("in/0.csv", "price\n3.10\n3.25\n")
    write("in/1.csv", "price\n3.1\n3.25\n")
    outcome = rps.ok("top", "in", *SINGLES)
    assert supports(outcome.patterns) == {"price=3.1": 2, "price=3.25": 2}
    assert "--categories price" in outcome.summary["warnings"][0]
    assert supports(rps.ok("top", "in", *SINGLES, "--categories", "Price").patterns)["price=3.10"] == 1


def test_categories_are_not_cut_or_read_as_numbers(rps, write):
    codes = [str(code) for code in range(200, 220)] + ["200.0"]
    write("in.csv", "status,n\n" + "".join(f"{code},{row}.5\n" for row, code in enumerate(codes * 3)))
    outcome = rps.ok("top", "in.csv", *SINGLES, "--categories", "status")
    assert {item for item in supports(outcome.patterns) if "status" in item} == {f"status={code}" for code in codes}
    assert list(outcome.summary["cuts"]) == ["n"] and "both 200 and 200.0" in outcome.err
    assert "leaves out 'n'" in rps.ok("top", "in.csv", *SINGLES, "--categories", "all").err
    assert "no column 'staus' for --categories" in rps.refused("top", "in.csv", *ALL, "--categories", "staus")
    assert "both name" in rps.refused("top", "in.csv", *ALL, "--categories", "n", "--cuts", "n=3")
    assert "Add --columns all" in rps.refused("top", "in.csv", "--categories", "n")


def test_a_state_keeps_its_categories(rps, write):
    write("in.csv", "app\n3.0\n3\n")
    rps.ok("sample", "in.csv", *ALL, "--categories", "app", "--state", "state")
    assert supports(rps.ok("support", "state", "in.csv").patterns) == {"app=3.0": 1, "app=3": 1}
    assert "--categories was fixed" in rps.refused("outliers", "state", "in.csv", "--categories", "all")


def test_a_label_can_be_a_category():
    frame = pd.DataFrame({"os": list("abc"), "app": ["3.0", "3", "4"]})
    options = {"columns": "all", "label_col": "app", "value": "3.0"}
    assert compare_rows(frame, **options).attrs["group_rows"] == 2
    assert compare_rows(frame, **options, categories="app").attrs["group_rows"] == 1


def test_a_files_own_categories_are_honoured(rps, engine, split_every_file):
    frame = pd.DataFrame(
        {"status": pd.Categorical(list(range(400, 412)) * 15), "app": pd.Categorical(["3.0", "3"] * 90)}
    )
    frame.to_parquet("in.parquet")
    split_every_file()
    expected = {f"status={code}": 15 for code in range(400, 412)} | {"app=3.0": 90, "app=3": 90}
    assert supports(rps.ok("top", "in.parquet", *SINGLES, *engine).patterns) == items_of(frame) == expected


def test_durations_get_round_ranges_or_the_given_ones():
    frame = pd.DataFrame({"wait": pd.to_timedelta(np.arange(1000) * 173, "s")})
    assert items_of(frame, bins=2) == {"wait<1 day": 500, "wait>=1 day": 500}
    assert items_of(frame, cuts="wait=1h,1d")["01:00:00<=wait<1 day"] == 479
    assert items_of(frame.astype(str), cuts={"wait": [pd.Timedelta("1h")]})["wait<01:00:00"] == 21


def test_durations_under_a_day_are_cut_in_any_format(rps):
    frame = pd.DataFrame({"wait": pd.to_timedelta(np.arange(150) % 15 * 7, "min")})
    frame.to_csv("in.csv", index=False)
    frame.to_json("in.jsonl", orient="records", lines=True, date_format="iso")
    for name in ("in.csv", "in.jsonl"):
        assert supports(rps.ok("top", name, *SINGLES).patterns) == items_of(frame)


@pytest.mark.parametrize("sentinel", ["1e20", "-1e20", "9223372036854775807", "missing", "not asked"])
@pytest.mark.parametrize("times", [1, 30])
def test_a_sentinel_or_a_word_does_not_stop_the_cutting(sentinel, times):
    found = top_patterns(pd.DataFrame({"level": [str(3 * n) for n in range(40)] + [sentinel] * times}), columns="all")
    assert len(found.attrs["cuts"]["level"]) >= 3 and found["support"].sum() == 40 + times


def test_long_ids_are_still_not_rounded():
    cells = [1, 2, 3, 2**60, 2**60 + 1]
    assert items_of(pd.DataFrame({"x": cells * 9})).keys() == {f"x={cell}" for cell in cells}


def test_only_prices_in_several_currencies_get_advice_on_currencies(rps, write):
    write("in.csv", "k,note,price\n" + "".join(f"a,note {row},{'$€'[row % 2]}{row}.50\n" for row in range(30)))
    lines = [line for line in rps.ok("top", "in.csv", *ALL).err.splitlines() if "leaves out" in line]
    assert [("'price'" in line, "--currency" in line) for line in lines] == [(False, False), (True, True)]


PATTERNS = {
    ("age<30",): "age < 30",
    ("age<41.5", "town=Bath"): "age < 41.5 and town == 'Bath'",
    ("25<=age<60", "stars>=3"): "25 <= age < 60 and stars >= 3",
    ("age>25", "stars<=3"): "age > 25 and stars <= 3",
    ("18 < age <= 26",): "18 < age <= 26",
    ("age>=25",): "age >= 25",
    ("age=26", "stars=2.0"): "age == 26 and stars == 2",
    ("note=note number 7",): "note == 'note number 7'",
    ("Customer_ID<1010",): "customer_id < 1010",
}


@pytest.mark.parametrize("rows", [slice(None), slice(3, 9), slice(None, None, 7)])
def test_a_range_is_read_from_its_pattern(rows):
    frame = people()[rows]
    found = with_support(list(PATTERNS), frame, columns="all")
    assert found["support"].tolist() == [len(frame.query(query)) for query in PATTERNS.values()]
    for pattern, query in PATTERNS.items():
        assert rows_containing(frame, pattern, columns="all").equals(frame.query(query))


def test_so_it_is_from_files_and_on_spark(rps, spark, write):
    frame = people()[:90]
    frame.to_csv("later.csv", index=False)
    write("patterns.jsonl", "".join(json.dumps({"items": items}) + "\n" for items in PATTERNS))
    found = rps.ok("support", "patterns.jsonl", "later.csv", *ALL, "--engine", "spark").patterns
    assert [row["support"] for row in found] == [len(frame.query(query)) for query in PATTERNS.values()]
    distributed = spark_frame(spark, pa.table(frame))
    assert rows_containing(distributed, ["age<23", "age>=20"], columns="all").count() == len(
        frame.query("20 <= age < 23")
    )


def test_an_item_that_may_not_mean_what_it_matches_gets_a_warning():
    frame = pd.DataFrame({"v": ["3.10", "3.75"] * 9})
    with pytest.warns(UserWarning, match="both 3.1 and 3.10"):
        rows_containing(frame, ["v=3.1"], columns="all")
    with pytest.warns(UserWarning, match="no row has 'w<6'"):
        with_support([["w<6"]], frame, columns="all", categories="v")


def test_show_finds_an_item_in_any_spelling(rps, write):
    rps.ok("sample", write("in.csv", "member\nTrue\nFalse\n"), *ALL, "--state", "state")
    assert [row["items"] for row in rps.ok("show", "state", "--contains", "member=True").patterns] == [["member=true"]]


def test_contains_takes_any_range():
    frame = people()
    found = top_patterns(frame, 1, columns="all", contains="20<=age<77")
    assert found["support"].tolist() == [len(frame.query("20 <= age < 77"))]
    waits = pd.DataFrame({"wait": pd.to_timedelta(range(50), "h")})
    assert len(rows_containing(waits, ["02:00:00<=wait<1 day"], columns="all")) == 22


def test_columns_that_differ_in_case_are_both_read_or_both_named(rps, engine, write, split_every_file):
    frame = pd.DataFrame({"t": ["u", "v"], "T": ["hot", "hot"]})
    frame.to_csv("in.csv", index=False)
    frame.to_parquet("in.parquet")
    frame.to_json("in.jsonl", orient="records", lines=True)
    split_every_file()
    for name in ("in.csv", "in.parquet"):
        assert supports(rps.ok("top", name, *SINGLES, *engine).patterns) == {"T=hot": 2, "t=u": 1, "t=v": 1}
    assert items_of(frame, except_columns="t") == {"T=hot": 2}
    assert "'t', 'T'" in rps.refused("top", "in.jsonl", "--columns", "t,T", *engine)
