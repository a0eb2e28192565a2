"""Run bounded input through the sampler and a learner, a batch at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rps_spark.errors import log
from rps_spark.learn.labelled_rows import LabelledRows, Labelling, in_batches, prediction_lines
from rps_spark.learn.learner import Learner
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.writing.spelling import as_bytes, concat

BATCH_SIZE = 1000


def evaluate(
    engine: Engine,
    learner: Learner,
    batch_size: int,
    shuffle: bool,
    with_baselines: bool,
    write_predictions: Callable[[bytes], object] | None,
) -> tuple[Sample, dict[str, Any]]:
    """The sample of all the rows, and the scores. A batch is a time step, and is predicted before anything sees it."""
    options, extra = engine.options, {}
    sample, seen = Sample(options.settings), Tally()
    parts: Iterable[tuple[LabelledRows, Tally]] = engine.each(Labelling())
    if with_baselines:
        from rps_spark.learn.baselines import baselines

        parts = list(parts)
        extra["baselines"] = baselines(LabelledRows.concatenate([rows for rows, _ in parts]), options.settings.seed)

    def counted() -> Iterator[LabelledRows]:
        nonlocal seen
        for rows, tally in parts:
            seen = seen.merge(tally)
            yield rows

    ordered: Iterable[LabelledRows] = counted()
    if shuffle:
        rows = LabelledRows.concatenate(list(ordered))
        ordered = [rows.take(generator(options.settings.seed, 0, Stage.SHUFFLE).permutation(len(rows)))]
    for batch in in_batches(ordered, batch_size):
        predicted = learner.predict(batch.rows)
        if write_predictions:
            write_predictions(
                as_bytes(concat(prediction_lines(batch, predicted, learner.labels, sample.updates), "\n"))
            )
        tally = replace(seen, rows=len(batch), rows_read=len(batch), bad_rows=0, long_rows=0)
        sample = _with_batch(sample, batch, tally, options)
        learner.observe(batch.rows, batch.labels, predicted, sample)
        if sample.updates == 1 and len(learner.labels) == 1 and len(batch) > 20:
            log.warning("the first batch has one label only. If the input is sorted by class, add --shuffle.")
    if len(learner.labels) > max(seen.rows / 2, 10):
        log.warning("most rows have a label of their own. Check that each line starts with its class.")
    late = sample.tally.late_rows
    return replace(sample, tally=replace(seen, rows=seen.rows - late, late_rows=late)), learner.summary() | extra


def _with_batch(sample: Sample, batch: LabelledRows, tally: Tally, options: Options) -> Sample:
    settings, has_times = options.settings, bool(options.reading.time_col)
    steps = settings.steps_of(batch.times) if has_times else np.full(len(batch), float(sample.updates))
    rng = generator(settings.seed, sample.updates, Stage.PARTITION)
    new = Arrivals(batch.rows, steps, batch.times if has_times else None, batch.labels)
    return sample.merge_batch(sample.empty_batch().add(new, batch.log_weights, settings, rng), tally, has_times)
