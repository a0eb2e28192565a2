"""What each release offered, and what 0.1.0 (6197d08) and 0.2.0 (e88d166) stored. The files here never change."""

import inspect
import json
import math
import pickle
from functools import reduce

import pytest

import rps_spark
from rps_spark.cli import main
from rps_spark.cli import rps as commands
from tests.examples import parquet
from tests.released.restoring import HERE, restore

SURFACES = {path.stem.removeprefix("surface-"): json.loads(path.read_text()) for path in sorted(HERE.glob("surface-*"))}
STORED = HERE / "stored-0.2.0"
# Each has its upgrade step in docs/changelog.md.
CHANGED_DEFAULTS = {("association_rules", "sort")}


def each_of(part):
    return [(release, name) for release, surface in SURFACES.items() for name in surface[part]]


@pytest.mark.parametrize(("release", "name"), each_of("calls"))
def test_every_name_takes_the_arguments_that_it_took(release, name):
    function = reduce(getattr, name.split("."), rps_spark)
    parameters = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    released = SURFACES[release]["calls"][name]
    for place, (argument, kind, *default) in enumerate(released):
        assert kind == "keyword" or list(parameters)[place] == argument
        if (name, argument) in CHANGED_DEFAULTS:
            continue
        # JSON has no tuples.
        assert default in ([], [parameters[argument].default], [[]] if parameters[argument].default == () else [])
    known = {argument for argument, *_ in released}
    new = [each for name, each in parameters.items() if name not in known and each.kind != each.VAR_KEYWORD]
    assert all(each.default is not each.empty for each in new)


@pytest.mark.parametrize(("name", "keywords"), SURFACES["0.3.0"]["keywords"].items())
def test_every_function_honours_the_options_that_it_honoured(name, keywords):
    assert set(keywords) <= inspect.signature(getattr(rps_spark, name)).parameters.keys()


@pytest.mark.parametrize(("release", "command"), each_of("flags"))
def test_every_flag_is_still_there(release, command):
    flags = {flag for param in commands.commands[command].params for flag in param.opts}
    # A stream has only one engine.
    removed = {"--engine"} if command == "stream" else set()
    assert set(SURFACES[release]["flags"][command]) - removed <= flags


def test_the_errors_and_the_entry_point_are_as_documented():
    assert issubclass(rps_spark.StateError, rps_spark.InputError) and issubclass(rps_spark.InputError, ValueError)
    assert main(["--version"]) == 0
    with pytest.raises(TypeError, match="max_norm"):
        rps_spark.PatternSampler(max_nrom=2)
    (row,) = rps_spark.PatternSampler(on_bad_row="skip").update([{"a": -1}]).rejected
    assert row._fields == ("source", "place", "reason", "text")


@pytest.mark.parametrize("is_committed", [True, False])
def test_a_stream_of_text_goes_on_from_its_checkpoint(rps, spark, write, tmp_path, is_committed):
    state = restore("text", tmp_path)
    if not is_committed:
        (state / "checkpoint/commits/1").unlink()
        (state / "snapshots/000000000001.rps").unlink()
    for number, content in enumerate(("a b\n", "b c d\n", "e\n")):
        write(f"text/{number}.txt", content)
    summary = rps.ok("stream", "text", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["k"]) == (3, 50)
    assert summary["log_total"] == pytest.approx(math.log(3 * math.exp(-2) + 7 / math.e + 1))


def test_a_stream_of_parquet_goes_on_and_takes_the_subfolder_that_it_had_missed(rps, spark, write, tmp_path):
    restore("orders", tmp_path)
    write("orders/0.parquet", parquet({"order": [1, 1, 2], "sku": [7, 8, 7]}))
    write("orders/late/1.parquet", parquet({"order": [3], "sku": [9]}))
    summary = rps.ok("stream", "orders", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["log_total"]) == (3, pytest.approx(math.log(4 / math.e + 1)))


def test_a_sample_opens_whole_and_goes_on(rps):
    """Of the lines `a b x`, `a c`, `b c x` and `a b`, without x."""
    sampler = rps_spark.PatternSampler.load(STORED / "sample")
    estimates = {"".join(row.items): row.estimate for row in sampler.patterns().itertuples()}
    assert estimates == {"a": 3, "b": 3, "ab": 2, "c": 2, "ac": 1, "bc": 1}
    assert rps.ok("top", STORED / "sample", "--min-norm", 2, "-n", 1).patterns[0]["items"] == ["a", "b"]
    assert sampler.update([["d", "x"]]).summary()["log_total"] == pytest.approx(math.log(12 + 1))


def test_a_stream_with_a_window_goes_on(rps, spark, write, tmp_path):
    restore("window", tmp_path, HERE / "streams-0.2.0")
    for number, content in enumerate(("a b\n", "b c d\n", "e\n")):
        write(f"text/{number}.txt", content)
    summary = rps.ok("stream", "text", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["kept_rows"]) == (3, 2)
    assert summary["log_total"] == pytest.approx(math.log(7 + 1))


