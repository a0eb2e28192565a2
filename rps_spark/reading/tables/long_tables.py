"""Tables with a line for each item.

Lines are first checked and brought to one layout, chunk by chunk. An engine then brings each
group's lines together, and `group_lines` makes rows of them.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.timing import why_too_far_ahead
from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints
from rps_spark.patterns.rows import mixed_item_types, offsets_of, tidy
from rps_spark.phrases import placed
from rps_spark.reading.chunks import Origin, ParsedRows, TableChunk, rejects_of
from rps_spark.reading.tables.attributes import attribute_fields, attribute_items, with_attributes
from rps_spark.reading.tables.filtering import passing_lines
from rps_spark.reading.tables.group_keys import check_filled_down, group_keys
from rps_spark.reading.tables.list_columns import holds_lists, read_lists
from rps_spark.reading.tables.responses import responses_of
from rps_spark.reading.tables.sessions import cut_sessions
from rps_spark.reading.tables.wide_tables import places_of
from rps_spark.schema.columns import Columns, find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import KEY_JOINT, row_keys
from rps_spark.schema.spelled_items import as_labels
from rps_spark.values.items import Text, as_strings, column_of, encode_items, is_pandas_type, text_of
from rps_spark.values.numbers import invalid_utilities, is_number, to_numbers, why_invalid
from rps_spark.values.spelling import spelled
from rps_spark.values.times import lost_in_rounding, repeated_hour_doubts, to_times
from rps_spark.values.vocabulary import Problems, flags, unify, where

ITEM_KIND = "item_kind"
_AMOUNT_FIELDS = ("numerator", "denominator")


class Lines(NamedTuple):
    """The good lines of a chunk, as columns of `line_fields`, and the bad ones."""

    table: pa.Table
    left_out: ParsedRows

    @property
    def item_type(self) -> pa.DataType | None:
        """The type of the items, or None if there are none."""
        items = self.table.column("item")
        return items.type if items.null_count < len(items) else None


class ItemType(NamedTuple):
    """The type of a long table's items, as the first file that has any shows it."""

    kind: pa.DataType = pa.string()
    source: str = ""

    @staticmethod
    def shown_by(kind: pa.DataType, source: str) -> "ItemType":
        """Widen integers to a type that Spark has, and that holds those of a later file."""
        return ItemType(pa.int64() if pa.types.is_integer(kind) else kind, source)

    def applied(self, lines: Lines) -> Lines:
        """Return the lines with items of this type. Refuse items that cannot be given it."""
        items = lines.table.column("item")
        found = lines.item_type
        if found is None:
            items = pa.nulls(len(items), self.kind)
        elif is_number(found) and is_number(self.kind):
            with suppress(pa.ArrowException):
                items = items.cast(self.kind)
        elif pa.types.is_timestamp(found) and pa.types.is_timestamp(self.kind):
            items = items.cast(self.kind, safe=False)
        if items.type != self.kind:
            raise mixed_item_types(str(self.kind), str(found), f"{lines.left_out.origin.source} beside {self.source}: ")
        return lines._replace(table=lines.table.set_column(1, "item", items))


def line_fields(schema: InputSchema, item_type: pa.DataType | None = None) -> dict[str, pa.DataType]:
    """Return the layout of checked lines."""
    fields = {"key": pa.string(), "item": item_type or pa.string()}
    for rounded, lost in order_fields(schema):
        fields |= {rounded: pa.float64(), lost: pa.int64()}
    if schema.shape.utility_col:
        fields["utility"] = pa.float64()
    if schema.timing.time_col:
        fields |= {"time": pa.float64(), "on_calendar": pa.bool_()}
    if schema.shape.label_name:
        fields["label"] = pa.string()
    if schema.question.target:
        fields["in_target"] = pa.bool_()
    if schema.question.metric:
        fields |= dict.fromkeys(_AMOUNT_FIELDS, pa.float64())
    fields |= dict.fromkeys([*kept_fields(schema).values(), *attribute_fields(schema)], pa.string())
    return fields


def order_fields(schema: InputSchema) -> list[tuple[str, str]]:
    """Return the two fields of each column of the order: its values as floats, and what those have lost."""
    suffixes = [f"_{number}" if number else "" for number in range(len(schema.shape.order_names))]
    return [(f"order{suffix}", f"whole_order{suffix}") for suffix in suffixes]


