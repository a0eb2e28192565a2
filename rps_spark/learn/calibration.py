"""Turn a vote's scores into probabilities, by a fit to rows that were predicted before their labels were seen."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from rps_spark.patterns.compiled import Floats, Ints

# The priors: the slope is about this, within a factor of e, and a bias is about 0.
_USUAL_SLOPE = 3.0
_BIAS_DEVIATION = 0.5
# The fit is to so many recent rows, but to fewer if there are very many labels.
_MOST_ROWS = 5000
_LEAST_ROWS = 100
_MOST_SCORES = 200_000
# The score that a label gets in rows from before it was known.
_NEW_LABEL_SCORE = -2.0
# A label that may not overrule the vote stays so far behind its winner, in log odds.
_JUST_BEHIND = 1e-4
# It may once it has been right more often than the vote by so many standard errors.
_CLEAR_GAIN = 2


class Calibration(NamedTuple):
    """The probabilities are `softmax(slope * scores + biases)`. A label past the `biases` has 0.

    Unless it `overrules`, no label gets more than the vote's winner, which thus stays the prediction.
    """

    slope: float = _USUAL_SLOPE
    biases: tuple[float, ...] = ()
    overrules: bool = False

    def probabilities(self, scores: Floats) -> Floats:
        """Return the probabilities for scores of shape (rows, labels)."""
        logits = self.logits(scores)
        if not self.overrules:
            winners = (np.arange(len(scores)), scores.argmax(axis=1))
            of_winners = logits[winners]
            logits = np.minimum(logits, of_winners[:, None] - _JUST_BEHIND)
            logits[winners] = of_winners
        return np.asarray(softmax(logits, axis=1))

    def logits(self, scores: Floats) -> Floats:
        return self.slope * scores + self.biases_for(scores.shape[1])

    def biases_for(self, labels: int) -> Floats:
        return np.pad(np.array(self.biases, float), (0, labels - len(self.biases)))


UNCALIBRATED = Calibration()


@dataclass
class Calibrator:
    """A calibration, with the recent rows that it was fitted to."""

    calibration: Calibration = UNCALIBRATED
    scores: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Of shape (rows, labels), oldest first."""
    labels: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    wins: float = 0.0
    losses: float = 0.0
    """Of the recent rows on which it disagreed with the vote: those that it got right, and those that the vote did."""

    def learn(self, scores: Floats, labels: Ints) -> None:
        """Judge the calibration on rows that it has not met, and then fit it to them too."""
        label_count = scores.shape[1]
        # A new label could not have been predicted.
        was_known = labels < label_count
        scores = scores[was_known]
        labels = labels[was_known]
        if label_count < 2 or not len(labels):
            return
        self._judge(scores, labels)
        most = int(np.clip(_MOST_SCORES // label_count, _LEAST_ROWS, _MOST_ROWS))
        new_labels = label_count - self.scores.shape[1]
        earlier = np.pad(self.scores, ((0, 0), (0, new_labels)), constant_values=_NEW_LABEL_SCORE)
        # Of a large batch, rows from all over.
        chosen = np.linspace(0, len(labels) - 1, min(len(labels), most)).astype(np.int64)
        self.scores = np.vstack([earlier, scores[chosen]])[-most:]
        self.labels = np.concatenate([self.labels, labels[chosen]])[-most:]
        overrules = self.wins - self.losses > _CLEAR_GAIN * math.sqrt(self.wins + self.losses)
        self.calibration = _fitted(self.scores, self.labels, self.calibration)._replace(overrules=overrules)

    def defer_to_vote(self) -> None:
        """Stop overruling the vote, until that has been seen to help again."""
        self.wins = 0.0
        self.losses = 0.0
        self.calibration = self.calibration._replace(overrules=False)

    def _judge(self, scores: Floats, labels: Ints) -> None:
        is_right = self.calibration.logits(scores).argmax(axis=1) == labels
        is_vote_right = scores.argmax(axis=1) == labels
        fading = 0.5 ** (len(labels) / _MOST_ROWS)
        self.wins = self.wins * fading + int((is_right & ~is_vote_right).sum())
        self.losses = self.losses * fading + int((is_vote_right & ~is_right).sum())


def _fitted(scores: Floats, labels: Ints, start: Calibration) -> Calibration:
    """Find the most probable slope and biases."""
    # Executors only apply a calibration, and this takes long to load.
    from scipy.optimize import minimize

    truths = (np.arange(len(labels)), labels)

    def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
        """The parameters are the logarithm of the slope over the usual one, and then the biases."""
        log_factor = parameters[0]
        biases = parameters[1:]
        slope = _USUAL_SLOPE * math.exp(log_factor)
        log_probabilities = log_softmax(slope * scores + biases, axis=1)
        errors = np.exp(log_probabilities)
        errors[truths] -= 1
        pulls = biases / _BIAS_DEVIATION**2
        loss = -log_probabilities[truths].sum() + (log_factor**2 + (pulls * biases).sum()) / 2
        return loss, np.append(slope * (errors * scores).sum() + log_factor, errors.sum(axis=0) + pulls)

    first = np.append(math.log(start.slope / _USUAL_SLOPE), start.biases_for(scores.shape[1]))
    bounds = [(-10, 10)] * len(first)
    best = minimize(loss_and_gradient, first, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-5).x
    return Calibration(_USUAL_SLOPE * math.exp(best[0]), tuple(best[1:].tolist()))
