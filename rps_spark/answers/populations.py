"""The rows that a question is about, whether they are an input's or the kept rows of a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.answers.engines import open_data
from rps_spark.answers.sampler import PatternSampler
from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import have_all, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.reading.files.cutting import item_names
from rps_spark.reading.text.item_names import ids_of, with_names
from rps_spark.sampling.advice import why_no_kept_rows
from rps_spark.sampling.digest import Digest
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.tasks.splits import Digesting, Latest, Split, Sum, Summing

Source = Engine | Snapshot


def open_source(data: Any, options: Options) -> Source:
    if isinstance(data, PatternSampler):
        return Snapshot(data._sample, data._reading)
    return open_data(data, options, "Pass it to sample_stream, and give PatternSampler.load(state) here.")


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


def populations(source: Source, options: Options, split: Split) -> list[Population]:
    """An input is read once for this."""
    if isinstance(source, Snapshot):
        return _kept(source, options, split)
    settings = source.options.settings
    if settings.window_steps:
        split, source.keep = split.since(source.run(Latest(settings)) - settings.window_steps), None
    digests, tally = source.run(Digesting(split, settings))
    rereading = Rereading(source, split, tally.rows)
    return [
        Population(each, tally, settings.max_gap, each.item_totals and rereading, group)
        for group, each in enumerate(digests)
    ]


def kept_rows(sample: Sample, by_utility: bool) -> Estimator:
    if (estimator := sample.estimator(by_utility)) is None:
        raise StateError(
            f"{why_no_kept_rows()}, and this answer comes from those. It has only {sample.settings.k:,} slots, which "
            f"rps show prints. Give the input instead, or start a new state with {option('keep_rows', 20000)}."
        )
    return estimator


def _kept(state: Snapshot, options: Options, split: Split) -> list[Population]:
    sample, excluded = state.sample, (*options.reading.exclude, *state.reading.exclude)
    _check_fixed_options(state, options)
    measure = options.settings.measure_for(has_utilities=False)
    by_utility = (measure if options.settings.measure else sample.measure).uses_utilities
    estimator = kept_rows(sample, by_utility)
    estimator = estimator if measure.max_gap is None else replace(estimator, max_gap=measure.max_gap)
    rows, weights = estimator.weighted_rows
    if len(rows.codes):
        language_of(rows, measure)
    rows = without_items(rows, ids_of(excluded, sample.tally.names))
    members = split.members(_beside(rows, sample))
    # Damping can take a weight down to nothing.
    indexes = [np.flatnonzero(weights > 0) if each is None else each[weights[each] > 0] for each in members]
    digests = (Digest.of(WeightedRows(rows, weights).take(each).distinct(), 0, by_utility) for each in indexes)
    return [
        Population(digest, sample.tally, estimator.max_gap, None, 0, estimator, each)
        for digest, each in zip(digests, indexes, strict=True)
    ]


def _check_fixed_options(state: Snapshot, options: Options) -> None:
    """They may be given again, as a job file does, but could change nothing."""
    stored, given = (
        each.law() | reading.law()
        for each, reading in ((state.sample.settings, state.reading), (options.settings, options.reading))
    )
    for name in ("window", "max_row_norm", "except_columns", "columns", "bins", "cuts"):
        if given[name] not in (None, (), ("all",), stored[name]):
            raise InputError(
                f"a state's {option(name)} was fixed when it was sampled. Leave it out, or give the input. Single "
                f"items can be dropped with {option('exclude')}."
            )


def kept_arrivals(sample: Sample) -> Arrivals:
    return _beside(kept_rows(sample, by_utility=False).rows, sample)


def _beside(rows: Rows, sample: Sample) -> Arrivals:
    """The kept rows, in any form, with their steps, times and labels."""
    kept = sample.kept or KeptRows()
    return Arrivals(rows, kept.slots.times if kept.slots else np.empty(0), kept.facts.times, kept.facts.all_labels())


def required_items(source: Source, contains: Sequence[str]) -> pa.Array:
    """As the source's rows spell them."""
    if isinstance(source, Snapshot):
        return ids_of(contains, source.sample.tally.names)
    return ids_of(contains, item_names(source.files, source.options.reading) if contains else {})


def split_by_items(items: pa.Array, keeps_others: bool) -> Split:
    """The rows that have all the items are group 0."""
    if not len(items):
        return Split()
    return Split(1 + keeps_others, lambda some: (~have_all(some.rows, items)).astype(np.int64))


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
