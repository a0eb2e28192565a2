"""A sliding window's slots: for each, the draws that could still be chosen as older time steps leave.

Each time step offers each slot a draw with the key Exp(1) / Z, where Z is the step's weight. The slot holds the draw
with the smallest key in the window. A draw with a larger key than a later step's can never win again, so a slot keeps
only about ln(steps) draws, its contenders.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Flags, Floats, Ints, kernel
from rps_spark.sampling.candidates import LEAST_LOG_SHARE
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.reservoir import Mass, Reservoir
from rps_spark.sampling.slots import Slots


def first_of_each_step(steps: Floats) -> Ints:
    """Return the index at which each distinct value of the sorted `steps` first occurs."""
    return np.flatnonzero(np.diff(steps, prepend=-np.inf))


def last_expired_step(time: float, settings: Settings) -> float:
    """Return the latest time step that lies before the window that ends at `time`."""
    return time - (settings.window_steps or 0)


class StepMasses(NamedTuple):
    """What the rows of each time step weigh, as of that step. Only steps with weight are listed, in order.

    The window's weight is summed from these anew each time, because subtracting an expired step would lose precision.
    """

    steps: Floats = np.empty(0)
    log_totals: Floats = np.empty(0)
    log_heaviest: Floats = np.empty(0)
    heaviest_norms: Floats = np.empty(0)

    def merge(self, other: "StepMasses", expired: float) -> "StepMasses":
        """Combine the masses of equal steps, and drop the steps up to `expired`."""
        both = StepMasses._make(np.concatenate(pair) for pair in zip(self, other, strict=True))
        order = np.lexsort((-both.log_heaviest, both.steps))
        order = order[both.steps[order] > expired]
        starts = first_of_each_step(both.steps[order])
        heaviest = order[starts]
        return StepMasses(
            steps=both.steps[heaviest],
            log_totals=np.logaddexp.reduceat(both.log_totals[order], starts),
            log_heaviest=both.log_heaviest[heaviest],
            heaviest_norms=both.heaviest_norms[heaviest],
        )

    def mass(self, time: float, rate: float) -> Mass:
        """Return what all the steps weigh together, as of `time`."""
        if not len(self.steps):
            return Mass(time=time)
        losses = rate * (time - self.steps)
        log_heaviest = self.log_heaviest - losses
        heaviest = log_heaviest.argmax()
        return Mass(
            log_total=float(np.logaddexp.reduce(self.log_totals - losses)),
            time=time,
            log_heaviest=float(log_heaviest[heaviest]),
            heaviest_norm=int(self.heaviest_norms[heaviest]),
        )


class _RowsByStep(NamedTuple):
    """The weights of some rows that are sorted by time step.

    starts, ends: (steps,) the range of each step's rows.
    weights: (rows,) each row's weight, relative to the heaviest of its step.
    """

    starts: Ints
    ends: Ints
    weights: Floats
    masses: StepMasses

    @staticmethod
    def of(steps: Floats, log_weights: Floats, norms: Ints) -> "_RowsByStep":
        starts = first_of_each_step(steps)
        ends = np.append(starts[1:], len(steps))
        log_heaviest = np.maximum.reduceat(log_weights, starts)
        log_shares = log_weights - np.repeat(log_heaviest, ends - starts)
        weights = np.exp(np.maximum(log_shares, LEAST_LOG_SHARE))
        heaviest_rows = np.flatnonzero(weights == 1)
        first_heaviest = heaviest_rows[np.searchsorted(heaviest_rows, starts)]
        masses = StepMasses(
            steps=steps[starts],
            log_totals=log_heaviest + np.log(np.add.reduceat(weights, starts)),
            log_heaviest=log_heaviest,
            heaviest_norms=norms[first_heaviest].astype(float),
        )
        return _RowsByStep(starts, ends, weights, masses)

    def pick(self, step_indexes: Ints, rng: np.random.Generator) -> Ints:
        """Pick one row by weight from each of the given steps."""
        starts = self.starts[step_indexes]
        ends = self.ends[step_indexes]
        running_sums = np.append(0, np.cumsum(self.weights))
        step_weights = running_sums[ends] - running_sums[starts]
        targets = running_sums[starts] + rng.random(len(step_indexes)) * step_weights
        rows = np.searchsorted(running_sums, targets, "right") - 1
        # Rounding can put a target just outside its step.
        return np.clip(rows, starts, ends - 1)


@dataclass(frozen=True, eq=False)
class Window:
    """The contenders of all slots, in the window that ends at `time`.

    They are in the order of their slots, and those of one slot run from the latest to the earliest.

    owners: (contenders,) the slot that each contends for.
    log_keys: (contenders,) the logarithm of each one's key, as of its own time step.
    """

    time: float = -math.inf
    masses: StepMasses = field(default_factory=StepMasses)
    contenders: Slots | None = None
    owners: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    log_keys: Floats = field(default_factory=lambda: np.empty(0))

    @staticmethod
    def of(
        new: Arrivals, log_weights: Floats, time: float, settings: Settings, rng: np.random.Generator | None
    ) -> "Window":
        """Weigh those of the `new` rows that lie in the window that ends at `time`. With `rng`, draw contenders too."""
        rows = np.flatnonzero((new.steps > last_expired_step(time, settings)) & (log_weights > -np.inf))
        if not len(rows):
            return Window(time)
        rows = rows[np.argsort(new.steps[rows], kind="stable")]
        by_step = _RowsByStep.of(new.steps[rows], log_weights[rows], new.rows.norms[rows])
        masses = by_step.masses
        if rng is None:
            return Window(time, masses)
        losses = settings.rate * (time - masses.steps)
        owners, step_indexes, log_keys = _draw_keys(masses.log_totals - losses, settings.k, rng)
        picked = rows[by_step.pick(step_indexes, rng)]
        contenders = Slots.of(new.rows, picked, new.steps[picked])
        return Window(time, masses, contenders, owners, log_keys - losses[step_indexes])

    def merge(self, other: "Window", settings: Settings, drawn: Callable[[Slots], Slots] | None = None) -> "Window":
        """Keep the contenders of both windows that can still win.

        `drawn` turns those that stay of the other's from rows into patterns.
        """
        time = max(self.time, other.time)
        expired = last_expired_step(time, settings)
        masses = self.masses.merge(other.masses, expired)
        if not len(masses.steps) or not (self.contenders or other.contenders):
            return Window(time, masses)
        owners = np.append(self.owners, other.owners)
        log_keys = np.append(self.log_keys, other.log_keys)
        steps = np.concatenate([side.contenders.times for side in (self, other) if side.contenders])
        first_new = len(self.owners)
        staying = _undominated(owners, steps, log_keys + settings.rate * (time - steps), first_new, expired)
        is_new = staying >= first_new
        old = self._contenders_at(staying[~is_new])
        new = other._contenders_at(staying[is_new] - first_new)
        if drawn and new:
            new = drawn(new)
        contenders = _interleaved(old, new, is_new)
        if contenders:
            contenders = contenders.compact_if_fragmented()
        return Window(time, masses, contenders, owners[staying], log_keys[staying])

    def winners(self) -> Ints:
        """Return the index of each slot's contender with the smallest key, which is its last."""
        return np.flatnonzero(np.diff(self.owners, append=-1))

    def reservoir(self, rate: float) -> Reservoir:
        """Return the sample of the window as it stands."""
        return Reservoir(self.masses.mass(self.time, rate), self._contenders_at(self.winners()))

    def changed_slots(self, before: "Window") -> int:
        """Count the slots that have another winner than they had `before`."""
        keys = self.log_keys[self.winners()]
        earlier_keys = before.log_keys[before.winners()]
        if len(keys) != len(earlier_keys):
            return max(len(keys), len(earlier_keys))
        return int((keys != earlier_keys).sum())

    def _contenders_at(self, indexes: Ints) -> Slots | None:
        if self.contenders is None or not len(indexes):
            return None
        return self.contenders.at(indexes)


