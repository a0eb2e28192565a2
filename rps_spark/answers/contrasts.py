"""The ways to name two groups of rows: by a label, a condition, an item or time, or as two sources."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.spans import latest_time, only_span, span_of, time_before
from rps_spark.answers.subjects import Input, Subject, kept_arrivals, populations, schema_of
from rps_spark.errors import InputError, NoAnswer
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.splits import LabelCounting, Latest, Split, Weighing
from rps_spark.option_names import option
from rps_spark.options.durations import Duration, parse_duration
from rps_spark.options.law import Settings
from rps_spark.options.periods import has_unit, months_in
from rps_spark.options.time_range import Span, TimeRange
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import codes_in
from rps_spark.phrases import counted
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import NUMBER_TYPES, Tally
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.plan import IS_NULL
from rps_spark.schema.spelled_items import as_labels
from rps_spark.state.periods import undamped
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.kept_rows import kept_columns
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Pass, Passes
from rps_spark.values.item_names import with_names
from rps_spark.values.items import with_spelled_items
from rps_spark.values.python_values import to_cells
from rps_spark.values.vocabulary import flags

_THE_REST = "all other rows"

Weigher = Callable[[Weighing], Passes[Sequence[Population]]]


class Contrast(NamedTuple):
    """The two groups of rows that are compared."""

    group: Population
    others: Population


class Groups(NamedTuple):
    """A contrast, what its two groups are called, and the way to further sums of their rows.

    weighed: returns a population for each sum of the group, and then for each of the others.
    """

    contrast: Contrast
    names: tuple[str, str]
    weighed: Weigher


def weigher(subject: Subject, options: Options, split: Split) -> Weigher:
    """Return what reads a subject again for further sums. Its skipped rows have been reported already."""
    again = subject if isinstance(subject, Snapshot) else Input(subject.engine)
    return lambda weighing: populations(again, options, split._replace(weighing=weighing))


def by_target(subject: Subject, options: Options) -> Passes[Groups]:
    """Set the rows that pass the question's target, or have its item, against the rest."""
    question = options.schema.question
    split = Split(2, _is_off_target)
    contrast = Contrast(*(yield from populations(subject, options, split)))
    name = f"rows where {question.target}" if question.target else f"rows with {question.target_item}"
    if contrast.group.digest.size and contrast.others.digest.size:
        return Groups(contrast, (name, _THE_REST), weigher(subject, options, split))
    which = "every" if contrast.group.digest.size else "no"
    row = "kept row" if isinstance(subject, Snapshot) else "row"
    if question.target:
        cause = f"passes {option('target', question.target)}, so there is nothing to compare. Give another condition"
    else:
        cause = f"has {question.target_item!r}, so there is nothing to compare. Name an item as rps top prints it"
    raise NoAnswer(f"{which} {row} {cause}.")


def _is_off_target(some: Arrivals) -> Ints:
    return np.ones(len(some.rows), np.int64) if some.in_target is None else (~some.in_target).astype(np.int64)


def by_label(subject: Subject, options: Options, value: Any) -> Passes[Groups]:
    """Set the rows whose label is `value` against the rest."""
    column = options.schema.shape.label_col
    if isinstance(subject, Snapshot):
        subject = _labelled_by(subject, column)
    elif not options.schema.shape.label_name:
        raise InputError(
            f"{option('value')} needs a label to look at. Add {option('label_col', 'COL')}, or "
            f"{option('labeled', True)} for lines of text."
        )
    schema = schema_of(subject)
    wanted = _as_label(value, column or schema.shape.label_name or "", schema)
    doubts: tuple[str, ...] = ()
    if re.fullmatch(r"-?\d+\.\d+", wanted) and not schema.plain.is_category(column or ""):
        wanted, doubts = _among_equal_numbers(wanted, (yield from _commonest_labels(subject)))
    split = Split(2, lambda some: _is_other(some, wanted))
    group, others = yield from populations(subject, options, split)
    if group.digest.size and others.digest.size:
        contrast = Contrast(replace(group, tally=group.tally.merge(Tally(doubts=doubts))), others)
        name = f"rows where {column or schema.shape.label_name} = {wanted!r}"
        return Groups(contrast, (name, _THE_REST), weigher(subject, options, split))
    which = "every" if group.digest.size else "no"
    row = "kept row" if isinstance(subject, Snapshot) else "row"
    passing = f" that passes {option('where')}" if options.schema.condition else ""
    labels = yield from _commonest_labels(subject)
    in_column = f" in {column!r}" if column else ""
    raise NoAnswer(
        f"{which} {row}{passing} has the label {wanted!r}{in_column}, so there is nothing to compare. The labels are "
        f"{listed(labels)}."
    )


def _as_label(value: Any, column: str, schema: InputSchema) -> str:
    """Spell a value as a label that holds it is spelled."""
    cell = to_cells([value], {})
    label = None if pa.types.is_nested(cell.type) else as_labels(cell, column, schema, {})[0].as_py()
    if label is None:
        raise InputError(f"{option('value')} must be one label, not {value!r}. Give it as it is printed.")
    return str(label)


