"""A learner as bytes, for a snapshot: arrays and JSON, with no pickle. docs/state.md specifies it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.learn.drift import Monitor
from rps_spark.learn.features import Features
from rps_spark.learn.law_search import Law, LawSearch, Rival
from rps_spark.learn.learner import Learner, Record
from rps_spark.learn.memory import Examples
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Linear, Predictor
from rps_spark.learn.training import Weights
from rps_spark.state.packing import columns_of, pack, pack_columns, rows_from, unpack, unpack_columns

_RIVAL_FIGURES = ("errors", "judged_rows", "rests_until")


def encode(learner: Learner) -> bytes:
    if not isinstance(learner.plan.model, str):
        raise InputError(
            "only the built-in models can be stored, since a state holds no pickle. Give the model by name."
        )
    columns, facts = _model_parts(learner.predictor, learner.weights)
    if learner.memory:
        columns |= columns_of(learner.memory.rows, "memory.") | {"memory.labels": learner.memory.labels}
    facts |= {
        "plan": asdict(learner.plan),
        "labels": learner.labels,
        "monitor": vars(learner.monitor),
        "record": vars(learner.record),
        "relearn_until": learner.relearn_until,
    }
    if search := learner.search:
        columns["rivals"] = pa.array(map(_encode_rival, search.rivals), pa.large_binary())
        facts["search"] = {"errors": search.errors, "lessons": search.lessons}
    return pack_columns(columns, facts)


def decode(data: bytes) -> Learner:
    cells, facts = unpack_columns(data)
    memory = search = None
    if "memory.labels" in cells:
        memory = Examples(rows_from(cells, "memory."), cells["memory.labels"].to_numpy())
    if "search" in facts:
        search = LawSearch([_decode_rival(rival) for rival in cells["rivals"].to_pylist()], **facts["search"])
    monitor, record = Monitor(**facts["monitor"]), Record(**facts["record"])
    predictor, weights = _model_from(cells, facts)
    plan, labels = Plan(**facts["plan"]), facts["labels"]
    return Learner(plan, labels, predictor, weights, memory, monitor, record, facts["relearn_until"], search)


def _encode_rival(rival: Rival) -> bytes:
    columns, facts = _model_parts(rival.predictor, rival.weights)
    columns["sample"] = pa.array([rival.sample and pack(rival.sample, {})], pa.large_binary())
    return pack_columns(columns, facts | rival.law._asdict() | {name: getattr(rival, name) for name in _RIVAL_FIGURES})


def _decode_rival(data: bytes) -> Rival:
    cells, facts = unpack_columns(data)
    law, packed = Law(facts["max_norm"], facts["max_gap"]), cells["sample"][0].as_py()
    sample = unpack(packed)[0] if packed else None
    return Rival(law, sample, *_model_from(cells, facts), **{name: facts[name] for name in _RIVAL_FIGURES})


def _model_parts(predictor: Predictor | None, weights: Weights) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays: dict[str, Any] = {f"weights.{key}": values for key, values in weights.items()}
    columns: dict[str, Any] = {}
    if predictor:
        columns |= columns_of(predictor.features.patterns, "features.") | {"scale": predictor.scale}
        arrays |= {"slopes": predictor.model.slopes, "intercepts": predictor.model.intercepts}
    facts = {
        "max_gap": predictor and predictor.features.max_gap,
        "margin": predictor and predictor.margin,
        "shapes": {name: values.shape for name, values in arrays.items()},
    }
    return columns | {name: values.ravel() for name, values in arrays.items()}, facts


def _model_from(cells: Mapping[str, pa.Array], facts: Mapping[str, Any]) -> tuple[Predictor | None, Weights]:
    arrays = {name: np.array(cells[name].to_numpy()).reshape(shape) for name, shape in facts["shapes"].items()}
    weights = {name.removeprefix("weights."): values for name, values in arrays.items() if name.startswith("weights.")}
    if "slopes" not in arrays:
        return None, weights
    features = Features(rows_from(cells, "features."), facts.get("max_gap"))
    scale = np.array(cells["scale"].to_numpy()) if "scale" in cells else None
    return Predictor(features, scale, Linear(arrays["slopes"], arrays["intercepts"]), facts.get("margin", 1.0)), weights
