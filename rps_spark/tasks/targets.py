"""A comparison's step on the row path: find each row's responses, and take away the items that would give them away."""

from dataclasses import replace

import pyarrow as pa

from rps_spark.patterns.items import have_all, without_items
from rps_spark.patterns.rows import Rows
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
        responses = responses._replace(in_target=have_all(rows, item))
        # A sequence is cut later, when it is known where the others are.
        rows = without_items(rows, item) if rows.step_starts is None else rows
    return replace(
        parsed,
        rows=_without_columns(rows, schema),
        in_target=responses.in_target,
        amounts=responses.amounts,
        problems=responses.problems | parsed.problems,
    )


def _without_columns(rows: Rows, schema: InputSchema) -> Rows:
    """Remove the items of the columns that the question names. A state's plan may well have those."""
    question = schema.question
    planned = list(dict.fromkeys(column.name for column in (*schema.plan, *schema.attributes)))
    columns = [name for name in planned if caseless(name) in map(caseless, question.columns)]
    if question.target_item:
        columns += by_column([question.target_item], planned)
    if not columns or not rows.size:
        return rows
    named = by_column(rows.vocabulary.to_pylist(), planned)
    return without_items(rows, pa.array([item.text for name in columns for item in named.get(name, [])], pa.string()))
