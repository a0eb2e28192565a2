"""From labelled rows and a set of patterns to a predictor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Linear, Predictor, rarity, scaled
from rps_spark.learn.training import Lesson, Weights, train

_ROWS_FOR_MARGIN = 500


class Course(NamedTuple):
    """What there is to learn from: remembered rows, and after them the new ones."""

    model: Model
    examples: Examples
    new_rows: int
    classes: int
    kept_classes: Sequence[int]


def fit(
    course: Course, features: Features, earlier: Predictor | None, weights: Weights, rng: np.random.Generator
) -> tuple[Predictor, Weights]:
    """It goes on from the `weights` of an `earlier` predictor, as far as their patterns survive."""
    examples = course.examples
    matrix = features.matrix(examples.rows)
    scale = rarity(matrix) if course.model.is_scaled else None
    columns = features.columns_in(earlier.features) if earlier else np.full(len(features), -1)
    remembered = len(examples) - course.new_rows if earlier else 0
    lesson = Lesson(scaled(matrix, scale), examples.labels, remembered, course.classes, columns, course.kept_classes)
    fitted, weights = train(course.model, weights, lesson, rng)
    margin = fitted.usual_margin(lesson.matrix[-_ROWS_FOR_MARGIN:]) if isinstance(fitted, Linear) else 1.0
    return Predictor(features, scale, fitted, margin), weights