def test_a_stream_of_a_plain_table_goes_on_with_its_cuts(rps, spark, write, tmp_path):
    """Of 30 people, of whom 18 are 40 or older, 10 live in Oslo, and 3 have no age."""
    restore("plain", tmp_path, HERE / "streams-0.2.0")
    write("people/0.csv", "read already")
    write("people/1.csv", "age,city,member\n99,oslo,yes\n")
    summary = rps.ok("stream", "people", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["cuts"]) == (31, {"age": [40]})
    estimates = {row["items"][0]: row["estimate"] for row in rps.ok("top", "state", "--max-norm", 1).patterns}
    assert (estimates["age>=40"], estimates["city=oslo"]) == (19, 11)


def test_a_classifier_predicts_and_goes_on_learning():
    rows = [[["a"], ["b"]], [["b"], ["a"]]]
    classifier = rps_spark.OnlineClassifier.load(STORED / "classifier")
    assert classifier.predict(rows).tolist() == ["ab", "ba"]
    assert classifier.predict_proba(rows).argmax(axis=1).tolist() == [0, 1]
    summary = classifier.partial_fit(rows, ["ab", "ba"]).summary()
    assert summary["label_scores"]["ab"] == {"rows": 1, "precision": 1, "recall": 1}
    assert (summary["batches"], summary["accuracy"][-1]) == (3, 1)


def test_a_spark_ml_model_keeps_its_features_and_its_gap(spark):
    model = rps_spark.PatternFeaturizerModel.load(str(STORED / "spark-model"))
    assert model.featureNames() == ["{a} -> {b} -> {c}", "{b} -> {c}", "{a}", "{c}", "{a} -> {b}", "{b}"]
    frame = spark.createDataFrame([([["a"], ["x"], ["b"], ["c"]],)], "steps array<array<string>>")
    assert model.transform(frame).first().features.toArray().tolist() == [0, 1, 1, 1, 0, 1]


def test_a_pickled_transformer_transforms_and_goes_on():
    features = pickle.loads((STORED / "features.pickle").read_bytes())
    assert features.get_feature_names_out().tolist() == ["{b}", "{a, b}", "{c}", "{a}"]
    assert features.transform([["a", "c"]]).toarray().tolist() == [[0, 0, 1, 1]]
    assert "{d}" in features.partial_fit([["d"]] * 4).get_feature_names_out()


@pytest.mark.slow
def test_sessions_that_were_open_in_sparks_checkpoint_go_on(rps, spark, write, tmp_path, monkeypatch):
    """One session has closed, and one of `a` at 10:00 and `b` at 10:10 is open."""
    state = restore("sessions", tmp_path, HERE / "streams-0.2.0")
    command = ("stream", "clicks", "--state", "state", "--available-now")
    write("clicks/0.csv", "read already")
    assert "use a new --state" in rps.refused(*command, "--max-session-lines", 9)
    lines = "user,page,at\nann,c,2024-03-25 10:20\n"
    path = write("clicks/at 10:20.csv", lines)
    with monkeypatch.context() as patch:
        patch.setattr("rps_spark.spark.streaming.checkpointed_sessions.heap_per_task", lambda _: 100)
        assert "10:20.csv is too large" in rps.refused(*command)
        # The run ends between the snapshot and Spark's commit.
        patch.setattr("rps_spark.spark.streaming.checkpointed_sessions.heap_per_task", lambda _: 1 << 30)
        patch.setattr("rps_spark.spark.streaming.batch_sink.BatchSink.publish", None)
        assert rps(*command).status == 1
    path.unlink()
    assert "10:20.csv is gone" in rps.refused(*command)
    path.write_text(lines)
    write("clicks/2.csv", "user,page,at\nend,e,2024-03-25 23:00\nold,l,2024-03-25 01:00\n")
    summary = rps.ok(*command).summary
    assert "the key old" in "".join(path.read_text() for path in state.glob("rejected/*"))
    assert (summary["rows"], summary["log_total"]) == (2, pytest.approx(math.log(1 + 7)))
    assert not (state / "sessions").exists()


def test_the_open_sessions_of_format_3_go_on(rps, spark, write, tmp_path):
    """From the same lines as those of release 0.2.0."""
    restore("v3-sessions", tmp_path, HERE.parent / "state" / "fixtures")
    write("clicks/0.csv", "read already")
    write("clicks/1.csv", "user,page,at\nann,c,2024-03-25 10:20\nend,e,2024-03-25 23:00\n")
    summary = rps.ok("stream", "clicks", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["log_total"]) == (2, pytest.approx(math.log(1 + 7)))


def test_format_4_knows_its_files_and_the_sessions_that_have_ended(rps, spark, write, tmp_path):
    """Bob's session of 08:00 has closed, and Ann's of `a` at 10:00 and `b` at 10:10 is open."""
    restore("v4-sessions", tmp_path, HERE.parent / "state" / "fixtures")
    command = ("stream", "clicks", "--state", "state", "--available-now")
    write("clicks/0.csv", "other lines")
    assert "0.csv was written again" in rps.refused(*command, "--on-change", "fail")
    write("clicks/0.csv", "user,page,at\nbob,x,2024-03-25 08:00\nann,a,2024-03-25 10:00\nann,b,2024-03-25 10:10\n")
    write("clicks/1.csv", "user,page,at\nbob,y,2024-03-25 08:10\ncat,z,2024-03-25 08:10\nend,e,2024-03-25 23:00\n")
    summary = rps.ok(*command).summary
    assert (summary["rows"], summary["late_rows"], summary["log_total"]) == (3, 1, pytest.approx(math.log(1 + 3 + 1)))
