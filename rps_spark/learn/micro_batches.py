"""Tasks that apply a model to a stream's micro-batch where its rows lie, with no scikit-learn there."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from rps_spark.learn.label_counts import LabelCounts
from rps_spark.learn.labelled_rows import TRAINING_ROWS, LabelledRows
from rps_spark.learn.prediction_lines import prediction_lines
from rps_spark.sampling.randomness import Stage
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import MapTask, Task

if TYPE_CHECKING:
    from rps_spark.learn.learner import Learner


class Predicting(MapTask[pa.Table]):
    """Writes each row's prediction as a line of JSON."""

    # Rows are weighed again, so that those left out are those that the sampler left out.
    weighs = True
    schema = pa.schema({"value": pa.string()})

    def __init__(self, learner: "Learner") -> None:
        self.vote = learner.vote
        self.labels = learner.labels
        self.batch = learner.history.batches

    def of(self, chunk: CheckedRows) -> pa.Table:
        predicted = self.vote.predict(chunk.rows) if self.vote else None
        return pa.table({"value": prediction_lines(LabelledRows.of(chunk), predicted, self.labels, self.batch)})


class Score(NamedTuple):
    """Of some labelled rows: those picked to learn from, and how all were predicted."""

    picked: list[LabelledRows]
    counts: LabelCounts


class Scoring(Task[Score, tuple[LabelledRows, LabelCounts]]):
    """Picks about TRAINING_ROWS of the labelled rows at most, and counts how all of them are predicted."""

    weighs = True
    is_small = True
    stage = Stage.THINNING

    def __init__(self, learner: "Learner", batch_rows: int) -> None:
        self.vote = learner.vote
        self.labels = learner.labels
        self.batch = learner.history.batches
        self.picked_share = TRAINING_ROWS / max(batch_rows, 1)

    def start(self) -> Score:
        return Score([], LabelCounts())

    def add(self, total: Score, chunk: CheckedRows, rng: Generator) -> Score:
        rows = LabelledRows.of(chunk)
        labelled = rows.take(np.flatnonzero(rows.has_label))
        counts = LabelCounts()
        if self.vote:
            counts = LabelCounts.of(labelled.labels, self.vote.labels(labelled.rows), self.labels)
        picked = labelled.take(np.flatnonzero(rng.random(len(labelled)) < self.picked_share))
        return self.merge(total, Score([picked.compacted()], counts), rng)

    def merge(self, total: Score, other: Score, rng: Generator) -> Score:
        return Score(total.picked + other.picked, total.counts + other.counts)

    def finish(self, total: Score, tally: Tally) -> tuple[LabelledRows, LabelCounts]:
        return LabelledRows.concatenate(total.picked), total.counts
