"""The online classifier as a stream. Executors match and predict; the driver trains on a bounded number of rows."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from pyspark.sql import SparkSession

from rps_spark.errors import StateError, log
from rps_spark.learn import storage
from rps_spark.learn.learner import Learner
from rps_spark.learn.micro_batches import Predicting, Scoring
from rps_spark.learn.plan import FEATURE_LAW, LAW_OPTIONS, Plan
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.spark.streaming.predictions import claim_predictions, write_predictions
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.storage.paths import full_name

_ROWS_BEFORE_WARNING = 1000


class _LabelPatterns(NamedTuple):
    """A learner's heaviest patterns, with all that they depend on."""

    last_learning_batch: int | None
    item_names: dict[str, str]
    patterns: list[dict[str, Any]]


@dataclass
class ClassifyingSink(BatchSink):
    """A sink that also trains a classifier. That lives in the snapshot, so it moves on just when the reservoir does."""

    plan_changes: dict[str, Any] = field(default_factory=dict)
    """The fields of a `Plan` that were given."""
    predictions: str | None = None
    """The folder for predictions, if they are wanted."""
    is_law_open: bool = False
    _label_patterns: _LabelPatterns | None = field(default=None, init=False)
    _rows_when_warned: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if self.snapshot.schema.by:
            raise StateError(
                f"{self.state} has a sample for each key, and a classifier has one. Use a new {option('state')}."
            )
        learner = self._learner()
        if not all(isinstance(label, str) for label in learner.labels):
            raise StateError(
                f"{self.state} was trained on labels that are not text, as a stream's are. Use a new {option('state')}."
            )
        if replace(learner.plan, **self.plan_changes) != learner.plan:
            raise StateError(
                f"{self.state} holds a classifier with {asdict(learner.plan)}. Leave {option('model')}, "
                f"{option('learn')} and {option('predict')} out to keep those, or use a new {option('state')}."
            )
        if self.predictions:
            self.predictions = full_name(self.predictions)

    def prepare_outputs(self, spark: SparkSession, store: Store) -> None:
        if self.predictions:
            claim_predictions(spark, self.predictions, store, self.state)

    def advance(self, engine: SparkEngine, store: Store, batch_id: int) -> Snapshot:
        """Return the snapshot with the batch sampled, predicted, and learnt from if it is time."""
        learner = self._learner()
        # The new reservoir is made first, so that a bad row stops everything; the learner has not seen it.
        snapshot = super().advance(engine, store, batch_id)
        *earlier, entry = snapshot.sample.history
        if self.predictions:
            write_predictions(engine.frame(Predicting(learner)), self.predictions, batch_id, self.state)
        picked, counts = engine.run(Scoring(learner, entry["rows"]))
        learner.observe(picked.rows, picked.labels, learner.predict(picked.rows), snapshot.sample, counts)
        self._warn(learner)
        sample = replace(snapshot.sample, history=(*earlier, {**entry, "accuracy": counts.accuracy}))
        return replace(snapshot, sample=sample, model=storage.encode(learner))

    def extended(self, summary: dict[str, Any]) -> dict[str, Any]:
        if not self.snapshot.model:
            return summary
        learner = self._learner()
        own = learner.summary(self.snapshot.sample, self._label_patterns_of(learner))
        return summary | own | {"warnings": summary["warnings"] + learner.warnings()}

    def _warn(self, learner: Learner) -> None:
        """Log the learner's warnings. A stream may never end, so those on its scores come whenever the rows double."""
        rows = learner.history.label_counts.rows
        is_due = rows >= max(2 * self._rows_when_warned, _ROWS_BEFORE_WARNING)
        if is_due:
            self._rows_when_warned = rows
        for warning in learner.warnings() if is_due else learner.label_warnings():
            log.warning("%s", warning)

    def _learner(self) -> Learner:
        """Return a copy of the snapshot's learner, or a new one, so that a batch that fails changes nothing."""
        if self.snapshot.model:
            return storage.decode(self.snapshot.model)
        # The state of a plain stream has a law of its own.
        stored = self.snapshot.sample.settings
        default = Settings(**FEATURE_LAW)
        has_default_law = all(getattr(stored, name) == getattr(default, name) for name in LAW_OPTIONS)
        return Learner.new(Plan(**self.plan_changes), self.is_law_open and has_default_law)

    def _label_patterns_of(self, learner: Learner) -> list[dict[str, Any]]:
        """Return the learner's heaviest patterns, which are worked out anew only if they may have changed."""
        last_learning_batch = max(learner.history.learning_batches, default=None)
        item_names = self.snapshot.sample.tally.names
        known = self._label_patterns
        if known is None or known.last_learning_batch != last_learning_batch or known.item_names != item_names:
            known = _LabelPatterns(last_learning_batch, item_names, learner.label_patterns(item_names))
            self._label_patterns = known
        return known.patterns
