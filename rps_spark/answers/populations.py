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
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.items import have_all, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows, equal_rows
from rps_spark.reading.files.cutting import item_names
from rps_spark.reading.text.item_names import ids_of
from rps_spark.sampling.advice import NO_PAST
from rps_spark.sampling.digest import Digest
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.tasks.splits import Digesting, Split, Sum, Summing

Source = Engine | Sample


def open_source(data: Any, options: Options) -> Source:
    if isinstance(data, PatternSampler):
        return data._sample
    return open_data(data, options, "Pass it to sample_stream, and give PatternSampler.load(state) here.")


class Rereading(NamedTuple):
    engine: Engine
    split: Split
    rows: int
    """How many the first pass found."""

    def sums(self, wanted: list[int], count: Callable[[WeightedRows], Sum]) -> dict[int, Sum]:
        # The first pass has set the bad rows aside.
        self.engine.keep = None
        sums, tally = self.engine.run(Summing(self.split, wanted, count))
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
    rereading: Rereading | None = None
    """How to reach the rows, if the digest does not hold them all."""
    group: int = 0
    estimator: Estimator | None = None
    """For a state, that of all its rows."""

    @property
    def are_sequences(self) -> bool:
        return self.digest.rows().rows.step_starts is not None


def populations(source: Source, options: Options, split: Split) -> list[Population]:
    """An input is read once for this."""
    if isinstance(source, Sample):
        return _kept(source, options, split)
    digests, tally = source.run(Digesting(split, options.settings.keep_rows))
    rereading = Rereading(source, split, tally.rows)
    return [Population(each, tally, each.item_totals and rereading, group) for group, each in enumerate(digests)]


def kept_rows(sample: Sample, by_utility: bool) -> Estimator:
    if (estimator := sample.estimator(by_utility)) is None:
        raise StateError(
            f"{NO_PAST}, and this answer comes from those. It has only {sample.settings.k:,} slots, which rps show "
            "prints. Give the input instead, or start a new state with --keep-rows 20000."
        )
    return estimator


def _kept(sample: Sample, options: Options, split: Split) -> list[Population]:
    measure = replace(options.settings, measure=options.settings.measure or "freq").measure_for(False)
    by_utility = (measure if options.settings.measure else sample.measure).uses_utilities
    estimator = kept_rows(sample, by_utility)
    assert sample.kept is not None
    rows, weights = estimator.weighted_rows
    if len(rows.codes):
        language_of(rows, measure)
    rows = without_items(rows, ids_of(options.reading.exclude, sample.tally.names))
    facts = sample.kept.facts
    members = split.members(Arrivals(rows, facts.times, facts.times, facts.labels), WeightedRows(rows, weights))
    # Damping can take a weight down to nothing.
    members = [each.take(np.flatnonzero(each.weights > 0)).distinct() for each in members]
    return [Population(Digest.of(each, 0, by_utility), sample.tally, estimator=estimator) for each in members]


def required_items(source: Source, contains: Sequence[str]) -> pa.Array:
    """As the source's rows spell them."""
    if isinstance(source, Sample):
        return ids_of(contains, source.tally.names)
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
    matcher = Matcher.of(patterns.take(firsts))
    counted = sums(groups, lambda some: Totals(matcher.sums(some.rows, some.weights[:, None])[:, 0]))
    return np.stack([each.values[places] for each in counted])
