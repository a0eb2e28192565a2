"""A learner as bytes, for a snapshot: arrays and JSON, with no pickle. docs/state.md specifies it."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.learn.drift import Monitor
from rps_spark.learn.features import Features
from rps_spark.learn.learner import Learner, Record
from rps_spark.learn.memory import Examples
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Linear, Predictor
from rps_spark.state.packing import columns_of, pack_columns, rows_from, unpack_columns


def encode(learner: Learner) -> bytes:
    if not isinstance(learner.plan.model, str):
        raise InputError(
            "only the built-in models can be stored, since a state holds no pickle. Give the model by name."
        )
    arrays: dict[str, Any] = {f"weights.{key}": values for key, values in learner.weights.items()}
    columns: dict[str, Any] = {}
    if predictor := learner.predictor:
        columns |= columns_of(predictor.features.patterns, "features.") | {"scale": predictor.scale}
        arrays |= {"slopes": predictor.model.slopes, "intercepts": predictor.model.intercepts}
    if learner.memory:
        columns |= columns_of(learner.memory.rows, "memory.") | {"memory.labels": learner.memory.labels}
    facts = {
        "plan": asdict(learner.plan),
        "labels": learner.labels,
        "monitor": vars(learner.monitor),
        "record": vars(learner.record),
        "max_gap": predictor and predictor.features.max_gap,
        "relearn_until": learner.relearn_until,
        "shapes": {name: values.shape for name, values in arrays.items()},
    }
    return pack_columns(columns | {name: values.ravel() for name, values in arrays.items()}, facts)


def decode(data: bytes) -> Learner:
    cells, facts = unpack_columns(data)

    def floats(column: pa.Array) -> np.ndarray:
        return np.array(column.to_numpy())

    arrays = {name: floats(cells[name]).reshape(shape) for name, shape in facts["shapes"].items()}
    predictor = memory = None
    if "slopes" in arrays:
        scale = floats(cells["scale"]) if "scale" in cells else None
        predictor = Predictor(
            Features(rows_from(cells, "features."), facts.get("max_gap")),
            scale,
            Linear(arrays["slopes"], arrays["intercepts"]),
        )
    if "memory.labels" in cells:
        memory = Examples(rows_from(cells, "memory."), cells["memory.labels"].to_numpy())
    weights = {name.removeprefix("weights."): values for name, values in arrays.items() if name.startswith("weights.")}
    monitor, record = Monitor(**facts["monitor"]), Record(**facts["record"])
    return Learner(
        Plan(**facts["plan"]), facts["labels"], predictor, weights, memory, monitor, record, facts["relearn_until"]
    )
