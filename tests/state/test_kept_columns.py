"""Kept rows hold their columns, so that a state can be asked about a part of its rows."""

import datetime
import json
import random
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import PatternSampler, StateError, top_patterns
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.kept_rows import kept_columns

FIXTURES = Path(__file__).with_name("fixtures")


def columns_of(sampler):
    held = kept_columns(Snapshot(sampler._sample, sampler._schema))
    return {name: values.to_pylist() for name, values in held.items()}


def estimates(outcome):
    return {" ".join(row["items"]): row["estimate"] for row in outcome.patterns}


def test_a_plain_table_keeps_its_numbers_and_nulls(rps, write, engine):
    path = write("in.csv", "age,city\n" + "".join(f"{age},oslo\n" for age in [*range(50)] * 2) + "9999,rome\n,rome\n")
    rps.ok("sample", path, "--columns", "all", "--state", "state", *engine)
    assert set(columns_of(PatternSampler.load("state"))["age"]) == {*range(50), 9999, None}
    for condition in ("age > 1000", "age IS NULL"):
        assert estimates(rps.ok("top", "state", "--where", condition))["city=rome"] == 1


@pytest.mark.parametrize("law", [(), ("--damping", 0.1, "--batch-size", 50), ("--window", 3, "--batch-size", 50)])
def test_each_kept_row_has_its_own_values(rps, write, engine, law):
    for part in range(3):
        numbers = range(200 * part, 200 * part + 200)
        write(f"in/{part}.jsonl", "".join(json.dumps({"items": [n], "twice": 2 * n}) + "\n" for n in numbers))
    rps.ok("sample", "in", "--keep-columns", "twice", "--keep-rows", 40, "--state", "state", *law, *engine)
    sampler = PatternSampler.load("state")
    rows = sampler._sample.kept.rows().to_arrow().to_pylist()
    assert len(rows) == 40
    assert columns_of(sampler)["twice"] == [2 * item for (item,) in rows]


def test_a_whole_state_answers_as_its_input_does(rps, write):
    rng = random.Random(0)
    lines = [
        f"{'|'.join(rng.sample('abcde', 3))},{rng.randint(-2, 12)},{rng.choice(['DE', 'FR', ''])}\n" for _ in range(99)
    ]
    path = write("in.csv", "items,qty,country\n" + "".join(lines))
    rps.ok("sample", path, "--keep-columns", "qty,country", "--state", "state")
    where = ("--where", "qty > 2 AND country != 'FR'")
    exact = rps.ok("top", path, *where)
    from_state = rps.ok("top", "state", *where)
    assert estimates(from_state) == {" ".join(row["items"]): row["support"] for row in exact.patterns}
    assert from_state.summary["rows"] == exact.summary["rows"]


def test_intervals_cover_the_support_among_the_rows_that_pass():
    rng = random.Random(0)
    frame = pd.DataFrame({"items": [rng.sample("abcd", 2) for _ in range(3000)], "shop": [0, 1, 2] * 1000})
    support = sum("a" in items for items in frame.query("shop == 1")["items"])
    covered = 0
    for seed in range(100):
        sampler = PatternSampler(k=10, keep_rows=300, keep_columns="shop", seed=seed).update(frame)
        top = top_patterns(sampler, n=4, where="shop = 1", max_norm=1)
        (row,) = (row for row in top.itertuples() if list(row.items) == ["a"])
        covered += row.low <= support <= row.high
        assert row.high - row.low < 0.8 * support
    assert covered >= 90


def test_a_state_is_compared_by_a_kept_column(rps, write):
    path = write("in.csv", "items,country\n" + "a|b,DE\n" * 30 + "a|c,FR\n" * 30)
    rps.ok("sample", path, "--keep-columns", "country", "--state", "state")
    first = rps.ok("compare", "state", "--label-col", "country", "--value", "DE").patterns[0]
    assert "b" in first["items"]


def test_labels_and_times_can_always_be_tested(rps, write):
    path = write("in.csv", "items,y,at\na|b,p,2024-03-01\nc|d,p,2024-03-02\ne|f,q,2024-03-02\n")
    rps.ok("sample", path, "--label-col", "y", "--time-col", "at", "--state", "state")
    assert set(estimates(rps.ok("top", "state", "--where", "y = 'p' AND at >= '2024-03-02'"))) == {"c", "d", "c d"}


