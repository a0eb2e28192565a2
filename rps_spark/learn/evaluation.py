"""Run bounded input through the sampler and a learner, a batch at a time."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from rps_spark.errors import log
from rps_spark.learn.labelled_rows import LabelledRows, Labelling, in_batches, prediction_lines
from rps_spark.learn.learner import Learner
from rps_spark.learn.numbered_batches import Counting, Judging, NumberedShortlisting, Numbering, Teaching, packed_model
from rps_spark.patterns.compiled import Ints
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.options import Options
from rps_spark.writing.spelling import as_bytes, concat

BATCH_SIZE = 1000
# Models wait on the driver until there are so many bytes of them, since each trip to the executors reads the input.
SHIPMENT_BYTES = 128 << 20

Writer = Callable[[bytes], object]


def evaluate(
    engine: Engine,
    learner: Learner,
    batch_size: int,
    shuffle: bool,
    with_baselines: bool,
    write: Writer | None,
    on_skipped: OnSkipped,
) -> tuple[Sample, dict[str, Any]]:
    """The sample of all the rows, and any baselines. A batch is a time step, and is predicted before anything sees it.

    `write` is given the predictions, in order.
    """
    run = _Run(learner, engine.options, Sample(engine.options.settings))
    if engine.is_distributed and not (shuffle or with_baselines):
        return _on_executors(engine, run, batch_size, write, on_skipped), {}
    seed, extra = engine.options.settings.seed, {}
    parts: Iterable[LabelledRows] = run.counted(engine.each(Labelling(), on_skipped))
    if with_baselines or shuffle:
        rows = LabelledRows.concatenate(list(parts))
        if with_baselines:
            from rps_spark.learn.baselines import baselines

            extra["baselines"] = baselines(rows, seed)
        parts = [rows.take(generator(seed, 0, Stage.SHUFFLE).permutation(len(rows))) if shuffle else rows]
    for number, batch in enumerate(in_batches(parts, batch_size)):
        predicted = run.step(number, batch)
        if write:
            write(as_bytes(concat(prediction_lines(batch, predicted, learner.labels, number), "\n")))
    return run.whole_sample(), extra


@dataclass
class _Run:
    learner: Learner
    options: Options
    sample: Sample
    seen: Tally = field(default_factory=Tally)
    has_warned: bool = False

    def counted(self, parts: Iterable[tuple[Any, Tally]]) -> Iterator[Any]:
        for part, tally in parts:
            self.seen = self.seen.merge(tally)
            yield part

    def step(self, number: int, batch: LabelledRows) -> Ints | None:
        """Predict a batch, sample it, and show it to the learner."""
        learner, settings, has_times = self.learner, self.options.settings, bool(self.options.reading.timing.time_col)
        predicted, sample = learner.predict(batch.rows), replace(self.sample, updates=number)
        steps = settings.steps_of(batch.times) if has_times else np.full(len(batch), float(number))
        new = Arrivals(batch.rows, steps, batch.times if has_times else None, batch.labels)
        rows = sample.empty_batch().add(
            new, batch.log_weights, settings, generator(settings.seed, number, Stage.PARTITION)
        )
        tally = replace(self.seen, rows=len(batch), rows_read=len(batch), bad_rows=0, long_rows=0, filtered_rows=0)
        self.sample, learner.record.batches = sample.merge_batch(rows, tally, has_times), number
        learner.observe(batch.rows, batch.labels, predicted, self.sample)
        if number == 0 and len(learner.labels) == 1 and len(batch) >= 20:
            log.warning("the first batch has one label only. If the input is sorted by class, add --shuffle.")
        # Not only at the end, since a model for each of many labels takes very long.
        for warning in [] if self.has_warned else learner.warnings():
            log.warning("%s", warning)
            self.has_warned = True
        return predicted

    def whole_sample(self) -> Sample:
        late = self.sample.tally.late_rows
        return replace(self.sample, tally=replace(self.seen, rows=self.seen.rows - late, late_rows=late))


def _on_executors(engine: Engine, run: _Run, batch_size: int, write: Writer | None, on_skipped: OnSkipped) -> Sample:
    """The driver gets only the rows to learn from. Executors predict every row, by the model that its batch met."""
    learner, settings = run.learner, engine.options.settings
    numbering = Numbering.of(list(run.counted(engine.each(Counting(), on_skipped))), batch_size)
    sends_all, models = numbering.sends_all, {0: packed_model(None, [])}
    labelled, right = Counter[int](), Counter[int]()

    def ship(until: int) -> None:
        for verdicts, _ in engine.each(Judging(numbering, models, until, with_lines=bool(write))):
            for verdict in verdicts:
                labelled[verdict.batch] += verdict.labelled
                right[verdict.batch] += verdict.right
                if write:
                    write(verdict.lines)
        models.clear()

    pieces = (piece for some, _ in engine.each(Teaching(numbering, settings.seed)) for piece in some)
    for number, group in groupby(pieces, key=lambda piece: piece[0]):
        before = learner.predictor
        run.step(number, LabelledRows.concatenate([rows for _, rows in group]))
        # If it learns from every row, the driver has scored them all already.
        if learner.predictor is not before and (write or not sends_all):
            if sum(map(len, models.values())) > SHIPMENT_BYTES:
                ship(until=number + 1)
            models[number + 1] = packed_model(learner.vote, learner.labels)
    learner.record.batches = numbering.batches
    if write or not sends_all:
        ship(until=numbering.batches)
    if sends_all:
        return run.whole_sample()
    learner.record.rescore({at: right[at] / rows for at, rows in labelled.items() if rows and learner.plan.scores(at)})
    rows, tally = engine.run(NumberedShortlisting(Sample(settings), numbering))
    return replace(Sample(settings).merge_batch(rows, tally, has_times=True), updates=numbering.batches)
