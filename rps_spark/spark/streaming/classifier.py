"""The online classifier as a stream. Executors match and predict; the driver trains on a bounded number of rows."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rps_spark.cluster.locations import spark_location
from rps_spark.errors import StateError, log
from rps_spark.learn import storage
from rps_spark.learn.labelled_rows import Predicting, Scoring
from rps_spark.learn.learner import Learner
from rps_spark.learn.plan import FEATURE_LAW, LAW_OPTIONS, Plan
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.spark.engine import SparkEngine
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import batch_name


@dataclass
class ClassifyingSink(BatchSink):
    """The model lives in the snapshot, so it moves on exactly when the reservoir does."""

    plan_changes: dict[str, Any] = field(default_factory=dict)
    predictions: str | None = None
    is_law_open: bool = False

    def __post_init__(self) -> None:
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
        self.predictions = self.predictions and spark_location(self.predictions).rstrip("/")

    def _learner(self) -> Learner:
        if self.snapshot.model:
            return storage.decode(self.snapshot.model)
        # The state of a plain stream has a law of its own.
        stored, default = self.snapshot.sample.settings, Settings(**FEATURE_LAW)
        is_default = all(getattr(stored, name) == getattr(default, name) for name in LAW_OPTIONS)
        return Learner.new(Plan(**self.plan_changes), self.is_law_open and is_default)

    def advance(self, engine: SparkEngine, batch_id: int) -> Snapshot:
        # The new reservoir is made first, so that a bad row stops everything; the learner has not seen it.
        learner, snapshot = self._learner(), super().advance(engine, batch_id)
        *earlier, entry = snapshot.sample.history
        if self.predictions:
            # A replayed batch replaces its own folder, so no row is there twice.
            engine.frame(Predicting(learner)).write.mode("overwrite").text(
                f"{self.predictions}/batch-{batch_name(batch_id)}"
            )
        labelled, accuracy = engine.run(Scoring(learner, entry["rows"]))
        learner.observe(labelled.rows, labelled.labels, learner.predict(labelled.rows), snapshot.sample, accuracy)
        for warning in learner.warnings():
            log.warning("%s", warning)
        sample = replace(snapshot.sample, history=(*earlier, {**entry, "accuracy": accuracy}))
        return replace(snapshot, sample=sample, model=storage.encode(learner))

    def own_summary(self) -> dict[str, Any]:
        return self._learner().summary(self.snapshot.sample) if self.snapshot.model else {}
