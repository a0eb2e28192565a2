"""The online classifier's state, and what it does with a batch once that has been predicted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.learn.drift import Monitor
from rps_spark.learn.features import Features
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import model_for
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Predictor, rarity, scaled
from rps_spark.learn.training import Lesson, Weights, train
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample

RECORDED_BATCHES = 10_000


@dataclass
class Record:
    """The lists hold the latest batches; the sums cover all."""

    batches: int = 0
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

    def __post_init__(self) -> None:
        model_for(self.plan.model)

    def predict(self, rows: Rows) -> Ints | None:
        """Labels by their number, or None before anything has been learnt."""
        return self.predictor.predict(rows) if self.predictor else None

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
        rng = generator(sample.settings.seed, batch, Stage.LEARNER)
        examples, numbered = Examples(rows.take(labelled), self._numbers(labels.take(labelled))), len(self.labels)
        changed: list[int] = []
        if predicted is not None:
            correct, was_known = predicted[labelled] == examples.labels, examples.labels < known
            if self.plan.scores(batch):
                self._score(batch, float(correct.mean()) if accuracy is None else accuracy)
            changed = self.monitor.changed_labels(examples.labels[was_known], correct[was_known])
            if self.monitor.has_drifted(correct[was_known], rng) or changed:
                record.note("drift_batches", batch)
                self.relearn_until = batch + (self.plan.learn or 1)
        if numbered > known and not self.plan.learns(batch):
            self.relearn_until = batch + (self.plan.learn or 1)
        if self.plan.learns(batch) or batch < self.relearn_until or self.predictor is None:
            self._learn(examples, sample, [label for label in range(known) if label not in changed], changed, rng)
            record.note("learning_batches", batch)

    def summary(self) -> dict[str, Any]:
        record, model = self.record, self.plan.model
        return {
            "model": model if isinstance(model, str) else type(model).__name__,
            "labels": list(self.labels),
            "features": len(self.predictor.features) if self.predictor else 0,
            "average_accuracy": record.accuracy_sum / record.scored if record.scored else None,
            **{name: list(values) for name, values in vars(record).items() if isinstance(values, list)},
        }

    def _numbers(self, labels: pa.Array) -> Ints:
        encoded = labels.dictionary_encode()
        numbers = {label: number for number, label in enumerate(self.labels)}
        distinct = [numbers.setdefault(label, len(numbers)) for label in encoded.dictionary.to_pylist()]
        self.labels = list(numbers)
        return np.array(distinct)[encoded.indices.to_numpy()]

    def _score(self, batch: int, accuracy: float) -> None:
        self.record.note("accuracy", accuracy)
        self.record.note("predicted_batches", batch)
        self.record.scored, self.record.accuracy_sum = self.record.scored + 1, self.record.accuracy_sum + accuracy

    def _learn(
        self, batch: Examples, sample: Sample, kept: list[int], changed: list[int], rng: np.random.Generator
    ) -> None:
        examples = self.memory.without(changed).then(batch) if self.memory else batch
        features, model = Features.of(sample), model_for(self.plan.model)
        if len(features):
            matrix = features.matrix(examples.rows)
            scale = rarity(matrix) if model.is_scaled else None
            earlier = features.columns_in(self.predictor.features) if self.predictor else np.full(len(features), -1)
            remembered = len(examples) - len(batch) if self.predictor else 0
            lesson = Lesson(scaled(matrix, scale), examples.labels, remembered, len(self.labels), earlier, kept)
            fitted, self.weights = train(model, self.weights, lesson, rng)
            self.predictor = Predictor(features, scale, fitted)
        self.memory = examples.trimmed()
