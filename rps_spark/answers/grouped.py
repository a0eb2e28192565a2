"""The two groups of a comparison, and the ways to further sums of their rows."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from rps_spark.answers.subjects import Input, Subject, observed, populations
from rps_spark.mining.observations import Observations
from rps_spark.mining.populations import Population, Renaming
from rps_spark.mining.splits import Split, Sum, Weighing
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Passes


class SplitSubject(NamedTuple):
    """A subject, how its rows fall into groups, and what is done to their items to set them beside another's."""

    subject: Subject
    options: Options
    split: Split
    renamings: tuple[Renaming, ...] = ()

    def populations(self, weighing: Weighing | None = None) -> Passes[list[Population]]:
        found = yield from populations(self.subject, self.options, self.split._replace(weighing=weighing))
        return list(map(self.renamed, found))

    def renamed(self, rows: Population) -> Population:
        for rename in self.renamings:
            rows = rows.with_items(rename)
        return rows

    def again(self) -> "SplitSubject":
        """Return it for a later pass, in which no skipped row is reported."""
        return self if isinstance(self.subject, Snapshot) else self._replace(subject=Input(self.subject.engine))


class Groups(NamedTuple):
    """A group of rows and the others, or under a metric perhaps only all rows.

    subjects: one with both groups, or one for each.
    exposure: how many times as long the group's time is as the others', if they are periods.
    """

    populations: Sequence[Population]
    names: tuple[str, str]
    subjects: Sequence[SplitSubject]
    exposure: float | None = None

    def weighed(self, weighing: Weighing) -> Passes[list[Population]]:
        """Return a population for each sum of the group, and then for each of the others."""
        found = []
        for each in self.subjects:
            found += yield from each.again().populations(weighing)
        return found

    def observe(self, count: Callable[[Observations], Sum]) -> Passes[Sum]:
        """Return `count` of all the rows."""
        found = []
        for place, each in enumerate(self.subjects):
            own_count = partial(_count_renamed, count, each.renamings, place)
            found.append((yield from observed(each.again().subject, each.options, each.split, own_count)))
        return reduce(lambda total, other: total.merge(other), found)


def _count_renamed(
    count: Callable[[Observations], Sum], renamings: Sequence[Renaming], first_group: int, some: Observations
) -> Sum:
    rows = reduce(lambda rows, rename: rename(rows), renamings, some.rows)
    return count(some._replace(rows=rows, groups=some.groups + first_group))
