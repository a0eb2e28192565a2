"""Sample a batch: its rows are shortlisted by weight, and the shortlist is merged into the sample."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rps_spark.sampling.candidates import row_candidates
from rps_spark.sampling.reservoir import Reservoir, merge
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import Task


class Shortlisting(Task[Reservoir, tuple[Reservoir, Tally]]):
    """k rows picked by weight, independently, with the total that they stand for."""

    weighs = True

    def __init__(self, sample: Sample, exact_ages: bool) -> None:
        # Not the sample itself, which would be sent to every executor.
        self.settings, self.batch, self.rows_before = sample.settings, sample.updates, sample.tally.rows_read
        self.needs_order = bool(self.settings.batch_size and (self.settings.rate or exact_ages))

    def start(self) -> Reservoir:
        return Reservoir()

    def add(self, total: Reservoir, chunk: CheckedRows, rng: Generator) -> Reservoir:
        settings = self.settings
        if chunk.parsed.times is not None:
            steps = settings.steps_of(chunk.parsed.times[chunk.indexes])
        elif settings.batch_size:
            steps = ((chunk.indexes + (self.rows_before + chunk.position)) // settings.batch_size).astype(np.float64)
        else:
            steps = np.full(len(chunk.indexes), float(self.batch))
        candidates = row_candidates(chunk.rows, chunk.log_weights, steps, settings.rate, rng)
        return merge(total, candidates, settings.k, settings.rate, rng).reservoir

    def merge(self, total: Reservoir, other: Reservoir, rng: Generator) -> Reservoir:
        return merge(total, other.as_candidates(), self.settings.k, self.settings.rate, rng).reservoir

    def finish(self, total: Reservoir, tally: Tally) -> tuple[Reservoir, Tally]:
        if total.slots is not None and self.settings.batch_size and not self.needs_order:
            total = replace(total, slots=replace(total.slots, times=np.full(self.settings.k, np.nan)))
        return total, tally


def with_batch(sample: Sample, engine: Engine, exact_ages: bool = True) -> Sample:
    """`sample` with the engine's input in it. Without `exact_ages`, undamped rows may not learn their time steps."""
    shortlist, tally = engine.run(Shortlisting(sample, exact_ages))
    return sample.merge_batch(shortlist, tally, has_times=bool(engine.options.reading.time_col))
