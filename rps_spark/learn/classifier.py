"""The online classifier that Python programs hold."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.sampler import take_batch
from rps_spark.errors import InputError, StateError
from rps_spark.learn.extra import require
from rps_spark.learn.plan import Plan, with_feature_law
from rps_spark.local import engine as local
from rps_spark.reading.python_batches import batch_instances
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.tasks.options import Job, make_job
from rps_spark.writing.folders import open_folder

require("sklearn", "river")

from rps_spark.learn import storage  # noqa: E402
from rps_spark.learn.learner import Learner  # noqa: E402


class OnlineClassifier:
    """Classifies rows by the reservoir's patterns that they contain, and keeps learning as they stream by.

    `model` is a name that `rps classify --model` takes, or any estimator with `partial_fit`. `learn` and
    `predict` are the paper's durations, in batches; without them every batch is predicted, then learnt
    from. Other options are those of `PatternSampler`.

    >>> rows, labels = [[["a"], ["b"]], [["b"], ["a"]]] * 20, ["ab", "ba"] * 20
    >>> classifier = OnlineClassifier(measure="freq", seed=1).partial_fit(rows, labels)
    >>> classifier.predict([[["b"], ["c"], ["a"]]]).tolist()
    ['ba']
    """

    def __init__(
        self, model: Any = "huber", *, learn: int | None = None, predict: int | None = None, **options: Any
    ) -> None:
        job = make_job(with_feature_law(options))
        self._sample, self._reading = Sample(job.settings), job.reading
        self._learner = Learner(Plan(model, learn, predict))

    def partial_fit(self, batch: Any, labels: Any) -> "OnlineClassifier":
        """Predict and score the batch, then sample it, and learn from it if it is time to. A label may be None."""
        labels = _as_labels(labels)
        job, (taken,) = take_batch(batch, Job(self._sample.settings, self._reading), lambda _: None)
        if len(labels) != taken.records.span:
            raise InputError(
                f"the batch has {taken.records.span:,} rows and {len(labels):,} labels. Give one for each row."
            )
        known = self._learner.labels
        if known and labels.null_count < len(labels) and pa.array(known).type != labels.type:
            raise InputError(f"these labels are of type {labels.type}, and earlier ones such as {known[0]!r} are not.")
        predicted = self._learner.predict(taken.instances)
        self._sample, self._reading = local.add_batch(self._sample, [taken], job), job.reading
        self._learner.observe(taken.instances, labels.take(taken.records.lines[taken.rows]), predicted, self._sample)
        return self

    def predict(self, batch: Any) -> np.ndarray:
        """A label for each row. Nothing is learnt or sampled."""
        predicted = self._learner.predict(batch_instances(batch, self._reading))
        if predicted is None:
            raise InputError("the classifier has learnt nothing yet. Call partial_fit with labelled rows first.")
        return np.array(self._learner.labels)[predicted]

    def summary(self) -> dict[str, Any]:
        """What `rps classify --summary` writes: `accuracy` for each predicted batch, `average_accuracy`, and more."""
        return self._sample.summary() | self._learner.summary()

    def save(self, state: str | os.PathLike[str]) -> None:
        """Store the reservoir and the model, which must be one of the named ones."""
        snapshot = Snapshot(self._sample, self._reading, model=storage.encode(self._learner))
        Store(open_folder(os.fspath(state))).save_alone(snapshot)

    @classmethod
    def load(cls, state: str | os.PathLike[str]) -> "OnlineClassifier":
        """Open what `save` or `rps classify --state` has stored. It takes rows as lists or array columns."""
        snapshot = Store(open_folder(os.fspath(state))).load()
        if snapshot.model is None:
            raise StateError(f"{state} holds a reservoir but no classifier. Open it with PatternSampler.load.")
        classifier = cls()
        classifier._sample, classifier._reading = snapshot.sample, snapshot.reading.without_labels()
        classifier._learner = storage.decode(snapshot.model)
        return classifier


def _as_labels(labels: Any) -> pa.Array:
    try:
        array = pa.array(labels.to_pylist() if hasattr(labels, "to_pylist") else list(labels), from_pandas=True)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"labels must be a list of strings, or of numbers ({error}).") from None
    return array.cast(pa.int64()) if pa.types.is_integer(array.type) else array
