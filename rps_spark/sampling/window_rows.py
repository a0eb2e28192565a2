"""The rows that a sliding window keeps: each that is among the highest priorities of its own and all later steps."""

import heapq
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.patterns.limits import kept_items
from rps_spark.sampling.kept_rows import Arrivals, Facts, KeptRows, prioritised
from rps_spark.sampling.slots import Slots
from rps_spark.sampling.window import first_of_each_step, last_expired_step


class StepRows(NamedTuple):
    """The totals of each time step, as of that step. Only steps with rows are listed, in order.

    rows, utilities: (steps,) the number and the utility of all the step's rows, kept or not.
    log_thresholds: (steps,) the priority that a row must pass in a window that starts at this step.
    """

    steps: Floats = np.empty(0)
    rows: Floats = np.empty(0)
    utilities: Floats = np.empty(0)
    log_thresholds: Floats = np.empty(0)

    @staticmethod
    def of(row_steps: Floats, row_utilities: Floats | None) -> "StepRows":
        """Add up rows by their time step."""
        steps, step_indexes = np.unique(row_steps, return_inverse=True)
        rows = np.bincount(step_indexes).astype(float)
        if row_utilities is None:
            utilities = np.zeros(len(steps))
        else:
            utilities = np.bincount(step_indexes, row_utilities).astype(float)
        return StepRows(steps, rows, utilities, np.full(len(steps), -np.inf))

    def merge(self, other: "StepRows", expired: float) -> "StepRows":
        """Combine the totals of equal steps, and drop the steps up to `expired`."""
        both = StepRows._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        order = np.argsort(both.steps, kind="stable")
        order = order[both.steps[order] > expired]
        starts = first_of_each_step(both.steps[order])
        return StepRows(
            steps=both.steps[order[starts]],
            rows=np.add.reduceat(both.rows[order], starts),
            utilities=np.add.reduceat(both.utilities[order], starts),
            log_thresholds=np.maximum.reduceat(both.log_thresholds[order], starts),
        )


@dataclass(frozen=True, eq=False)
class WindowRows:
    """The rows that are kept in the window that ends at `time`, or may be once older steps have left it."""

    time: float = -math.inf
    steps: StepRows = field(default_factory=StepRows)
    slots: Slots | None = None
    facts: Facts = field(default_factory=Facts)

    def thresholds_only(self) -> "WindowRows":
        """Return what a partition starts from: no rows and no totals, but the thresholds that rows must pass."""
        zeros = np.zeros(len(self.steps.steps))
        return WindowRows(self.time, self.steps._replace(rows=zeros, utilities=zeros))

    def add(self, new: Arrivals, time: float, settings: Settings, rng: np.random.Generator) -> "WindowRows":
        """Give the `new` rows priorities, and merge in those that lie in the window that ends at `time`."""
        log_priorities, log_weights, utilities = prioritised(new.rows, settings, rng)
        chosen = np.flatnonzero(new.steps > last_expired_step(time, settings))
        totals = StepRows.of(new.steps[chosen], None if utilities is None else utilities[chosen])
        slots = Slots.of(new.rows, chosen, new.steps[chosen]) if len(chosen) else None
        facts = new.facts(chosen, log_priorities, log_weights)
        return self.merge(WindowRows(time, totals, slots, facts), settings)

    def merge(self, other: "WindowRows", settings: Settings) -> "WindowRows":
        """Keep the rows of both that this window or a later one can still need."""
        time = max(self.time, other.time)
        totals = self.steps.merge(other.steps, last_expired_step(time, settings))
        slots = self.slots or other.slots
        if slots is None or not len(totals.steps):
            return WindowRows(time, totals)
        if self.slots and other.slots:
            slots = self.slots.followed_by(other.slots)
        facts = self.facts.followed_by(other.facts)

        # Priorities and thresholds are compared as of `time`.
        log_priorities = facts.log_priorities - settings.rate * (time - slots.times)
        step_losses = settings.rate * (time - totals.steps)
        order = np.argsort(slots.times, kind="stable")
        step_offsets = np.searchsorted(slots.times[order], np.append(totals.steps, np.inf))
        staying, log_thresholds = _staying(
            log_priorities[order],
            facts.norms[order],
            step_offsets,
            totals.log_thresholds - step_losses,
            settings.keep_rows,
            kept_items(settings.keep_rows),
        )

        chosen = order[staying]
        totals = totals._replace(log_thresholds=log_thresholds + step_losses)
        chosen_slots = slots.at(chosen).compact_if_fragmented() if len(chosen) else None
        return WindowRows(time, totals, chosen_slots, facts.take(chosen))

    def kept(self, settings: Settings) -> KeptRows:
        """Return the kept rows of the window as it stands."""
        totals = self.steps
        log_dampings = settings.rate * (totals.steps - self.time)
        dampings = np.exp(log_dampings)
        log_threshold = float((totals.log_thresholds + log_dampings).max(initial=-math.inf))
        held = KeptRows(
            slots=self.slots,
            facts=self.facts,
            time=self.time,
            log_threshold=log_threshold,
            total_rows=float(totals.rows @ dampings),
            total_utility=float(totals.utilities @ dampings),
        )
        chosen = np.flatnonzero(self.facts.log_priorities + held.log_dampings(settings.rate) > log_threshold)
        slots = self.slots.at(chosen) if self.slots and len(chosen) else None
        return replace(held, slots=slots, facts=self.facts.take(chosen))


@kernel
def _staying(
    priorities: Floats, norms: Ints, step_offsets: Ints, old_thresholds: Floats, most_rows: int, most_items: int
) -> tuple[Ints, Floats]:
    """Return the rows that pass the threshold of their own step, and each step's new threshold.

    `priorities` and `norms` are (rows,), sorted by step, and `step_offsets` (steps + 1,) points into them. The steps
    are taken from the latest back, with a heap of the rows that a window from there on would keep.
    """
    # An empty list, of a type that numba can infer.
    heap = [(0.0, 0)][:0]
    heap_items = 0
    threshold = -np.inf
    thresholds = np.empty(len(old_thresholds))
    stays = np.zeros(len(priorities), np.bool_)
    for step in range(len(old_thresholds) - 1, -1, -1):
        threshold = max(threshold, old_thresholds[step])
        while heap and heap[0][0] <= threshold:
            _, norm = heapq.heappop(heap)
            heap_items -= norm
        for row in range(step_offsets[step], step_offsets[step + 1]):
            if priorities[row] > threshold:
                heapq.heappush(heap, (priorities[row], norms[row]))
                heap_items += norms[row]
                while len(heap) > most_rows or heap_items > most_items:
                    threshold, norm = heapq.heappop(heap)
                    heap_items -= norm
        thresholds[step] = threshold
        for row in range(step_offsets[step], step_offsets[step + 1]):
            stays[row] = priorities[row] > threshold
    return np.flatnonzero(stays), thresholds
