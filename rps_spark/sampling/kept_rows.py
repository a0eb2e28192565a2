"""A sample of whole rows, without replacement, by the priority sampling of Duffield, Lund and Thorup.

The slots say which patterns there are, and these rows say how much of each. A row's priority is its weight
over a uniform number. The highest priorities are kept, and the next one is the threshold.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Flags, Floats, Ints, Words, kernel
from rps_spark.patterns.deferred_rows import AnyRows
from rps_spark.patterns.limits import kept_items
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.slots import Slots

# A row with no utility is kept only while there is room for all.
_LEAST_UTILITY = 1e-200


class Facts(NamedTuple):
    """What is known of each kept row. Weights and priorities are as of the row's own time step."""

    norms: Ints = np.empty(0, np.int64)
    log_weights: Floats = np.empty(0)
    log_priorities: Floats = np.empty(0)
    times: Floats = np.empty(0)
    """As the time column has them; NaN with no such column."""
    labels: pa.Array | None = None
    columns: KeptColumns | None = None
    """None unless every row has some. Those from a state of format 2 have none."""

    def take(self, indexes: Ints) -> "Facts":
        return Facts._make(None if column is None else column.take(indexes) for column in self)

    def followed_by(self, other: "Facts") -> "Facts":
        if not len(self.norms) or not len(other.norms):
            return self if len(self.norms) else other
        is_labelled = self.labels is not None or other.labels is not None
        return Facts(
            np.concatenate([self.norms, other.norms]),
            np.concatenate([self.log_weights, other.log_weights]),
            np.concatenate([self.log_priorities, other.log_priorities]),
            np.concatenate([self.times, other.times]),
            pa.concat_arrays([self.all_labels(), other.all_labels()]) if is_labelled else None,
            self.columns.followed_by(other.columns) if self.columns and other.columns else None,
        )

    def all_labels(self) -> pa.Array:
        return pa.nulls(len(self.norms), pa.string()) if self.labels is None else self.labels


class Arrivals(NamedTuple):
    """Rows that compete to be kept, each with its time step and what else goes beside it."""

    rows: AnyRows
    steps: Floats
    times: Floats | None = None
    labels: pa.Array | None = None
    columns: KeptColumns | None = None
    in_target: Flags | None = None
    """Whether each is in the target of a comparison."""
    amounts: Floats | None = None
    """Of shape (rows, 2): what each adds to the numerator and the denominator of a comparison's metric."""
    serials: Words | None = None
    """A number for each that is the same on every engine, if a comparison needs one."""

    def facts(self, chosen: Ints, log_priorities: Floats, log_weights: Floats | None) -> Facts:
        """Copy what is known of the chosen rows, so that neither their chunk nor the user's table is held on to."""
        return Facts(
            self.rows.norms[chosen],
            np.zeros(len(chosen)) if log_weights is None else log_weights[chosen],
            log_priorities[chosen],
            np.full(len(chosen), np.nan) if self.times is None else self.times[chosen],
            None if self.labels is None else self.labels.take(chosen).cast(pa.string()),
            self.columns.take(chosen).compacted() if self.columns and len(chosen) else None,
        )


def prioritised(
    rows: AnyRows, settings: Settings, rng: np.random.Generator
) -> tuple[Floats, Floats | None, Floats | None]:
    """Draw each row's log priority. Also return the log weights unless all are 0, and the utilities if any."""
    # Minus the logarithm of a uniform number is exponential.
    log_priorities = rng.standard_exponential(len(rows))
    utilities = rows.total_utilities()
    if utilities is None or not settings.measure_for(has_utilities=True).uses_utilities:
        return log_priorities, None, utilities
    log_weights = np.log(np.maximum(utilities, _LEAST_UTILITY))
    return log_priorities + log_weights, log_weights, utilities


