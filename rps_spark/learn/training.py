"""Train a model whose features and classes change between batches.

scikit-learn fixes both at the first `partial_fit`. So each batch gets a new estimator of the new
shape, into which the weights of surviving patterns and known labels are copied; all others start at zero.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Perceptron, SGDClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPClassifier

from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Linear, OwnEstimator
from rps_spark.patterns.compiled import Floats, Ints

Weights = dict[str, Floats]
"""Arrays by `name:axes`, with a letter for each axis: f for features, c for classes, - for any other."""

# With two classes, scikit-learn would keep one row of weights for both.
_FEWEST_CLASSES = 3
# A small training set is repeated, or gradient steps would barely move.
_FEWEST_ROWS_SEEN = 4000
_MOST_PASSES = 10
# The iterates that are averaged lie so many rows apart at least. Each class's iterate costs a call of scikit-learn.
_MOST_CLASS_ITERATES = 15
_ROWS_PER_ITERATE = 125
_STEP_COUNT = "t_:"


@dataclass(frozen=True)
class TrainingMatrix:
    """Labelled rows as features, and how those features and labels relate to the earlier model's."""

    matrix: sparse.csr_matrix
    """Of shape (rows, features)."""
    labels: Ints
    remembered: int
    """How many of the first rows have been learnt from before."""
    classes: int
    """How many labels are known."""
    earlier_columns: Ints
    """For each feature, its column in the earlier model, or -1."""
    kept_classes: Sequence[int]
    """The labels whose earlier weights still hold."""


def train(
    model: Model, earlier: Weights, data: TrainingMatrix, rng: np.random.Generator
) -> tuple[Linear | OwnEstimator, Weights]:
    """Train a model from its earlier weights. Return what predicts, and the weights to go on from.

    An estimator whose weights cannot be reached has none, and learns from the remembered rows anew.
    """
    estimator = clone(model.estimator)
    parameters = estimator.get_params()
    if "random_state" in parameters and parameters["random_state"] is None:
        estimator.set_params(random_state=int(rng.integers(2**31)))
    if not _is_linear(estimator):
        for matrix, labels in _passes(data, model.passes, rng):
            _step(estimator, matrix, labels, np.arange(max(data.classes, 2)))
        return OwnEstimator(estimator, data.classes), {}

    classes = np.arange(max(data.classes, _FEWEST_CLASSES))
    # Naive Bayes takes the logarithm of 0 for a class with no rows.
    with np.errstate(divide="ignore"):
        _start_from(earlier, estimator, data, classes)
        if type(estimator) is MultinomialNB:
            _fit_counts(estimator, data)
            padded = _linear_form(estimator)
        else:
            padded = _fit_by_steps(estimator, model, data, classes, rng)
    linear = Linear(np.ascontiguousarray(padded.slopes[:, : data.classes]), padded.intercepts[: data.classes])
    return linear, _weights(estimator)


def _is_linear(estimator: Any) -> bool:
    """Tell whether an estimator is of a kind whose weights can be reached, and are one linear map."""
    kind = type(estimator)
    return (
        kind in (Perceptron, MultinomialNB)
        or (kind is SGDClassifier and not estimator.average)
        or (kind is MLPClassifier and estimator.activation == "identity")
    )


def _start_from(earlier: Weights, estimator: Any, data: TrainingMatrix, classes: Ints) -> None:
    """Give a new estimator its shape, and the earlier weights that still hold."""
    empty_row = sparse.csr_matrix((1, data.matrix.shape[1]))
    estimator.partial_fit(empty_row, [0], classes=classes)
    # An MLP's momentum from that step would move new patterns off zero.
    vars(estimator).pop("_optimizer", None)
    for key, array in _weights(estimator).items():
        # An MLP cannot learn from all zeros, so its first weights stay random.
        if type(estimator) is MLPClassifier and key not in earlier:
            continue
        array[...] = 0
        _, _, axes = key.partition(":")
        if key in earlier and axes:
            _copy_surviving(earlier[key], array, axes, data)
    if _STEP_COUNT in earlier:
        estimator.t_ = float(earlier[_STEP_COUNT])


