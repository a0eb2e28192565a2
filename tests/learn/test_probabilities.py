"""Probabilities, and the figures and warnings that say how far an accuracy can be trusted."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import precision_recall_fscore_support, roc_auc_score
from sklearn.naive_bayes import BernoulliNB

from rps_spark import InputError, OnlineClassifier
from rps_spark.learn import micro_batches, numbered_batches
from rps_spark.learn.models import MODELS

RISKS = np.array([0.05, 0.2, 0.4, 0.8])


class OnlyPredicts(BaseEstimator):
    def partial_fit(self, matrix, labels, classes):
        self.inner_ = BernoulliNB().partial_fit(matrix, labels, classes)

    def predict(self, matrix):
        return self.inner_.predict(matrix)


def customers(count, rng, risks=RISKS):
    """Rows, their labels, and each one's true chance of "yes"."""
    groups = rng.integers(len(risks), size=count)
    rows = [
        [f"group{group}", f"noise{noise}"] for group, noise in zip(groups, rng.integers(5, size=count), strict=True)
    ]
    return rows, np.where(rng.random(count) < risks[groups], "yes", "no"), risks[groups]


def as_lines(rows, labels):
    return "".join(f"{label} {' '.join(row)}\n" for row, label in zip(rows, labels, strict=True))


def predictions(path):
    files = sorted(Path(path).glob("*/*.txt")) or [Path(path)]
    return pd.DataFrame([json.loads(line) for file in files for line in file.read_text().splitlines()])


@pytest.mark.parametrize("model", [*MODELS, BernoulliNB(), SGDClassifier(average=True), OnlyPredicts()], ids=str)
def test_every_model_gives_calibrated_probabilities(model):
    rng = np.random.default_rng(1)
    classifier = OnlineClassifier(model, k=200, max_norm=1, seed=1)
    for _ in range(4):
        classifier.partial_fit(*customers(1000, rng)[:2])
    rows, _, chances = customers(2000, rng)
    found = classifier.predict_proba(rows)
    assert classifier.classes_.tolist() == ["no", "yes"] and np.allclose(found.sum(axis=1), 1)
    assert (classifier.classes_[found.argmax(axis=1)] == classifier.predict(rows)).all()
    # The last steps of these throw their scores about, which no earlier batch can show.
    is_erratic = model in ("perceptron", "pac", "sgd")
    assert abs(found[:, 1].mean() - chances.mean()) < (0.15 if is_erratic else 0.03)
    if model in ("huber", "mnb", "mlp"):
        assert np.abs(found[:, 1] - chances).mean() < 0.05


def test_one_batch_is_enough_and_columns_follow_the_sorted_labels():
    rng = np.random.default_rng(1)
    rows, labels, chances = customers(6000, rng, RISKS / 8)
    classifier = OnlineClassifier(seed=1).partial_fit([["first"], *rows], [3, *np.where(labels == "yes", 2, 7)])
    found = classifier.predict_proba(rows)
    assert classifier.classes_.tolist() == [2, 3, 7]
    assert abs(found[:, 0].mean() - chances.mean()) < 0.015
    assert classifier.predict_proba([]).shape == (0, 3)


def test_probabilities_recover_when_the_labels_change_places():
    rng = np.random.default_rng(1)
    classifier = OnlineClassifier(max_norm=1, seed=1)
    for risks in [np.array([0.05, 0.95])] * 4 + [np.array([0.95, 0.05])] * 2:
        classifier.partial_fit(*customers(1000, rng, risks)[:2])
    assert classifier.predict_proba([["group0", "noise1"]])[0, 1] == pytest.approx(0.95, abs=0.04)


def test_there_is_no_probability_before_learning_and_a_sole_label_is_certain():
    with pytest.raises(InputError, match="learnt nothing"):
        OnlineClassifier().predict_proba([["a"]])
    for model in ("huber", BernoulliNB()):
        assert OnlineClassifier(model).partial_fit([["a"]] * 40, ["x"] * 40).predict_proba([["b"]]).tolist() == [[1]]


def test_no_label_bears_on_its_own_batchs_probabilities(rps, write):
    rows, labels, _ = customers(900, np.random.default_rng(1))
    found = []
    for last in (labels[600:], ["yes"] * 300):
        path = write("in.txt", as_lines(rows, [*labels[:600], *last]))
        rps.ok("classify", path, "--batch-size", 300, "--seed", 1, "--predictions", "p.jsonl")
        found.append(predictions("p.jsonl")["probabilities"].tolist())
    assert found[0] == found[1] and found[0][299] is None and found[0][300].keys() == {"yes", "no"}


