"""A sample for each key: its law, its independence of the others, and how keys are read and given back."""

import csv
import math
import pickle
from collections import Counter
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, outlier_scores, recommend, sample_dataframe, sketch_by
from rps_spark.patterns import limits
from rps_spark.state.keyed import key_sample
from tests import oracle
from tests.examples import as_flags
from tests.keys.stores import as_jsonl, assert_each_store_follows_its_law, by_store, frame, records, weights

LAWS = [{}, {"damping": 0.4}, {"window": 3}, {"window": 4, "damping": 0.3}]


def timed(law):
    return {"time_col": "at", "time_unit": 1, **law}


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("language", ["itemsets", "utilities", "sequences"])
def test_each_key_follows_its_own_law_across_files(rps, write, eager, language, law):
    rows = records(60, language, steps=8)
    for start in range(0, 60, 12):
        write(f"in/{start}.jsonl", as_jsonl(rows[start : start + 12]))
    run = rps.ok("sample", "in", "--by", "store", "-k", 20_000, "--seed", 1, *as_flags(timed(law)))
    assert_each_store_follows_its_law(run.patterns, rows, **law)
    assert next(iter(run.patterns[0])) == "store" and run.summary["rows"] == 60
    for entry in run.summary["by_key"]:
        own = weights(by_store(rows)[entry["key"]["store"]], now=7, **law)
        assert entry["log_total"] == pytest.approx(math.log(sum(own.values())))


@pytest.mark.slow
def test_large_and_small_keys_follow_their_laws_across_partitions(spark):
    rows = [*records(40, steps=4), *({**row, "store": "hot"} for row in records(9000, seed=2, steps=4))]
    df = spark.createDataFrame(rows, "store string, at long, items array<string>").repartition(3)
    sampler = sample_dataframe(df, 20_000, by="store", seed=1, **timed({"damping": 0.5}))
    assert_each_store_follows_its_law(sampler.patterns().to_dict("records"), rows, damping=0.5)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_batches_are_steps_of_one_clock_whichever_keys_they_touch(tmp_path, law):
    batches = [[{**row, "at": step} for row in records(3, seed=step)] for step in range(9)]
    sampler = PatternSampler(20_000, by="store", seed=1, **law)
    for batch in batches:
        sampler.update(pd.DataFrame(batch)).save(tmp_path)
        sampler = PatternSampler.load(tmp_path)
    rows = [row for batch in batches for row in batch]
    assert_each_store_follows_its_law(sampler.patterns().to_dict("records"), rows, **law)


