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


class StepRows(NamedTuple):
    """Of the time steps that have rows, in order, each as of itself."""

    steps: Floats = np.empty(0)
    rows: Floats = np.empty(0)
    utilities: Floats = np.empty(0)
    log_thresholds: Floats = np.empty(0)
    """That of a window which starts at this step."""

    def merge(self, other: "StepRows", expired: float) -> "StepRows":
        steps, rows, utilities, thresholds = (np.concatenate(pair) for pair in zip(self, other, strict=True))
        order = np.flatnonzero(steps > expired)
        order = order[np.argsort(steps[order], kind="stable")]
        starts = np.flatnonzero(np.diff(steps[order], prepend=-np.inf))
        sums = (np.add.reduceat(column[order], starts) for column in (rows, utilities))
        return StepRows(steps[order][starts], next(sums), next(sums), np.maximum.reduceat(thresholds[order], starts))


@dataclass(frozen=True, eq=False)
class WindowRows:
    time: float = -math.inf
    steps: StepRows = field(default_factory=StepRows)
    slots: Slots | None = None
    facts: Facts = field(default_factory=Facts)

    def thresholds_only(self) -> "WindowRows":
        """What a partition starts from."""
        nothing = np.zeros(len(self.steps.steps))
        return WindowRows(self.time, self.steps._replace(rows=nothing, utilities=nothing))

    def add(self, new: Arrivals, time: float, settings: Settings, rng: np.random.Generator) -> "WindowRows":
        log_priorities, log_weights, utilities = prioritised(new.rows, settings, rng)
        chosen = np.flatnonzero(new.steps > time - (settings.window_steps or 0))
        steps, places = np.unique(new.steps[chosen], return_inverse=True)
        amounts = np.zeros(len(steps)) if utilities is None else np.bincount(places, utilities[chosen]).astype(float)
        totals = StepRows(steps, np.bincount(places).astype(float), amounts, np.full(len(steps), -np.inf))
        slots = Slots((new.rows,), chosen, new.steps[chosen]) if len(chosen) else None
        return self.merge(WindowRows(time, totals, slots, new.facts(chosen, log_priorities, log_weights)), settings)

    def merge(self, other: "WindowRows", settings: Settings) -> "WindowRows":
        time, rate = max(self.time, other.time), settings.rate
        totals = self.steps.merge(other.steps, time - (settings.window_steps or 0))
        slots = self.slots.followed_by(other.slots) if self.slots and other.slots else self.slots or other.slots
        if slots is None or not len(totals.steps):
            return WindowRows(time, totals)
        facts, ages = self.facts.followed_by(other.facts), rate * (time - totals.steps)
        order = np.argsort(slots.times, kind="stable")
        bounds = np.searchsorted(slots.times[order], np.append(totals.steps, np.inf))
        priorities = (facts.log_priorities - rate * (time - slots.times))[order]
        limits = settings.keep_rows, kept_items(settings.keep_rows)
        stay, thresholds = _staying(priorities, facts.norms[order], bounds, totals.log_thresholds - ages, *limits)
        chosen, totals = order[stay], totals._replace(log_thresholds=thresholds + ages)
        return WindowRows(time, totals, slots.at(chosen).unburdened() if len(chosen) else None, facts.take(chosen))

    def kept(self, settings: Settings) -> KeptRows:
        """Those of the window as it stands."""
        totals, log_dampings = self.steps, settings.rate * (self.steps.steps - self.time)
        threshold = float((totals.log_thresholds + log_dampings).max(initial=-math.inf))
        rows, utility = (float(column @ np.exp(log_dampings)) for column in (totals.rows, totals.utilities))
        kept = KeptRows(self.slots, self.facts, self.time, threshold, rows, utility)
        chosen = np.flatnonzero(self.facts.log_priorities + kept.log_dampings(settings.rate) > threshold)
        slots = self.slots.at(chosen) if self.slots and len(chosen) else None
        return replace(kept, slots=slots, facts=self.facts.take(chosen))


@kernel
def _staying(
    priorities: Floats, norms: Ints, bounds: Ints, known: Floats, most_rows: int, most_items: int
) -> tuple[Ints, Floats]:
    """From the latest step back, with a heap of the rows that a window from there on would keep."""
    heap, items, threshold = [(0.0, 0)][:0], 0, -np.inf
    thresholds, stays = np.empty(len(known)), np.zeros(len(priorities), np.bool_)
    for step in range(len(known) - 1, -1, -1):
        threshold = max(threshold, known[step])
        while heap and heap[0][0] <= threshold:
            items -= heapq.heappop(heap)[1]
        for row in range(bounds[step], bounds[step + 1]):
            if priorities[row] > threshold:
                heapq.heappush(heap, (priorities[row], norms[row]))
                items += norms[row]
                while len(heap) > most_rows or items > most_items:
                    threshold, norm = heapq.heappop(heap)
                    items -= norm
        thresholds[step] = threshold
        for row in range(bounds[step], bounds[step + 1]):
            stays[row] = priorities[row] > threshold
    return np.flatnonzero(stays), thresholds
