"""What some rows come down to on their way into a sample, with and without a sliding window."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.random import Generator

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats
from rps_spark.sampling.candidates import row_candidates
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.reservoir import Reservoir, merge, merged_mass
from rps_spark.sampling.slots import with_pruned_slots
from rps_spark.sampling.window import Window
from rps_spark.sampling.window_rows import WindowRows


class Batch(NamedTuple):
    """A summary of some rows: k of them picked by weight, and those that may be kept. `kept` is None if none are.

    draws: whether rows are picked. If all will be kept, their weight may be enough.
    """

    shortlist: Reservoir
    kept: KeptRows | None
    draws: bool = True

    def add(self, new: Arrivals, log_weights: Floats, settings: Settings, rng: Generator) -> "Batch":
        candidates = row_candidates(new.rows, log_weights, new.steps, settings.rate, rng)
        if self.draws:
            shortlist = merge(self.shortlist, candidates, settings.k, settings.rate, rng).reservoir
        else:
            shortlist = Reservoir(merged_mass(self.shortlist.mass, candidates.mass, settings.rate)[0])
        kept = self.kept
        if kept is not None:
            kept = kept.add(new, settings, _stream_for_kept_rows(rng))
        return Batch(shortlist, kept, self.draws)

    def merge(self, other: Any, settings: Settings, rng: Generator) -> "Batch":
        candidates = other.shortlist.as_candidates()
        shortlist = merge(self.shortlist, candidates, settings.k, settings.rate, rng).reservoir
        kept = self.kept
        if kept is not None:
            kept = kept.merge(other.kept, settings)
        return Batch(shortlist, kept)

    def pruned(self) -> "Batch":
        return Batch(with_pruned_slots(self.shortlist), with_pruned_slots(self.kept))

    def without_steps(self) -> "Batch":
        """Return this batch with its rows' time steps marked as unknown."""
        shortlist = self.shortlist
        if shortlist.slots:
            shortlist = replace(shortlist, slots=shortlist.slots.without_times())
        kept = self.kept
        if kept and kept.slots:
            kept = replace(kept, slots=kept.slots.without_times())
        return Batch(shortlist, kept, self.draws)


class WindowBatch(NamedTuple):
    """A `Batch` for a sample with a sliding window.

    expired: the latest step that earlier batches have moved the window past.
    late_rows: how many rows have come for that step or an earlier one.
    """

    shortlist: Window
    kept: WindowRows | None
    expired: float = -math.inf
    late_rows: int = 0
    draws: bool = True

    def add(self, new: Arrivals, log_weights: Floats, settings: Settings, rng: Generator) -> "WindowBatch":
        time = float(new.steps.max(initial=self.shortlist.time))
        shortlist = self.shortlist.merge(
            Window.of(new, log_weights, time, settings, rng if self.draws else None), settings
        )
        kept = self.kept
        if kept is not None:
            kept = kept.add(new, time, settings, _stream_for_kept_rows(rng))
        late_rows = int((new.steps <= self.expired).sum())
        return WindowBatch(shortlist, kept, self.expired, self.late_rows + late_rows, self.draws)

    def merge(self, other: Any, settings: Settings, rng: Generator) -> "WindowBatch":
        shortlist = self.shortlist.merge(other.shortlist, settings)
        kept = self.kept
        if kept is not None:
            kept = kept.merge(other.kept, settings)
        return WindowBatch(shortlist, kept, self.expired, self.late_rows + other.late_rows)

    def pruned(self) -> "WindowBatch":
        return self._replace(
            shortlist=with_pruned_slots(self.shortlist, "contenders"), kept=with_pruned_slots(self.kept)
        )


AnyBatch = Batch | WindowBatch


def _stream_for_kept_rows(rng: Generator) -> Generator:
    """Return a separate random stream, so that the slots do not depend on how many rows are kept."""
    return rng.spawn(1)[0]
