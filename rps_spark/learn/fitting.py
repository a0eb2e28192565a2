"""From labelled rows and a set of patterns to a predictor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Predictor, inverse_frequencies, scaled
from rps_spark.learn.training import TrainingMatrix, Weights, train

_ROWS_FOR_MARGIN = 500


class TrainingSet(NamedTuple):
    """What a model is to learn from, whichever patterns are its features."""

    model: Model
    examples: Examples
    """The remembered rows, and after them the new ones."""
    new_rows: int
    classes: int
    """How many labels are known."""
    kept_classes: Sequence[int]
    """The labels whose earlier weights still hold."""


def fit(
    training: TrainingSet, features: Features, earlier: Predictor | None, weights: Weights, rng: np.random.Generator
) -> tuple[Predictor, Weights]:
    """Fit a predictor on these features, and return it with the weights to go on from.

    It starts from the `weights` of an `earlier` predictor, as far as their patterns survive.
    """
    examples = training.examples
    matrix = features.matrix(examples.rows)
    scale = inverse_frequencies(matrix) if training.model.is_scaled else None
    data = TrainingMatrix(
        matrix=scaled(matrix, scale),
        labels=examples.labels,
        remembered=len(examples) - training.new_rows if earlier else 0,
        classes=training.classes,
        earlier_columns=features.columns_in(earlier.features) if earlier else np.full(len(features), -1),
        kept_classes=training.kept_classes,
    )
    fitted, weights = train(training.model, weights, data, rng)
    margin = fitted.usual_margin(data.matrix[-_ROWS_FOR_MARGIN:])
    return Predictor(features, scale, fitted, margin), weights
