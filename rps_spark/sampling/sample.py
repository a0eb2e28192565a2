"""A reservoir of patterns with its settings and its past: everything that a state stores."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.itemsets import unweighted as itemsets
from rps_spark.patterns.language import LANGUAGES, Language
from rps_spark.patterns.limits import kept_items
from rps_spark.patterns.measures import Measure
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.batches import AnyBatch, Batch, WindowBatch
from rps_spark.sampling.candidates import pattern_candidates, patterns_of, row_candidates
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.reservoir import Candidates, Reservoir, merge, merged_mass
from rps_spark.sampling.slots import Slots, with_pruned_slots
from rps_spark.sampling.tally import Tally
from rps_spark.sampling.window import StepMasses, Window
from rps_spark.sampling.window_rows import WindowRows

HISTORY_LENGTH = 1000
ROW_COUNTS = ("rows", "bad_rows", "long_rows", "late_rows", "filtered_rows")
"""What each entry of the history counts."""


@dataclass(frozen=True)
class Sample:
    """A reservoir with its settings and its past. It is immutable, so a batch that fails changes nothing.

    A key or a period that has kept all its few rows is *undrawn*: it has their weight, and no slots until `drawn`.
    """

    settings: Settings
    reservoir: Reservoir = field(default_factory=Reservoir)
    tally: Tally = field(default_factory=Tally)
    updates: int = 0
    """How many batches and merges there have been; it numbers the random streams."""
    history: tuple[dict[str, Any], ...] = ()
    kept: KeptRows | None = field(default_factory=KeptRows)
    """None once any row has passed with no chance to be kept, since the others could not stand for it."""
    window: Window = field(default_factory=Window)
    window_rows: WindowRows = field(default_factory=WindowRows)
    """Under --window, these two hold all that may yet become a slot or a kept row."""

    @property
    def measure(self) -> Measure:
        return self.settings.measure_for(has_utilities=False)

    @property
    def log_total(self) -> float | None:
        log_total = self.reservoir.mass.log_total
        return None if log_total == -math.inf else log_total

    @property
    def is_undrawn(self) -> bool:
        return self.reservoir.slots is None and self.log_total is not None

    def has_room_for(self, rows: int, items: int) -> bool:
        """Tell whether it would keep all its rows and so many more, and those would be fewer than its slots."""
        kept = self._kept
        if kept is None or not kept.is_whole:
            return False
        settings = self.settings
        are_few = len(kept) + rows <= min(settings.keep_rows, settings.k * settings.window_factor)
        return are_few and kept.facts.norms.sum() + items <= kept_items(settings.keep_rows)

    def drawn(self) -> "Sample":
        """Return the sample with its slots. Those that are drawn now are the same each time."""
        if not self.is_undrawn:
            return self
        rng = generator(self.settings.seed, self.tally.rows, Stage.KEPT_ROWS)
        if not self.settings.window_steps:
            slots = self._candidates(rng).draw(np.arange(self.settings.k))
            return replace(self, reservoir=Reservoir(self.reservoir.mass, slots))
        rows, log_weights = self._weighed_kept_rows()
        window = Window.of(rows, log_weights, self.window.time, self.settings, rng)
        assert window.contenders
        patterns = patterns_of(window.contenders, self._language, self.measure, rng)
        return self.with_window(replace(window, contenders=patterns), self.window_rows)

    @property
    def has_all_rows(self) -> bool:
        return self.kept is not None and self.kept.is_whole and len(self.kept) == self.tally.rows

    def resampled(self, settings: Settings, rows: Rows | None = None) -> "Sample":
        """Return an undrawn sample of the kept rows alone, under another law, or with other `rows` in their place."""
        assert self.kept is not None
        kept = self.kept
        settings = replace(
            settings, seed=self.settings.seed, measure=self.settings.measure, keep_rows=self.settings.keep_rows
        )
        batch = Sample(settings).empty_batch()._replace(draws=False)
        if kept.slots:
            rows = kept.rows() if rows is None else rows
            arrivals = Arrivals(rows, kept.slots.times, kept.facts.times, kept.facts.labels, kept.facts.columns)
            rng = generator(settings.seed, self.tally.rows, Stage.KEPT_ROWS, 1)
            batch = batch.add(arrivals, self._log_weights(rows), settings, rng)
        sample = Sample(settings).merge_batch(batch, self.tally, has_times=True).at_time(self.reservoir.mass.time)
        return replace(sample, updates=self.updates, history=self.history)

    def _log_weights(self, rows: Rows) -> Floats:
        return self._language.log_weights(rows, self.measure) if rows.size else np.full(len(rows), -np.inf)

    @property
    def _language(self) -> Language:
        return LANGUAGES[self.tally.language or itemsets.NAME]

    def _weighed_kept_rows(self) -> tuple[Arrivals, Floats]:
        assert self.kept and self.kept.slots
        rows = self.kept.rows()
        return Arrivals(rows, self.kept.slots.times), self._log_weights(rows)

    def _candidates(self, rng: Generator) -> Candidates:
        """Offer the slots to a merge, or if there are none yet, draws from the kept rows."""

        def draw(positions: Ints) -> Slots:
            kept, log_weights = self._weighed_kept_rows()
            picked = row_candidates(kept.rows, log_weights, kept.steps, self.settings.rate, rng).draw(positions)
            return patterns_of(picked, self._language, self.measure, rng)

        return Candidates(self.reservoir.mass, draw) if self.is_undrawn else self.reservoir.as_candidates()

    def estimator(self, by_utility: bool) -> Estimator | None:
        if self.kept is None:
            return None
        rate = self.settings.rate
        return Estimator.of(self.kept.aged(self.reservoir.mass.time, rate), rate, by_utility, self.settings.max_gap)

    def empty_batch(self) -> AnyBatch:
        if not self.settings.window_steps:
            return Batch(Reservoir(), None if self._kept is None else self._kept.threshold_only())
        kept = None if self._kept is None else self.window_rows.thresholds_only()
        return WindowBatch(Window(self.window.time), kept, self.window.time - self.settings.window_steps)

    @property
    def _kept(self) -> KeptRows | None:
        """What further rows are merged into, under the settings of the moment."""
        if not self.settings.keep_rows:
            return None
        return self.kept if self.tally.rows else KeptRows()

    def _kept_with(self, other: KeptRows | None) -> KeptRows | None:
        return None if self._kept is None or other is None else self._kept.merge(other, self.settings)

    def with_rows(self, new: Arrivals, log_weights: Floats, batch: Tally, has_times: bool, rng: Generator) -> "Sample":
        """Return the sample with one more batch in it, whose rows are in memory and weighed already."""
        return self.merge_batch(self.empty_batch().add(new, log_weights, self.settings, rng), batch, has_times)

    def merge_batch(self, rows: AnyBatch, batch: Tally, has_times: bool) -> "Sample":
        """Return the sample with a batch in it, given the batch's shortlist and its tally."""
        if isinstance(rows, WindowBatch):
            batch = replace(batch, rows=batch.rows - rows.late_rows, late_rows=batch.late_rows + rows.late_rows)
        tally = self.tally.merge(batch)
        settings = self.settings if self.settings.measure else replace(self.settings, measure=tally.measure)
        language = LANGUAGES[batch.language or itemsets.NAME]
        assert not (rows.draws and self.is_undrawn)
        measure = settings.measure_for(has_utilities=False)
        new_rng = partial(generator, settings.seed, self.updates, Stage.STATE)
        time = -math.inf if has_times else self._step_after(batch)
        if isinstance(rows, WindowBatch):
            shortlist = replace(rows.shortlist, time=max(rows.shortlist.time, time))
            rng = new_rng()
            merged = self._slid(shortlist, rows.kept, lambda picked: patterns_of(picked, language, measure, rng))
            p = math.exp(_log_weight_within(shortlist, settings) - (merged.log_total or 0))
            replaced = merged.window.changed_slots(self.window)
        elif not rows.draws:
            mass, p = merged_mass(self.reservoir.mass, rows.shortlist.mass.aged(time, settings.rate), settings.rate)
            merged = replace(self, reservoir=Reservoir(mass), kept=self._kept_with(rows.kept))
            replaced = 0
        else:
            rng = new_rng()
            candidates = pattern_candidates(rows.shortlist, language, measure, rng)
            candidates = candidates._replace(mass=candidates.mass.aged(time, settings.rate))
            reservoir, p, replaced = merge(self.reservoir, candidates, settings.k, settings.rate, rng)
            merged = replace(self, reservoir=reservoir, kept=self._kept_with(rows.kept))
        counts = {name: getattr(batch, name) for name in ROW_COUNTS}
        entry = {"batch": self.updates, **counts, "p": p, "replaced": replaced, "log_total": merged.log_total}
        history = (*self.history, entry)[-HISTORY_LENGTH:]
        return replace(merged, settings=settings, tally=tally, updates=self.updates + 1, history=history)

    def _step_after(self, batch: Tally) -> float:
        """Return the time step to which rows with no times move the clock, even if they have no weight."""
        if not self.settings.batch_size:
            return float(self.updates)
        if not batch.rows_read:
            return -math.inf
        return float((self.tally.rows_read + batch.rows_read - 1) // self.settings.batch_size)

    def _slid(self, other: Window, rows: WindowRows | None, drawn: Callable[[Slots], Slots] | None = None) -> "Sample":
        window = self.window.merge(other, self.settings, drawn)
        if self._kept is None or rows is None:
            return self.with_window(window, None)
        return self.with_window(window, self.window_rows.merge(replace(rows, time=window.time), self.settings))

    def with_window(self, window: Window, rows: WindowRows | None) -> "Sample":
        """Return the sample with another window, from which its reservoir and its kept rows follow."""
        reservoir = window.reservoir(self.settings.rate)
        kept = None if rows is None else rows.kept(self.settings)
        return replace(self, reservoir=reservoir, kept=kept, window=window, window_rows=rows or WindowRows())

    def at_time(self, time: float) -> "Sample":
        """Return the sample once the clock has moved on to a time step, with no rows of its own."""
        if time <= self.reservoir.mass.time:
            return self
        if self.settings.window_steps:
            return self._slid(Window(time), WindowRows())
        mass = self.reservoir.mass.aged(time, self.settings.rate)
        return replace(self, reservoir=replace(self.reservoir, mass=mass))

    def pruned(self) -> "Sample":
        """Return the sample without the rows that it no longer refers to, for when there are many samples."""
        if self.settings.window_steps:
            rows = None if self.kept is None else with_pruned_slots(self.window_rows)
            return self.with_window(with_pruned_slots(self.window, "contenders"), rows)
        return replace(self, reservoir=with_pruned_slots(self.reservoir), kept=with_pruned_slots(self.kept))

    def merge(self, other: "Sample") -> "Sample":
        """Return the sample of both sides' rows, whose clocks are taken to be the same."""
        settings = replace(self.settings, measure=self.settings.measure or other.settings.measure)
        theirs = replace(other.settings, measure=other.settings.measure or settings.measure)
        if change := law_change(settings.law(), theirs.law(), "{} is {} in one and {} in the other"):
            raise InputError(f"samples with different laws cannot be merged: {change}.")
        tally = self.tally.merge(other.tally)
        kept = other.kept if other.tally.rows else KeptRows()
        has_slots = self.reservoir.slots or other.reservoir.slots
        draws = has_slots or kept is None or not self.has_room_for(len(kept), int(kept.facts.norms.sum()))
        ours = self.drawn() if draws else self
        if settings.window_steps:
            window = (other.drawn() if draws else other).window
            merged = ours._slid(window, None if kept is None else other.window_rows)
        else:
            reservoir = Reservoir(merged_mass(self.reservoir.mass, other.reservoir.mass, settings.rate)[0])
            if draws:
                # The other side's size tells apart merges that follow each other with no batch between.
                rng = generator(settings.seed, self.updates, Stage.ROOT, tally.rows_read + 1)
                reservoir = merge(ours.reservoir, other._candidates(rng), settings.k, settings.rate, rng).reservoir
            merged = replace(self, reservoir=reservoir, kept=self._kept_with(kept))
        return replace(merged, settings=settings, tally=tally, updates=max(self.updates, other.updates))

    def summary(self) -> dict[str, Any]:
        settings = self.settings
        mass = self.reservoir.mass
        empty = self.log_total is None
        return {
            "rows": self.tally.rows,
            "bad_rows": self.tally.bad_rows,
            "long_rows": self.tally.long_rows,
            "late_rows": self.tally.late_rows,
            "kept_rows": len(self.kept or ()),
            "batches": math.ceil(self.tally.rows_read / settings.batch_size) if settings.batch_size else self.updates,
            "seed": settings.seed,
            "heaviest_row_share": None if empty else math.exp(mass.log_heaviest - mass.log_total),
            "heaviest_row_norm": None if empty else mass.heaviest_norm,
            "log_total": self.log_total,
            "latest_time": mass.time if math.isfinite(mass.time) else None,
            "language": self.tally.language,
            "k": settings.k,
            "measure": settings.measure,
            "alpha": settings.alpha,
            "min_norm": settings.min_norm,
            "max_norm": "inf" if math.isinf(settings.max_norm) else settings.max_norm,
            "damping": settings.rate,
            "window_steps": settings.window_steps,
            "max_gap": settings.max_gap,
            "cuts": self.tally.cuts,
            "filtered_rows": self.tally.filtered_rows,
            **self.tally.change_counts(),
        }


def _log_weight_within(window: Window, settings: Settings) -> float:
    """Return the log weight of a window's steps, without those that its clock has left behind."""
    is_in = window.masses.steps > window.time - (settings.window_steps or 0)
    masses = StepMasses(*(column[is_in] for column in window.masses))
    return masses.mass(window.time, settings.rate).log_total


def law_change(old: dict[str, Any], new: dict[str, Any], wording: str) -> str:
    """Describe the options that differ, each as `wording` with its name and both values. It is empty if none does."""
    remarks = {"damping": f" (or {option('half_life')})", "window": " (in time steps)"}

    def spelled(value: object) -> object:
        return "not set" if value in (None, ()) else value

    changes = [
        wording.format(option(name) + remarks.get(name, ""), spelled(old[name]), spelled(new[name]))
        for name in new
        if old[name] != new[name]
    ]
    return "; ".join(changes)