def _weights(estimator: Any) -> Weights:
    """Return the estimator's own arrays, not copies."""
    if type(estimator) is MultinomialNB:
        return {"counts:cf": estimator.feature_count_, "rows:c": estimator.class_count_}
    if type(estimator) is not MLPClassifier:
        return {"slopes:cf": estimator.coef_, "intercepts:c": estimator.intercept_, _STEP_COUNT: np.array(estimator.t_)}
    weights: Weights = {}
    last_layer = len(estimator.coefs_) - 1
    for layer, (slopes, intercepts) in enumerate(zip(estimator.coefs_, estimator.intercepts_, strict=True)):
        inputs = "f" if layer == 0 else "-"
        outputs = "c" if layer == last_layer else "-"
        weights[f"slopes{layer}:{inputs}{outputs}"] = slopes
        weights[f"intercepts{layer}:{outputs}"] = intercepts
    return weights


def _copy_surviving(earlier: Floats, array: Floats, axes: str, data: TrainingMatrix) -> None:
    """Copy the weights of surviving features and kept classes from an earlier array to their places in a new one."""
    new_places = []
    old_places = []
    for axis, size in zip(axes, array.shape, strict=True):
        if axis == "f":
            new = np.flatnonzero(data.earlier_columns >= 0)
            old = data.earlier_columns[new]
        elif axis == "c":
            new = old = np.array(data.kept_classes, np.int64)
        else:
            new = old = np.arange(size)
        new_places.append(new)
        old_places.append(old)
    array[np.ix_(*new_places)] = earlier[np.ix_(*old_places)]


def _passes(data: TrainingMatrix, least: int, rng: np.random.Generator) -> list[tuple[sparse.csr_matrix, Ints]]:
    """Return the rows and their labels in one random order, once for each of at least so many passes."""
    order = rng.permutation(len(data.labels))
    passes_for_few_rows = min(_FEWEST_ROWS_SEEN // len(order), _MOST_PASSES)
    return [(data.matrix[order], data.labels[order])] * max(least, passes_for_few_rows)


def _step(estimator: Any, matrix: sparse.csr_matrix, labels: Ints, classes: Ints) -> None:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        estimator.partial_fit(matrix, labels, classes=classes)


def _fit_by_steps(
    estimator: Any, model: Model, data: TrainingMatrix, classes: Ints, rng: np.random.Generator
) -> Linear:
    """Fit a linear estimator in passes, and return the map that is to predict."""
    *earlier_passes, (matrix, labels) = _passes(data, model.passes, rng)
    for rows_and_labels in earlier_passes:
        _step(estimator, *rows_and_labels, classes)
    affordable = min(len(labels) // _ROWS_PER_ITERATE, _MOST_CLASS_ITERATES // len(classes))
    iterates = max(affordable, 1) if model.is_averaged else 1
    slopes: Any = 0
    intercepts: Any = 0
    for start, end in pairwise(np.linspace(0, len(labels), iterates + 1).astype(int)):
        _step(estimator, matrix[start:end], labels[start:end], classes)
        current = _linear_form(estimator)
        slopes = slopes + current.slopes / iterates
        intercepts = intercepts + current.intercepts / iterates
    return Linear(slopes, intercepts)


def _fit_counts(estimator: Any, data: TrainingMatrix) -> None:
    """Fit naive Bayes, which counts each row once: remembered rows count only for the patterns that are new."""
    old_rows = slice(data.remembered)
    new_rows = slice(data.remembered, None)
    is_new_pattern = data.earlier_columns < 0
    one_hot = np.eye(len(estimator.classes_))[data.labels[old_rows]]
    old_counts = (data.matrix[old_rows].T @ one_hot).T
    estimator.feature_count_[:, is_new_pattern] += old_counts[:, is_new_pattern]
    estimator.partial_fit(data.matrix[new_rows], data.labels[new_rows])


def _linear_form(estimator: Any) -> Linear:
    """Return the linear map by which a fitted estimator scores the classes."""
    if type(estimator) is MultinomialNB:
        return Linear(estimator.feature_log_prob_.T, estimator.class_log_prior_)
    if type(estimator) is not MLPClassifier:
        return Linear(estimator.coef_.T, estimator.intercept_)
    # With no activation between them, the layers are one linear map.
    slopes = estimator.coefs_[-1]
    intercepts = estimator.intercepts_[-1]
    for layer_slopes, layer_intercepts in zip(estimator.coefs_[-2::-1], estimator.intercepts_[-2::-1], strict=True):
        intercepts = layer_intercepts @ slopes + intercepts
        slopes = layer_slopes @ slopes
    return Linear(slopes, intercepts)
