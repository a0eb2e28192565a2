"""Which keys an input has and how large they are, and its latest row, which sets the clock of all."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns import limits
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.keyed_rows import KeyedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import Task


class Capacity(NamedTuple):
    """How many keys one process takes on, how many rows each of them keeps, and what to do about more."""

    keys: int
    kept_rows: int
    advice: str

    @staticmethod
    def for_samples(settings: Settings) -> "Capacity":
        advice = (
            f"That is as many samples of {option('k', settings.k)} as one process holds. Give a smaller {option('k')}, "
            "or write sketches, which have no limit: with --sketches and no other result, or with sketch_by."
        )
        return Capacity(max(limits.MAX_HELD_SLOTS // (settings.k + limits.SLOTS_A_KEY), 1), settings.keep_rows, advice)

    @staticmethod
    def for_answers() -> "Capacity":
        advice = f"Choose some with {option('where')}, or write them with rps sample --sketches, and ask those in SQL."
        return Capacity(limits.MAX_QUESTION_KEYS, 0, advice)

    def check(self, rows_by_key: Counter[str]) -> None:
        """Refuse keys that are too many, or that would keep too many rows."""
        if len(rows_by_key) > self.keys:
            raise InputError(f"{option('by')} makes more than {self.keys:,} keys. {self.advice}")
        most = limits.MAX_HELD_KEPT_ROWS
        if len(rows_by_key) * self.kept_rows <= most:
            return
        if np.minimum(np.fromiter(rows_by_key.values(), np.int64), self.kept_rows).sum() > most:
            raise InputError(
                f"the keys of {option('by')} would keep more than {most:,} rows, which is as many as one process "
                f"holds. Give a smaller {option('keep_rows')}, or write sketches with --sketches or sketch_by."
            )


@dataclass
class Census:
    """The rows and the items of each key, and the latest row of all. It changes in place.

    With no `capacity` the keys may be any number, and so are not listed.
    """

    capacity: Capacity | None
    rows: Counter[str] = field(default_factory=Counter)
    items: Counter[str] = field(default_factory=Counter)
    latest: KeyedRows | None = None

    def add(self, some: KeyedRows) -> None:
        own = Census(self.capacity, latest=_latest_of(some))
        if self.capacity:
            rows = np.bincount(some.keys.codes)
            items = np.bincount(some.keys.codes, some.rows.norms).astype(np.int64)
            used = np.flatnonzero(rows)
            keys = some.keys.words.take(used).to_pylist()
            own.rows.update(dict(zip(keys, rows[used].tolist(), strict=True)))
            own.items.update(dict(zip(keys, items[used].tolist(), strict=True)))
        self.merge(own)

    def merge(self, other: "Census") -> None:
        self.rows.update(other.rows)
        self.items.update(other.items)
        if self.capacity:
            self.capacity.check(self.rows)
        if other.latest and (not self.latest or _clock(other.latest)[0] > _clock(self.latest)[0]):
            self.latest = other.latest


def _clock(some: KeyedRows) -> np.ndarray:
    """Return what rises with the rows' time steps."""
    return some.numbers.get("times", some.numbers.get("positions", np.zeros(1)))


def _latest_of(some: KeyedRows) -> KeyedRows:
    return some.take(np.array([_clock(some).argmax()])).compacted()


class TakingCensus(Task[Census, tuple[Census, Tally]]):
    """Takes the census of an input."""

    def __init__(self, settings: Settings, capacity: Capacity | None, weighs: bool = False) -> None:
        self.capacity = capacity
        self.weighs = weighs
        self.is_small = capacity is None
        if settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> Census:
        return Census(self.capacity)

    def add(self, total: Census, chunk: CheckedRows, rng: Generator) -> Census:
        if len(chunk.indexes):
            total.add(KeyedRows.of(chunk))
        return total

    def merge(self, total: Census, other: Census, rng: Generator) -> Census:
        total.merge(other)
        return total

    def finish(self, total: Census, tally: Tally) -> tuple[Census, Tally]:
        return total, tally
