import json
import random
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import BernoulliNB

from rps_spark import InputError, OnlineClassifier, PatternSampler
from rps_spark.learn import calibration, extra, learner, memory, storage
from rps_spark.learn.models import MODELS

every_model = pytest.mark.parametrize("model", [*MODELS, BernoulliNB()], ids=str)


def topics(labels, rng, rows=200, meaning=None, noise=range(100, 130)):
    """Synthetic rows, each with an item that gives its label away and two that do not."""
    drawn = [rng.choice(labels) for _ in range(rows)]
    return [[(meaning or {}).get(label, label), *rng.sample(noise, 2)] for label in drawn], drawn


def accuracy(classifier, rows, labels):
    return np.mean(classifier.predict(rows) == labels)


@every_model
def test_a_new_label_is_learnt_and_does_not_erase_the_old_ones(model):
    rng, classifier = random.Random(1), OnlineClassifier(model, k=2000, seed=1)
    for labels in ([0, 1], [0, 1], [0, 1], [2], [3, 2], [3], [3]):
        classifier.partial_fit(*topics(labels, rng))
    assert accuracy(classifier, *topics([0, 1, 2, 3], rng)) > 0.95


@pytest.mark.parametrize("model", MODELS)
def test_surviving_patterns_keep_their_weights_and_new_ones_inherit_none(model, monkeypatch):
    # With no rows remembered, only the weights can carry what was learnt.
    monkeypatch.setattr(memory, "MEMORY_ROWS", 0)
    rng, classifier = random.Random(1), OnlineClassifier(model, k=3000, measure="freq", max_norm=1, seed=1)
    for _ in range(3):
        classifier.partial_fit(*topics([0, 1], rng))
    before = classifier._learner.predictor
    # Unlabelled rows bring new patterns, which take most slots and every column's old place.
    classifier.partial_fit([[item] for item in range(200, 220)] * 400, [None] * 8000)
    classifier.partial_fit([[100], [100]], [0, 1])
    after = classifier._learner.predictor
    columns = after.features.columns_in(before.features)
    assert (columns < 0).sum() == 20
    assert (columns[: len(before.features)] != np.arange(len(before.features))).mean() > 0.9
    assert accuracy(classifier, *topics([0, 1], rng, noise=range(200, 220))) == 1
    new = after.model.slopes[columns < 0]
    assert np.ptp(new, axis=0).max() < 1e-9
    assert model == "mnb" or np.abs(new).max() < 1e-9


@pytest.mark.parametrize("model", ["huber", "mnb", "sgd"])
def test_drift_is_noticed_at_once_and_recovered_from(model):
    rng, classifier = random.Random(1), OnlineClassifier(model, learn=2, predict=50, k=2000, seed=1)
    for batch in range(10):
        classifier.partial_fit(*topics([0, 1, 2], rng, meaning={0: 1, 1: 0} if batch >= 6 else None))
    summary = classifier.summary()
    assert (summary["drift_batches"], summary["learning_batches"]) == ([6], [0, 1, 6, 7])
    assert summary["predicted_batches"] == list(range(2, 10))
    assert summary["accuracy"][4] < 0.5 < 0.95 < min(summary["accuracy"][5:])


def test_kswin_alone_notices_a_fall_too_mild_to_condemn_a_label():
    rng, classifier = random.Random(1), OnlineClassifier(learn=1, predict=50, k=2000, seed=1)
    for batch in range(4):
        rows, labels = topics([0, 1], rng, rows=1000)
        classifier.partial_fit(rows, [1 - label if batch == 3 and rng.random() < 0.1 else label for label in labels])
    assert classifier.summary()["drift_batches"] == [3]


def test_a_new_label_starts_learning_between_the_scheduled_batches():
    rng, classifier = random.Random(1), OnlineClassifier(learn=1, predict=3, k=2000, seed=1)
    for labels in ([0, 1], [0, 1], [0, 1, 2], [0, 1, 2], [0, 1, 2], [0, 1, 2]):
        classifier.partial_fit(*topics(labels, rng))
    summary = classifier.summary()
    assert (summary["learning_batches"], summary["predicted_batches"]) == ([0, 2, 4], [1, 2, 3, 5])


