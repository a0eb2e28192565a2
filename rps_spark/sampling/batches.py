"""What some rows come down to on their way into a sample, with and without a sliding window."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats
from rps_spark.sampling.candidates import row_candidates
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.reservoir import Reservoir, merge
from rps_spark.sampling.window import Window
from rps_spark.sampling.window_rows import WindowRows


class Batch(NamedTuple):
    """k rows picked by weight, and those that may be kept."""

    shortlist: Reservoir
    kept: KeptRows | None

    def add(self, new: Arrivals, log_weights: Floats, settings: Settings, rng: Generator) -> "Batch":
        candidates = row_candidates(new.rows, log_weights, new.steps, settings.rate, rng)
        shortlist = merge(self.shortlist, candidates, settings.k, settings.rate, rng).reservoir
        # A random stream of their own, so that the slots do not depend on how many rows are kept.
        return Batch(shortlist, None if self.kept is None else self.kept.add(new, settings, rng.spawn(1)[0]))

    def merge(self, other: Any, settings: Settings, rng: Generator) -> "Batch":
        shortlist = merge(self.shortlist, other.shortlist.as_candidates(), settings.k, settings.rate, rng).reservoir
        return Batch(shortlist, None if self.kept is None else self.kept.merge(other.kept, settings))

    def without_steps(self) -> "Batch":
        def cleared(holder: Any) -> Any:
            slots = holder.slots
            return replace(holder, slots=slots and replace(slots, times=np.full(len(slots.times), np.nan)))

        return Batch(cleared(self.shortlist), self.kept and cleared(self.kept))


class WindowBatch(NamedTuple):
    shortlist: Window
    kept: WindowRows | None
    expired: float = -math.inf
    """The latest step that earlier batches have moved the window past."""
    late_rows: int = 0

    def add(self, new: Arrivals, log_weights: Floats, settings: Settings, rng: Generator) -> "WindowBatch":
        time = float(new.steps.max(initial=self.shortlist.time))
        shortlist = self.shortlist.merge(Window.of(new, log_weights, time, settings, rng), settings)
        kept = None if self.kept is None else self.kept.add(new, time, settings, rng.spawn(1)[0])
        return WindowBatch(shortlist, kept, self.expired, self.late_rows + int((new.steps <= self.expired).sum()))

    def merge(self, other: Any, settings: Settings, rng: Generator) -> "WindowBatch":
        kept = None if self.kept is None else self.kept.merge(other.kept, settings)
        return WindowBatch(
            self.shortlist.merge(other.shortlist, settings), kept, self.expired, self.late_rows + other.late_rows
        )


AnyBatch = Batch | WindowBatch
