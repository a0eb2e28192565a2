"""Predictions as JSON Lines, for --predictions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.learn.predictor import Predictions
from rps_spark.patterns.compiled import Floats
from rps_spark.writing.spelling import as_bytes, concat, json_lists, json_values

Writer = Callable[[bytes], object]


def prediction_lines(
    labelled: LabelledRows, predicted: Predictions | None, labels: Sequence[Any], batch: int
) -> pa.Array:
    """Write a line for each row, without its line end. Until something has been learnt, its prediction is null."""
    prediction: pa.Array | str = "null"
    probability: pa.Array | str = "null"
    probabilities: pa.Array | str = "null"
    if predicted is not None and len(labelled):
        prediction = json_values(pa.array(labels)).take(predicted.labels)
        probability = _as_text(predicted.probabilities.max(axis=1))
        probabilities = _by_label(predicted.probabilities, labels)
    name = "items" if labelled.rows.step_starts is None else "sequence"
    return concat(
        f'{{"batch": {batch}, "id": ',
        json_values(labelled.ids),
        ', "label": ',
        json_values(labelled.labels),
        ', "prediction": ',
        prediction,
        f', "{name}": ',
        json_lists(labelled.rows),
        ', "probability": ',
        probability,
        ', "probabilities": ',
        probabilities,
        "}",
    )


def prediction_bytes(labelled: LabelledRows, predicted: Predictions | None, labels: Sequence[Any], batch: int) -> bytes:
    """Write the same lines as a part of a file."""
    return as_bytes(concat(prediction_lines(labelled, predicted, labels, batch), "\n"))


def _by_label(probabilities: Floats, labels: Sequence[Any]) -> pa.Array:
    """Write a JSON object for each row. Labels that came after the prediction have no probability."""
    rows, count = probabilities.shape
    keys = json_values(pa.array(labels[:count]).cast(pa.string()))
    entries = concat(keys.take(np.tile(np.arange(count), rows)), ": ", _as_text(probabilities.ravel()))
    by_row = pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32) * count, entries)
    return concat("{", pc.binary_join(by_row, ", "), "}")


def _as_text(probabilities: Floats) -> pa.Array:
    """Write seven digits or so, however small a probability is."""
    return json_values(pa.array(probabilities.astype(np.float32)))
