"""Put a comparison's question to a table's lines."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.conditions.evaluation import ColumnOf, evaluate, evaluate_amounts
from rps_spark.conditions.tree import Metric
from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.phrases import placed
from rps_spark.reading.chunks import Origin
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.vocabulary import Problems


class Responses(NamedTuple):
    """What each line answers, as far as it was asked.

    in_target: (lines,) whether it passes the target.
    amounts: (lines, 2) what it adds to the metric's numerator and denominator. A plain sum's denominator is 1.
    """

    in_target: Flags | None
    amounts: Floats | None
    problems: Problems


def responses_of(columns: dict[str, pa.Array], count: int, origin: Origin, schema: InputSchema) -> Responses:
    """Apply the target and the metric to `count` lines, which have these side columns."""
    question = schema.question
    in_target = None
    amounts = None
    problems = Problems()
    try:
        if question.parsed_target:
            in_target, problems = evaluate(question.parsed_target, columns.__getitem__, count, schema)
        if question.parsed_metric:
            amounts = _amounts(question.parsed_metric, columns.__getitem__, count, schema, problems)
    except InputError as error:
        raise InputError(placed(str(error), origin.source)) from None
    return Responses(in_target, amounts, problems)


def _amounts(metric: Metric, column_of: ColumnOf, count: int, schema: InputSchema, problems: Problems) -> Floats:
    """As in SQL, a null adds nothing to its sum, and does not count in a mean."""
    amounts = np.ones((count, 2))
    for place, expression in enumerate(metric.expressions):
        amounts[:, place], unreadable = evaluate_amounts(expression, column_of, count, schema)
        problems.update(unreadable | problems)
    if metric.kind == "mean":
        amounts[:, 1] = ~np.isnan(amounts[:, 0])
    return np.nan_to_num(amounts)
