"""A reservoir of patterns with its settings and its past: everything that a state stores."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rps_spark.errors import InputError
from rps_spark.patterns.language import LANGUAGES
from rps_spark.patterns.measures import Measure
from rps_spark.sampling.candidates import pattern_candidates
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import KeptRows
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.reservoir import Reservoir, merge
from rps_spark.sampling.settings import Settings
from rps_spark.sampling.tally import Tally

HISTORY_LENGTH = 1000


class Batch(NamedTuple):
    """What some rows come down to: k of them picked by weight, and those that may be kept."""

    shortlist: Reservoir
    kept: KeptRows | None


@dataclass(frozen=True)
class Sample:
    """Immutable, so a batch that fails halfway leaves the sample as it was."""

    settings: Settings
    reservoir: Reservoir = field(default_factory=Reservoir)
    tally: Tally = field(default_factory=Tally)
    updates: int = 0
    """How many batches and merges there have been; it numbers the random streams."""
    history: tuple[dict[str, Any], ...] = ()
    kept: KeptRows | None = field(default_factory=KeptRows)
    """None once any row has passed with no chance to be kept, since the others could not stand for it."""

    @property
    def measure(self) -> Measure:
        return self.settings.measure_for(has_utilities=False)

    @property
    def log_total(self) -> float | None:
        return None if self.reservoir.slots is None else self.reservoir.mass.log_total

    def estimator(self, by_utility: bool) -> Estimator | None:
        if self.kept is None:
            return None
        return Estimator.of(
            self.kept.aged(self.reservoir.mass.time, self.settings.rate), self.settings.rate, by_utility
        )

    def empty_batch(self) -> Batch:
        return Batch(Reservoir(), None if self._kept is None else self._kept.threshold_only())

    @property
    def _kept(self) -> KeptRows | None:
        """What further rows are merged into, under the settings of the moment."""
        return None if not self.settings.keep_rows else self.kept if self.tally.rows else KeptRows()

    def _kept_with(self, other: KeptRows | None) -> KeptRows | None:
        return None if self._kept is None or other is None else self._kept.merge(other, self.settings)

    def merge_batch(self, rows: Batch, batch: Tally, has_times: bool) -> "Sample":
        tally, shortlist = self.tally.merge(batch), rows.shortlist
        settings = replace(self.settings, measure=self.settings.measure or tally.measure)
        rng = generator(settings.seed, self.updates, Stage.STATE)
        if batch.language is None:
            candidates = shortlist.as_candidates()
        else:
            candidates = pattern_candidates(shortlist, LANGUAGES[batch.language], settings.measure_for(False), rng)
        # Rows that bring no time of their own move the clock even if they have no weight.
        time = (tally.rows_read - 1) // settings.batch_size if settings.batch_size else self.updates
        if not has_times and (batch.rows_read or not settings.batch_size):
            candidates = candidates._replace(mass=candidates.mass.aged(float(time), settings.rate))
        reservoir, p, replaced = merge(self.reservoir, candidates, settings.k, settings.rate, rng)
        entry = {
            "batch": self.updates,
            "rows": batch.rows,
            "bad_rows": batch.bad_rows,
            "long_rows": batch.long_rows,
            "p": p,
            "replaced": replaced,
            "log_total": None if reservoir.slots is None else reservoir.mass.log_total,
        }
        history = (*self.history, entry)[-HISTORY_LENGTH:]
        return Sample(settings, reservoir, tally, self.updates + 1, history, self._kept_with(rows.kept))

    def merge(self, other: "Sample") -> "Sample":
        """The sample of both sides' rows, whose clocks are taken to be the same."""
        settings = replace(self.settings, measure=self.settings.measure or other.settings.measure)
        theirs = replace(other.settings, measure=other.settings.measure or settings.measure)
        if change := law_change(settings.law(), theirs.law(), "{} is {} in one and {} in the other"):
            raise InputError(f"samples with different laws cannot be merged: {change}.")
        tally = self.tally.merge(other.tally)
        # The other side's size tells apart merges that follow each other with no batch between.
        rng = generator(settings.seed, self.updates, Stage.ROOT, tally.rows_read + 1)
        reservoir = merge(self.reservoir, other.reservoir.as_candidates(), settings.k, settings.rate, rng).reservoir
        kept = self._kept_with(other.kept if other.tally.rows else KeptRows())
        return Sample(settings, reservoir, tally, max(self.updates, other.updates), self.history, kept)

    def summary(self) -> dict[str, Any]:
        settings, mass, empty = self.settings, self.reservoir.mass, self.reservoir.slots is None
        return {
            "rows": self.tally.rows,
            "bad_rows": self.tally.bad_rows,
            "long_rows": self.tally.long_rows,
            "kept_rows": len(self.kept or ()),
            "batches": -(-self.tally.rows_read // settings.batch_size) if settings.batch_size else self.updates,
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
            "cuts": self.tally.cuts,
        }


def law_change(old: dict[str, Any], new: dict[str, Any], wording: str) -> str:
    """The options that differ, each as `wording` with its name and both values; empty if none does."""

    def spelled(value: object) -> object:
        return "not set" if value in (None, ()) else value

    return "; ".join(
        wording.format(name, spelled(old[name]), spelled(new[name])) for name in new if old[name] != new[name]
    )
