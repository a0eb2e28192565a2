"""Trained models in the form that predicts: plain arrays for the named ones, so executors need no scikit-learn."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rps_spark.learn.calibration import UNCALIBRATED, Calibration
from rps_spark.learn.features import Features
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows

# A row may contain thousands of the patterns.
_ROWS_AT_ONCE = 4000
# Beyond so many usual margins behind the winner, a label loses no more in a vote.
_FURTHEST_BEHIND = 2
# Naive Bayes puts a label with no rows infinitely far behind.
_OUT_OF_THE_RACE = 1000
_LEAST_PROBABILITY = 1e-12
_LEAST_LEAD = 1e-9


@dataclass(frozen=True)
class Linear:
    """A model that gives each class the score `x @ slopes + intercepts`."""

    slopes: Floats
    """Of shape (features, classes)."""
    intercepts: Floats

    def scores(self, matrix: sparse.csr_matrix) -> Floats:
        """Return the scores, of shape (rows, classes)."""
        return np.asarray(matrix @ self.slopes + self.intercepts)

    def usual_margin(self, matrix: sparse.csr_matrix) -> float:
        return _mean_lead(self.scores(matrix))


@dataclass(frozen=True)
class OwnEstimator:
    """A user's fitted estimator, whose weights cannot be reached. It may have more classes than there are labels."""

    estimator: Any
    labels: int

    def scores(self, matrix: sparse.csr_matrix) -> Floats:
        """Return the best scores that it can give, of shape (rows, labels). Its own prediction has the highest."""
        rows = np.arange(matrix.shape[0])
        if not len(rows) or self.labels < 2:
            return np.zeros((len(rows), self.labels))
        predicted = np.asarray(self.estimator.predict(matrix), np.int64)
        if hasattr(self.estimator, "decision_function"):
            scores = self.estimator.decision_function(matrix)
            if scores.ndim == 1:
                scores = np.stack([np.zeros(len(rows)), scores], axis=1)
        elif hasattr(self.estimator, "predict_proba"):
            scores = np.log(np.maximum(self.estimator.predict_proba(matrix), _LEAST_PROBABILITY))
        else:
            scores = np.eye(self.labels)[predicted]
        behind = np.fmin(scores - scores[rows, predicted][:, None], -_LEAST_LEAD)
        behind[rows, predicted] = 0
        return np.asarray(behind)

    def usual_margin(self, matrix: sparse.csr_matrix) -> float:
        return _mean_lead(self.scores(matrix))


def _mean_lead(scores: Floats) -> float:
    """Return by how much a row's best score leads the next, on average. It is 1 if none leads."""
    leads = np.diff(np.sort(scores, axis=1)[:, -2:])
    leads = leads[np.isfinite(leads) & (leads > 0)]
    return float(leads.mean()) if len(leads) else 1.0


@dataclass(frozen=True)
class Predictor:
    """A model with the features that it was trained on."""

    features: Features
    scale: Floats | None
    """A factor for each feature, or None if the model sees them as 0 and 1."""
    model: Linear | OwnEstimator
    margin: float = 1.0
    """The unit in which its scores compare with those of another, and in which its weights are shown."""

    def matrix(self, rows: Rows) -> sparse.csr_matrix:
        """Return the rows as the model sees them. The shape is (rows, features)."""
        return scaled(self.features.matrix(rows), self.scale)

    def predict(self, rows: Rows) -> Ints:
        """Return the number of each row's label."""
        return np.concatenate([self.behind_best(some).argmax(axis=1) for some in _slices(rows)])

    def behind_best(self, rows: Rows) -> Floats:
        """Return by how many usual margins each label's score is behind the best. The shape is (rows, labels)."""
        scores = self.model.scores(self.matrix(rows))
        return np.asarray((scores - scores.max(axis=1, keepdims=True)) / self.margin)


class Voter(NamedTuple):
    """A predictor and its share of a vote. The shares add up to 1."""

    predictor: Predictor
    share: float


class Predictions(NamedTuple):
    """What a vote makes of some rows. Labels go by their numbers.

    probabilities, scores: (rows, labels) after calibration, and before it.
    by_voter: the labels that each voter alone would give, in the order of the voters.
    """

    probabilities: Floats
    scores: Floats
    by_voter: tuple[Ints, ...]

    @property
    def labels(self) -> Ints:
        return self.probabilities.argmax(axis=1)

    def take(self, indexes: Ints) -> "Predictions":
        by_voter = tuple(labels[indexes] for labels in self.by_voter)
        return Predictions(self.probabilities[indexes], self.scores[indexes], by_voter)


@dataclass(frozen=True)
class Vote:
    """Predictors on the patterns of different laws, which predict together. The main law's comes first."""

    voters: tuple[Voter, ...]
    calibration: Calibration = UNCALIBRATED

    @property
    def main(self) -> Predictor:
        return self.voters[0].predictor

    def predict(self, rows: Rows) -> Predictions:
        scores, by_voter = zip(*map(self._scores, _slices(rows)), strict=True)
        all_scores = np.concatenate(scores)
        return Predictions(self.calibration.probabilities(all_scores), all_scores, tuple(np.hstack(by_voter)))

    def labels(self, rows: Rows) -> Ints:
        """Return only the number of each row's label, with no table of all rows and labels in memory."""
        return np.concatenate([self.predict(some).labels for some in _slices(rows)])

    def _scores(self, rows: Rows) -> tuple[Floats, Ints]:
        """Score each label by how far it is behind each voter's best, weighed by the voters' shares.

        Also return each voter's best, of shape (voters, rows).
        """
        total: Any = 0
        beyond: Any = 0
        by_voter = []
        for predictor, share in self.voters:
            behind_best = np.maximum(predictor.behind_best(rows), -_OUT_OF_THE_RACE)
            by_voter.append(behind_best.argmax(axis=1))
            counted = np.maximum(behind_best, -_FURTHEST_BEHIND)
            total = total + share * counted
            beyond = beyond + share * np.log1p(counted - behind_best)
        # What lies beyond tells the unlikely labels apart, and does not change the winner.
        beyond[np.arange(len(rows)), total.argmax(axis=1)] = 0
        return total - total.max(axis=1, keepdims=True) - beyond, np.array(by_voter)


def _slices(rows: Rows) -> Iterator[Rows]:
    """Give the rows a few thousand at a time. No rows are one slice."""
    for start in range(0, max(len(rows), 1), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, len(rows))
        yield rows if end - start == len(rows) else rows.take(np.arange(start, end))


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