def kept_fields(schema: InputSchema) -> dict[str, str]:
    """Return the field of a checked line that holds each kept column, as text."""
    return {name: f"kept_{number}" for number, name in enumerate(schema.selection.keep_columns)}


def check_lines(chunk: TableChunk, schema: InputSchema, latest: float = np.inf) -> Lines:
    """Filter and check a chunk's lines. A bad one is dropped alone, and one whose time is after `latest` is bad."""
    check_filled_down(chunk, schema)
    chunk, filtered = passing_lines(chunk, schema)
    problems = Problems()
    columns = find_columns(chunk.table.column_names, schema, chunk.origin.source)
    try:
        fields, line_of = _fields(chunk.table, columns, schema, problems)
    except InputError as error:
        raise InputError(placed(str(error), chunk.origin.source)) from None
    if "time" in fields:
        for at in np.flatnonzero(fields["time"] > latest).tolist():
            lead = schema.timing.session_future_seconds
            reason = why_too_far_ahead(lead, "close every session", fields["time"][at], schema.timing)
            problems.setdefault(at if line_of is None else int(line_of[at]), reason)
    good = np.ones(len(chunk.table), np.bool_)
    good[list(problems)] = False
    lines, span, line_text = places_of(chunk)
    times = fields.get("time")
    if times is not None and line_of is not None:
        times = times[np.flatnonzero(np.diff(line_of, prepend=-1))]
    rejects = rejects_of(problems, lines, line_text, times)
    table = pa.table(fields).select(list(line_fields(schema))).filter(good if line_of is None else good[line_of])
    left_out = ParsedRows.none(chunk.origin, span, rejects + chunk.dropped)
    doubts = _time_doubts(chunk.table, columns, fields, line_of, schema)
    return Lines(table, replace(left_out, filtered=filtered + chunk.left_out, doubts=(*chunk.doubts, *doubts)))


def _time_doubts(
    table: pa.Table, columns: Columns, fields: dict[str, Any], line_of: Ints | None, schema: InputSchema
) -> tuple[str, ...]:
    """Warn of ambiguous times in the column that cuts sessions, or else in the one that orders lines."""
    field, name = ("time", columns.time) if schema.timing.session_gap else ("order", next(iter(columns.order), None))
    if name is None:
        return ()
    cells = column_of(table, name)
    return repeated_hour_doubts(
        cells if line_of is None else cells.take(line_of), fields[field], name, schema.conventions(name)
    )


def _fields(
    table: pa.Table, columns: Columns, schema: InputSchema, problems: Problems
) -> tuple[dict[str, Any], Ints | None]:
    """Return the `line_fields` with a row for each item, and where a line holds several, the line of each."""
    keys = [group_keys(column_of(table, name), name, schema, problems) for name in columns.group_by]
    item_fields, line_of = _items(table, columns, schema, problems)
    side = columns.side_values(table)
    if schema.by:
        # A group whose lines have several keys of --by is a row under each.
        keys.append(row_keys(side, schema, problems).cells())
    fields: dict[str, Any] = {"key": pc.binary_join_element_wise(*keys, KEY_JOINT)}
    # A column whose own name has a comma serves for each of its parts.
    for (rounded, lost), name in zip(order_fields(schema), cycle(columns.order), strict=False):
        times = to_times(column_of(table, name), name, schema.conventions(name), is_order=True)
        problems.update(times.problems | problems)
        fields |= {rounded: times.values, lost: lost_in_rounding(column_of(table, name))}
    if columns.time:
        times = to_times(column_of(table, columns.time), columns.time, schema.conventions(columns.time))
        problems.update(times.problems | problems)
        fields |= {"time": times.values, "on_calendar": np.full(len(table), times.on_calendar)}
    if columns.label:
        fields["label"] = as_labels(column_of(table, columns.label), columns.label, schema, problems)
    for name, field in kept_fields(schema).items():
        fields[field] = as_strings(side[name], name, problems)
    fields |= attribute_items(table, columns, schema, problems)
    responses = responses_of(side, len(table), Origin(""), schema)
    problems.update(responses.problems | problems)
    if responses.in_target is not None:
        fields["in_target"] = responses.in_target
    if line_of is not None:
        fields = {name: values.take(line_of) for name, values in fields.items()}
    if responses.amounts is not None:
        fields |= dict(zip(_AMOUNT_FIELDS, _for_each_item(responses.amounts, line_of).T, strict=True))
    return fields | item_fields, line_of


