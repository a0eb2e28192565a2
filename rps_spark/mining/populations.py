"""The rows that a question is about, whether they are an input's or the kept rows of a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rps_spark.errors import InputError
from rps_spark.mining.digest import Digest
from rps_spark.mining.splits import Split, Sum, Summing
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.reading.text.item_names import with_names
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine


class Rereading(NamedTuple):
    engine: Engine
    split: Split
    rows: int
    """How many the first pass found."""
    prepare: Callable[[WeightedRows], WeightedRows] | None = None

    def sums(self, wanted: list[int], count: Callable[[WeightedRows], Sum]) -> dict[int, Sum]:
        # The first pass has set the bad rows aside.
        self.engine.keep, prepare = None, self.prepare or (lambda rows: rows)
        sums, tally = self.engine.run(
            Summing(self.split, self.engine.options.settings, wanted, lambda rows: count(prepare(rows)))
        )
        if tally.rows != self.rows:
            raise InputError(
                f"the input changed while it was read: it had {self.rows:,} rows, and then {tally.rows:,}. "
                "Run again on input that stays as it is, such as one version of a table."
            )
        return sums


@dataclass(frozen=True)
class Population:
    """One group of a source's rows."""

    digest: Digest
    tally: Tally
    """Of the whole source."""
    max_gap: int | None
    rereading: Rereading | None = None
    """How to reach the rows, if the digest does not hold them all."""
    group: int = 0
    estimator: Estimator | None = None
    """For a state, that of all its rows."""
    members: Ints | None = None
    """Which of the estimator's rows these are."""

    @property
    def are_sequences(self) -> bool:
        return self.digest.rows().rows.step_starts is not None

    @property
    def is_exact(self) -> bool:
        return not (self.estimator and self.estimator.unseen_share)

    def own_estimator(self) -> Estimator:
        assert self.estimator and self.members is not None
        return self.estimator.within(self.members)

    def by_names(self) -> "Population":
        """With names for items, to be set beside rows whose @ITEM lines number them differently."""
        names, digest, estimator = self.tally.names, self.digest, self.estimator

        def named(some: WeightedRows) -> WeightedRows:
            return some._replace(rows=with_names(some.rows, names))

        totals = digest.item_totals and digest.item_totals._replace(items=named(digest.item_totals.items))
        return replace(
            self,
            digest=replace(digest, parts=[named(digest.rows())], item_totals=totals),
            tally=replace(self.tally, names={}),
            rereading=self.rereading and self.rereading._replace(prepare=named),
            estimator=estimator and replace(estimator, rows=with_names(estimator.rows, names)),
        )


def sums(groups: Sequence[Population], count: Callable[[WeightedRows], Sum]) -> list[Sum]:
    """`count` of all the rows of each. Groups of one input share a pass."""
    found: list[Sum] = []
    for rereading, members in groupby(groups, lambda each: each.rereading):
        if rereading is None:
            found += [count(each.digest.rows()) for each in members]
        else:
            wanted = [each.group for each in members]
            found += map(rereading.sums(wanted, count).__getitem__, wanted)
    return found


class Totals(NamedTuple):
    values: Floats

    def merge(self, other: "Totals") -> "Totals":
        return Totals(self.values + other.values)


def supports(groups: Sequence[Population], patterns: Rows) -> Floats:
    """A row for each group, and a column for each pattern."""
    places, firsts = equal_rows(patterns)
    matcher = Matcher.of(patterns.take(firsts), groups[0].max_gap)
    counted = sums(groups, lambda some: Totals(matcher.sums(some.rows, some.weights[:, None])[:, 0]))
    return np.stack([each.values[places] for each in counted])
