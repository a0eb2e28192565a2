"""The rows that a question is about: an input's, or the kept rows of a state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.engines import open_data
from rps_spark.answers.sampler import PatternSampler
from rps_spark.errors import InputError, StateError
from rps_spark.mining.digest import Digest
from rps_spark.mining.populations import Population, Rereading
from rps_spark.mining.splits import Digesting, Latest, Split
from rps_spark.option_names import option
from rps_spark.patterns.items import have_all, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.reading.files.cutting import item_names
from rps_spark.reading.text.item_names import ids_of
from rps_spark.sampling.advice import why_no_kept_rows
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options

Source = Engine | Snapshot


def open_source(data: Any, options: Options) -> Source:
    if isinstance(data, PatternSampler):
        return Snapshot(data._sample, data._reading)
    return open_data(data, options, "Pass it to sample_stream, and give PatternSampler.load(state) here.")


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
    sample, excluded = state.sample, (*options.reading.selection.exclude, *state.reading.selection.exclude)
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
