"""The online classifier that Python programs hold."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.cluster.cluster_mode import warn_unless_lasting
from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError, StateError
from rps_spark.learn.extra import require
from rps_spark.learn.plan import Plan, is_law_open, with_feature_law
from rps_spark.learn.predictor import Vote
from rps_spark.local.model_batches import open_batch, placed_rows, rows_to_apply
from rps_spark.option_names import Interface, called_from
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.phrases import counted
from rps_spark.sampling.sample import Sample
from rps_spark.state.pickling import as_pickled, from_pickled
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.sampling import with_batch

require("sklearn", "river")

from rps_spark.learn import storage  # noqa: E402
from rps_spark.learn.learner import Learner  # noqa: E402


class OnlineClassifier:
    """Classifies rows by the reservoir's patterns that they contain, and keeps learning as they stream by.

    `model` is a name that `rps classify --model` takes, or any estimator with `partial_fit`. `learn` and
    `predict` are the paper's durations, in batches; without them every batch is predicted, then learnt
    from. Other options are those of `PatternSampler`. Unless they give a measure, a norm or a gap, it
    finds out which lengths and gaps of patterns help.

    An estimator of your own has only the main law, and cannot be saved. Unless it is of the built-in linear kinds, it
    is fitted anew on the remembered rows each time.

    >>> rows, labels = [[["a"], ["b"]], [["b"], ["a"]]] * 20, ["ab", "ba"] * 20
    >>> classifier = OnlineClassifier(seed=1).partial_fit(rows, labels)
    >>> classifier.predict([[["b"], ["c"], ["a"]]]).tolist()
    ['ba']
    """

    @with_keywords
    def __init__(
        self, model: Any = "huber", *, learn: int | None = None, predict: int | None = None, **options: Unpack[Keywords]
    ) -> None:
        checked = make_options(with_feature_law(options))
        self._sample = Sample(checked.settings)
        self._schema = checked.schema
        self._learner = Learner.new(Plan(model, learn, predict), is_law_open(options))

    def __getstate__(self) -> dict[str, Any]:
        # The learner may hold any estimator, which only pickle can store.
        return as_pickled(Snapshot(self._sample, self._schema)) | {"_learner": self._learner}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        snapshot = from_pickled(attributes)
        self._sample = snapshot.sample
        self._schema = snapshot.schema
        self._learner = attributes["_learner"]

    @called_from(Interface.PYTHON)
    def partial_fit(self, batch: Any, labels: Any) -> "OnlineClassifier":
        """Predict and score the batch, then sample it, and learn from it if it is time to. A label may be None."""
        labels = _as_labels(labels)
        engine = open_batch(batch, Options(self._sample.settings, self._schema))
        rows, places, span = placed_rows(engine)
        _check_labels(labels, span, self._learner.labels)
        predictions = self._learner.predict(rows)
        self._sample = with_batch(self._sample, engine)
        self._schema = engine.options.schema.in_format_of(self._schema)
        self._learner.observe(rows, labels.take(places), predictions, self._sample)
        for warning in self._learner.label_warnings():
            warnings.warn(warning, stacklevel=3)
        return self

    @called_from(Interface.PYTHON)
    def predict(self, batch: Any) -> np.ndarray:
        """Return a label for each row. Nothing is learnt or sampled."""
        rows = rows_to_apply(batch, self._schema)
        vote = self._vote()
        vote.main.features.warn_of_other_type(rows.vocabulary)
        return np.array(self._learner.labels)[vote.labels(rows)]

    @called_from(Interface.PYTHON)
    def predict_proba(self, batch: Any) -> np.ndarray:
        """Return each row's probability of each of `classes_`. The highest is that of the label that is predicted."""
        rows = rows_to_apply(batch, self._schema)
        vote = self._vote()
        vote.main.features.warn_of_other_type(rows.vocabulary)
        labels = self._learner.labels
        probabilities = vote.predict(rows).probabilities
        unlearnt_labels = len(labels) - probabilities.shape[1]
        return np.pad(probabilities, ((0, 0), (0, unlearnt_labels)))[:, np.argsort(labels)]

    @property
    def classes_(self) -> np.ndarray:
        """The labels that have been seen, in sorted order."""
        return np.sort(self._learner.labels)

    def _vote(self) -> Vote:
        vote = self._learner.vote
        if vote is None:
            raise InputError("the classifier has learnt nothing yet. Call partial_fit with labelled rows first.")
        return vote

    def summary(self) -> dict[str, Any]:
        """Return what `rps classify --summary` writes, which has these keys beside those of a sampler.

        - `accuracy`, `predicted_batches` and `average_accuracy`: the accuracy of each batch that was scored, their
          numbers, and the mean, in which each batch counts alike.
        - `label_scores`: for each label, its `rows`, `precision` and `recall` over the scored batches. A figure with no
          rows to rest on is null.
        - `majority_accuracy`: the share of those rows that have the commonest label.
        - `learning_batches` and `drift_batches`: the batches that it learnt from, and those in which accuracy fell.
        - `model`, `labels`, `features` and `baselines`: the model's name, the labels, the number of features, and each
          reference's accuracy.
        - `laws`: if no law was given, the options of each one that votes, and its `share` of the vote.
        - `label_patterns`: up to ten patterns for each of the 100 commonest labels, with `label`, `pattern`, `max_gap`
          and `weight`.
        """
        return self._sample.summary() | self._learner.summary(self._sample) | {"warnings": self._learner.warnings()}

    @called_from(Interface.PYTHON)
    def save(self, state: str | os.PathLike[str]) -> None:
        """Store the reservoir and the model, which must be one of the named ones."""
        snapshot = Snapshot(self._sample, self._schema, model=storage.encode(self._learner))
        warn_unless_lasting(os.fspath(state))
        Store(open_folder(os.fspath(state))).save_alone(snapshot)

    @classmethod
    @called_from(Interface.PYTHON)
    def load(cls, state: str | os.PathLike[str]) -> "OnlineClassifier":
        """Open what `save` or `rps classify --state` has stored. It takes rows as lists or array columns."""
        snapshot = Store(open_folder(os.fspath(state))).load()
        if snapshot.model is None:
            raise StateError(f"{state} holds a reservoir but no classifier. Open it with PatternSampler.load.")
        classifier = cls()
        classifier._sample = snapshot.sample
        classifier._schema = snapshot.schema.without_labels()
        classifier._learner = storage.decode(snapshot.model)
        return classifier


def _as_labels(labels: Any) -> pa.Array:
    """Convert labels to Arrow. Whole numbers become int64, so that all batches agree on their type."""
    try:
        values = labels.to_pylist() if hasattr(labels, "to_pylist") else list(labels)
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"labels must be a list of strings, or of numbers ({error}).") from None
    return array.cast(pa.int64()) if pa.types.is_integer(array.type) else array


def _check_labels(labels: pa.Array, rows: int, known: Sequence[Any]) -> None:
    """Refuse labels that are not one for each row, or not of the type of those that are known."""
    if len(labels) != rows:
        raise InputError(
            f"the batch has {counted(rows, 'row')} and {counted(len(labels), 'label')}. Give one for each row."
        )
    has_labels = labels.null_count < len(labels)
    if known and has_labels and pa.array(known).type != labels.type:
        raise InputError(f"these labels are of type {labels.type}, and earlier ones such as {known[0]!r} are not.")