def test_a_stored_classifier_goes_on_as_one_that_was_not_stored(tmp_path):
    rng = np.random.default_rng(1)
    classifier = OnlineClassifier("mnb", seed=1)
    for _ in range(3):
        classifier.partial_fit(*customers(300, rng)[:2])
    classifier.save(tmp_path)
    rows, labels, _ = customers(300, rng)
    both = [each.partial_fit(rows, labels) for each in (classifier, OnlineClassifier.load(tmp_path))]
    assert (both[0].predict_proba(rows) == both[1].predict_proba(rows)).all()
    assert both[0].summary()["label_scores"] == both[1].summary()["label_scores"]


def assert_scores_are_those_of(lines, summary):
    lines = lines.dropna(subset=["label", "prediction"])
    labels = list(summary["label_scores"])
    figures = precision_recall_fscore_support(lines["label"], lines["prediction"], labels=labels, zero_division=np.nan)
    expected = pd.DataFrame({"rows": figures[3], "precision": figures[0], "recall": figures[1]}, labels, dtype=float)
    pd.testing.assert_frame_equal(pd.DataFrame(summary["label_scores"], dtype=float).T, expected)
    assert summary["majority_accuracy"] == pytest.approx(lines["label"].value_counts(normalize=True).max())
    for line in lines.itertuples():
        assert line.probability == line.probabilities[line.prediction] == max(line.probabilities.values())
        assert sum(line.probabilities.values()) == pytest.approx(1, abs=1e-6)


def test_precision_and_recall_are_those_of_the_predictions(rps, write, engine, monkeypatch):
    monkeypatch.setattr(numbered_batches, "TRAINING_ROWS", 100)
    rows, labels, _ = customers(900, np.random.default_rng(1))
    path = write("in.txt", as_lines(rows, labels) + 'say"\\ group0\n? group1\n')
    run = rps.ok("classify", path, "--batch-size", 400, "--max-norm", 1, "--predictions", "p.jsonl", *engine)
    assert_scores_are_those_of(predictions("p.jsonl"), run.summary)
    assert run.summary["label_scores"]['say"\\'] == {"rows": 1, "precision": None, "recall": 0}


@pytest.mark.slow
def test_a_stream_scores_all_its_rows_though_it_learns_from_some(rps, spark, arrive, monkeypatch):
    monkeypatch.setattr(micro_batches, "TRAINING_ROWS", 200)
    rng = np.random.default_rng(1)
    for _ in range(2):
        arrive(as_lines(*customers(1200, rng, RISKS / 8)[:2]))
        run = rps.ok("classify", "in", "--state", "state", "--available-now", "--max-norm", 1, "--predictions", "p")
    assert_scores_are_those_of(predictions("p"), run.summary)
    assert "no better than the majority" in run.err and "no better than the majority" in run.summary["warnings"][0]


def test_a_rare_label_is_warned_of_and_can_be_ranked(rps, write):
    rows, labels, _ = customers(6000, np.random.default_rng(1), RISKS / 8)
    outcome = rps("classify", write("in.txt", as_lines(rows, labels)), "--seed", 1, "--predictions", "p.jsonl")
    assert "no better than the majority" in outcome.err and "hardly ever catches 'yes' (0 of" in outcome.err
    assert "the majority's accuracy 0.95" in outcome.out and "0.000  yes" in outcome.out
    lines = predictions("p.jsonl").dropna(subset="probability")
    assert roc_auc_score(lines["label"] == "yes", lines["probabilities"].str["yes"]) > 0.65


def test_few_rows_are_warned_of_and_a_good_model_is_not():
    rng = np.random.default_rng(1)
    classifier = OnlineClassifier(seed=1)
    for count in (500, 20):
        classifier.partial_fit(*customers(count, rng)[:2])
    assert "only 20 rows" in classifier.summary()["warnings"][0]
    assert classifier.partial_fit(*customers(1000, rng)[:2]).summary()["warnings"] == []


def test_telcos_customers_are_ranked_and_their_churn_is_foreseen(rps, data):
    path = data / "plain/telco-churn.csv"
    rps.ok("classify", path, "--columns", "all", "--label-col", "Churn", "--seed", 1, "--predictions", "p.jsonl")
    lines = predictions("p.jsonl").dropna(subset="probability")
    churned = lines["label"] == "Yes"
    chances = lines["probabilities"].str["Yes"]
    assert roc_auc_score(churned, chances) >= 0.83 and abs(chances.mean() - churned.mean()) <= 0.02
