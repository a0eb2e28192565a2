"""The rows that a question is about: an input's, or the kept rows of a state."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError, StateError
from rps_spark.mining.digest import Digest
from rps_spark.mining.observations import Observations, Observing
from rps_spark.mining.populations import KeptPopulation, OutOfCorePopulation, Population, Rescan
from rps_spark.mining.splits import Digesting, Latest, Split, Sum
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.items import have_all
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.phrases import counted
from rps_spark.sampling.advice import why_no_kept_rows
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.kept_rows import Arrivals, KeptRows
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.stored_options import PLAIN_OPTIONS
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import OnSkipped, Runner
from rps_spark.tasks.kept_rows import checked_kept_rows
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Pass, Passes
from rps_spark.values.item_names import ids_of


class Input(NamedTuple):
    """An input that a question is about, with what is told of its skipped rows: once, however often it is read."""

    engine: Runner
    on_skipped: OnSkipped = None


Subject = Input | Snapshot


def schema_of(subject: Subject) -> InputSchema:
    """Return how a subject's rows are read, or were."""
    return subject.schema if isinstance(subject, Snapshot) else subject.engine.options.schema


def populations(subject: Subject, options: Options, split: Split) -> Passes[Sequence[Population]]:
    """Return the groups that `split` makes of a subject's rows. An input is read once for this."""
    if isinstance(subject, Snapshot):
        return _kept(subject, options, split)
    engine = subject.engine
    settings = engine.options.settings
    split = yield from _within_window(engine, split)
    digests, tally = yield Pass(engine, Digesting(split, settings), subject.on_skipped)
    rescan = Rescan(engine, split, tally.rows)
    found = []
    for group, digest in enumerate(digests):
        if digest.item_totals is None:
            found.append(Population(digest, tally, settings.max_gap))
        else:
            found.append(OutOfCorePopulation(digest, tally, settings.max_gap, rescan, group))
    return found


def observed(subject: Subject, options: Options, split: Split, count: Callable[[Observations], Sum]) -> Passes[Sum]:
    """Return `count` of the rows that `split` puts in any group. An input is read once for this."""
    if isinstance(subject, Snapshot):
        estimator, _, kept, groups = _grouped_kept_rows(subject, options, split)
        some = Observations.of(kept, groups)._replace(weights=estimator.weights, chances=estimator.chances)
        return count(some.in_any_group())
    engine = subject.engine
    split = yield from _within_window(engine, split)
    total: Sum
    total, _ = yield Pass(engine, Observing(split, engine.options.settings, count), subject.on_skipped)
    return total


def _within_window(engine: Runner, split: Split) -> Passes[Split]:
    settings = engine.options.settings
    if not settings.window_steps:
        return split
    engine.options.check_ageing()
    latest = yield Pass(engine, Latest(settings))
    return split.since(latest - settings.window_steps)


def kept_rows(sample: Sample, by_utility: bool) -> Estimator:
    if (estimator := sample.estimator(by_utility)) is None:
        raise no_kept_rows(sample)
    return estimator


def no_kept_rows(sample: Sample) -> StateError:
    return StateError(
        f"{why_no_kept_rows()}, and this answer comes from those. It has only "
        f"{counted(sample.settings.k, 'slot')}, which rps show prints. Give the input instead, or start a new "
        f"state with {option('keep_rows', 20000)}."
    )


def asked_kept_rows(state: Snapshot, options: Options) -> tuple[Estimator, CheckedRows]:
    """Return the estimator of a state's kept rows under a question's options, and which of them pass."""
    sample = state.sample
    asked = options.settings.measure_for(has_utilities=False)
    estimator = kept_rows(sample, (asked if options.settings.measure else sample.measure).uses_utilities)
    checked = checked_kept_rows(state, estimator.rows, options)
    # A row that fails stays as an empty one, since the intervals rest on all that were kept.
    estimator = replace(estimator, rows=checked.in_every_line())
    return estimator if asked.max_gap is None else replace(estimator, max_gap=asked.max_gap), checked


