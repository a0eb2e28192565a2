"""Which keys an input has and how large they are, and its latest row, which sets the clock of all."""

from collections import Counter
from dataclasses import dataclass, field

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


@dataclass
class Census:
    """The rows and the items of each key, and the latest row of all. It changes in place.

    Unless it `lists_keys`, the keys may be any number.
    """

    lists_keys: bool = False
    rows: Counter[str] = field(default_factory=Counter)
    items: Counter[str] = field(default_factory=Counter)
    latest: KeyedRows | None = None

    def add(self, some: KeyedRows) -> None:
        own = Census(self.lists_keys, latest=_latest_of(some))
        if self.lists_keys:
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
        if len(self.rows) > limits.MAX_QUESTION_KEYS:
            raise InputError(
                f"{option('by')} makes more than {limits.MAX_QUESTION_KEYS:,} keys. Choose some with "
                f"{option('where')}, or write them with rps sample --sketches, and ask those in SQL."
            )
        if other.latest and (not self.latest or _clock(other.latest)[0] > _clock(self.latest)[0]):
            self.latest = other.latest


def _clock(some: KeyedRows) -> np.ndarray:
    """Return what rises with the rows' time steps."""
    return some.numbers.get("times", some.numbers.get("positions", np.zeros(1)))


def _latest_of(some: KeyedRows) -> KeyedRows:
    return some.take(np.array([_clock(some).argmax()])).compacted()


class TakingCensus(Task[Census, tuple[Census, Tally]]):
    """Takes the census of an input."""

    def __init__(self, settings: Settings, lists_keys: bool, weighs: bool = False) -> None:
        self.lists_keys = lists_keys
        self.weighs = weighs
        self.is_small = not lists_keys
        if settings.batch_size:
            self.counts = Counted.ROWS

    def start(self) -> Census:
        return Census(self.lists_keys)

    def add(self, total: Census, chunk: CheckedRows, rng: Generator) -> Census:
        if len(chunk.indexes):
            total.add(KeyedRows.of(chunk))
        return total

    def merge(self, total: Census, other: Census, rng: Generator) -> Census:
        total.merge(other)
        return total

    def finish(self, total: Census, tally: Tally) -> tuple[Census, Tally]:
        return total, tally
