"""A trained model in the form that predicts: plain arrays for the named ones, so executors need no scikit-learn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rps_spark.learn.features import Features
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows


@dataclass(frozen=True)
class Linear:
    """A score for each class: `x @ slopes + intercepts`."""

    slopes: Floats
    intercepts: Floats

    def predict(self, matrix: sparse.csr_matrix) -> Ints:
        return np.asarray((matrix @ self.slopes + self.intercepts).argmax(axis=1))


@dataclass(frozen=True)
class Predictor:
    features: Features
    scale: Floats | None
    model: Any
    """A `Linear`, or a user's fitted estimator."""

    def predict(self, rows: Rows) -> Ints:
        """Labels by their number."""
        if not len(rows):
            return np.empty(0, np.int64)
        return np.asarray(self.model.predict(scaled(self.features.matrix(rows), self.scale)), np.int64)


def rarity(matrix: sparse.csr_matrix) -> Floats:
    """Inverse document frequency, smoothed."""
    return np.log((1 + matrix.shape[0]) / (1 + np.bincount(matrix.indices, minlength=matrix.shape[1]))) + 1


def scaled(matrix: sparse.csr_matrix, scale: Floats | None) -> sparse.csr_matrix:
    """Columns times `scale`, then rows to length 1, so that a long row does not outvote short ones."""
    if scale is None:
        return matrix
    values, sizes = matrix.data * scale.take(matrix.indices), np.diff(matrix.indptr)
    lengths = np.sqrt(np.add.reduceat(values**2, matrix.indptr[:-1][sizes > 0]))
    return sparse.csr_matrix(
        (values / np.repeat(lengths, sizes[sizes > 0]), matrix.indices, matrix.indptr), matrix.shape
    )
