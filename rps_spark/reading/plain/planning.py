"""Settle a plain table's plan from its profile and the options, and say what was decided."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.plain_table import Cuts
from rps_spark.reading.plain.decimal_marks import is_fraction, mark_doubt
from rps_spark.reading.plain.kinds import hardly_repeats, holds_durations, holds_versions, planned
from rps_spark.reading.plain.profile import ColumnProfile, Mark, Profile
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column, planned_for
from rps_spark.schema.names import listed
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.values.numbers import to_numbers


def with_plan(schema: InputSchema, profile: Profile) -> InputSchema:
    """Return the schema with its columns settled, if there were rows to settle them by."""
    if not profile:
        return schema
    columns = list(profile.values())
    names = ColumnNames([column.name for column in columns], "", schema.named_columns)
    given_cuts = {_found(name, "cuts", names): cuts for name, cuts in schema.plain.cuts}
    excepted = {_found(name, "except_columns", names) for name in schema.plain.except_columns}
    categories = {_found(name, "categories", names) for name in schema.plain.categories if name != "all"}
    asked = by_column(schema.asked_items, names.own)

    columns = [column for column in columns if column.name not in excepted]
    misread = next((column for column in columns if _has_numbers_as_words(column, schema)), None)
    doubts = [mark_doubt(misread.name)] if misread else []
    if schema.plain.takes_all_columns:
        columns = _useful(columns, schema, named={*given_cuts, *categories, *asked})
    if not columns:
        raise InputError(
            f"no column is left to make items of. Name some with {option('columns')}; there are {listed(names.own)}."
        )
    plan = []
    chosen = []
    for column in columns:
        if column.name in given_cuts:
            own = _with_given_cuts(column, given_cuts[column.name])
        else:
            own = planned(column, schema.plain.bins, schema.plain.is_category(column.name))
        layers = planned_for(asked.get(column.name, []), own, schema.conventions(column.name).unit)
        plan += layers
        asked_values = {item.value for item in asked.get(column.name, []) if item.value}
        doubts += _twin_doubts(column, asked_values, layers[-1], schema)
        if layers == [own] and column.name not in given_cuts:
            chosen.append((column, own))
    _log_choices(chosen, schema)
    if any(item.is_null for items in asked.values() for item in items):
        schema = schema.changed(keep_missing=True)
    return replace(schema.changed(plan=plan), doubts=(*schema.doubts, *doubts))


def _found(wanted: str, keyword: str, names: ColumnNames) -> str:
    """Return the column that an option names, or refuse one that is not in use."""
    name = names.find(wanted)
    if name is None:
        raise InputError(
            f"there is no column {wanted!r} for {option(keyword)}. The columns in use are {listed(names.own)}."
        )
    return name


def _has_numbers_as_words(column: ColumnProfile, schema: InputSchema) -> bool:
    """Tell whether so many of a column's fractions were not understood that it is taken for text."""
    has_both = column.fractions and any(map(is_fraction, column.other_words))
    if not has_both or schema.plain.is_category(column.name) or holds_versions(column):
        return False
    return planned(column, schema.plain.bins).cuts is None


def _with_given_cuts(column: ColumnProfile, cuts: Cuts) -> PlainColumn:
    if column.seconds.total > column.cells / 2 or holds_durations(column):
        return PlainColumn(column.name, cuts, Kind.DURATION)
    if column.words > column.cells / 2 and planned(column, None).cuts is None:
        example = min(column.other_words, default=None)
        such_as = "" if example is None else f" such as {example!r}"
        advice = f"Give {option('decimal')}" if example and is_fraction(example) else "Name a column of numbers"
        raise InputError(f"{option('cuts')} names column {column.name!r}, which holds text{such_as}. {advice}.")
    return PlainColumn(column.name, cuts)


def _useful(columns: list[ColumnProfile], schema: InputSchema, named: set[str]) -> list[ColumnProfile]:
    """Leave out, and log, the columns of which no pattern can be made, unless an option or a pattern names them."""
    nested = [column.name for column in columns if Mark.NESTED in column.marks]
    unique = [
        column
        for column in columns
        if column.name not in {*named, *nested} and hardly_repeats(column, schema.plain.is_category(column.name))
    ]
    prices = [column.name for column in unique if Mark.PRICE in column.marks]
    reasons = {
        "they hold lists or objects": nested,
        "their values hardly repeat, as with ids and free text": [
            each.name for each in unique if each.name not in prices
        ],
        f"their currencies differ; name one with {option('currency')}": prices,
    }
    for reason, left_out in reasons.items():
        if left_out:
            log.info("%s leaves out %s: %s", option("columns", "all"), listed(left_out), reason)
    unused = {name for left_out in reasons.values() for name in left_out}
    return [column for column in columns if column.name not in unused]


def _log_choices(chosen: list[tuple[ColumnProfile, PlainColumn]], schema: InputSchema) -> None:
    cuts = [f"{own.name}={','.join(own.written_cuts)}" for _, own in chosen if own.cuts]
    if cuts:
        log.info("cutting numbers into ranges at %s", " ".join(cuts))
    versions = [own.name for column, own in chosen if holds_versions(column) and not schema.plain.is_category(own.name)]
    if versions:
        log.info(
            "reading %s as %s, since numbers that are written so may be versions or codes. For ranges, give %s",
            listed(versions),
            option("categories"),
            option("cuts"),
        )


def _twin_doubts(column: ColumnProfile, asked: set[str], plan: PlainColumn, schema: InputSchema) -> list[str]:
    """Warn of one number that is written in two ways, where joining the two or keeping them apart may be wrong."""
    written = sorted(column.spellings | asked) if column.spellings else []
    if len(written) < 2 or all(map(str.isdigit, written)):
        return []
    numbers = to_numbers(pa.array(written), column.name, schema.conventions(column.name))
    pairs = sorted(pair for pair in zip(numbers, written, strict=True) if np.isfinite(pair[0]))
    for (number, one), (same, other) in pairwise(pairs):
        is_whole = number == np.floor(number)
        start = f"both {one} and {other} occur for column {column.name!r}"
        if number == same and plan.cuts is not None and not is_whole:
            advice = option("categories", column.name)
            return [f"{start}, and are read as one number. If they differ, as versions do, give {advice}."]
        if number == same and other == f"{one}.0" and schema.plain.is_category(column.name):
            return [f"{start}, and are two categories. If they are one, leave it out of {option('categories')}."]
    return []
