"""A comparison's rows one by one, each with its group and with what it adds to a metric."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.mining.splits import ByGroup, Split, Sum
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.tasks.checking import CheckedRows


class Observations(NamedTuple):
    """Rows of which none has been merged with its equals. All arrays have an entry for each.

    amounts: (rows, 2) what each adds to the metric's numerator and denominator.
    weights, chances: how many rows each stands for, and the chance that it had to be kept. For an input both are 1.
    """

    rows: Rows
    groups: Ints
    amounts: Floats
    weights: Floats
    chances: Floats

    @staticmethod
    def none() -> "Observations":
        return Observations(no_rows(), np.empty(0, np.int64), np.empty((0, 2)), np.empty(0), np.empty(0))

    @staticmethod
    def of(some: Arrivals, groups: Ints) -> "Observations":
        """Take all of some rows, as if each stood for itself."""
        amounts = np.ones((len(groups), 2)) if some.amounts is None else some.amounts
        return Observations(some.rows.itemised(), groups, amounts, np.ones(len(groups)), np.ones(len(groups)))

    @staticmethod
    def concatenate(parts: Sequence["Observations"]) -> "Observations":
        rows, *arrays = zip(*parts, strict=True)
        return Observations(concatenate(rows), *map(np.concatenate, arrays))

    def in_any_group(self) -> "Observations":
        members = np.flatnonzero(self.groups >= 0)
        if len(members) == len(self.groups):
            return self
        return Observations._make([self.rows.take(members), *(array[members] for array in self[1:])])


class Observing(ByGroup[Sum]):
    """Applies `count` to the rows that a split puts in any group, and merges the results."""

    def __init__(self, split: Split, settings: Settings, count: Callable[[Observations], Sum]) -> None:
        super().__init__(split, settings)
        self.count = count

    def start(self) -> Sum:
        return self.count(Observations.none())

    def add(self, total: Sum, chunk: CheckedRows, rng: Generator) -> Sum:
        return total.merge(self.count(Observations.of(*self.grouped(chunk)).in_any_group()))

    def merge(self, total: Sum, other: Sum, rng: Generator) -> Sum:
        return total.merge(other)
