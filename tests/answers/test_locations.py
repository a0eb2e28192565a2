"""Python's functions take paths, tables and state folders, and answer as their commands do."""

import pickle
import pickletools
from pathlib import Path

import pytest

import rps_spark
from rps_spark import InputError, PatternSampler, top_patterns

LONG = {"group_by": "order", "item_col": "sku"}
FLAGS = ("--group-by", "order", "--item-col", "sku")


@pytest.fixture
def orders(rps, write):
    write("in/a.csv", "order,sku\n1,tea\n1,milk\n2,tea\n2,milk\n")
    write("in/b.csv", "sku;order\nmalt;3\n")
    rps.ok("sample", "in", *FLAGS, "--state", "state")


@pytest.mark.parametrize("source", ["in", Path("in"), "in/*.csv", ["in/a.csv", "in/b.csv"], [Path("in")]])
def test_a_location_gives_what_the_command_gives(rps, orders, source):
    assert top_patterns(source, **LONG).to_dict("records") == rps.ok("top", "in", *FLAGS).patterns


def test_a_states_folder_is_a_source(rps, orders):
    assert top_patterns("state").to_dict("records") == rps.ok("top", "state").patterns
    assert rps_spark.association_rules("state")["confidence"].tolist() == [1, 1]
    assert rps_spark.compare_rows("in/b.csv", against="state")["difference"].abs().max() == pytest.approx(2 / 3)


def test_every_function_of_rows_takes_a_path(orders):
    assert rps_spark.with_support([["tea"]], "in", **LONG)["support"].tolist() == [2]
    assert sorted(rps_spark.with_support("state", "in/a.csv", **LONG)["support"]) == [0, 2, 2, 2]
    assert rps_spark.rows_containing("out.jsonl", ["malt"])["items"].tolist() == [["malt"]]
    assert rps_spark.group_rows("in", **LONG)["order"].tolist() == ["1", "2", "3"]
    assert rps_spark.outlier_scores("state", "in")["id"].tolist() == ["1", "2", "3"]
    assert rps_spark.recommend("state", "in")["id"].tolist() == ["1", "2", "3"]
    assert len(rps_spark.sketch_by("in", "sku", k=5, **LONG)) == 3
    assert rps_spark.sample_dataframe("in", **LONG).summary()["rows"] == 3


def test_each_update_may_come_in_another_format(rps, write):
    sampler = PatternSampler().update(write("a.txt", "tea milk\n")).update(write("b.csv", "green tea,milk\nmilk\n"))
    found = top_patterns(sampler.update([["milk"]]), max_norm=1)
    assert dict(zip(found["items"].sum(), found["estimate"], strict=True)) == {"milk": 4, "tea": 1, "green tea": 1}


def test_lines_of_text_are_not_taken_for_paths(orders):
    assert top_patterns(["http://a.example/x", "in"], format="itemsets").attrs["rows"] == 2


def test_errors_name_keywords(orders):
    with pytest.raises(InputError, match="group_by='COL'"):
        top_patterns("in")
    with pytest.raises(InputError, match="no such file"):
        top_patterns("missing.csv")
    with pytest.raises(InputError, match="belongs to a state"):
        PatternSampler().update("state")


def test_a_table_is_read_through_the_programs_session(spark):
    spark.createDataFrame([(["tea"],), (["tea", "jam"],)], "items array<string>").createOrReplaceTempView("carts")
    assert top_patterns("table:carts", 1)["support"].tolist() == [2]


def test_a_stream_follows_a_location_and_the_command_goes_on_from_it(spark, rps, orders, write):
    rps_spark.sample_stream("in", "stream", available_now=True, **LONG).awaitTermination()
    assert top_patterns("stream").equals(top_patterns("state"))
    write("in/c.csv", "order,sku\n4,tea\n")
    assert rps.ok("stream", "in", "--state", "stream", "--available-now").summary["rows"] == 4
    with pytest.raises(InputError, match="state='in/state' lies within the input"):
        rps_spark.sample_stream("in", "in/state")
    Path("empty").mkdir()
    for _ in range(2):
        with pytest.raises(InputError, match="no new rows"):
            rps_spark.sample_stream("empty", "other")


def test_models_take_files_as_they_take_their_rows(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, labels = [["tea", "milk"], ["beer"]] * 20, ["day", "night"] * 20
    write("rows/a.txt", "# baskets\n" + "tea milk\n\nbeer\n" * 10)
    write("rows/b.txt", "tea milk\nbeer\n" * 10)
    features = rps_spark.PatternFeatures(seed=1).fit("rows")
    assert features.transform("rows").toarray().tolist() == features.transform(rows).toarray().tolist()
    assert sorted(features.get_feature_names_out()) == ["{beer}", "{milk, tea}", "{milk}", "{tea}"]
    classifier = rps_spark.OnlineClassifier(seed=1).partial_fit("rows", labels)
    asked = write("asked.jsonl", '{"items": ["beer"]}\n{"items": []}\n{"items": ["tea", "milk"]}\n')
    assert classifier.predict(asked).tolist()[::2] == ["night", "day"]
    with pytest.raises(InputError, match="without Spark"):
        classifier.predict("table:carts")


def test_features_of_a_plain_tables_file_keep_the_fitted_ranges(write):
    features = rps_spark.PatternFeatures(columns="age", cuts={"age": [30]}).fit(write("a.csv", "age\n20\n40\n"))
    found = features.transform(write("b.csv", "x;age\n1;29,5\n"))
    assert features.get_feature_names_out()[found.indices].tolist() == ["{age<30}"]


def test_a_streams_refusal_is_our_own_error(spark, write, tmp_path):
    write("in/a.json", '{"items": ["tea"], "utilities": [-1]}\n')
    frame = spark.readStream.schema("items array<string>, utilities array<double>").json(str(tmp_path / "in"))
    query = rps_spark.sample_stream(frame, tmp_path / "state", available_now=True)
    with pytest.raises(InputError, match="cannot be negative"):
        query.awaitTermination()


@pytest.mark.parametrize("by", [None, "sku"])
def test_a_pickle_names_no_class_but_the_samplers(orders, by):
    sampler = PatternSampler(k=20, seed=1, by=by, **LONG).update("in")
    pickled = pickle.dumps(sampler)
    names = {text for _, text, _ in pickletools.genops(pickled) if str(text).startswith("rps_spark")}
    assert names == {"rps_spark.answers.sampler"}
    assert pickle.loads(pickled).update("in").patterns().equals(sampler.update("in").patterns())
