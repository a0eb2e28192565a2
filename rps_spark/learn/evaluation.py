"""Run bounded input through the sampler and a learner, a batch at a time."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from rps_spark.learn.labelled_rows import Rows, in_batches, prediction_lines
from rps_spark.learn.learner import Learner
from rps_spark.sampling.candidates import rows_side
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.shortlist import Shortlist
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import Clock
from rps_spark.tasks.options import Job
from rps_spark.writing.spelling import as_bytes, concat

log = logging.getLogger("rps_spark")

BATCH_SIZE = 1000


def evaluate(
    parts: Iterable[tuple[Rows, Tally]],
    job: Job,
    learner: Learner,
    batch_size: int,
    shuffle: bool,
    write_predictions: Callable[[bytes], object] | None = None,
) -> Sample:
    """The sample of all the rows. Each batch is a time step, and is predicted before anything else sees it."""
    sample, seen = Sample(job.settings), Tally()

    def counted() -> Iterator[Rows]:
        nonlocal seen
        for rows, tally in parts:
            seen += tally
            yield rows

    for batch in in_batches(_shuffled(list(counted()), job.settings.seed) if shuffle else counted(), batch_size):
        predicted = learner.predict(batch.instances)
        if write_predictions:
            write_predictions(
                as_bytes(concat(prediction_lines(batch, predicted, learner.labels, sample.updates), "\n"))
            )
        tally = replace(seen, rows=len(batch), records=len(batch), bad_rows=0, long_rows=0)
        sample = _with_batch(sample, batch, tally, job)
        learner.observe(batch.instances, batch.labels, predicted, sample)
        if sample.updates == 1 and len(learner.labels) == 1 and len(batch) > 20:
            log.warning("the first batch has one label only. If the input is sorted by class, add --shuffle.")
    return replace(sample, tally=seen)


def _shuffled(parts: list[Rows], seed: int) -> list[Rows]:
    if not parts:
        return []
    rows = Rows.joined(parts)
    return [rows.take(generator(seed, 0, Stage.SHUFFLE).permutation(len(rows)))]


def _with_batch(sample: Sample, batch: Rows, tally: Tally, job: Job) -> Sample:
    settings, clock = job.settings, Clock.of(sample)
    steps = settings.steps_of(batch.times) if job.reading.time_col else np.full(len(batch), float(clock.batch))
    rng = generator(settings.seed, clock.batch, Stage.PARTITION)
    side = rows_side(batch.instances, batch.log_weights, steps, settings.rate, rng)
    return sample.updated(Shortlist().merged(side, tally, settings, rng), clock.after(len(batch), job))