def _for_each_item(amounts: Floats, line_of: Ints | None) -> Floats:
    """Give each line's amounts to its first item, so that they count once."""
    if line_of is None:
        return amounts
    is_first = np.diff(line_of, prepend=-1) > 0
    return amounts[line_of] * is_first[:, None]


def _single_items(column: pa.Array, name: str, schema: InputSchema, problems: Problems) -> tuple[Codes, pa.Array]:
    """Number the items of lines that have one each. Durations and periods become text, as no output has their types."""
    is_count = pa.types.is_duration(column.type) or is_pandas_type(column.type)
    if is_count and schema.found.has_value_items is not False:
        return text_of(column, name, schema.conventions(name), problems)
    return encode_items(column, np.arange(len(column) + 1), name, problems)


def _items(
    table: pa.Table, columns: Columns, schema: InputSchema, problems: Problems
) -> tuple[dict[str, Any], Ints | None]:
    """Return the fields of the items and their utilities, and where a line holds several, the line of each."""
    assert columns.item
    if not holds_lists(table.column(columns.item).type, schema):
        codes, vocabulary = _single_items(column_of(table, columns.item), columns.item, schema, problems)
        utilities = _utilities(table, columns.utilities, codes >= 0, schema, problems)
        line_of = None
    else:
        lists = read_lists(table, Columns(items=columns.item, utilities=columns.utilities), schema, problems)
        vocabulary = lists.vocabulary
        # A line with an empty list still makes its group a row, so it gets a null item.
        empty = lists.offsets[:-1][lists.norms == 0]
        codes = np.insert(lists.codes, empty, -1)
        utilities = np.zeros(len(codes)) if lists.utilities is None else np.insert(lists.utilities, empty, 0)
        line_of = np.repeat(np.arange(len(table)), np.maximum(lists.norms, 1))
    if schema.attributes:
        # The items of a row have one type.
        vocabulary = as_strings(vocabulary, columns.item, {})
    return {"item": vocabulary.take(pa.array(codes, mask=codes < 0)), "utility": utilities}, line_of


def item_type_in(table: pa.Table, columns: Columns, schema: InputSchema) -> pa.DataType | None:
    """Return the type of a long table's items, or None if it has none."""
    fields, _ = _items(table, Columns(item=columns.item), schema, {})
    items = fields["item"]
    return items.type if items.null_count < len(items) else None


def _utilities(
    table: pa.Table, factors: tuple[str, ...], has_item: Flags, schema: InputSchema, problems: Problems
) -> Floats:
    """Multiply each line's factors. An invalid one beside an item makes its line bad."""
    product = np.ones(len(table))
    for name in factors:
        written = column_of(table, name)
        values = to_numbers(written, name, schema.conventions(name))
        invalid = invalid_utilities(values)
        for row in np.flatnonzero(invalid & has_item).tolist():
            problems.setdefault(row, why_invalid(values[row], written[row].as_py(), name, schema.syntax.currency))
        with np.errstate(over="ignore", invalid="ignore"):
            product *= np.where(invalid, 0, values)
    return product


def with_text_items(lines: pa.Table) -> pa.Table:
    """Spell the items as text, with their kind beside them, for a store whose schema may never change."""
    kind = lines["item"].type
    name = "string"
    if pa.types.is_signed_integer(kind):
        name = "int64"
    elif pa.types.is_floating(kind):
        name = "double"
    lines = lines.set_column(1, "item", lines["item"].cast(pa.string()))
    return lines.append_column(ITEM_KIND, pc.if_else(lines["item"].is_valid(), name, None))


def with_typed_items(lines: pa.Table) -> pa.Table:
    """Undo `with_text_items`, with the narrowest type that holds all the items."""
    kinds = set(lines[ITEM_KIND].unique().drop_null().to_pylist())
    kind = pa.int64()
    if "string" in kinds:
        kind = pa.string()
    elif "double" in kinds:
        kind = pa.float64()
    return lines.drop_columns(ITEM_KIND).set_column(1, "item", lines["item"].cast(kind))