@dataclass(frozen=True, eq=False)
class KeptRows:
    """The rows of highest priority, with the totals of all rows. Both are as of `time`, the latest time step."""

    slots: Slots | None = None
    facts: Facts = field(default_factory=Facts)
    time: float = -math.inf
    log_threshold: float = -math.inf
    total_rows: float = 0.0
    total_utility: float = 0.0

    def __len__(self) -> int:
        return len(self.facts.norms)

    @property
    def is_whole(self) -> bool:
        """Whether no row has been left out."""
        return self.log_threshold == -math.inf

    def rows(self) -> Rows:
        return no_rows() if self.slots is None else self.slots.contents()

    def threshold_only(self) -> "KeptRows":
        """Return what a partition starts from: a row below the state's threshold can never be kept."""
        return KeptRows(time=self.time, log_threshold=self.log_threshold)

    def aged(self, time: float, rate: float) -> "KeptRows":
        if time <= self.time:
            return self
        loss = rate * (time - self.time) if self.time > -math.inf else 0.0
        return replace(
            self,
            time=time,
            log_threshold=self.log_threshold - loss,
            total_rows=self.total_rows * math.exp(-loss),
            total_utility=self.total_utility * math.exp(-loss),
        )

    def log_dampings(self, rate: float) -> Floats:
        return np.zeros(len(self)) if self.slots is None or not rate else rate * (self.slots.times - self.time)

    def add(self, new: Arrivals, settings: Settings, rng: np.random.Generator) -> "KeptRows":
        rows = new.rows
        most = settings.keep_rows
        if not len(rows):
            return self
        kept = self.aged(float(new.steps.max()), settings.rate)
        log_priorities, log_weights, utilities = prioritised(rows, settings, rng)
        amounts = np.empty(0) if utilities is None else utilities
        chosen, as_of_now, *totals = _contend(
            log_priorities, new.steps, amounts, kept.time, settings.rate, kept.log_threshold
        )
        if len(chosen) > most + 1:
            chosen = chosen[as_of_now > _nth_highest(as_of_now, most + 2)]
        facts = new.facts(chosen, log_priorities, log_weights)
        slots = Slots.of(rows, chosen, new.steps[chosen]) if len(chosen) else None
        return kept.merge(KeptRows(slots, facts, kept.time, -math.inf, *totals), settings)

    def merge(self, other: "KeptRows", settings: Settings) -> "KeptRows":
        time = max(self.time, other.time)
        ours = self.aged(time, settings.rate)
        theirs = other.aged(time, settings.rate)
        both = KeptRows(
            ours.slots.followed_by(theirs.slots) if ours.slots and theirs.slots else ours.slots or theirs.slots,
            ours.facts.followed_by(theirs.facts),
            time,
            max(ours.log_threshold, theirs.log_threshold),
            ours.total_rows + theirs.total_rows,
            ours.total_utility + theirs.total_utility,
        )
        return both._trimmed(settings)

    def _trimmed(self, settings: Settings) -> "KeptRows":
        """Raise the threshold to the first row, in order of priority, for which there is no room.

        Passing over that row for a shorter one would favour short rows.
        """
        if self.slots is None:
            return self
        priorities = self.facts.log_priorities + self.log_dampings(settings.rate)
        threshold = self.log_threshold
        if len(self) > settings.keep_rows:
            threshold = max(threshold, _nth_highest(priorities, settings.keep_rows + 1))
        chosen = np.flatnonzero(priorities > threshold)
        if self.facts.norms[chosen].sum() > (room := kept_items(settings.keep_rows)):
            order = chosen[np.argsort(-priorities[chosen])]
            threshold = float(priorities[order[np.searchsorted(np.cumsum(self.facts.norms[order]), room, "right")]])
            chosen = np.flatnonzero(priorities > threshold)
        if len(chosen) == len(self):
            return replace(self, slots=self.slots.compact_if_fragmented())
        slots = self.slots.at(chosen).compact_if_fragmented() if len(chosen) else None
        return replace(self, slots=slots, facts=self.facts.take(chosen), log_threshold=threshold)


def _nth_highest(values: Floats, n: int) -> float:
    return float(np.partition(values, -n)[-n])


@kernel
def _contend(
    log_priorities: Floats, steps: Floats, utilities: Floats, time: float, rate: float, log_threshold: float
) -> tuple[Ints, Floats, float, float]:
    """Return the rows above the threshold with their priorities as of `time`, and the damped totals of all rows."""
    chosen = np.empty(len(steps), np.int64)
    as_of_now = np.empty(len(steps))
    count = 0
    step = time
    log_damping = 0.0
    damping = 1.0
    rows = 0.0
    utility = 0.0
    for row in range(len(steps)):
        if rate and steps[row] != step:
            step = steps[row]
            log_damping = rate * (step - time)
            damping = math.exp(log_damping)
        # Every row is written, and the next writes over it unless it stays. A branch here would be mispredicted.
        chosen[np.uint64(count)] = row
        as_of_now[np.uint64(count)] = log_priorities[row] + log_damping
        count += log_priorities[row] + log_damping > log_threshold
        rows += damping
        if len(utilities):
            utility += damping * utilities[row]
    return chosen[:count], as_of_now[:count], rows, utility
