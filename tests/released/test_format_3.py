"""What release 0.3.0 (97fc201) stored opens whole, and goes on."""

import math
import pickle
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import rps_spark
from rps_spark import OnlineClassifier, PatternSampler
from tests.released.restoring import HERE, restore

STREAMS = HERE / "streams-0.3.0"
STORED = HERE / "stored-0.3.0"
GO_ON = ("--state", "state", "--available-now")


def estimates(sampler):
    return {"+".join(row.items): row.estimate for row in sampler.patterns().itertuples()}


def test_a_keyed_stream_goes_on(rps, spark, write, tmp_path):
    """Store A has had the orders {tea, milk} and {tea}, and store B {tea}."""
    restore("keyed", tmp_path, STREAMS)
    write("orders/day=2/0.csv", "read already")
    write("orders/day=3/0.csv", "store,order,sku\nB,4,tea\nC,5,beer\n")
    assert rps.ok("stream", "orders", *GO_ON).summary["rows"] == 5
    top = rps.ok("top", "state", "--max-norm", 1).patterns
    found = {(row["store"], *row["items"]): row["estimate"] for row in top}
    assert found == {("A", "tea"): 2, ("A", "milk"): 1, ("B", "tea"): 2, ("C", "beer"): 1}


def test_open_sessions_go_on(rps, spark, write, tmp_path):
    """Bob's session of 08:00 has closed, and Ann's of `a` at 10:00 and `b` at 10:10 is open."""
    restore("sessions", tmp_path, STREAMS)
    write("clicks/0.csv", "read already")
    write("clicks/1.csv", "user,page,at\nann,c,2024-03-25 10:20\nbob,y,2024-03-25 08:10\nend,e,2024-03-25 23:00\n")
    summary = rps.ok("stream", "clicks", *GO_ON).summary
    assert (summary["rows"], summary["late_rows"], summary["log_total"]) == (2, 1, pytest.approx(math.log(1 + 7)))


def test_a_plain_table_goes_on_with_its_cuts_and_its_columns(rps, spark, write, tmp_path):
    """Of 30 people, of whom 20 are 40 or older, and 10 live in Oslo."""
    restore("plain", tmp_path, STREAMS)
    write("people/1.csv", "age,city,spent\n99,oslo,1.5\n")
    summary = rps.ok("stream", "people", *GO_ON).summary
    assert (summary["rows"], summary["cuts"]["age"]) == (31, [40])
    found = {row["items"][0]: row["estimate"] for row in rps.ok("top", "state", "--max-norm", 1).patterns}
    assert (found["age>=40"], found["city=oslo"]) == (21, 11)
    assert rps.ok("top", "state", "--where", "age > 77").summary["rows"] == 2


def test_a_classifier_predicts_and_its_stream_goes_on_into_its_folder_of_predictions(rps, spark, write, tmp_path):
    assert OnlineClassifier.load(STREAMS / "classifier").predict([[["b"], ["a"]]]).tolist() == ["ba"]
    restore("classifier", tmp_path, STREAMS)
    earlier = write("predictions/batch-000000000001/part-00000.txt", "{}\n")
    write("labelled/2.txt", "ab a -1 b -1 -2\n")
    summary = rps.ok("classify", "labelled", *GO_ON, "--predictions", "predictions").summary
    assert (summary["rows"], summary["accuracy"][-1]) == (81, 1)
    assert earlier.exists() and Path("predictions/batch-000000000002").exists()


def test_sketches_open_and_merge():
    a, b = map(PatternSampler.from_bytes, pd.read_parquet(STORED / "sketches.parquet").sort_values("store")["sketch"])
    assert estimates(a) == {"tea": 2, "milk": 1, "milk+tea": 1}
    assert estimates(a.merge(b))["beer"] == 1


def test_a_pickled_pipeline_transforms_and_goes_on():
    pipeline = pickle.loads((STORED / "pipeline.pickle").read_bytes())
    assert pipeline[0].get_feature_names_out().tolist() == ["{a}", "{b}", "{c}"]
    assert pipeline.transform([["a", "c"]]).toarray().tolist() == [[1, 0, 1]]
    assert "{d}" in pipeline[0].partial_fit([["d"]] * 4).get_feature_names_out()


def test_a_pickled_sampler_goes_on_and_is_saved(tmp_path):
    pickle.loads((STORED / "sampler.pickle").read_bytes()).update([["b"]]).save(tmp_path / "state")
    assert estimates(PatternSampler.load(tmp_path / "state")) == {"a": 2, "b": 2, "a+b": 1}


def test_a_partition_that_was_overwritten_before_the_upgrade_is_read_again(rps, spark, write, tmp_path):
    restore("keyed", tmp_path, STREAMS)
    write("orders/day=2/again.csv", "store,order,sku\nA,3,tea\n")
    assert "day=2/again.csv has taken the place of" in rps.refused("stream", "orders", *GO_ON, "--on-change", "fail")
    assert rps.ok("stream", "orders", *GO_ON).summary["rebuilt_periods"] == 1


def test_the_default_limit_on_future_times_is_not_taken_for_a_choice(rps, spark, write, tmp_path):
    restore("sessions", tmp_path, STREAMS)
    write("clicks/1.csv", f"user,page,at\nann,c,{datetime.now(UTC) + timedelta(hours=9)}\n")
    assert "would close every session" in rps.refused("stream", "clicks", *GO_ON)


def test_two_forms_of_an_accent_become_one_item():
    sampler = rps_spark.PatternSampler.load(STORED / "accents" / "state").update([["cafe\u0301"]])
    assert sampler.patterns()[["items", "count", "estimate"]].to_numpy().tolist() == [[["caf\u00e9"], 20, 7]]


def test_a_pickled_sampler_with_keys_a_plan_and_a_condition_opens_in_todays_spelling():
    sampler = pickle.loads((STORED / "accents" / "keyed.pickle").read_bytes())
    found = rps_spark.top_patterns(sampler)
    assert found[["shop", "items", "estimate"]].to_numpy().tolist() == [
        ["a", ["drink=caf\u00e9"], 2],
        ["a", ["drink=tea"], 1],
    ]