def group_lines(
    parts: list[pa.Table], schema: InputSchema, source: str, item_type: pa.DataType | None = None
) -> ParsedRows:
    """Make a row for each key or each of its sessions, in order of first appearance, at its latest line's time."""
    empty = pa.schema(line_fields(schema, item_type)).empty_table()
    lines = pa.concat_tables([part for part in parts if len(part)] or [empty])
    if ITEM_KIND in lines.column_names:
        lines = with_typed_items(lines)

    def numbers(name: str) -> np.ndarray:
        return column_of(lines, name).to_numpy(zero_copy_only=False)

    names = lines.column_names
    encoded = column_of(lines, "key").dictionary_encode()
    groups = encoded.indices.to_numpy()
    keys = encoded.dictionary
    if schema.timing.session_gap:
        groups, owners = cut_sessions(groups, numbers("time"), schema.timing.gap_seconds)
        keys = keys.take(owners)
    ranks = [numbers(field) for pair in order_fields(schema) for field in pair][::-1]
    order = np.lexsort([*ranks, groups])
    offsets = offsets_of(np.bincount(groups, minlength=len(keys)))
    codes, vocabulary = encode_items(column_of(lines, "item"), offsets, "item", {})
    # Not before, since open sessions may hold lines that an earlier release has spelled.
    if schema.found.has_value_items and vocabulary.type == pa.string():
        vocabulary = unify(codes, spelled(vocabulary, schema.conventions(schema.shape.item_col)))
    if schema.shape.label_name and schema.timing.session_gap:
        labels = as_labels(column_of(lines, "label"), schema.shape.label_name, schema, {})
        lines = lines.set_column(names.index("label"), "label", labels)

    step_starts = None
    if ranks:
        step_starts = np.ones(len(order), np.bool_)
        step_starts[1:] = np.any([np.diff(rank[order]) != 0 for rank in ranks], axis=0)
    utilities = numbers("utility")[order] if "utility" in names else None
    times = numbers("time")[order] if "time" in names else None
    problems = Problems()

    def totals(field: str) -> Floats:
        return np.bincount(groups, numbers(field), len(keys)).astype(float)

    def agreed(field: str, things: str) -> pa.Array:
        values, in_doubt = _one_for_each_group(column_of(lines, field), groups, len(keys))
        problems.update(dict.fromkeys(in_doubt.tolist(), f"its lines have different {things}"))
        return values

    ids, by = _without_by(keys, schema)
    return ParsedRows(
        # A group's lines may lie anywhere in the source.
        Origin(source, ""),
        with_attributes(tidy(offsets, codes[order], vocabulary, utilities, step_starts), lines, groups, schema),
        lines=np.arange(len(keys)),
        span=len(keys),
        text_of=lambda group: "the group " + keys[group].as_py().replace(KEY_JOINT, ", "),
        labels=agreed("label", _two_labels(schema)) if "label" in names else None,
        # As bytes they are untyped, like the cells of a CSV file.
        columns={
            name: agreed(field, f"values in {name!r}, and {option('keep_columns')} can keep only one").cast(pa.binary())
            for name, field in kept_fields(schema).items()
        },
        problems=problems,
        ids=ids,
        keys=by,
        in_target=totals("in_target") > 0 if "in_target" in names else None,
        amounts=np.column_stack(list(map(totals, _AMOUNT_FIELDS))) if schema.question.metric else None,
        times=None if times is None else np.maximum.reduceat(times, offsets[:-1]),
        first_times=None if times is None else np.minimum.reduceat(times, offsets[:-1]),
        on_calendar="time" in names and bool(numbers("on_calendar").any()),
    )


def _without_by(keys: pa.Array, schema: InputSchema) -> tuple[pa.Array, Text | None]:
    """Split what lines were grouped by into the groups' own ids and their keys of --by."""
    if not schema.by:
        return keys, None
    own_parts = len(schema.shape.group_by)
    parts = pc.split_pattern(keys, KEY_JOINT, max_splits=own_parts)
    by = pc.list_element(parts, own_parts).dictionary_encode()
    return pc.binary_join(pc.list_slice(parts, 0, own_parts), KEY_JOINT), Text(by.indices.to_numpy(), by.dictionary)


def _two_labels(schema: InputSchema) -> str:
    return (
        f"labels in {schema.shape.label_name!r}, and a group has only one. To compare the groups in which something "
        f"happens, name that with {option('target_item')} or {option('target')}"
    )


def _one_for_each_group(values: pa.Array, groups: Ints, count: int) -> tuple[pa.Array, Ints]:
    """Return the value that each group's lines have, nulls aside, and the groups whose lines do not agree."""
    example = np.full(count, -1)
    known = where(values.is_valid())
    example[groups[known]] = known
    chosen = values.take(pa.array(example, mask=example < 0))
    return chosen, np.unique(groups[flags(pc.not_equal(values, chosen.take(groups)))])