def _kept(state: Snapshot, options: Options, split: Split) -> list[KeptPopulation]:
    """Return the groups of a state's kept rows, of those that pass the question's condition."""
    estimator, checked, kept, of_rows = _grouped_kept_rows(state, options, split)
    tally = _tally_after(state.sample, checked)
    groups = []
    for members, weights in split.members(kept, of_rows):
        members = np.flatnonzero(of_rows == 0) if members is None else members
        rows = WeightedRows.of(estimator.rows.take(members), estimator.weights[members])
        if weights is not None:
            rows = rows.scaled(weights)
        digest = Digest.of(rows.distinct(), 0, estimator.by_utility)
        groups.append(KeptPopulation(digest, tally, estimator.max_gap, estimator, members, len(checked.indexes)))
    return groups


def _grouped_kept_rows(
    state: Snapshot, options: Options, split: Split
) -> tuple[Estimator, CheckedRows, Arrivals, Ints]:
    """Return what `asked_kept_rows` does, then all the kept rows with their responses, and each one's group."""
    check_fixed_options(state, options)
    estimator, checked = asked_kept_rows(state, options)
    counts = np.zeros(len(estimator.rows), np.bool_)
    # Damping can take a weight down to nothing.
    counts[checked.indexes] = estimator.weights[checked.indexes] > 0
    parsed = checked.parsed
    kept, groups = split.grouped(
        _beside(estimator.rows, state.sample)._replace(in_target=parsed.in_target, amounts=parsed.amounts)
    )
    return replace(estimator, rows=kept.rows.itemised()), checked, kept, np.where(counts, groups, -1)


def _tally_after(sample: Sample, checked: CheckedRows) -> Tally:
    """Return the state's tally. If it has kept every row, it is also known how many of them the question leaves."""
    tally = sample.tally
    if len(checked.parsed.rows) < tally.rows:
        return tally
    return replace(
        tally,
        rows=checked.tally.rows,
        bad_rows=tally.bad_rows + checked.tally.bad_rows,
        filtered_rows=tally.filtered_rows + checked.tally.filtered_rows,
    )


def check_fixed_options(state: Snapshot, options: Options) -> None:
    """Refuse other values for the options that sampling has settled. A job file may well give the same again."""
    stored = state.sample.settings.law() | state.schema.law()
    given = options.settings.law() | options.schema.law()
    for name in ("window", "damping", "max_row_norm", *PLAIN_OPTIONS):
        if given[name] and given[name] not in (("all",), stored[name]):
            raise InputError(
                f"a state's {option(name)} was fixed when it was sampled. Leave it out, or give the input. Single "
                f"items can be dropped with {option('exclude')}."
            )


def kept_arrivals(sample: Sample) -> Arrivals:
    return _beside(kept_rows(sample, by_utility=False).rows, sample)


def _beside(rows: Rows, sample: Sample) -> Arrivals:
    """Return the kept rows, in any form, with their steps, times and labels."""
    kept = sample.kept or KeptRows()
    return Arrivals(rows, kept.slots.times if kept.slots else np.empty(0), kept.facts.times, kept.facts.all_labels())


def required_items(subject: Subject, contains: Sequence[str]) -> pa.Array:
    """Return the items of --contains as the subject's rows spell them."""
    if isinstance(subject, Snapshot):
        return ids_of(as_own_items(contains, subject.schema), subject.sample.tally.names)
    engine = subject.engine
    return ids_of(as_own_items(contains, engine.options.schema), engine.item_names if contains else {})


def split_by_items(items: pa.Array, keeps_others: bool) -> Split:
    """Make group 0 of the rows that have all the items, and with `keeps_others`, group 1 of the rest."""
    if not len(items):
        return Split()
    return Split(1 + keeps_others, lambda some: (~have_all(some.rows.itemised(), items)).astype(np.int64))
