"""The rows that a search is about: an input's, held in memory or read again, or a state's, from which it estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from rps_spark.errors import InputError
from rps_spark.mining.digest import Digest
from rps_spark.mining.splits import Split, Sum, Summing
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.phrases import counted
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Runner
from rps_spark.tasks.passes import Pass, Passes

Renaming = Callable[[Rows], Rows]


class Rescan(NamedTuple):
    """An input with its split into groups, from which further passes are made."""

    engine: Runner
    split: Split
    rows: int
    """How many the first pass found."""
    renamings: tuple[Renaming, ...] = ()
    """What is done to its items, in turn."""

    def sums(self, wanted: list[int], count: Callable[[WeightedRows], Sum]) -> Passes[dict[int, Sum]]:
        """Read the input, and return `count` of all the rows of each of the `wanted` groups."""
        renamings = self.renamings
        task = Summing(self.split, self.engine.options.settings, wanted, lambda rows: count(_renamed(rows, *renamings)))
        sums, tally = yield Pass(self.engine, task)
        if tally.rows != self.rows:
            raise InputError(
                f"the input changed while it was read: it had {counted(self.rows, 'row')}, and then "
                f"{tally.rows:,}. Run again on input that stays as it is, such as one version of a table."
            )
        return sums


@dataclass(frozen=True)
class Population:
    """One group of rows, all of which its digest holds."""

    digest: Digest
    tally: Tally
    """The tally of the whole input or state, not of this group."""
    max_gap: int | None

    @property
    def are_sequences(self) -> bool:
        return self.digest.rows().rows.step_starts is not None

    @property
    def is_exact(self) -> bool:
        return True

    @property
    def sampling_efficiency(self) -> float:
        """The effective sample size over the size: 1 for rows that are all counted."""
        return 1.0

    def with_items(self, rename: Renaming) -> Self:
        """Return these rows under other items, to be set beside rows that number or spell theirs differently."""
        totals = self.digest.item_totals
        if totals:
            totals = totals._replace(items=_renamed(totals.items, rename))
        digest = replace(self.digest, parts=[_renamed(self.digest.rows(), rename)], item_totals=totals)
        return replace(self, digest=digest)


@dataclass(frozen=True)
class OutOfCorePopulation(Population):
    """A group of an input's rows that is too large to hold. Its digest has a sample, and each count takes a pass."""

    rescan: Rescan
    group: int

    def with_items(self, rename: Renaming) -> Self:
        rescan = self.rescan._replace(renamings=(*self.rescan.renamings, rename))
        return replace(super().with_items(rename), rescan=rescan)


@dataclass(frozen=True)
class KeptPopulation(Population):
    """A group of a state's kept rows, which stand for all the rows that it has seen."""

    estimator: Estimator
    """The estimator of all the kept rows."""
    members: Ints
    """Which of the estimator's rows are in this group."""
    kept_rows: int
    """How many kept rows the question is about, in all its groups."""

    @property
    def is_exact(self) -> bool:
        return not self.estimator.unseen_share

    @property
    def sampling_efficiency(self) -> float:
        """Kish's effective sample size, over the sum of the weights."""
        weights = self.estimator.weights
        return float(weights.sum() / (weights**2).sum()) if weights.any() else 1.0

    def own_estimator(self) -> Estimator:
        """Return the estimator of supports within this group alone."""
        return self.estimator.within(self.members)

    def with_items(self, rename: Renaming) -> Self:
        estimator = replace(self.estimator, rows=rename(self.estimator.rows))
        return replace(super().with_items(rename), estimator=estimator)


def _renamed(some: WeightedRows, *renamings: Renaming) -> WeightedRows:
    for rename in renamings:
        some = some._replace(rows=rename(some.rows))
    return some


def sums(groups: Sequence[Population], count: Callable[[WeightedRows], Sum]) -> Passes[list[Sum]]:
    """Return `count` of all the rows of each group. Groups of one input share a pass."""
    found: list[Sum] = []
    for rescan, members in groupby(groups, _rescan_of):
        if rescan is None:
            found += [count(each.digest.rows()) for each in members]
        else:
            wanted = [each.group for each in members if isinstance(each, OutOfCorePopulation)]
            by_group = yield from rescan.sums(wanted, count)
            found += [by_group[group] for group in wanted]
    return found


def _rescan_of(group: Population) -> Rescan | None:
    return group.rescan if isinstance(group, OutOfCorePopulation) else None


class Totals(NamedTuple):
    """An array of sums, which merges by adding."""

    values: Floats

    def merge(self, other: "Totals") -> "Totals":
        return Totals(self.values + other.values)


def total_over(groups: Sequence[Population], count: Callable[[WeightedRows], Totals]) -> Passes[Floats]:
    """Return `count` of the rows of all the groups together."""
    by_group = yield from sums(groups, count)
    return np.sum([totals.values for totals in by_group], axis=0)


class SupportCounter:
    """Counts the supports of patterns over all of some groups. It remembers them, so that none is counted twice."""

    def __init__(self, groups: Sequence[Population]) -> None:
        self.groups = groups
        self._known = no_rows()
        self._known_supports = np.empty(0)

    def supports(self, patterns: Rows) -> Passes[Floats]:
        known_count = len(self._known)
        both = concatenate([self._known, patterns])
        # Distinct patterns are numbered as they first occur, so the known ones keep their numbers.
        numbers, firsts = equal_rows(both)
        new = firsts[known_count:]
        if len(new):
            self._known_supports = np.concatenate([self._known_supports, (yield from self._count(both.take(new)))])
            self._known = both.take(firsts)
        return self._known_supports[numbers[known_count:]]

    def _count(self, patterns: Rows) -> Passes[Floats]:
        return (yield from supports_in(self.groups, patterns)).sum(axis=0)


def supports_in(groups: Sequence[Population], patterns: Rows) -> Passes[Floats]:
    """Return the weight of each pattern's rows in each group, of shape (groups, patterns)."""
    if not len(patterns):
        return np.empty((len(groups), 0))
    matcher = Matcher.of(patterns, groups[0].max_gap)

    def count(some: WeightedRows) -> Totals:
        return Totals(matcher.sums(some.rows, some.weights[:, None])[:, 0])

    by_group = yield from sums(groups, count)
    return np.array([totals.values for totals in by_group])