def test_a_long_table_keeps_a_column_that_its_groups_agree_on(rps, write, engine):
    path = write("in.csv", "order,sku,shop\n1,a,7\n1,b,\n2,c,10\n3,d,1\n3,e,2\n")
    command = ("sample", path, "--group-by", "order", "--item-col", "sku", "--keep-columns", "shop", *engine)
    assert "different values in 'shop'" in rps.refused(*command)
    rps.ok(*command, "--on-bad-row", "skip", "--rejected", "bad.jsonl", "--state", "state")
    assert set(estimates(rps.ok("top", "state", "--where", "shop < 9"))) == {"a", "b", "a b"}


def test_a_stream_goes_on_keeping_them(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now")
    arrive("items,shop\na|b,1\nc|d,2\n", ".csv")
    rps.ok(*command, "--keep-columns", "shop")
    arrive("shop,items\n1,a|b\n", ".csv")
    rps.ok(*command)
    assert estimates(rps.ok("top", "state", "--where", "shop = 1")) == {"a": 2, "b": 2, "a b": 2}
    assert "--keep-columns was" in rps.refused(*command, "--keep-columns", "items")


def test_batches_may_give_a_column_in_different_types(tmp_path):
    sampler = PatternSampler(keep_columns="qty")
    for values in ([None], [2**53 + 1], [1.5], ["3"]):
        sampler.update(pd.DataFrame({"items": [["a"]], "qty": values}))
    sampler.save(tmp_path / "state")
    assert top_patterns(PatternSampler.load(tmp_path / "state"), where="qty > 2")["estimate"].tolist() == [2]


def test_a_column_that_cannot_be_kept_is_refused(rps, write):
    path = write("in.jsonl", '{"items": ["a"], "tags": ["x"]}\n')
    assert "no column 'shop' for --keep-columns" in rps.refused("sample", path, "--keep-columns", "shop")
    assert "single values" in rps.refused("sample", path, "--keep-columns", "tags")


def test_a_column_that_was_not_kept_is_refused_with_the_remedy():
    sampler = PatternSampler(keep_columns="shop").update([{"items": ["a"], "shop": 1, "qty": 1}])
    with pytest.raises(StateError, match=r"never stored a column 'qty'.*'shop'.*keep_columns='qty'"):
        top_patterns(sampler, where="qty > 0")


def test_format_1_says_that_it_has_no_rows(rps):
    assert "format" in rps.refused("top", FIXTURES / "v1-stream", "--where", "qty > 0")


def test_format_2_says_what_it_never_stored_even_after_it_has_gone_on(rps):
    sampler = PatternSampler.load(FIXTURES / "v2-plain")
    assert "state format 2" in rps.refused("top", FIXTURES / "v2-plain", "--where", "age > 0")
    sampler.update([{"age": 30, "town": "oslo", "kind": "new", "at": 1}]).save("state")
    assert "state format 2" in rps.refused("top", "state", "--where", "age > 0")


def test_the_columns_of_format_3_open_whole():
    sampler = PatternSampler.load(FIXTURES / "v3-columns")
    rows = sorted(zip(*(columns_of(sampler)[name] for name in ("name", "age", "city", "joined")), strict=True))
    assert rows == [
        ("ann", 31, "oslo", datetime.date(2024, 3, 1)),
        ("bob", 9999, None, None),
        ("cy", None, "rome", datetime.date(2024, 3, 2)),
    ]
    assert sampler.update([{"name": "di", "age": 5, "city": "x", "joined": None}]).summary()["filtered_rows"] == 2


def test_a_range_that_a_state_lacks_is_pointed_to_a_condition(rps, write):
    path = write("in.csv", "x\n" + "".join(f"{number % 90}.5\n" for number in range(300)))
    rps.ok("sample", path, "--columns", "all", "--cuts", "x=50", "--state", "state")
    (warning,) = rps.ok("top", "state", "--contains", "x>=70").summary["warnings"]
    assert "only the ranges that it was cut into" in warning and "--where" in warning
