"""The reservoir, and the one operation on it: merge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Ints
from rps_spark.sampling.binomial import replacement_count
from rps_spark.sampling.row_lengths import RowLengths
from rps_spark.sampling.slots import Slots


@dataclass(frozen=True)
class Mass:
    """What some rows weigh as of `time`, the latest of their time steps.

    Weights are logarithms relative to that time, because exp(damping * time) overflows at 709.
    """

    log_total: float = -math.inf
    time: float = -math.inf
    log_heaviest: float = -math.inf
    heaviest_norm: int = 0
    lengths: RowLengths = field(default_factory=RowLengths)

    def aged(self, time: float, rate: float) -> "Mass":
        if time <= self.time:
            return self
        loss = rate * (time - self.time) if self.log_total > -math.inf else 0.0
        return replace(self, log_total=self.log_total - loss, time=time, log_heaviest=self.log_heaviest - loss)


class Candidates(NamedTuple):
    """What competes for the slots in a merge. `draw` gives an independent draw for each slot that it wins."""

    mass: Mass
    draw: Callable[[Ints], Slots]


@dataclass(frozen=True)
class Reservoir:
    """k independent draws from everything merged so far; no slots while nothing had weight, or none are drawn."""

    mass: Mass = field(default_factory=Mass)
    slots: Slots | None = None

    def as_candidates(self) -> Candidates:
        def draw(positions: Ints) -> Slots:
            assert self.slots is not None
            # Each draw is used at most once. Resampling would keep the means but tie slots together.
            return self.slots.at(positions)

        return Candidates(self.mass, draw)


class Merged(NamedTuple):
    reservoir: Reservoir
    p: float
    replaced: int


def merged_mass(old: Mass, new: Mass, rate: float) -> tuple[Mass, float]:
    """Return what two sets of rows weigh together, and the share of the `new` ones."""
    time = max(old.time, new.time)
    ours = old.aged(time, rate)
    theirs = new.aged(time, rate)
    if theirs.log_total == -math.inf:
        return ours, 0.0
    log_total = float(np.logaddexp(ours.log_total, theirs.log_total))
    p = math.exp(theirs.log_total - log_total)
    heavier = max(ours, theirs, key=lambda mass: mass.log_heaviest)
    return replace(heavier, log_total=log_total, lengths=ours.lengths.merge(theirs.lengths, p)), p


def merge(old: Reservoir, new: Candidates, k: int, rate: float, rng: np.random.Generator) -> Merged:
    """Take the paper's step: pass each slot to the candidates with their share of the weight."""
    mass, p = merged_mass(old.mass, new.mass, rate)
    if new.mass.log_total == -math.inf:
        return Merged(Reservoir(mass, old.slots), 0.0, 0)
    count = replacement_count(k, p, 1.0 - rng.random())
    if count == k or old.slots is None:
        return Merged(Reservoir(mass, new.draw(np.arange(k))), p, k)
    if count == 0:
        return Merged(Reservoir(mass, old.slots), p, 0)
    positions = rng.choice(k, count, replace=False, shuffle=False)
    return Merged(Reservoir(mass, old.slots.replaced(positions, new.draw(positions))), p, count)
