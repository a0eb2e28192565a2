"""The ways to name two groups of rows: by a label, a condition, or an item, or as two sources."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.grouped import Groups, SplitSubject
from rps_spark.answers.questions import none_has
from rps_spark.answers.subjects import Subject, kept_arrivals, required_items, schema_of
from rps_spark.errors import InputError, NoAnswer
from rps_spark.mining.matched_cuts import MatchedCuts, Shapes
from rps_spark.mining.populations import Population, Renaming
from rps_spark.mining.splits import LabelCounting, Split
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.items import codes_in
from rps_spark.phrases import counted
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.tally import NUMBER_TYPES, Tally
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.plan import IS_NULL
from rps_spark.schema.spelled_items import as_labels
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.kept_rows import kept_columns
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Pass, Passes
from rps_spark.values.item_names import with_names
from rps_spark.values.items import with_spelled_items
from rps_spark.values.python_values import to_cells
from rps_spark.values.vocabulary import flags

_THE_REST = "all other rows"


def whole(subject: Subject, options: Options) -> Passes[Groups]:
    """Take all the rows as one group, in which each slice is set against the rest."""
    return split_in(subject, options, Split(), ("each slice", "the rest"))


def split_in(subject: Subject, options: Options, split: Split, names: tuple[str, str]) -> Passes[Groups]:
    rows = SplitSubject(subject, options, split)
    return Groups((yield from rows.populations()), names, [rows])


def by_target(subject: Subject, options: Options) -> Passes[Groups]:
    """Set the rows that pass the question's target, or have its item, against the rest."""
    question = options.schema.question
    name = f"rows where {question.target}" if question.target else f"rows with {question.target_item}"
    groups = yield from split_in(subject, options, Split(2, _is_off_target), (name, _THE_REST))
    group, others = groups.populations
    if group.digest.size and others.digest.size:
        attributes = [column.name for column in schema_of(subject).attributes]
        if question.target_item and group.are_sequences and not by_column([question.target_item], attributes):
            groups = yield from _cut_alike(groups, required_items(subject, [question.target_item]))
        return groups
    verb, what = (
        ("passes", option("target", question.target)) if question.target else ("has", repr(question.target_item))
    )
    fix = "Give another condition" if question.target else "Name an item as rps top prints it"
    raise NoAnswer(f"{_all_or_none(group, what, verb)} So there is nothing to compare. {fix}.")


def _all_or_none(group: Population, what: str, verb: str) -> str:
    if not group.digest.size:
        return none_has(group, what, verb)
    return f"every {'row' if group.is_exact else 'kept row'} {verb} {what}."


def _cut_alike(groups: Groups, item: pa.Array) -> Passes[Groups]:
    """Cut the group's sequences before the item, and match them with others that are cut at the same steps."""
    cuts = MatchedCuts.of(item, (yield from groups.observe(partial(Shapes.of, item))))
    subject, options, split, _ = groups.subjects[0].again()
    split = split._replace(matching=cuts.apply, needs_positions=not schema_of(subject).shape.group_by)
    names = (f"{groups.names[0]}, up to it", "others that are as long, up to the same step")
    matched = yield from split_in(subject, options, split, names)
    if not matched.populations[1].digest.size:
        raise NoAnswer(f"too few rows lack {options.schema.question.target_item!r} to compare. Name a rarer item.")
    return matched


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
    name = f"rows where {column or schema.shape.label_name} = {wanted!r}"
    groups = yield from split_in(subject, options, split, (name, _THE_REST))
    group, others = groups.populations
    if group.digest.size and others.digest.size:
        return groups._replace(populations=[replace(group, tally=group.tally.merge(Tally(doubts=doubts))), others])
    labels = yield from _commonest_labels(subject)
    passing = f" among those that pass {option('where')}" if options.schema.condition else ""
    what = f"the label {wanted!r}{f' in {column!r}' if column else ''}{passing}"
    raise NoAnswer(
        f"{_all_or_none(group, what, 'has')} So there is nothing to compare. The labels are {listed(labels)}."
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
    excluded = [*schema.selection.exclude, *items.to_pylist(), name + IS_NULL]
    return replace(_with_labels(state, labels, held), schema=schema.changed(exclude=excluded))


def _with_labels(state: Snapshot, labels: pa.Array, held: dict[str, pa.Array]) -> Snapshot:
    """Give the kept rows other labels. Their own stay among the `held` columns, for a condition."""
    kept = state.sample.kept
    assert kept is not None
    facts = kept.facts._replace(labels=labels, columns=KeptColumns.of(pa.table(held)) if held else None)
    return replace(state, sample=replace(state.sample, kept=replace(kept, facts=facts)))


def side_by_side(subject: Subject, other: Subject, options: Options, names: tuple[str, str]) -> Passes[Groups]:
    """Set all the rows of one subject against those of another."""
    sides = [SplitSubject(each, options, Split()) for each in (subject, other)]
    (group,) = yield from sides[0].populations()
    (others,) = yield from sides[1].populations()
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
    spell_alike = not _spell_items_differently([group.tally, others.tally], schemas)
    number_alike = group.tally.names == others.tally.names
    compared = []
    for place, (rows, schema) in enumerate(zip((group, others), schemas, strict=True)):
        renamings: list[Renaming] = []
        if not number_alike:
            renamings.append(partial(with_names, names=rows.tally.names))
        if not spell_alike:
            renamings.append(partial(with_spelled_items, conventions=schema.conventions(schema.shape.item_col)))
        sides[place] = sides[place]._replace(renamings=tuple(renamings))
        compared.append(
            sides[place].renamed(rows if number_alike else replace(rows, tally=replace(rows.tally, names={})))
        )
    return Groups(compared, names, sides)


def _spell_items_differently(tallies: list[Tally], schemas: list[InputSchema]) -> bool:
    """Tell whether one value may be another item on each side, as it is in a CSV file and in a typed column."""
    kinds = {tally.item_type for tally in tallies if tally.item_type}
    if len(kinds) > 1 and not kinds <= NUMBER_TYPES:
        return True
    return kinds == {"string"} and len({bool(schema.found.has_value_items) for schema in schemas}) > 1
