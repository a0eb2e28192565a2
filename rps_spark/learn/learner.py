"""The online classifier's state, and what it does with a batch once that has been predicted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.learn.drift import Monitor
from rps_spark.learn.features import Features
from rps_spark.learn.fitting import Course, fit
from rps_spark.learn.influence import heaviest_patterns
from rps_spark.learn.law_search import LawSearch
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import model_for
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Predictor, Vote
from rps_spark.learn.training import Weights
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample

RECORDED_BATCHES = 10_000
_FEW_LABELS = 10


@dataclass
class Record:
    """The lists hold the latest batches; the sums cover all."""

    batches: int = 0
    labelled_rows: int = 0
    scored: int = 0
    accuracy_sum: float = 0.0
    accuracy: list[float] = field(default_factory=list)
    predicted_batches: list[int] = field(default_factory=list)
    learning_batches: list[int] = field(default_factory=list)
    drift_batches: list[int] = field(default_factory=list)

    def note(self, name: str, value: float) -> None:
        values = getattr(self, name)
        values.append(value)
        del values[:-RECORDED_BATCHES]

    def score(self, batch: int, accuracy: float) -> None:
        self.note("accuracy", accuracy)
        self.note("predicted_batches", batch)
        self.scored, self.accuracy_sum = self.scored + 1, self.accuracy_sum + accuracy

    def rescore(self, accuracies: dict[int, float]) -> None:
        """By batch, in place of all scores so far."""
        self.scored, self.accuracy_sum, self.accuracy, self.predicted_batches = 0, 0.0, [], []
        for batch, accuracy in sorted(accuracies.items()):
            self.score(batch, accuracy)


@dataclass
class Learner:
    plan: Plan
    labels: list[Any] = field(default_factory=list)
    predictor: Predictor | None = None
    weights: Weights = field(default_factory=dict)
    memory: Examples | None = None
    monitor: Monitor = field(default_factory=Monitor)
    record: Record = field(default_factory=Record)
    relearn_until: int = 0
    search: LawSearch | None = None
    """None if the law was given."""

    def __post_init__(self) -> None:
        model_for(self.plan.model)

    @staticmethod
    def new(plan: Plan, is_law_open: bool) -> "Learner":
        """A user's own estimator gives no scores that could be weighed in a vote."""
        return Learner(plan, search=LawSearch() if is_law_open and isinstance(plan.model, str) else None)

    @property
    def vote(self) -> Vote | None:
        """All that it takes to predict; None before anything has been learnt."""
        if self.predictor is None:
            return None
        return self.search.vote(self.predictor) if self.search else Vote(((self.predictor, 1.0),))

    def predict(self, rows: Rows) -> Ints | None:
        """Labels by their number."""
        return vote.predict(rows) if (vote := self.vote) else None

    def observe(
        self, rows: Rows, labels: pa.Array, predicted: Ints | None, sample: Sample, accuracy: float | None = None
    ) -> None:
        """Score the predictions, then learn if it is time. `sample` already holds the batch.

        Rows with a null label are passed over. Give the batch's `accuracy` if `rows` are only a part of it.
        """
        batch, record, known = self.record.batches, self.record, len(self.labels)
        record.batches += 1
        labelled = np.flatnonzero(labels.is_valid().to_numpy(zero_copy_only=False))
        if not len(labelled):
            return
        record.labelled_rows += len(labelled)
        rng = generator(sample.settings.seed, batch, Stage.LEARNER)
        examples, numbered = Examples(rows.take(labelled), self._numbers(labels.take(labelled))), len(self.labels)
        changed: list[int] = []
        if predicted is not None:
            correct, was_known = predicted[labelled] == examples.labels, examples.labels < known
            if self.plan.scores(batch):
                record.score(batch, float(correct.mean()) if accuracy is None else accuracy)
            changed = self.monitor.changed_labels(examples.labels[was_known], correct[was_known])
            if self.monitor.has_drifted(correct[was_known], rng) or changed:
                record.note("drift_batches", batch)
                if self.search:
                    self.search.wake_all()
                self.relearn_until = batch + (self.plan.learn or 1)
        if numbered > known and not self.plan.learns(batch):
            self.relearn_until = batch + (self.plan.learn or 1)
        if self.plan.learns(batch) or batch < self.relearn_until or self.predictor is None:
            self._learn(examples, sample, [label for label in range(known) if label not in changed], changed, rng)
            record.note("learning_batches", batch)

    def summary(self, sample: Sample) -> dict[str, Any]:
        record, model, vote = self.record, self.plan.model, self.vote
        return {
            "model": model if isinstance(model, str) else type(model).__name__,
            "labels": list(self.labels),
            "features": sum(len(voter.features) for voter, _ in vote.voters) if vote else 0,
            "average_accuracy": record.accuracy_sum / record.scored if record.scored else None,
            **{name: list(values) for name, values in vars(record).items() if isinstance(values, list)},
            "laws": self.search.laws(self.predictor, sample.settings) if self.search and self.predictor else [],
            "label_patterns": (
                heaviest_patterns(vote, self.memory, self.labels, sample.tally.names) if vote and self.memory else []
            ),
        }

    def warnings(self) -> list[str]:
        # Format 1 did not count its rows.
        rows = max(self.record.labelled_rows, len(self.memory or ()))
        if len(self.labels) <= max(rows / 2, _FEW_LABELS):
            return []
        return [
            "most rows have a label of their own, so nothing can be learnt of the labels. "
            "Check that they are classes, and not ids, amounts or each line's first item."
        ]

    def _numbers(self, labels: pa.Array) -> Ints:
        encoded = labels.dictionary_encode()
        numbers = {label: number for number, label in enumerate(self.labels)}
        distinct = [numbers.setdefault(label, len(numbers)) for label in encoded.dictionary.to_pylist()]
        self.labels = list(numbers)
        return np.array(distinct)[encoded.indices.to_numpy()]

    def _learn(
        self, batch: Examples, sample: Sample, kept: list[int], changed: list[int], rng: np.random.Generator
    ) -> None:
        examples = self.memory.without(changed).then(batch) if self.memory else batch
        course = Course(model_for(self.plan.model), examples, len(batch), len(self.labels), kept)
        if len(features := Features.of(sample)):
            if self.search:
                self.search.learn(course, self.predictor, features, sample, rng.spawn(1)[0])
            self.predictor, self.weights = fit(course, features, self.predictor, self.weights, rng)
        self.memory = examples.trimmed()
