"""The rows that a question is about: an input's, or the kept rows of a state."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.answers.engines import open_data
from rps_spark.answers.sampler import PatternSampler
from rps_spark.errors import InputError, StateError
from rps_spark.mining.digest import Digest
from rps_spark.mining.populations import KeptPopulation, Population, Rereading, RereadPopulation
from rps_spark.mining.splits import Digesting, Latest, Split
from rps_spark.option_names import option
from rps_spark.patterns.items import have_all, without_items
from rps_spark.patterns.language import language_of
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.reading.text.item_names import ids_of
from rps_spark.sampling.advice import why_no_kept_rows
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.options import Options


class Input(NamedTuple):
    """An input that a question is about, with what is told of its skipped rows: once, however often it is read."""

    engine: Engine
    on_skipped: OnSkipped = None


Subject = Input | Snapshot


def open_subject(data: Any, options: Options) -> Subject:
    if isinstance(data, PatternSampler):
        return Snapshot(data._sample, data._reading)
    return Input(open_data(data, options, "Pass it to sample_stream, and give PatternSampler.load(state) here."))


def populations(subject: Subject, options: Options, split: Split) -> Sequence[Population]:
    """Return the groups that `split` makes of a subject's rows. An input is read once for this."""
    if isinstance(subject, Snapshot):
        return _kept(subject, options, split)
    engine = subject.engine
    settings = engine.options.settings
    if settings.window_steps:
        split = split.since(engine.run(Latest(settings)) - settings.window_steps)
    digests, tally = engine.run(Digesting(split, settings), subject.on_skipped)
    rereading = Rereading(engine, split, tally.rows)
    found = []
    for group, digest in enumerate(digests):
        if digest.item_totals is None:
            found.append(Population(digest, tally, settings.max_gap))
        else:
            found.append(RereadPopulation(digest, tally, settings.max_gap, rereading, group))
    return found


def kept_rows(sample: Sample, by_utility: bool) -> Estimator:
    if (estimator := sample.estimator(by_utility)) is None:
        raise StateError(
            f"{why_no_kept_rows()}, and this answer comes from those. It has only {sample.settings.k:,} slots, which "
            f"rps show prints. Give the input instead, or start a new state with {option('keep_rows', 20000)}."
        )
    return estimator


def _kept(state: Snapshot, options: Options, split: Split) -> list[KeptPopulation]:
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
        KeptPopulation(digest, sample.tally, estimator.max_gap, estimator, each, len(rows))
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


def required_items(subject: Subject, contains: Sequence[str]) -> pa.Array:
    """Return the items of --contains as the subject's rows spell them."""
    if isinstance(subject, Snapshot):
        return ids_of(contains, subject.sample.tally.names)
    return ids_of(contains, subject.engine.item_names if contains else {})


def split_by_items(items: pa.Array, keeps_others: bool) -> Split:
    """The rows that have all the items are group 0."""
    if not len(items):
        return Split()
    return Split(1 + keeps_others, lambda some: (~have_all(some.rows, items)).astype(np.int64))
