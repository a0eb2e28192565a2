"""Sample a batch: its rows are shortlisted by weight, and the shortlist is merged into the sample."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from rps_spark.patterns.compiled import Floats
from rps_spark.sampling.candidates import row_candidates
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.reservoir import merge
from rps_spark.sampling.sample import Batch, Sample
from rps_spark.sampling.settings import Settings
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import Task


class Shortlisting(Task[Batch, tuple[Batch, Tally]]):
    """k rows picked by weight, independently, with the total that they stand for; and the rows to keep."""

    weighs = True

    def __init__(self, sample: Sample, exact_ages: bool) -> None:
        # Not the sample itself, which would be sent to every executor.
        self.settings, self.batch, self.rows_before = sample.settings, sample.updates, sample.tally.rows_read
        self.needs_order = bool(self.settings.batch_size and (self.settings.rate or exact_ages))
        self.empty = sample.empty_batch()

    def start(self) -> Batch:
        return self.empty

    def add(self, total: Batch, chunk: CheckedRows, rng: Generator) -> Batch:
        new = arrivals(chunk, self.settings, self.batch, self.rows_before)
        return with_rows(total, new, chunk.log_weights, self.settings, rng)

    def merge(self, total: Batch, other: Batch, rng: Generator) -> Batch:
        settings = self.settings
        shortlist = merge(total.shortlist, other.shortlist.as_candidates(), settings.k, settings.rate, rng).reservoir
        return Batch(
            shortlist, None if total.kept is None or other.kept is None else total.kept.merge(other.kept, settings)
        )

    def finish(self, total: Batch, tally: Tally) -> tuple[Batch, Tally]:
        if self.settings.batch_size and not self.needs_order:
            total = Batch(_without_steps(total.shortlist), total.kept and _without_steps(total.kept))
        return total, tally


def arrivals(chunk: CheckedRows, settings: Settings, batch: int = 0, rows_before: int = 0) -> Arrivals:
    if chunk.times is not None:
        steps = settings.steps_of(chunk.times)
    elif settings.batch_size:
        steps = ((chunk.indexes + (rows_before + chunk.position)) // settings.batch_size).astype(np.float64)
    else:
        steps = np.full(len(chunk.indexes), float(batch))
    return Arrivals(chunk.rows, steps, chunk.times, chunk.labels)


def _without_steps(holder: Any) -> Any:
    slots = holder.slots
    return replace(holder, slots=slots and replace(slots, times=np.full(len(slots.times), np.nan)))


def with_rows(batch: Batch, new: Arrivals, log_weights: Floats, settings: Settings, rng: Generator) -> Batch:
    candidates = row_candidates(new.rows, log_weights, new.steps, settings.rate, rng)
    shortlist = merge(batch.shortlist, candidates, settings.k, settings.rate, rng).reservoir
    # A random stream of their own, so that the slots do not depend on how many rows are kept.
    return Batch(shortlist, None if batch.kept is None else batch.kept.add(new, settings, rng.spawn(1)[0]))


def with_batch(sample: Sample, engine: Engine, exact_ages: bool = True) -> Sample:
    """`sample` with the engine's input in it. Without `exact_ages`, undamped rows may not learn their time steps."""
    batch, tally = engine.run(Shortlisting(sample, exact_ages))
    return sample.merge_batch(batch, tally, has_times=bool(engine.options.reading.time_col))
