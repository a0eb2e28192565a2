"""A sliding window: for each slot and among the kept rows, whatever could still be chosen as older steps leave.

Each time step offers each slot a draw with the key Exp(1) / Z of that step, and the window's draw has the smallest key.
One with a larger key than a later step's can never win again, so a slot keeps about ln(steps) of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints, kernel
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.slots import Slots


class StepMasses(NamedTuple):
    """Of the time steps that have any weight, in order, each as of itself. They are added up, never subtracted."""

    steps: Floats = np.empty(0)
    log_totals: Floats = np.empty(0)
    log_heaviest: Floats = np.empty(0)
    heaviest_norms: Floats = np.empty(0)

    @staticmethod
    def of(steps: Floats, log_totals: Floats, log_heaviest: Floats, norms: Floats) -> "StepMasses":
        """From parts in any order, several to a step."""
        order = np.lexsort((-log_heaviest, steps))
        starts = np.flatnonzero(np.diff(steps[order], prepend=-np.inf))
        firsts = order[starts]
        return StepMasses(
            steps[firsts], np.logaddexp.reduceat(log_totals[order], starts), log_heaviest[firsts], norms[firsts]
        )

    def mass(self, time: float, rate: float) -> Mass:
        if not len(self.steps):
            return Mass(time=time)
        ages = rate * (time - self.steps)
        heaviest = int((self.log_heaviest - ages).argmax())
        log_total, norm = float(np.logaddexp.reduce(self.log_totals - ages)), int(self.heaviest_norms[heaviest])
        return Mass(log_total, time, float(self.log_heaviest[heaviest] - ages[heaviest]), norm)


@dataclass(frozen=True, eq=False)
class Window:
    """The contenders are in the order of their slots, and those of a slot from the latest to the earliest."""

    time: float = -math.inf
    masses: StepMasses = field(default_factory=StepMasses)
    contenders: Slots | None = None
    owners: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    log_keys: Floats = field(default_factory=lambda: np.empty(0))
    """Each as of its own time step."""

    @staticmethod
    def of(new: Arrivals, log_weights: Floats, time: float, settings: Settings, rng: np.random.Generator) -> "Window":
        """Of the rows that lie in the window that ends at `time`."""
        rows = np.flatnonzero((new.steps > time - (settings.window_steps or 0)) & (log_weights > -np.inf))
        if not len(rows):
            return Window(time)
        rows = rows[np.argsort(new.steps[rows], kind="stable")]
        steps, weights = new.steps[rows], log_weights[rows]
        starts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
        peaks, ends = np.maximum.reduceat(weights, starts), np.append(starts[1:], len(rows))
        relative = np.exp(np.maximum(weights - np.repeat(peaks, ends - starts), -700))
        heaviest = np.flatnonzero(relative == 1)
        norms = new.rows.norms[rows[heaviest[np.searchsorted(heaviest, starts)]]].astype(float)
        masses = StepMasses(steps[starts], peaks + np.log(np.add.reduceat(relative, starts)), peaks, norms)
        owners, places, log_keys = _records(masses.log_totals - settings.rate * (time - masses.steps), settings.k, rng)
        running = np.append(0, np.cumsum(relative))
        targets = running[starts[places]] + rng.random(len(places)) * (running[ends] - running[starts])[places]
        picked = np.clip(np.searchsorted(running, targets, "right") - 1, starts[places], ends[places] - 1)
        contenders = Slots((new.rows,), rows[picked], steps[picked])
        return Window(time, masses, contenders, owners, log_keys - settings.rate * (time - contenders.times))

    def merge(self, other: "Window", settings: Settings, drawn: Callable[[Slots], Slots] | None = None) -> "Window":
        """`drawn` turns those of the other's contenders that stay from rows into patterns."""
        time = max(self.time, other.time)
        expired = time - (settings.window_steps or 0)
        columns = [np.concatenate(pair) for pair in zip(self.masses, other.masses, strict=True)]
        is_in = columns[0] > expired
        if not is_in.any():
            return Window(time)
        owners, log_keys = np.append(self.owners, other.owners), np.append(self.log_keys, other.log_keys)
        steps = np.concatenate([side.contenders.times for side in (self, other) if side.contenders])
        stay = _undominated(owners, steps, log_keys + settings.rate * (time - steps), len(self.owners), expired)
        is_new = stay >= len(self.owners)
        old = self.contenders.at(stay[~is_new]) if self.contenders and not is_new.all() else None
        new = other.contenders.at(stay[is_new] - len(self.owners)) if other.contenders and is_new.any() else None
        new = drawn(new) if drawn and new else new
        both = (
            old.followed_by(new).at(np.where(is_new, np.cumsum(is_new) + (~is_new).sum(), np.cumsum(~is_new)) - 1)
            if old and new
            else old or new
        )
        masses = StepMasses.of(*(column[is_in] for column in columns))
        return Window(time, masses, both and both.unburdened(), owners[stay], log_keys[stay])

    def winners(self) -> Ints:
        return np.flatnonzero(np.diff(self.owners, append=-1))

    def reservoir(self, rate: float) -> Reservoir:
        return Reservoir(self.masses.mass(self.time, rate), self.contenders and self.contenders.at(self.winners()))

    def changed_slots(self, before: "Window") -> int:
        ours, theirs = self.log_keys[self.winners()], before.log_keys[before.winners()]
        return int((ours != theirs).sum()) if len(ours) == len(theirs) else max(len(ours), len(theirs))


def _records(log_totals: Floats, k: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """For every slot, the steps whose key is below those of all later ones, without a key for each step.

    The smallest key of all is Exp(1) / Z, at a step chosen by weight. Past it, the later steps race anew.
    """
    from_latest = np.logaddexp.accumulate(log_totals[::-1])
    owners, racing, log_keys, rounds = np.arange(k), np.full(k, len(log_totals)), np.full(k, -np.inf), []
    while len(owners):
        log_total = from_latest[racing - 1]
        log_keys = np.logaddexp(log_keys, np.log(rng.standard_exponential(len(owners))) - log_total)
        racing = np.searchsorted(from_latest, log_total - rng.standard_exponential(len(owners)))
        rounds.append((owners, len(log_totals) - 1 - racing, log_keys))
        owners, log_keys, racing = owners[racing > 0], log_keys[racing > 0], racing[racing > 0]
    owners, places, log_keys = (np.concatenate(column[::-1]) for column in zip(*rounds, strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], places[order], log_keys[order]


@kernel
def _undominated(owners: Ints, steps: Floats, log_keys: Floats, middle: int, expired: float) -> Ints:
    """Merge the contenders before `middle` with those from there on, which are each in order."""
    stay, count, one, two, owner, least = np.empty(len(owners), np.int64), 0, 0, middle, -1, np.inf
    while one < middle or two < len(owners):
        takes_one = two == len(owners) or (
            one < middle and (owners[one], -steps[one], log_keys[one]) <= (owners[two], -steps[two], log_keys[two])
        )
        at = one if takes_one else two
        one, two = one + takes_one, two + (not takes_one)
        if steps[at] > expired and (owners[at] != owner or log_keys[at] < least):
            stay[count], count, owner, least = at, count + 1, owners[at], log_keys[at]
    return stay[:count]