def _among_equal_numbers(wanted: str, labels: list[str]) -> tuple[str, tuple[str, ...]]:
    """Choose the label for a number with a fraction, and warn of others that are equal to it, as 2.5 is to 2.50."""
    equal = [label for label in labels if "." in label and label.rstrip("0") == wanted.rstrip("0") and label != wanted]
    if not equal:
        return wanted, ()
    if wanted not in labels:
        return equal[0], (f"no label is written {wanted!r}, so the group is the rows labelled {equal[0]!r}.",)
    return wanted, (f"the rows labelled {equal[0]!r} are among the others. If that is {wanted!r}, write both alike.",)


def _commonest_labels(subject: Subject) -> Passes[list[str]]:
    if isinstance(subject, Snapshot):
        labels: Any = kept_arrivals(subject.sample).labels
        counts = Counter[str](labels.drop_null().to_pylist())
    else:
        counts = yield Pass(subject.engine, LabelCounting())
    return [label for label, _ in counts.most_common()]


def _is_other(some: Arrivals, wanted: str) -> Ints:
    labels = pa.nulls(len(some.rows), pa.string()) if some.labels is None else some.labels
    return (~flags(pc.equal(labels, wanted))).astype(np.int64)


def _labelled_by(state: Snapshot, column: str | None) -> Snapshot:
    """Return a state whose labels are those of a column: its own, a plain table's categories, or a kept one."""
    schema = state.schema
    rows = kept_arrivals(state.sample).rows.itemised()
    own = schema.shape.label_name
    if own and caseless(column or own) == caseless(own):
        return state
    categories = [each.name for each in schema.plan if not each.cuts]
    held = kept_columns(state)
    planned = {each.name for each in schema.plan}
    kept = [name for name in schema.selection.keep_columns if name in held and name not in planned]
    name = ColumnNames([*categories, *kept], "the state").find(column or "")
    if name is None:
        raise InputError(
            f"the state has no labels{f' from a column {column!r}' if column else ''}. The columns that it can "
            f"compare by are {listed([*filter(None, [own]), *categories, *kept])}. For another, sample with "
            f"{option('label_col')} or {option('keep_columns')}."
        )
    if name in kept:
        return _with_labels(state, as_labels(held[name], name, schema, {}), held)
    # A category's items would differ by definition.
    items = rows.vocabulary.filter(pc.starts_with(rows.vocabulary, f"{name}="))
    codes = codes_in(rows, items)
    row_of_item = np.repeat(np.arange(len(rows)), rows.norms)
    chosen = np.full(len(rows), -1)
    chosen[row_of_item[codes >= 0]] = codes[codes >= 0]
    labels = pc.utf8_slice_codeunits(items, len(name) + 1).take(pa.array(chosen, mask=chosen < 0))
    excluded = [*items.to_pylist(), name + IS_NULL]
    return replace(_with_labels(state, labels, held), schema=schema.changed(exclude=excluded))


def _with_labels(state: Snapshot, labels: pa.Array, held: dict[str, pa.Array]) -> Snapshot:
    """Give the kept rows other labels. Their own stay among the `held` columns, for a condition."""
    kept = state.sample.kept
    assert kept is not None
    facts = kept.facts._replace(labels=labels, columns=KeptColumns.of(pa.table(held)) if held else None)
    return replace(state, sample=replace(state.sample, kept=replace(kept, facts=facts)))


def by_time(subject: Subject, options: Options, last: Duration, baseline: Duration | None) -> Passes[Groups]:
    """Set the rows of the `last` period against those of the `baseline` before it, or against all earlier ones."""
    in_seconds = has_unit(last, "last")
    if baseline is not None and has_unit(baseline, "baseline") != in_seconds:
        raise InputError(f"give both {option('last')} and {option('baseline')} a unit, or neither.")
    settings = subject.sample.settings if isinstance(subject, Snapshot) else options.settings
    schema = schema_of(subject)

    def clock(some: Arrivals) -> Floats:
        return some.times if in_seconds and some.times is not None else some.steps

    if in_seconds and not schema.timing.time_col:
        raise InputError(
            f"{option('last', last)} needs rows with times, from {option('time_col')}. Or give a bare number of time "
            "steps."
        )
    if isinstance(subject, Snapshot):
        times = clock(kept_arrivals(subject.sample))
        if np.isnan(times).any():
            raise InputError(f"this sample does not know its rows' time steps. Sample with {option('time_col')}.")
        latest = times.max(initial=-math.inf) if in_seconds else subject.sample.reservoir.mass.time
    elif schema.timing.time_col or settings.batch_size:
        latest = yield Pass(subject.engine, Latest(settings, clock))
    else:
        raise InputError(
            f"{option('last')} needs the rows' times. Add {option('time_col')}, or {option('batch_size')}."
        )
    boundary = _before(latest, last, schema, settings)
    start = -math.inf if baseline is None else _before(boundary, baseline, schema, settings)
    split = Split(2, lambda some: np.where(clock(some) > start, clock(some) <= boundary, -1))
    contrast = Contrast(*(yield from populations(subject, options, split)))
    if not contrast.group.digest.size or not contrast.others.digest.size:
        rows = counted(contrast.group.tally.rows, "row")
        if isinstance(contrast.group, KeptPopulation):
            rows = counted(contrast.group.kept_rows, "kept row")
        if contrast.group.digest.size and baseline is not None:
            raise NoAnswer(f"none of the {rows} lies in the {option('baseline', baseline)}. Give a longer time.")
        fix = "Give a shorter time" if contrast.group.digest.size else "Give a longer time"
        which = "all" if contrast.group.digest.size else "none"
        raise NoAnswer(f"{option('last', last)} takes {which} of the {rows}, so there is nothing to compare. {fix}.")
    return Groups(contrast, _names_by_time(last, baseline), weigher(subject, options, split))