@pytest.mark.parametrize("model", ["huber", "mnb"])
def test_random_labels_score_at_chance(model):
    # Every row has an item of its own, so the least leak of a batch into its own prediction would show.
    rng, classifier = random.Random(1), OnlineClassifier(model, damping=2, seed=1)
    for batch in range(6):
        classifier.partial_fit([[batch * 500 + row, -1] for row in range(500)], [rng.randrange(2) for _ in range(500)])
    assert classifier.summary()["average_accuracy"] == pytest.approx(0.5, abs=0.04)


def test_memory_stays_bounded_as_patterns_come_and_go(monkeypatch):
    monkeypatch.setattr(memory, "MEMORY_ROWS", 500)
    monkeypatch.setattr(calibration, "_MOST_ROWS", 500)
    rng, classifier, sizes = random.Random(1), OnlineClassifier(k=300, damping=1, seed=1), []
    for batch in range(30):
        classifier.partial_fit(*topics([0, 1], rng, noise=range(1000 * batch + 2, 1000 * batch + 500)))
        sizes.append(len(storage.encode(classifier._learner)))
    assert max(sizes[20:]) < 1.2 * max(sizes[5:10])


@pytest.mark.parametrize("model", ["huber", "mnb", "mlp"])
def test_a_loaded_classifier_goes_on_as_if_it_had_never_been_saved(model, tmp_path):
    rng = random.Random(1)
    batches = [(topics([0, 1], rng)[0], topics(["a", "b", "c"][: 2 + batch // 2], rng)[1]) for batch in range(4)]
    classifier = OnlineClassifier(model, k=500, seed=1).partial_fit(*batches[0]).partial_fit(*batches[1])
    classifier.save(tmp_path)
    loaded = OnlineClassifier.load(tmp_path)
    for each in (classifier, loaded):
        each.partial_fit(*batches[2]).partial_fit(*batches[3])
    assert loaded.summary() == classifier.summary()


def test_misuse_is_refused(tmp_path):
    with pytest.raises(InputError, match="partial_fit"):
        OnlineClassifier(LogisticRegression())
    with pytest.raises(InputError, match="learnt nothing"):
        OnlineClassifier().predict([["a"]])
    with pytest.raises(InputError, match=r"2 rows and 1 label\."):
        OnlineClassifier().partial_fit([["a"], ["b"]], [0])
    with pytest.raises(InputError, match="no pickle"):
        OnlineClassifier(BernoulliNB()).save(tmp_path)


def test_sequence_patterns_beat_single_items_where_only_order_tells(rps):
    rps("generate", "--format", "tokens", "--labeled", "--rows", 4000, "--seed", 1, "--output", "in.txt")
    command = ("classify", "in.txt", "--format", "tokens", "--measure", "freq", "--seed", 1)
    single, pairs = (rps.ok(*command, "--max-norm", norm).summary["average_accuracy"] for norm in (1, 2))
    assert single < 0.55 < 0.99 < pairs


@pytest.mark.parametrize(
    ("file", "flags", "at_least"),
    [
        ("Reuters8.num", "--model mnb --damping 0.1 --learn 2 --predict 52", 0.90),
        ("Reuters8.num", "--learn 2 --predict 52", 0.94),
        ("Reuters8.num", "--prequential", 0.95),
        ("webkb.num", "--learn 2 --predict 52", 0.88),
    ],
)
def test_accuracy_on_the_papers_data(rps, data, file, flags, at_least):
    runs = [
        rps.ok("classify", data / "labeled" / file, *flags.split(), "--max-norm", 10, "--seed", seed).summary
        for seed in range(1, 6)
    ]
    assert np.mean([summary["average_accuracy"] for summary in runs]) >= at_least


def test_both_engines_predict_alike_and_write_every_row(rps, spark, write):
    rps("generate", "--labeled", "--rows", 900, "--files", 3, "--seed", 1, "--output", "in")
    write("in/unlabelled.txt", "? milk tea\n")
    command = ("classify", "in", "--batch-size", 200, "--seed", 1, "--predictions", "predicted.jsonl")
    here, there = (rps.ok(*command, "--engine", engine).summary for engine in ("local", "spark"))
    assert here == there
    rows = [json.loads(line) for line in Path("predicted.jsonl").read_text().splitlines()]
    assert (len(rows), rows[0]["prediction"], len(here["accuracy"])) == (901, None, 4)
    assert rows[-1].pop("probability") == rows[-1].pop("probabilities")["yes"] > 0.9
    assert rows[-1] == {"batch": 4, "id": None, "label": None, "prediction": "yes", "items": ["milk", "tea"]}


def test_baselines_and_the_plot(rps):
    rps("generate", "--labeled", "--rows", 600, "--seed", 1, "--output", "in.txt")
    run = rps.ok(
        "classify", "in.txt", "--batch-size", 100, "--shuffle", "--baselines", "--plot", "plot.svg", "--seed", 1
    )
    baselines = run.summary["baselines"]
    assert len(baselines) == 7
    assert baselines.pop("most frequent") < 0.6 < 0.8 < min(baselines.values())
    assert "learning batches" in Path("plot.svg").read_text()
    assert "linear SVM" in run.out


def test_a_missing_extra_is_named(rps, write, monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    outcome = rps("classify", write("in.txt", "yes a\n"))
    assert (outcome.status, "scikit-learn and river" in outcome.err, ".[learn]" in outcome.err) == (1, True, True)


def test_a_stream_learns_and_predicts_each_row_once_across_replays(rps, spark, arrive):
    rng = random.Random(1)
    for batch in range(3):
        rows, labels = topics([0, 1], rng, rows=100)
        records = [
            {"key": f"{batch}-{index}", "items": row, "label": label}
            for index, (row, label) in enumerate(zip(rows, labels, strict=True))
        ]
        arrive(
            "".join(json.dumps(record) + "\n" for record in [*records, {"key": f"open-{batch}", "items": [1]}]),
            ".jsonl",
        )
    command = (
        "classify",
        "in",
        "--state",
        "state",
        "--available-now",
        "--max-files-per-trigger",
        1,
        "--predictions",
        "predicted",
    )
    first = rps.ok(*command, "--id-col", "key", "--model", "mnb", "--seed", 1).summary
    assert (first["rows"], first["accuracy"], first["measure"]) == (303, [1, 1], "decay")

    for lost in ("checkpoint/commits/2", "checkpoint/commits/.2.crc", "snapshots/000000000002.rps"):
        Path("state", lost).unlink()
    assert rps.ok(*command).summary == first
    rows = [json.loads(line) for path in Path("predicted").glob("*/part-*") for line in path.read_text().splitlines()]
    predictions = {row["id"]: row["prediction"] for row in rows}
    assert (len(rows), len(predictions), predictions["open-0"], predictions["open-2"]) == (303, 303, None, "1")
    assert OnlineClassifier.load("state").predict([[0], [1]]).tolist() == ["0", "1"]
    assert "--model" in rps.refused(*command, "--model", "sgd")
    assert "rps classify" in rps.refused("stream", "in", "--state", "state", "--available-now")


def test_a_streams_summary_weighs_patterns_anew_only_after_learning(rps, spark, arrive, monkeypatch):
    for _ in range(4):
        arrive("yes a\nno b\n" * 20)
    weighed, heaviest = [], learner.heaviest_patterns
    monkeypatch.setattr(learner, "heaviest_patterns", lambda *arguments: weighed.append(1) or heaviest(*arguments))
    stream = ("--state", "state", "--available-now", "--max-files-per-trigger", 1)
    summary = rps.ok("classify", "in", *stream, "--learn", 1, "--predict", 2, "--max-norm", 1, "--seed", 1).summary
    # Once more for the summary at the end.
    assert (summary["learning_batches"], len(weighed)) == ([0, 3], 3)


def test_a_classifier_stored_by_the_first_release_predicts_and_goes_on_learning():
    classifier = OnlineClassifier.load(Path(__file__).parents[1] / "state" / "fixtures" / "v1-classifier")
    assert classifier.predict([[1, 7], [2, 7]]).tolist() == ["one", "two"]
    assert classifier.partial_fit([[3]] * 5, ["three"] * 5).predict([[1], [2], [3]]).tolist() == ["one", "two", "three"]


def test_a_stored_classifier_is_not_replaced_by_a_plain_sampler(tmp_path):
    OnlineClassifier().partial_fit([["a"]], [1]).save(tmp_path)
    with pytest.raises(InputError, match="holds a classifier"):
        PatternSampler().save(tmp_path)
