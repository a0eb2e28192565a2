"""A comparison's step on the row path: find each row's responses, and take away the items that would give them away."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Flags
from rps_spark.patterns.items import codes_in, without_items
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.reading.chunks import ParsedRows
from rps_spark.reading.tables.responses import Responses, responses_of
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import by_column
from rps_spark.schema.names import caseless
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.tasks.options import Options
from rps_spark.values.item_names import ids_of


def with_responses(parsed: ParsedRows, options: Options) -> ParsedRows:
    """Return a chunk with its rows' responses, and without the items that the question is about."""
    schema = options.schema
    question = schema.question
    if not (question.expressions or question.target_item) or parsed.failure:
        return parsed
    responses = Responses(parsed.in_target, parsed.amounts, {})
    if not schema.shape.group_by:
        responses = responses_of(parsed.columns, len(parsed.rows), parsed.origin, schema)
    rows = parsed.rows.itemised()
    if question.target_item:
        item = ids_of(as_own_items([question.target_item], schema), options.item_names | parsed.names)
        rows, in_target = _before(item, rows)
        responses = responses._replace(in_target=in_target)
    return replace(
        parsed,
        rows=_without_columns(rows, schema),
        in_target=responses.in_target,
        amounts=responses.amounts,
        problems=responses.problems | parsed.problems,
    )


def _before(item: pa.Array, rows: Rows) -> tuple[Rows, Flags]:
    """Tell which rows have an item, and remove it. A sequence is cut before the first step that has it."""
    positions = np.flatnonzero(codes_in(rows, item) >= 0)
    with_item, firsts = np.unique(np.searchsorted(rows.offsets, positions, "right") - 1, return_index=True)
    has_item = np.zeros(len(rows), np.bool_)
    has_item[with_item] = True
    if rows.step_starts is None:
        return without_items(rows, item), has_item
    step_offsets = rows.step_offsets()
    ends = rows.offsets[1:].copy()
    ends[with_item] = step_offsets[np.searchsorted(step_offsets, positions[firsts], "right") - 1]
    stays = np.arange(rows.size) < np.repeat(ends, rows.norms)
    return rows.items_at(offsets_of(ends - rows.offsets[:-1]), np.flatnonzero(stays)), has_item


def _without_columns(rows: Rows, schema: InputSchema) -> Rows:
    """Remove a plain table's items of the columns that the question names. A state's plan may well have those."""
    question = schema.question
    planned = list(dict.fromkeys(column.name for column in schema.plan))
    columns = [name for name in planned if caseless(name) in map(caseless, question.columns)]
    if question.target_item:
        columns += by_column([question.target_item], planned)
    if not columns or not rows.size:
        return rows
    named = by_column(rows.vocabulary.to_pylist(), planned)
    return without_items(rows, pa.array([item.text for name in columns for item in named.get(name, [])], pa.string()))
