"""The online classifier's state, and what it does with a batch once that has been predicted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.learn.calibration import Calibrator
from rps_spark.learn.drift import DriftMonitor
from rps_spark.learn.features import Features
from rps_spark.learn.fitting import TrainingSet, fit
from rps_spark.learn.history import History
from rps_spark.learn.holdout import Holdout
from rps_spark.learn.influence import heaviest_patterns
from rps_spark.learn.label_counts import LabelCounts
from rps_spark.learn.law_search import LawSearch
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import model_for
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Predictions, Predictor, Vote, Voter
from rps_spark.learn.training import Weights
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample

_FEW_LABELS = 10
_ROWS_FOR_HOLDOUT = 30


@dataclass
class Learner:
    """An online classifier without its reservoir. Within it, a label goes by its index in `labels`."""

    plan: Plan
    labels: list[Any] = field(default_factory=list)
    predictor: Predictor | None = None
    """The main law's. None before anything has been learnt."""
    weights: Weights = field(default_factory=dict)
    memory: Examples | None = None
    monitor: DriftMonitor = field(default_factory=DriftMonitor)
    history: History = field(default_factory=History)
    relearn_until: int = 0
    """Batches before this one are learnt from, whatever the plan says."""
    search: LawSearch | None = None
    """None if the law was given."""
    calibrator: Calibrator = field(default_factory=Calibrator)

    def __post_init__(self) -> None:
        # To refuse an unknown model at once.
        model_for(self.plan.model)

    @staticmethod
    def new(plan: Plan, is_law_open: bool) -> "Learner":
        """Make a learner that has learnt nothing, and that searches for a law if that is open."""
        # A user's own estimator is fitted anew for each batch, which is too slow to do for several laws.
        searches = is_law_open and isinstance(plan.model, str)
        return Learner(plan, search=LawSearch() if searches else None)

    @property
    def vote(self) -> Vote | None:
        """All that it takes to predict; None before anything has been learnt."""
        if self.predictor is None:
            return None
        voters = self.search.voters(self.predictor) if self.search else (Voter(self.predictor, 1.0),)
        return Vote(voters, self.calibrator.calibration)

    def predict(self, rows: Rows) -> Predictions | None:
        """Predict the label of each row. Return None before anything has been learnt."""
        vote = self.vote
        return vote.predict(rows) if vote else None

    def observe(
        self,
        rows: Rows,
        labels: pa.Array,
        predictions: Predictions | None,
        sample: Sample,
        counts: LabelCounts | None = None,
    ) -> None:
        """Score what `predict` gave for a batch, then learn from it if it is time. `sample` already holds the batch.

        Rows with a null label are passed over. Give the batch's `counts` if `rows` are only a part of it.
        """
        batch = self.history.batches
        self.history.batches += 1
        labelled = np.flatnonzero(labels.is_valid().to_numpy(zero_copy_only=False))
        if not len(labelled):
            return
        self.history.labelled_rows += len(labelled)
        rng = generator(sample.settings.seed, batch, Stage.LEARNER)
        known_labels = len(self.labels)
        examples = Examples(rows.take(labelled), self._number_labels(labels.take(labelled)))

        changed_labels: list[int] = []
        if predictions is not None:
            if self.plan.scores(batch):
                self.history.note_score(batch, counts or LabelCounts.of(labels, predictions.labels, self.labels))
            predictions = predictions.take(labelled)
            # What is watched is the model. Its calibration may give up a rare label on purpose.
            correct = predictions.scores.argmax(axis=1) == examples.labels
            # A new label could not have been predicted, so it is no sign of drift.
            was_known = examples.labels < known_labels
            changed_labels = self._watch_for_drift(batch, examples.labels[was_known], correct[was_known], rng)
        if len(self.labels) > known_labels and not self.plan.learns(batch):
            self._relearn_from(batch)

        if self.plan.learns(batch) or batch < self.relearn_until or self.predictor is None:
            self._learn(self._training_set(examples, known_labels, changed_labels), predictions, sample, rng)
            # The scores of a model that has just failed say nothing of the one that replaces it.
            if predictions is not None and not changed_labels:
                self.calibrator.learn(predictions.scores, examples.labels)
            self.history.note_learning(batch)

    def summary(self, sample: Sample, label_patterns: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """Return the classifier's part of a summary. Give its `label_patterns` if they are known already."""
        model = self.plan.model
        vote = self.vote
        return {
            "model": model if isinstance(model, str) else type(model).__name__,
            "labels": list(self.labels),
            "features": sum(len(voter.predictor.features) for voter in vote.voters) if vote else 0,
            **self.history.summary(),
            "laws": self.search.laws(self.predictor, sample.settings) if self.search and self.predictor else [],
            "label_patterns": self.label_patterns(sample.tally.names) if label_patterns is None else label_patterns,
        }

    def label_patterns(self, item_names: dict[str, str]) -> list[dict[str, Any]]:
        """List each label's heaviest patterns. It takes a pass over the memory, and they change only by learning."""
        vote = self.vote
        if vote is None or not self.memory:
            return []
        return heaviest_patterns(vote, self.memory, self.labels, item_names)

    def warnings(self) -> list[str]:
        """Return all that the user should beware of."""
        return self.label_warnings() or self.history.label_counts.warnings()

    def label_warnings(self) -> list[str]:
        """Warn of labels that cannot be learnt, which is worth saying before the run is over."""
        # Format 1 did not count its rows.
        rows = max(self.history.labelled_rows, len(self.memory or ()))
        if len(self.labels) <= max(rows / 2, _FEW_LABELS):
            return []
        return [
            "most rows have a label of their own, so nothing can be learnt of the labels. "
            "Check that they are classes, and not ids, amounts or each line's first item."
        ]

    def _number_labels(self, labels: pa.Array) -> Ints:
        """Return each label's number. A new label is given the next one."""
        encoded = labels.dictionary_encode()
        numbers = {label: number for number, label in enumerate(self.labels)}
        distinct = [numbers.setdefault(label, len(numbers)) for label in encoded.dictionary.to_pylist()]
        self.labels = list(numbers)
        return np.array(distinct)[encoded.indices.to_numpy()]

    def _watch_for_drift(self, batch: int, labels: Ints, correct: Flags, rng: np.random.Generator) -> list[int]:
        """Start to relearn if predictions have got worse. Return the labels of which what was learnt has failed."""
        changed_labels = self.monitor.changed_labels(labels, correct)
        has_drifted = self.monitor.has_drifted(correct, rng)
        if has_drifted or changed_labels:
            self.history.note_drift(batch)
            self._relearn_from(batch)
            self.calibrator.defer_to_vote()
            if self.search:
                self.search.wake_all()
        if changed_labels:
            self.calibrator = Calibrator()
        return changed_labels

    def _relearn_from(self, batch: int) -> None:
        self.relearn_until = batch + (self.plan.learn or 1)

    def _training_set(self, new: Examples, known_labels: int, changed_labels: list[int]) -> TrainingSet:
        """Put the remembered rows before the new ones. The rows and the weights of changed labels are forgotten."""
        examples = self.memory.without(changed_labels).followed_by(new) if self.memory else new
        kept_labels = [label for label in range(known_labels) if label not in changed_labels]
        return TrainingSet(model_for(self.plan.model), examples, len(new), len(self.labels), kept_labels)

    def _learn(
        self, training: TrainingSet, predictions: Predictions | None, sample: Sample, rng: np.random.Generator
    ) -> None:
        features = Features.of(sample)
        if len(features):
            holdout = None
            if self.search:
                holdout = self.search.learn(training, predictions, features, sample, rng.spawn(1)[0])
            self.predictor, self.weights = fit(training, features, self.predictor, self.weights, rng)
            if predictions is None and len(training.examples) >= _ROWS_FOR_HOLDOUT:
                self._calibrate_first(holdout or Holdout.random_third(training, rng), rng)
        self.memory = training.examples.trimmed()

    def _calibrate_first(self, holdout: Holdout, rng: np.random.Generator) -> None:
        """Calibrate the first models, which have predicted nothing yet, by twins that have not seen some rows."""
        assert self.vote
        twins = tuple(Voter(holdout.predictor(own.features, rng), share) for own, share in self.vote.voters)
        self.calibrator.learn(Vote(twins).predict(holdout.validation.rows).scores, holdout.validation.labels)
