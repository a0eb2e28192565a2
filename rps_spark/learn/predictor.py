"""Trained models in the form that predicts: plain arrays for the named ones, so executors need no scikit-learn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rps_spark.learn.features import Features
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows

# A row may contain thousands of the patterns.
_ROWS_AT_ONCE = 4000
# Beyond so many usual margins behind the winner, a label loses no more in a vote.
_FURTHEST_BEHIND = 2


@dataclass(frozen=True)
class Linear:
    """A score for each class: `x @ slopes + intercepts`."""

    slopes: Floats
    intercepts: Floats

    def scores(self, matrix: sparse.csr_matrix) -> Floats:
        return np.asarray(matrix @ self.slopes + self.intercepts)

    def predict(self, matrix: sparse.csr_matrix) -> Ints:
        return np.asarray(self.scores(matrix).argmax(axis=1))

    def usual_margin(self, matrix: sparse.csr_matrix) -> float:
        """By how much the best score leads the next."""
        if len(self.intercepts) < 2:
            return 1.0
        margins = np.diff(np.sort(self.scores(matrix), axis=1)[:, -2:])
        margins = margins[np.isfinite(margins) & (margins > 0)]
        return float(margins.mean()) if len(margins) else 1.0


@dataclass(frozen=True)
class Predictor:
    features: Features
    scale: Floats | None
    model: Any
    """A `Linear`, or a user's fitted estimator."""
    margin: float = 1.0
    """The unit in which its scores compare with those of another."""

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        return scaled(self.features.matrix(rows), self.scale)

    def predict(self, rows: Rows) -> Ints:
        """Labels by their number."""
        parts = (np.asarray(self.model.predict(self.matrix(some)), np.int64) for some in _slices(rows))
        return np.concatenate([np.empty(0, np.int64), *parts])

    def votes(self, rows: Rows) -> Floats:
        """For each row and label, how far it is behind the best."""
        scores = self.model.scores(self.matrix(rows))
        return np.maximum((scores - scores.max(axis=1, keepdims=True)) / self.margin, -_FURTHEST_BEHIND)


@dataclass(frozen=True)
class Vote:
    """Predictors on the patterns of different laws, each with its share of the say."""

    voters: tuple[tuple[Predictor, float], ...]

    def predict(self, rows: Rows) -> Ints:
        if len(self.voters) == 1:
            return self.voters[0][0].predict(rows)
        parts = (
            np.argmax(sum(share * voter.votes(some) for voter, share in self.voters), axis=1) for some in _slices(rows)
        )
        return np.concatenate([np.empty(0, np.int64), *parts])


def _slices(rows: Rows) -> Iterator[Rows]:
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        yield rows if len(rows) <= _ROWS_AT_ONCE else rows.take(np.arange(first, min(first + _ROWS_AT_ONCE, len(rows))))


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
