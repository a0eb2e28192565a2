"""With no law given, the classifier finds out which patterns help."""

import json
import random
from pathlib import Path

import pytest

from rps_spark import OnlineClassifier
from rps_spark.learn import rivals, storage
from rps_spark.learn.predictor import Predictor


def noise(rng, count):
    return rng.choices("cdefghijkl", k=count)


def adjacent(rng):
    """Every row has a before b, and only their distance tells."""
    label = rng.choice(["near", "far"])
    between = 0 if label == "near" else 4
    return [[item] for item in (*noise(rng, 2), "a", *noise(rng, between), "b", *noise(rng, 6 - between))], label


def distant(rng):
    label = rng.choice(["ab", "ba"])
    return [[item] for item in (*noise(rng, 4), label[0], *noise(rng, 5), label[1], *noise(rng, 4))], label


def exclusive_or(rng):
    one, other = rng.randrange(2), rng.randrange(2)
    return [f"x={one}", f"y={other}", *noise(rng, 3)], str(one ^ other)


def single(rng):
    label = rng.choice("ab")
    return [[item] for item in rng.sample([label, *noise(rng, 5)], 6)], label


def taught(make_row, batches, rows=300, classifier=None, **options):
    rng, classifier = random.Random(batches), classifier or OnlineClassifier(k=2000, seed=1, **options)
    for _ in range(batches):
        classifier.partial_fit(*zip(*(make_row(rng) for _ in range(rows)), strict=True))
    return classifier


@pytest.mark.parametrize(("make_row", "gaps"), [(adjacent, (0, 2)), (distant, (None,)), (exclusive_or, (None,))])
def test_it_finds_the_patterns_that_tell_where_single_items_do_not(make_row, gaps):
    summary = taught(make_row, 4).summary()
    say = sum(law["share"] for law in summary["laws"] if law["measure"] == "freq" and law["max_gap"] in gaps)
    assert (summary["accuracy"][-1] > 0.97, say > 0.4) == (True, True)
    assert taught(make_row, 4, max_norm=1).summary()["accuracy"][-1] < 0.6


@pytest.mark.parametrize("model", ["huber", "mnb", "mlp"])
def test_one_batch_of_learning_is_enough_to_choose(model):
    assert taught(distant, 2, rows=600, model=model, learn=1, predict=9).summary()["average_accuracy"] > 0.9


def test_laws_that_do_not_help_rest_and_return_when_the_stream_changes():
    classifier = taught(single, 9)
    assert [law["measure"] for law in classifier.summary()["laws"]] == ["decay"]

    def ordered(rng):
        row, label = distant(rng)
        return row, label[0]

    assert taught(ordered, 3, classifier=classifier).summary()["accuracy"][-1] > 0.9


@pytest.mark.parametrize("law", [{"measure": "decay", "alpha": 0.001}, {"max_norm": 3}, {"max_gap": 1}], ids=str)
def test_a_given_law_is_the_only_one(law):
    summary = taught(distant, 2, **law).summary()
    assert (summary["laws"], summary["features"] < 100) == ([], True)


def test_a_classifier_of_the_first_release_keeps_its_one_law():
    classifier = OnlineClassifier.load(Path(__file__).parents[1] / "state" / "fixtures" / "v1-classifier")
    assert classifier.partial_fit([[1, 2], [3]] * 20, ["one", "two"] * 20).summary()["laws"] == []


def test_no_label_helps_to_predict_its_own_row():
    # Rows are so varied that long patterns tell each from all others.
    def random_label(rng):
        return [[item] for item in noise(rng, 8)], rng.randrange(2)

    assert taught(random_label, 6, rows=400).summary()["average_accuracy"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("options", [{}, {"window": 2}], ids=str)
def test_a_search_goes_on_from_its_state_as_if_it_had_never_stopped(options, tmp_path):
    classifier = taught(adjacent, 2, rows=60, **options)
    classifier.save(tmp_path)
    loaded = OnlineClassifier.load(tmp_path)
    assert len(loaded.summary()["laws"]) > 1
    assert taught(adjacent, 3, 60, loaded).summary() == taught(adjacent, 3, 60, classifier).summary()


def test_rows_that_contain_very_many_patterns_get_fewer(monkeypatch):
    monkeypatch.setattr(rivals, "_MOST_MATCHES", 30_000)
    learner = taught(distant, 1)._learner
    sizes = [rival.predictor.matrix(learner.memory.rows).nnz for rival in learner.search.rivals if rival.predictor]
    assert sizes and max(sizes) < 36_000
    assert storage.decode(storage.encode(learner)).search.rounds == 1


def test_each_voter_predicts_a_batch_once(monkeypatch):
    classifier = taught(distant, 1)
    voters = [voter.predictor for voter in classifier._learner.vote.voters]
    asked, matrix = [], Predictor.matrix
    monkeypatch.setattr(Predictor, "matrix", lambda predictor, rows: asked.append(predictor) or matrix(predictor, rows))
    taught(distant, 1, classifier=classifier)
    assert len(voters) > 1
    assert list(map(id, asked)) == list(map(id, voters))


def test_the_heaviest_patterns_of_a_label_are_those_that_give_it_away(rps, write):
    rng = random.Random(1)
    rows = (distant(rng) for _ in range(1200))
    write("in.txt", "".join(f"{label} {' '.join(item for (item,) in row)}\n" for row, label in rows))
    run = rps.ok("classify", "in.txt", "--format", "tokens", "--batch-size", 400, "--seed", 1)
    heaviest = {entry["label"]: entry["pattern"] for entry in reversed(run.summary["label_patterns"])}
    assert heaviest == {"ab": "{a} -> {b}", "ba": "{b} -> {a}"}
    assert ("{b} -> {a}" in run.out, "up to 2 items" in run.out) == (True, True)


def test_a_stream_searches_too(rps, spark, arrive):
    rng = random.Random(1)
    for _ in range(2):
        rows = (adjacent(rng) for _ in range(300))
        arrive("".join(json.dumps({"sequence": row, "label": label}) + "\n" for row, label in rows), ".jsonl")
        summary = rps.ok("classify", "in", "--state", "state", "--available-now", "--seed", 1, "-k", 2000).summary
    assert summary["accuracy"][0] > 0.95


def test_order_is_found_in_epitopes(rps, data):
    command = ("classify", data / "labeled" / "epitope.txt", "--format", "tokens", "--shuffle", "--batch-size", 250)
    summary = rps.ok(*command, "--seed", 1, "--baselines").summary
    assert summary["average_accuracy"] >= 0.87
    assert summary["baselines"]["n-gram SVM"] > 0.87 > 0.8 > summary["baselines"]["linear SVM"]
