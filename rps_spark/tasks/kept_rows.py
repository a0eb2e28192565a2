"""A state's kept rows on the row path, so that a question filters and excludes them as it does an input's."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.conditions.tree import Condition
from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.options.timing import DAY_ORDERS
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.reading.chunks import Origin, ParsedRows
from rps_spark.reading.decode import label_and_time
from rps_spark.sampling.kept_rows import Facts
from rps_spark.schema.columns import ColumnNames
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.plan import IS_NULL
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.checking import CheckedRows, check_rows
from rps_spark.tasks.options import Options
from rps_spark.values.column_types import ColumnType
from rps_spark.values.items import column_of

_ORIGIN = Origin("the state", "kept row {}")


def checked_kept_rows(state: Snapshot, rows: Rows, options: Options) -> CheckedRows:
    """Apply a question's options to the kept `rows` of a state."""
    schema = _schema_for(state.schema, options.schema)
    if schema.has_null_items and not state.schema.has_null_items:
        rows = _with_null_items(rows, state.schema)

    def text_of(row: int) -> str:
        return json.dumps(rows.take(np.array([row])).to_arrow()[0].as_py(), default=str, ensure_ascii=False)

    columns: dict[str, pa.Array] = {}
    for expression in schema.expressions:
        columns |= _tested_columns(state, expression, len(rows))
    parsed = ParsedRows(_ORIGIN, rows, np.arange(len(rows)), len(rows), text_of, {}, columns=columns)
    checked = check_rows(parsed, Options(options.settings, schema, item_names=state.sample.tally.names), weighs=False)
    if error := checked.refusal():
        raise error
    return checked


def _with_null_items(rows: Rows, stored: InputSchema) -> Rows:
    """Give a plain table's rows an item for each column of which they have none, unless some of its were excluded."""
    planned = list(dict.fromkeys(column.name for column in stored.plan))
    if not planned or not rows.size:
        return rows
    excluded = by_column(stored.selection.exclude, planned)
    columns = [name for name in planned if name not in excluded]
    named = by_column(rows.vocabulary.to_pylist(), planned)
    items = [(item.text, place) for place, name in enumerate(columns) for item in named.get(name, [])]
    # The last place takes the items of all other columns.
    places = np.array([*(place for _, place in items), len(columns)])
    owners = np.repeat(np.arange(len(rows)), rows.norms)
    is_filled = np.zeros((len(rows), len(columns) + 1), np.bool_)
    is_filled[owners, places[codes_in(rows, pa.array([text for text, _ in items], pa.string()))]] = True
    empty_rows, empty_columns = np.nonzero(~is_filled[:, :-1])
    order = np.argsort(np.concatenate([owners, empty_rows]), kind="stable")
    codes = np.concatenate([rows.codes, empty_columns.astype(np.int32) + len(rows.vocabulary)])[order]
    vocabulary = pa.concat_arrays([rows.vocabulary, pa.array([name + IS_NULL for name in columns], pa.string())])
    return Rows(offsets_of(rows.norms + np.bincount(empty_rows, minlength=len(rows))), codes, vocabulary)


def kept_columns(state: Snapshot) -> dict[str, pa.Array]:
    """Return every column that the kept rows hold, with their labels and times."""
    sample = state.sample
    facts = sample.kept.facts if sample.kept else Facts()
    # Format 2 does not say whether times were dates.
    has_dates = sample.tally.has_dates or sample.settings.in_seconds
    columns = label_and_time(facts.all_labels(), facts.times, has_dates, state.schema)
    table = facts.columns.table() if facts.columns else pa.table({})
    as_written = set(map(caseless, table.column_names))
    columns = {name: values for name, values in columns.items() if caseless(name) not in as_written}
    return columns | {name: column_of(table, name) for name in table.column_names}


def _schema_for(stored: InputSchema, asked: InputSchema) -> InputSchema:
    """Return the selection and the question that were asked, with the spelling that the state's cells have."""
    # All kept rows have passed the state's own condition, which a job file may well repeat.
    is_new = asked.selection.where != stored.selection.where
    schema = InputSchema.of(
        plan=stored.plan,
        attributes=stored.attributes,
        types=_kept_types(stored, asked),
        day_order=stored.found.day_order,
        usual_decimal=stored.found.usual_decimal,
        where=asked.selection.where if is_new else None,
        exclude=as_own_items([*asked.selection.exclude, *stored.selection.exclude], stored),
        on_bad_row=asked.selection.on_bad_row,
        decimal=asked.syntax.decimal or stored.syntax.decimal,
        currency=asked.syntax.currency or stored.syntax.currency,
        time_format=asked.timing.time_format or stored.timing.time_format,
        time_zone=stored.timing.time_zone if asked.timing.time_zone == "UTC" else asked.timing.time_zone,
    )
    target_item = asked.question.target_item and as_own_items([asked.question.target_item], stored)[0]
    return replace(schema, question=replace(asked.question, target_item=target_item))


def _kept_types(stored: InputSchema, asked: InputSchema) -> list[tuple[str, ColumnType]]:
    """Return the types of a state's columns. A day order that the question gives comes before theirs."""
    has_order = asked.timing.time_format in DAY_ORDERS
    return [(name, own._replace(day_order=None) if has_order else own) for name, own in stored.found.types]


def _tested_columns(state: Snapshot, condition: Condition, count: int) -> dict[str, pa.Array]:
    if not count:
        return dict.fromkeys(condition.columns, pa.nulls(0))
    held = kept_columns(state)
    names = ColumnNames(list(held), _ORIGIN.source)
    tested = {}
    for wanted, place in condition.columns.items():
        name = names.find(wanted)
        if name is None:
            raise StateError(f"{condition.at(place)}: {_why_not_held(wanted, list(held), state.schema)}")
        tested[wanted] = held[name]
    return tested


def _why_not_held(wanted: str, held: list[str], stored: InputSchema) -> str:
    known = [*(column.name for column in stored.plan), *stored.selection.keep_columns]
    if caseless(wanted) in map(caseless, known):
        return (
            f"the state never stored column {wanted!r} for all its kept rows: it began in state format 2, or was "
            "merged with one that lacks the column. Give the input instead, or start a new state."
        )
    return (
        f"the state never stored a column {wanted!r}. The columns of its kept rows are {listed(held)}. Give the input "
        f"instead, or start a new state with {option('keep_columns', wanted)}. If it is text, put it in 'quotes'."
    )
