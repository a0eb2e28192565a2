"""Trained models in the form that predicts: plain arrays for the named ones, so executors need no scikit-learn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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
    """A model that gives each class the score `x @ slopes + intercepts`."""

    slopes: Floats
    """Of shape (features, classes)."""
    intercepts: Floats

    def scores(self, matrix: sparse.csr_matrix) -> Floats:
        """Return the scores, of shape (rows, classes)."""
        return np.asarray(matrix @ self.slopes + self.intercepts)

    def predict(self, matrix: sparse.csr_matrix) -> Ints:
        return np.asarray(self.scores(matrix).argmax(axis=1))

    def usual_margin(self, matrix: sparse.csr_matrix) -> float:
        """Return by how much a row's best score leads the next, on average. It is 1 if none leads."""
        if len(self.intercepts) < 2:
            return 1.0
        best_two = np.sort(self.scores(matrix), axis=1)[:, -2:]
        margins = np.diff(best_two)
        margins = margins[np.isfinite(margins) & (margins > 0)]
        return float(margins.mean()) if len(margins) else 1.0


@dataclass(frozen=True)
class Predictor:
    """A model with the features that it was trained on."""

    features: Features
    scale: Floats | None
    """A factor for each feature, or None if the model sees them as 0 and 1."""
    model: Any
    """A `Linear`, or a user's fitted estimator."""
    margin: float = 1.0
    """The unit in which its scores compare with those of another, and in which its weights are shown."""

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        """Return the rows as the model sees them. The shape is (rows, features)."""
        return scaled(self.features.matrix(rows), self.scale)

    def predict(self, rows: Rows) -> Ints:
        """Return the number of each row's label."""
        return _joined([np.asarray(self.model.predict(self.matrix(some)), np.int64) for some in _slices(rows)])


class Voter(NamedTuple):
    """A predictor and its share of a vote. The shares add up to 1."""

    predictor: Predictor
    share: float


class Predictions(NamedTuple):
    """The number of each row's label: by the whole vote, and by each voter alone, in the order of the voters."""

    labels: Ints
    by_voter: tuple[Ints, ...]

    def take(self, indexes: Ints) -> "Predictions":
        return Predictions(self.labels[indexes], tuple(labels[indexes] for labels in self.by_voter))


@dataclass(frozen=True)
class Vote:
    """Predictors on the patterns of different laws, which predict together. The main law's comes first."""

    voters: tuple[Voter, ...]

    @property
    def main(self) -> Predictor:
        return self.voters[0].predictor

    def predict(self, rows: Rows) -> Predictions:
        if len(self.voters) == 1:
            labels = self.main.predict(rows)
            return Predictions(labels, (labels,))
        parts = [self._predict_slice(some) for some in _slices(rows)]
        by_voter = tuple(_joined([part.by_voter[index] for part in parts]) for index in range(len(self.voters)))
        return Predictions(_joined([part.labels for part in parts]), by_voter)

    def _predict_slice(self, rows: Rows) -> Predictions:
        """Choose for each row the label that is least far behind each voter's best, weighed by the voters' shares."""
        total: Any = 0
        by_voter = []
        for predictor, share in self.voters:
            scores = predictor.model.scores(predictor.matrix(rows))
            by_voter.append(scores.argmax(axis=1))
            behind_best = (scores - scores.max(axis=1, keepdims=True)) / predictor.margin
            total = total + share * np.maximum(behind_best, -_FURTHEST_BEHIND)
        return Predictions(total.argmax(axis=1), tuple(by_voter))


def _slices(rows: Rows) -> Iterator[Rows]:
    """Give the rows a few thousand at a time."""
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, len(rows))
        yield rows if end - start == len(rows) else rows.take(np.arange(start, end))


def _joined(parts: Sequence[Ints]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *parts])


def inverse_frequencies(matrix: sparse.csr_matrix) -> Floats:
    """Return each column's inverse document frequency, smoothed."""
    rows, columns = matrix.shape
    frequencies = np.bincount(matrix.indices, minlength=columns)
    return np.log((1 + rows) / (1 + frequencies)) + 1


def scaled(matrix: sparse.csr_matrix, scale: Floats | None) -> sparse.csr_matrix:
    """Multiply the columns by `scale`, and bring the rows to length 1 so that a long one does not outweigh others."""
    if scale is None:
        return matrix
    values = matrix.data * scale.take(matrix.indices)
    sizes = np.diff(matrix.indptr)
    is_filled = sizes > 0
    lengths = np.sqrt(np.add.reduceat(values**2, matrix.indptr[:-1][is_filled]))
    values = values / np.repeat(lengths, sizes[is_filled])
    return sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)
