"""The three ways to name two groups of rows: by a label, by time, or as two sources."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.subjects import Subject, kept_arrivals, populations
from rps_spark.errors import InputError
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.splits import LabelCounting, Latest, Split
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.durations import Duration, parse_duration
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import codes_in
from rps_spark.phrases import counted
from rps_spark.reading.tables.columns import ColumnNames, caseless, listed
from rps_spark.reading.values.items import as_strings
from rps_spark.reading.values.vocabulary import flags
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.kept_rows import kept_columns
from rps_spark.tasks.options import Options


class Contrast(NamedTuple):
    """The two groups of rows that are compared."""

    group: Population
    others: Population


def by_label(subject: Subject, options: Options, value: Any) -> Contrast:
    """Set the rows whose label is `value` against the rest."""
    # A whole number is spelled alike as an integer and as a float.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    (wanted,) = item_list([value], "value")
    column = options.reading.shape.label_col
    if isinstance(subject, Snapshot):
        subject = _labelled_by(subject, column)
    elif not options.reading.shape.label_name:
        raise InputError(
            f"{option('value')} needs a label to look at. Add {option('label_col', 'COL')}, or "
            f"{option('labeled', True)} for lines of text."
        )
    contrast = Contrast(*populations(subject, options, Split(2, lambda some: _is_other(some, wanted))))
    if contrast.group.digest.size and contrast.others.digest.size:
        return contrast
    which = "every" if contrast.group.digest.size else "no"
    row = "kept row" if isinstance(subject, Snapshot) else "row"
    passing = f" that passes {option('where')}" if options.reading.condition else ""
    in_column = f" in {column!r}" if column else ""
    raise InputError(
        f"{which} {row}{passing} has the label {wanted!r}{in_column}, so there is nothing to compare. The labels are "
        f"{listed(_commonest_labels(subject))}."
    )


def _commonest_labels(subject: Subject) -> list[str]:
    if isinstance(subject, Snapshot):
        labels: Any = kept_arrivals(subject.sample).labels
        counts = Counter[str](labels.drop_null().to_pylist())
    else:
        counts = subject.engine.run(LabelCounting())
    return [label for label, _ in counts.most_common()]


def _is_other(some: Arrivals, wanted: str) -> Ints:
    labels = pa.nulls(len(some.rows), pa.string()) if some.labels is None else some.labels
    return (~flags(pc.equal(labels, wanted))).astype(np.int64)


def _labelled_by(state: Snapshot, column: str | None) -> Snapshot:
    """Return a state whose labels are those of a column: its own, a plain table's categories, or a kept one."""
    reading = state.reading
    rows = kept_arrivals(state.sample).rows
    own = reading.shape.label_name
    if own and caseless(column or own) == caseless(own):
        return state
    categories = [name for name, cuts in reading.plan if not cuts]
    held = kept_columns(state)
    kept = [name for name in reading.selection.keep_columns if name in held and name not in dict(reading.plan)]
    name = ColumnNames([*categories, *kept], "the state").find(column or "")
    if name is None:
        raise InputError(
            f"the state has no labels{f' from a column {column!r}' if column else ''}. The columns that it can "
            f"compare by are {listed([*filter(None, [own]), *categories, *kept])}. For another, sample with "
            f"{option('label_col')} or {option('keep_columns')}."
        )
    if name in kept:
        return _with_labels(state, as_strings(held[name], name, {}), held)
    # A category's items would differ by definition.
    items = rows.vocabulary.filter(pc.starts_with(rows.vocabulary, f"{name}="))
    codes = codes_in(rows, items)
    row_of_item = np.repeat(np.arange(len(rows)), rows.norms)
    chosen = np.full(len(rows), -1)
    chosen[row_of_item[codes >= 0]] = codes[codes >= 0]
    labels = pc.utf8_slice_codeunits(items, len(name) + 1).take(pa.array(chosen, mask=chosen < 0))
    return replace(_with_labels(state, labels, held), reading=reading.changed(exclude=items.to_pylist()))


def _with_labels(state: Snapshot, labels: pa.Array, held: dict[str, pa.Array]) -> Snapshot:
    """Give the kept rows other labels. Their own stay among the `held` columns, for a condition."""
    kept = state.sample.kept
    assert kept is not None
    facts = kept.facts._replace(labels=labels, columns=KeptColumns.of(pa.table(held)) if held else None)
    return replace(state, sample=replace(state.sample, kept=replace(kept, facts=facts)))


def by_time(subject: Subject, options: Options, last: Duration) -> Contrast:
    """Set the rows of the `last` period against those before it."""
    length, in_seconds = parse_duration(last, "last")
    settings = subject.sample.settings if isinstance(subject, Snapshot) else options.settings
    reading = subject.reading if isinstance(subject, Snapshot) else options.reading

    def clock(some: Arrivals) -> Floats:
        return some.times if in_seconds and some.times is not None else some.steps

    if in_seconds and not reading.timing.time_col:
        raise InputError(
            f"{option('last', last)} needs rows with times, from {option('time_col')}. Or give a bare number of time "
            "steps."
        )
    if isinstance(subject, Snapshot):
        times = clock(kept_arrivals(subject.sample))
        if np.isnan(times).any():
            raise InputError(f"this sample does not know its rows' time steps. Sample with {option('time_col')}.")
        latest = times.max(initial=-math.inf) if in_seconds else subject.sample.reservoir.mass.time
    elif reading.timing.time_col or settings.batch_size:
        latest = subject.engine.run(Latest(settings, clock))
    else:
        raise InputError(
            f"{option('last')} needs the rows' times. Add {option('time_col')}, or {option('batch_size')}."
        )
    split = Split(2, lambda some: (clock(some) <= latest - length).astype(np.int64))
    contrast = Contrast(*populations(subject, options, split))
    if not contrast.group.digest.size or not contrast.others.digest.size:
        rows = counted(contrast.group.tally.rows, "row")
        if isinstance(contrast.group, KeptPopulation):
            rows = counted(contrast.group.kept_rows, "kept row")
        fix = "Give a shorter time" if contrast.group.digest.size else "Give a longer time"
        which = "all" if contrast.group.digest.size else "none"
        raise InputError(f"{option('last', last)} takes {which} of the {rows}, so there is nothing to compare. {fix}.")
    return contrast


def side_by_side(subject: Subject, other: Subject, options: Options) -> Contrast:
    """Set all the rows of one subject against those of another."""
    (group,) = populations(subject, options, Split())
    (others,) = populations(other, options, Split())
    if not group.digest.size or not others.digest.size:
        raise InputError(
            f"the source has {counted(group.tally.rows, 'row')} and {option('against')} has {others.tally.rows:,}, so "
            "there is nothing to compare. Give two that have rows."
        )
    if group.tally.language and others.tally.language and group.are_sequences != others.are_sequences:
        raise InputError("one side holds sequences and the other itemsets. Read both in the same way.")
    if group.max_gap != others.max_gap:
        raise InputError(
            f"the two sides have different limits on gaps. Give {option('max_gap')}, which then holds for both."
        )
    group.tally.check_same_cuts(others.tally)
    if group.tally.names == others.tally.names:
        return Contrast(group, others)
    return Contrast(group.by_names(), others.by_names())
