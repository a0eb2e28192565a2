"""A learner as bytes, for a snapshot: arrays and JSON, with no pickle. docs/internals/state.md specifies it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.learn.calibration import Calibration, Calibrator
from rps_spark.learn.drift import DriftMonitor
from rps_spark.learn.features import Features
from rps_spark.learn.history import History
from rps_spark.learn.law_search import LawSearch
from rps_spark.learn.learner import Learner
from rps_spark.learn.memory import Examples
from rps_spark.learn.plan import Plan
from rps_spark.learn.predictor import Linear, Predictor
from rps_spark.learn.rivals import Law, Rival
from rps_spark.learn.training import Weights
from rps_spark.state.packing import columns_of, pack, pack_columns, rows_from, unpack, unpack_columns

_WEIGHTS = "weights."


def encode(learner: Learner) -> bytes:
    if not isinstance(learner.plan.model, str):
        raise InputError(
            "only the built-in models can be stored, since a state holds no pickle. Give the model by name."
        )
    columns, facts = _encode_model(learner.predictor, learner.weights)
    if learner.memory:
        columns |= columns_of(learner.memory.rows, "memory.")
        columns["memory.labels"] = learner.memory.labels
    facts |= {
        "plan": asdict(learner.plan),
        "labels": learner.labels,
        "monitor": learner.monitor.as_stored(),
        "record": learner.history.as_stored(),
        "relearn_until": learner.relearn_until,
    }
    calibrator = learner.calibrator
    columns["calibration.scores"] = calibrator.scores.ravel()
    columns["calibration.labels"] = calibrator.labels
    facts["calibration"] = calibrator.calibration._asdict() | {"wins": calibrator.wins, "losses": calibrator.losses}
    if search := learner.search:
        columns["rivals"] = pa.array(map(_encode_rival, search.rivals), pa.large_binary())
        facts["search"] = {"errors": search.errors, "lessons": search.rounds}
    return pack_columns(columns, facts)


def decode(data: bytes) -> Learner:
    cells, facts = unpack_columns(data)
    memory = None
    if "memory.labels" in cells:
        memory = Examples(rows_from(cells, "memory."), cells["memory.labels"].to_numpy())
    search = None
    if "search" in facts:
        rivals = [_decode_rival(rival) for rival in cells["rivals"].to_pylist()]
        search = LawSearch(rivals, errors=facts["search"]["errors"], rounds=facts["search"]["lessons"])
    predictor, weights = _decode_model(cells, facts)
    return Learner(
        plan=Plan(**facts["plan"]),
        labels=facts["labels"],
        predictor=predictor,
        weights=weights,
        memory=memory,
        monitor=DriftMonitor.from_stored(facts["monitor"]),
        history=History.from_stored(facts["record"]),
        relearn_until=facts["relearn_until"],
        search=search,
        calibrator=_decode_calibrator(cells, facts["calibration"]) if "calibration" in facts else Calibrator(),
    )


def _decode_calibrator(cells: Mapping[str, pa.Array], facts: Mapping[str, Any]) -> Calibrator:
    calibration = Calibration(facts["slope"], tuple(facts["biases"]), facts["overrules"])
    labels = cells["calibration.labels"].to_numpy()
    scores = cells["calibration.scores"].to_numpy().reshape(len(labels), len(calibration.biases))
    return Calibrator(calibration, scores, labels, facts["wins"], facts["losses"])


def _encode_rival(rival: Rival) -> bytes:
    columns, facts = _encode_model(rival.predictor, rival.weights)
    sample = pack(rival.sample, {}) if rival.sample else None
    columns["sample"] = pa.array([sample], pa.large_binary())
    facts |= {
        "max_norm": rival.law.max_norm,
        "max_gap": rival.law.max_gap,
        "errors": rival.errors,
        "judged_rows": rival.validation_rows,
        "rests_until": rival.rests_until,
    }
    return pack_columns(columns, facts)


def _decode_rival(data: bytes) -> Rival:
    cells, facts = unpack_columns(data)
    packed_sample = cells["sample"][0].as_py()
    predictor, weights = _decode_model(cells, facts)
    return Rival(
        law=Law(facts["max_norm"], facts["max_gap"]),
        sample=unpack(packed_sample)[0] if packed_sample else None,
        predictor=predictor,
        weights=weights,
        errors=facts["errors"],
        validation_rows=facts["judged_rows"],
        rests_until=facts["rests_until"],
    )


def _encode_model(predictor: Predictor | None, weights: Weights) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a model's cells and the keys of its JSON. Arrays are stored flat, with their shapes in the JSON."""
    arrays = {_WEIGHTS + key: values for key, values in weights.items()}
    columns: dict[str, Any] = {}
    facts: dict[str, Any] = {"max_gap": None, "margin": None}
    if predictor:
        assert isinstance(predictor.model, Linear)
        columns |= columns_of(predictor.features.patterns, "features.")
        columns["scale"] = predictor.scale
        arrays["slopes"] = predictor.model.slopes
        arrays["intercepts"] = predictor.model.intercepts
        facts["max_gap"] = predictor.features.max_gap
        facts["margin"] = predictor.margin
    columns |= {name: values.ravel() for name, values in arrays.items()}
    facts["shapes"] = {name: values.shape for name, values in arrays.items()}
    return columns, facts


def _decode_model(cells: Mapping[str, pa.Array], facts: Mapping[str, Any]) -> tuple[Predictor | None, Weights]:
    arrays = {name: np.array(cells[name].to_numpy()).reshape(shape) for name, shape in facts["shapes"].items()}
    weights = {name.removeprefix(_WEIGHTS): values for name, values in arrays.items() if name.startswith(_WEIGHTS)}
    if "slopes" not in arrays:
        return None, weights
    # Format 1 has no `max_gap` and no `margin`.
    features = Features(rows_from(cells, "features."), facts.get("max_gap"))
    scale = np.array(cells["scale"].to_numpy()) if "scale" in cells else None
    model = Linear(arrays["slopes"], arrays["intercepts"])
    return Predictor(features, scale, model, facts.get("margin", 1.0)), weights
