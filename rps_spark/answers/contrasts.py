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
from rps_spark.reading.tables.columns import caseless, listed
from rps_spark.reading.values.vocabulary import flags
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options


class Contrast(NamedTuple):
    group: Population
    others: Population


def by_label(subject: Subject, options: Options, value: Any) -> Contrast:
    # A whole number is spelled alike as an integer and as a float.
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    (wanted,), column = item_list([value], "value"), options.reading.shape.label_col
    if isinstance(subject, Snapshot):
        subject = _labelled_by(subject, column)
    elif not (column or options.reading.shape.labeled):
        raise InputError(
            f"{option('value')} needs a label to look at. Add {option('label_col', 'COL')}, or "
            f"{option('labeled', True)} for lines of text."
        )
    contrast = Contrast(*populations(subject, options, Split(2, lambda some: _is_other(some, wanted))))
    if contrast.group.digest.size and contrast.others.digest.size:
        return contrast
    if isinstance(subject, Snapshot):
        known: Any = kept_arrivals(subject.sample).labels
        rows, counts = "kept row", Counter[str](known.drop_null().to_pylist())
    else:
        rows, counts = "row", subject.engine.run(LabelCounting())
    labels, where = listed([label for label, _ in counts.most_common()]), f" in {column!r}" if column else ""
    which = "every" if contrast.group.digest.size else "no"
    raise InputError(
        f"{which} {rows} has the label {wanted!r}{where}, so there is nothing to compare. The labels are {labels}."
    )


def _is_other(some: Arrivals, wanted: str) -> Ints:
    labels = pa.nulls(len(some.rows), pa.string()) if some.labels is None else some.labels
    return (~flags(pc.equal(labels, wanted))).astype(np.int64)


def _labelled_by(state: Snapshot, column: str | None) -> Snapshot:
    """A plain table's column of categories can serve, and is then no longer among the items."""
    reading, kept, new = state.reading, state.sample.kept, kept_arrivals(state.sample)
    own = reading.shape.label_col or ("label" if reading.shape.labeled else None)
    if own and caseless(column or own) == caseless(own):
        return state
    categories = [name for name, cuts in reading.plan if not cuts]
    name = next((name for name in categories if caseless(name) == caseless(column or "")), None)
    if name is None:
        raise InputError(
            f"the state has no labels{f' from a column {column!r}' if column else ''}. The columns that it can "
            f"compare by are {listed([own, *categories] if own else categories)}. For another, sample with "
            f"{option('label_col')}."
        )
    assert kept
    items = new.rows.vocabulary.filter(pc.starts_with(new.rows.vocabulary, f"{name}="))
    codes, labels = codes_in(new.rows, items), np.full(len(new.rows), -1)
    labels[np.repeat(np.arange(len(labels)), new.rows.norms)[codes >= 0]] = codes[codes >= 0]
    values = pc.utf8_slice_codeunits(items, len(name) + 1).take(pa.array(labels, mask=labels < 0))
    sample = replace(state.sample, kept=replace(kept, facts=kept.facts._replace(labels=values)))
    return Snapshot(sample, reading.changed(exclude=items.to_pylist()))


def by_time(subject: Subject, options: Options, last: Duration) -> Contrast:
    length, in_seconds = parse_duration(last, "last")
    settings, reading = (
        (subject.sample.settings, subject.reading)
        if isinstance(subject, Snapshot)
        else (options.settings, options.reading)
    )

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
        rows = f"{contrast.group.tally.rows:,} rows"
        if isinstance(contrast.group, KeptPopulation):
            rows = f"{contrast.group.kept_rows:,} kept rows"
        fix = "Give a shorter time" if contrast.group.digest.size else "Give a longer time"
        which = "all" if contrast.group.digest.size else "none"
        raise InputError(
            f"{which} of the {rows} lie in the {option('last', last)}, so there is nothing to compare. {fix}."
        )
    return contrast


def side_by_side(subject: Subject, other: Subject, options: Options) -> Contrast:
    (group,), (others,) = (populations(each, options, Split()) for each in (subject, other))
    if not group.digest.size or not others.digest.size:
        raise InputError(
            f"the source has {group.tally.rows:,} rows and {option('against')} has {others.tally.rows:,}, so there is "
            "nothing to compare. Give two that have rows."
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
