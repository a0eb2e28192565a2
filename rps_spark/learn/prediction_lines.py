"""Predictions as JSON Lines, for --predictions."""

from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa

from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.patterns.compiled import Ints
from rps_spark.writing.spelling import as_bytes, concat, json_lists, json_values

Writer = Callable[[bytes], object]


def prediction_lines(labelled: LabelledRows, predicted: Ints | None, labels: Sequence[Any], batch: int) -> pa.Array:
    """Write a line for each row, without its line end.

    `predicted` are indexes into `labels`. It is None until something has been learnt, and the prediction is then null.
    """
    predictions = pa.nulls(len(labelled), pa.string()) if predicted is None else pa.array(labels).take(predicted)
    name = "items" if labelled.rows.step_starts is None else "sequence"
    return concat(
        f'{{"batch": {batch}, "id": ',
        json_values(labelled.ids),
        ', "label": ',
        json_values(labelled.labels),
        ', "prediction": ',
        json_values(predictions),
        f', "{name}": ',
        json_lists(labelled.rows),
        "}",
    )


def prediction_bytes(labelled: LabelledRows, predicted: Ints | None, labels: Sequence[Any], batch: int) -> bytes:
    """Write the same lines as a part of a file."""
    return as_bytes(concat(prediction_lines(labelled, predicted, labels, batch), "\n"))