def _before(time: float, length: Duration, schema: InputSchema, settings: Settings) -> float:
    """Go back by a length of time, or from a time step by a bare number of those."""
    if math.isfinite(time) and has_unit(length, "last"):
        return time_before(time, length, "last", schema, settings)
    return time - (0 if months_in(length) else parse_duration(length, "last")[0])


def _names_by_time(last: Duration, baseline: Duration | None) -> tuple[str, str]:
    def spelled(length: Duration) -> object:
        return length if has_unit(length, "last") else counted(parse_duration(length, "last")[0], "time step")

    return (
        f"rows of the last {spelled(last)}",
        "earlier rows" if baseline is None else f"the {spelled(baseline)} before",
    )


def latest_periods(
    state: Snapshot, options: Options, last: Duration, baseline: Duration | None
) -> tuple[list[Snapshot], tuple[str, str]]:
    """Return the undamped samples of a state's `last` periods and of those before, and what they are called."""
    settings = state.sample.settings
    recent = span_of(TimeRange(until=options.time_range.until, last=last), state.schema, settings, latest_time(state))
    start = -math.inf
    if baseline is not None and math.isfinite(recent.start):
        start = time_before(recent.start, baseline, "baseline", state.schema, settings)
    sides = [undamped(only_span(state, span)) for span in (recent, Span(start, recent.start))]
    names = _names_by_time(last, baseline)
    for side, name in zip(sides, names, strict=True):
        if not side.sample.tally.rows:
            raise NoAnswer(f"the state has nothing for {name!r}, so there is nothing to compare. Give another time.")
    # What has no period is told of once.
    others = sides[1].sample
    undated = sum(state.ledger.undated.values())
    tally = replace(others.tally, bad_rows=others.tally.bad_rows - undated, filtered_rows=0, late_rows=0)
    return [sides[0], replace(sides[1], sample=replace(others, tally=tally))], names


def side_by_side(subject: Subject, other: Subject, options: Options, names: tuple[str, str]) -> Passes[Groups]:
    """Set all the rows of one subject against those of another."""
    (group,) = yield from populations(subject, options, Split())
    (others,) = yield from populations(other, options, Split())
    if not group.digest.size or not others.digest.size:
        raise NoAnswer(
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
    schemas = [schema_of(subject), schema_of(other)]
    if all(schema.plan for schema in schemas) and len({schema.plain.keep_missing for schema in schemas}) > 1:
        raise InputError(f"only one side was sampled with {option('keep_missing', True)}. Sample both in the same way.")
    spell_alike = not _spell_items_differently([group.tally, others.tally], schemas)

    def comparable(rows: Population, schema: InputSchema) -> Population:
        if group.tally.names != others.tally.names:
            # The two number their items differently.
            rows = _by_names(rows)
        return rows if spell_alike else _as_text(rows, schema)

    def weighed(weighing: Weighing) -> Passes[Sequence[Population]]:
        found = []
        for side in (subject, other):
            sums = yield from weigher(side, options, Split())(weighing)
            found += [comparable(rows, schema_of(side)) for rows in sums]
        return found

    return Groups(Contrast(comparable(group, schemas[0]), comparable(others, schemas[1])), names, weighed)


def _by_names(rows: Population) -> Population:
    named = rows.with_items(partial(with_names, names=rows.tally.names))
    return replace(named, tally=replace(rows.tally, names={}))


def _spell_items_differently(tallies: list[Tally], schemas: list[InputSchema]) -> bool:
    """Tell whether one value may be another item on each side, as it is in a CSV file and in a typed column."""
    kinds = {tally.item_type for tally in tallies if tally.item_type}
    if len(kinds) > 1 and not kinds <= NUMBER_TYPES:
        return True
    return kinds == {"string"} and len({bool(schema.found.has_value_items) for schema in schemas}) > 1


def _as_text(rows: Population, schema: InputSchema) -> Population:
    return rows.with_items(partial(with_spelled_items, conventions=schema.conventions(schema.shape.item_col)))
