"""Train a model whose features and classes change between batches.

scikit-learn fixes both at the first `partial_fit`. So each batch gets a new estimator of the new
shape, into which the weights of surviving patterns and known labels are copied; all others start at zero.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Perceptron, SGDClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPClassifier

from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Linear
from rps_spark.patterns.compiled import Floats, Ints

Weights = dict[str, Floats]
"""By `name:axes`, with a letter for each axis: f for features, c for classes, - for any other."""

# With two classes, scikit-learn would keep one row of weights for both.
_FEWEST_CLASSES = 3
# A small lesson is repeated, or gradient steps would barely move.
_FEWEST_ROWS_SEEN, _MOST_PASSES = 4000, 10


@dataclass(frozen=True)
class Lesson:
    matrix: sparse.csr_matrix
    labels: Ints
    remembered: int
    """How many of the first rows have been learnt from before."""
    classes: int
    earlier_columns: Ints
    kept_classes: Sequence[int]


def train(model: Model, earlier: Weights, lesson: Lesson, rng: np.random.Generator) -> tuple[Any, Weights]:
    """What predicts, and the weights to go on from.

    An estimator whose weights cannot be reached has none, and learns from the remembered rows anew.
    """
    estimator = clone(model.estimator)
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=int(rng.integers(2**31)))
    if not _is_linear(estimator):
        _fit(estimator, lesson, model.passes, np.arange(max(lesson.classes, 2)), rng)
        return estimator, {}

    classes = np.arange(max(lesson.classes, _FEWEST_CLASSES))
    with np.errstate(divide="ignore"):
        estimator.partial_fit(sparse.csr_matrix((1, lesson.matrix.shape[1])), [0], classes=classes)
        # That step only gave the estimator its shape. An MLP's momentum from it would move new patterns off zero.
        vars(estimator).pop("_optimizer", None)
        for key, fresh in _weights(estimator).items():
            if key in earlier or type(estimator) is not MLPClassifier:
                _carry(earlier.get(key), fresh, key.partition(":")[2], lesson)
        if type(estimator) is MultinomialNB:
            _count(estimator, lesson)
        else:
            if "t_:" in earlier:
                estimator.t_ = float(earlier["t_:"])
            _fit(estimator, lesson, model.passes, classes, rng)
    linear = _linear_form(estimator)
    return Linear(
        np.ascontiguousarray(linear.slopes[:, : lesson.classes]), linear.intercepts[: lesson.classes]
    ), _weights(estimator)


def _is_linear(estimator: Any) -> bool:
    kind = type(estimator)
    return (
        kind in (Perceptron, MultinomialNB)
        or (kind is SGDClassifier and not estimator.average)
        or (kind is MLPClassifier and estimator.activation == "identity")
    )


def _weights(estimator: Any) -> Weights:
    """The estimator's own arrays, not copies."""
    if type(estimator) is MultinomialNB:
        return {"counts:cf": estimator.feature_count_, "rows:c": estimator.class_count_}
    if type(estimator) is not MLPClassifier:
        return {"slopes:cf": estimator.coef_, "intercepts:c": estimator.intercept_, "t_:": np.array(estimator.t_)}
    weights: Weights = {}
    for layer, (slopes, intercepts) in enumerate(zip(estimator.coefs_, estimator.intercepts_, strict=True)):
        into, out = "-" if layer else "f", "c" if layer == len(estimator.coefs_) - 1 else "-"
        weights |= {f"slopes{layer}:{into}{out}": slopes, f"intercepts{layer}:{out}": intercepts}
    return weights


def _carry(earlier: Floats | None, fresh: Floats, axes: str, lesson: Lesson) -> None:
    fresh[...] = 0
    if earlier is None or not axes:
        return
    survivors, classes = np.flatnonzero(lesson.earlier_columns >= 0), np.array(lesson.kept_classes, np.int64)
    places = {"f": (survivors, lesson.earlier_columns[survivors]), "c": (classes, classes)}
    new, old = zip(
        *(places.get(axis, (np.arange(size),) * 2) for axis, size in zip(axes, fresh.shape, strict=True)), strict=True
    )
    fresh[np.ix_(*new)] = earlier[np.ix_(*old)]


def _fit(estimator: Any, lesson: Lesson, passes: int, classes: Ints, rng: np.random.Generator) -> None:
    order = rng.permutation(len(lesson.labels))
    matrix, labels = lesson.matrix[order], lesson.labels[order]
    for _ in range(max(passes, min(_FEWEST_ROWS_SEEN // len(labels), _MOST_PASSES))):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            estimator.partial_fit(matrix, labels, classes=classes)


def _count(estimator: Any, lesson: Lesson) -> None:
    """Naive Bayes counts each row once: remembered rows count only for the patterns that are new."""
    old, new = slice(lesson.remembered), slice(lesson.remembered, None)
    is_new = lesson.earlier_columns < 0
    of_class = np.eye(len(estimator.classes_))[lesson.labels[old]]
    estimator.feature_count_[:, is_new] += (lesson.matrix[old].T @ of_class).T[:, is_new]
    estimator.partial_fit(lesson.matrix[new], lesson.labels[new])


def _linear_form(estimator: Any) -> Linear:
    if type(estimator) is MultinomialNB:
        return Linear(estimator.feature_log_prob_.T, estimator.class_log_prior_)
    if type(estimator) is not MLPClassifier:
        return Linear(estimator.coef_.T, estimator.intercept_)
    # With no activation between them, the layers are one linear map.
    slopes, intercepts = estimator.coefs_[-1], estimator.intercepts_[-1]
    for layer_slopes, layer_intercepts in zip(estimator.coefs_[-2::-1], estimator.intercepts_[-2::-1], strict=True):
        slopes, intercepts = layer_slopes @ slopes, layer_intercepts @ slopes + intercepts
    return Linear(slopes, intercepts)