def test_rows_of_all_keys_count_towards_a_batch_size():
    rows = [{**row, "at": place // 5} for place, row in enumerate(records(40))]
    sampler = PatternSampler(20_000, by="store", seed=1, batch_size=5, damping=0.5)
    sampler.update(pd.DataFrame(rows[:17])).update(pd.DataFrame(rows[17:]))
    assert_each_store_follows_its_law(sampler.patterns().to_dict("records"), rows, damping=0.5)


def test_keys_with_the_same_rows_are_drawn_independently():
    twins = pd.DataFrame({"store": ["a", "b"] * 2, "items": [["x", "y"]] * 2 + [["z"]] * 2})
    state = PatternSampler(20_000, by="store", seed=1, max_norm=1).update(twins)._snapshot
    slots = [key_sample(state, key).drawn().reservoir.slots.contents().to_arrow().flatten().to_pylist() for key in "ab"]
    assert oracle.follows(Counter(zip(*slots, strict=True)), {(one, other): 1 for one in "xyz" for other in "xyz"})


def test_samplers_with_keys_merge_key_by_key():
    rows = records(40)
    one, other = (
        PatternSampler(20_000, by="store", seed=1).update(pd.DataFrame(some)) for some in (rows[:3], rows[3:])
    )
    merged = pickle.loads(pickle.dumps(one)).merge(other)
    assert_each_store_follows_its_law(merged.patterns().to_dict("records"), rows)
    with pytest.raises(InputError, match="different keys"):
        one.merge(PatternSampler(20_000).update([["a"]]))


def test_a_group_whose_lines_have_two_keys_is_a_row_under_each(rps, write, engine):
    path = write("lines.csv", "order,shelf,sku\n1,cold,milk\n1,dry,tea\n1,cold,egg\n2,,salt\n")
    run = rps.ok("sample", path, "--group-by", "order", "--item-col", "sku", "--by", "shelf", "--seed", 1, *engine)
    found = {(row["shelf"], *row["items"]) for row in run.patterns}
    assert found == {("cold", "egg"), ("cold", "milk"), ("cold", "egg", "milk"), ("dry", "tea"), (None, "salt")}


def test_folders_can_be_the_key_of_lines_of_text(rps, write):
    write("in/day=1/0.txt", "a\n")
    write("in/day=2/0.txt", "b\n")
    assert [(row["day"], row["items"]) for row in rps.ok("sample", "in", "--by", "day").patterns] == [
        ("1", ["a"]),
        ("2", ["b"]),
    ]


def test_keys_come_back_first_in_their_types_and_in_order(rps):
    table = pd.DataFrame(
        {
            "store": pd.array([10, 9, None], "Int64"),
            "day": [date(2024, 1, 2), date(2024, 1, 1), date(2024, 1, 1)],
            "at": pd.to_datetime(["2024-01-01 09:30"] * 3).tz_localize("Europe/Paris"),
            "count": [True, False, True],
            "colour": ["red"] * 3,
        }
    )
    by = ["store", "day", "at", "count"]
    table.to_parquet("in.parquet")
    assert rps("sample", "in.parquet", "--columns", "all", "--by", ",".join(by), "-o", "out.parquet").status == 0
    for found in (pd.read_parquet("out.parquet"), PatternSampler(columns="all", by=by).update(table).patterns()):
        assert list(found)[:6] == ["store", "day", "at", "key_count", "items", "norm"]
        assert found["store"].fillna(-1).tolist() == [9, 10, -1] and found["key_count"].tolist() == [False, True, True]
        assert found["day"][1] == date(2024, 1, 2) and found["at"][0] == table["at"][0]
        assert [list(items) for items in found["items"]] == [["colour=red"]] * 3


def test_large_ids_beside_a_null_stay_exact():
    ids = pd.array([2**60, 2**60 + 1, None], "Int64")
    table = pd.DataFrame({"id": ids, "items": [["a"]] * 3})
    for found in (PatternSampler(by="id").update(table).patterns(), sketch_by(table, "id")):
        assert found["id"].array.equals(ids)


def test_a_condition_on_a_states_keys_reads_numbers_and_takes_na_for_text(rps, write):
    rps.ok(
        "sample",
        write("in.csv", "region,floor,items\nNA,10,x;y\n,2.0,y;z\n"),
        "--by",
        "region,floor",
        "--state",
        "state",
    )
    for where in ("region IS NULL", "floor < 3"):
        assert [
            (row["region"], row["floor"]) for row in rps.ok("top", "state", "--where", where, "-n", 1).patterns
        ] == [(None, "2")]


def test_a_boolean_is_one_key_in_any_format(rps):
    table = pd.DataFrame({"vip": [True, False] * 10, "colour": "red"})
    table.to_csv("in.csv", index=False)
    rps.ok("sample", "in.csv", "--columns", "colour", "--by", "vip", "--state", "state")
    assert outlier_scores("state", table)["score"].max() < 1


def test_keys_stay_text_in_every_output(rps, write):
    path = write("in.jsonl", as_jsonl([{"=s": "=1+1", "items": ["a"]}, {"=s": "\x1b[2J<b>", "items": ["a", "b"]}]))
    assert rps("sample", path, "--by", "=s", "-o", "out.csv", "--state", "state").status == 0
    titles, *lines = csv.reader(Path("out.csv").read_text().splitlines())
    assert titles[0] == "'=s" and lines[-1][0] == "'=1+1"
    for stored in ("state", "out.csv"):
        shown = rps("show", stored).out
        assert "\\x1b[2J" in shown and "\x1b" not in shown
    assert rps("report", "state", "-o", "page.html", "--min-support", 1).status == 0
    assert "&lt;b&gt;" in Path("page.html").read_text()
    assert "no place for keys" in rps.refused("sample", path, "--by", "=s", "-o", "out.txt")
    assert "several keys" in rps.refused("support", "out.csv", path)


def test_bad_keys_are_refused_with_the_fix(rps, write):
    path = write("in.jsonl", as_jsonl(records(9)))
    assert "no column 'shop' for --by" in rps.refused("sample", path, "--by", "shop")
    assert "takes single values" in rps.refused("sample", path, "--by", "items")
    assert "once" in rps.refused("sample", path, "--by", "store,Store")
    assert "no column 'store'" in rps.refused("top", write("in.txt", "a b\n"), "--by", "store")


def test_too_many_keys_are_refused_and_nearly_unique_ones_warned_of(rps, write, monkeypatch):
    path = write("in.jsonl", as_jsonl([{"id": number, "items": ["a"]} for number in range(30)]))
    assert "nearly unique" in rps.ok("sample", path, "--by", "id", "-k", 5).summary["warnings"][0]
    monkeypatch.setattr(limits, "MAX_HELD_SLOTS", 20 * (5 + limits.SLOTS_A_KEY))
    message = rps.refused("sample", path, "--by", "id", "-k", 5)
    assert "30 keys or more" in message and "--sketches" in message and "smaller -k" in message
    assert "30 sketches" in rps("sample", path, "--by", "id", "-k", 5, "--sketches", "all.parquet").err

    sampler = PatternSampler(5, by="id").update(pd.DataFrame({"id": range(15), "items": [["a"]] * 15}))
    # Only the keys of one batch are held as samples.
    assert sampler.update(pd.DataFrame({"id": range(10, 25), "items": [["a"]] * 15})).summary()["keys"] == 25
    monkeypatch.setattr(limits, "MAX_HELD_KEPT_ROWS", 10)
    with pytest.raises(InputError, match="smaller keep_rows"):
        PatternSampler(5, by="store").update(frame(20))


def test_what_takes_no_keys_refuses_them():
    with pytest.raises(TypeError, match="no use of by"):
        outlier_scores(PatternSampler().update([["a"]]), [["a"]], by="store")


@pytest.mark.slow
def test_executors_sample_thousands_of_small_keys_and_score_rows_by_theirs(spark):
    df = spark.range(6000).selectExpr("id", "id % 2 AS store", "CAST(id % 2 * 1000 + id % 50 AS double) AS amount")
    assert len(sample_dataframe(df, by="id", columns="amount")._snapshot.keys.entries) == 6000
    sampler = sample_dataframe(df, 10, by="store", columns="amount", seed=1)
    new = spark.createDataFrame([(0, 1020.0), (1, 1020.0), (None, 1020.0)], "store long, amount double")
    assert [row.score >= 100 for row in outlier_scores(sampler, new).collect()] == [True, False, True]


def test_no_rows_give_no_keys(rps, write):
    path = write("in.jsonl", as_jsonl(records(5)))
    for command in ("sample", "top", "rules"):
        run = rps.ok(command, path, "--by", "store", "--where", "at > 5")
        assert (run.patterns, run.summary["keys"]) == ([], 0) and run.summary["warnings"]


def test_a_row_is_scored_against_its_own_key(rps):
    usual = pd.DataFrame(
        {"store": ["kiosk", "mall"] * 100, "amount": [(5, 500)[row % 2] + row / 50 for row in range(200)]}
    )
    new = pd.DataFrame({"store": ["kiosk", "mall", "kiosk", "port"], "amount": [502.0, 502.0, 7.0, 7.0]})
    sampler = PatternSampler(by="store", columns="all", seed=1).update(usual)
    found = outlier_scores(sampler, new)
    assert (found["score"] >= 100).tolist() == [True, False, False, True]
    assert found["reason"][0][0][0].startswith("amount=502, usually 5")
    sampler.save("state")
    new.to_csv("new.csv", index=False)
    assert [row["score"] for row in rps.ok("outliers", "state", "new.csv").patterns] == found["score"].tolist()
    assert found["store"].tolist() == new["store"].tolist()
    assert found["reason"][3] == [["the state has no rows of this key"]]
    assert rps("outliers", "state", "new.csv").out.splitlines()[1].split()[:2] == ["0", "kiosk"]


def test_what_knows_no_keys_takes_the_rows_of_all(rps, write):
    rows = [{"store": store, "items": items} for store, items in (("a", ["x", "y"]), ("b", ["z"]))] * 30
    rps.ok("sample", write("in.jsonl", as_jsonl(rows)), "--by", "store", "--state", "state")
    assert {row["support"] for row in rps.ok("support", "state", "in.jsonl").patterns} == {30}
    assert recommend("state", [["x"]])["items"].tolist() == [["y", "z"]]
