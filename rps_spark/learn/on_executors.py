"""Evaluate a classifier on input that lies on executors.

The driver gets only the rows to learn from. Executors predict every row, by the model that its batch met.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from rps_spark.learn.batch_loop import BatchLoop
from rps_spark.learn.label_counts import LabelCounts
from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.learn.learner import Learner
from rps_spark.learn.numbered_batches import (
    BatchPredicting,
    Counting,
    NumberedShortlisting,
    Numbering,
    TrainingRows,
    pack_model,
)
from rps_spark.learn.prediction_lines import Writer
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.engine import Engine, OnSkipped

# Models wait on the driver until there are so many bytes of them, since each trip to the executors reads the input.
SHIPMENT_BYTES = 128 << 20


def evaluate_on_executors(
    engine: Engine, loop: BatchLoop, batch_size: int, write: Writer | None, on_skipped: OnSkipped
) -> Sample:
    """Train the loop's learner, have every row predicted, and return the sample of all the rows."""
    learner = loop.learner
    chunk_counts = list(loop.tallied(engine.each(Counting(), on_skipped)))
    numbering = Numbering.of(chunk_counts, batch_size)
    # If the driver is sent every row, it scores and samples them all itself.
    sends_all = numbering.sends_all
    executors_predict = write is not None or not sends_all
    shipper = _ModelShipper(engine, numbering, write)

    for number, batch in _training_batches(engine, numbering):
        before = learner.predictor
        calibration = learner.calibrator.calibration
        loop.step(number, batch)
        has_changed = learner.predictor is not before or learner.calibrator.calibration != calibration
        if executors_predict and has_changed:
            shipper.add(learner, first_batch=number + 1)
    learner.history.batches = numbering.batches
    if executors_predict:
        shipper.ship(until=numbering.batches)
    if sends_all:
        return loop.whole_sample()

    learner.history.rescore({batch: counts for batch, counts in shipper.counts.items() if learner.plan.scores(batch)})
    return _sample_all(engine, numbering)


def _training_batches(engine: Engine, numbering: Numbering) -> Iterator[tuple[int, LabelledRows]]:
    """Give the number of each batch that has rows to learn from, with those rows."""
    task = TrainingRows(numbering, engine.options.settings.seed)
    parts = (part for of_chunk, _ in engine.each(task) for part in of_chunk)
    for number, of_batch in groupby(parts, key=lambda part: part.batch):
        yield number, LabelledRows.concatenate([part.rows for part in of_batch])


def _sample_all(engine: Engine, numbering: Numbering) -> Sample:
    """Sample the whole input in one pass, with each batch as a time step."""
    empty = Sample(engine.options.settings)
    rows, tally = engine.run(NumberedShortlisting(empty, numbering))
    return replace(empty.merge_batch(rows, tally, has_times=True), updates=numbering.batches)


class _ModelShipper:
    """Collects the learner's models, has executors predict with them, and counts the right predictions."""

    def __init__(self, engine: Engine, numbering: Numbering, write: Writer | None) -> None:
        self._engine = engine
        self._numbering = numbering
        self._write = write
        self._waiting = {0: pack_model(None, [])}
        """The models that have not been shipped, by the first batch that each predicts."""
        self.counts = defaultdict[int, LabelCounts](LabelCounts)
        """How each batch was predicted."""

    def add(self, learner: Learner, first_batch: int) -> None:
        """Take the learner's model of the moment, which predicts from `first_batch` on."""
        if sum(map(len, self._waiting.values())) > SHIPMENT_BYTES:
            self.ship(until=first_batch)
        self._waiting[first_batch] = pack_model(learner.vote, learner.labels)

    def ship(self, until: int) -> None:
        """Have the waiting models predict their batches, up to but not including `until`."""
        task = BatchPredicting(self._numbering, self._waiting, until, with_lines=self._write is not None)
        for of_chunk, _ in self._engine.each(task):
            for part in of_chunk:
                self.counts[part.batch] += part.counts
                if self._write:
                    self._write(part.lines)
        self._waiting.clear()