def _interleaved(old: Slots | None, new: Slots | None, is_new: Flags) -> Slots | None:
    """Return slots that take the next of `new` where `is_new` is set, and the next of `old` elsewhere."""
    if old is None or new is None:
        return old or new
    among_old = np.cumsum(~is_new) - 1
    among_new = np.cumsum(is_new) - 1
    return old.followed_by(new).at(np.where(is_new, len(old.rows) + among_new, among_old))


def _draw_keys(log_totals: Floats, k: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """Draw for each slot the steps whose key is below those of all later steps, without drawing a key for every step.

    The smallest key of all is Exp(1) / Z, at a step chosen by weight. Above that key, the later steps race anew.
    Returns each contender's slot, the index of its step and the logarithm of its key, in the order of a `Window`.
    """
    log_totals_from_latest = np.logaddexp.accumulate(log_totals[::-1])
    owners = np.arange(k)
    # For each slot, how many of the latest steps are still in the race.
    racing = np.full(k, len(log_totals))
    log_keys = np.full(k, -np.inf)
    rounds = []
    while len(owners):
        log_total = log_totals_from_latest[racing - 1]
        log_keys = np.logaddexp(log_keys, np.log(rng.standard_exponential(len(owners))) - log_total)
        # Minus an exponential number is the logarithm of a uniform one.
        racing = np.searchsorted(log_totals_from_latest, log_total - rng.standard_exponential(len(owners)))
        rounds.append((owners, len(log_totals) - 1 - racing, log_keys))
        goes_on = racing > 0
        owners = owners[goes_on]
        log_keys = log_keys[goes_on]
        racing = racing[goes_on]
    # Later rounds found later steps, which come first.
    owners, step_indexes, log_keys = (np.concatenate(column) for column in zip(*reversed(rounds), strict=True))
    order = np.argsort(owners, kind="stable")
    return owners[order], step_indexes[order], log_keys[order]


@kernel
def _undominated(owners: Ints, steps: Floats, log_keys: Floats, first_new: int, expired: float) -> Ints:
    """Merge two sorted runs of contenders, and return the indexes of those that can still win, in order.

    The arrays are (contenders,), and the second run starts at `first_new`. The keys are all as of one time.
    """
    staying = np.empty(len(owners), np.int64)
    count = 0
    old = 0
    new = first_new
    last_owner = -1
    least_key = np.inf
    while old < first_new or new < len(owners):
        if old == first_new or new == len(owners):
            is_old_next = old < first_new
        else:
            is_old_next = (owners[old], -steps[old], log_keys[old]) <= (owners[new], -steps[new], log_keys[new])
        if is_old_next:
            contender = old
            old += 1
        else:
            contender = new
            new += 1
        if steps[contender] > expired and (owners[contender] != last_owner or log_keys[contender] < least_key):
            staying[count] = contender
            count += 1
            last_owner = owners[contender]
            least_key = log_keys[contender]
    return staying[:count]
