"""Find online which lengths and gaps of patterns help.

Beside the main reservoir, whose patterns are nearly all single items, a few rival laws each have a reservoir and a
model. All vote, and the fewer errors one has made of late, the larger its share. A rival that does not help rests.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.fitting import TrainingSet, fit
from rps_spark.learn.holdout import Holdout
from rps_spark.learn.predictor import Predictions, Predictor, Voter
from rps_spark.learn.rivals import ITEMSET_LAWS, SEQUENCE_LAWS, Rival
from rps_spark.options.law import Settings
from rps_spark.patterns.compiled import Floats
from rps_spark.sampling.sample import Sample

# A rival has so many rows to show that it beats the main law, by so many standard errors.
_TRIAL_ROWS = 2000
_CLEAR_GAIN = 0.5
# So many standard errors behind the best, its share is a hundredth of the best one's.
_HOPELESS_DEFICIT = math.log(100)
# In rounds.
_SHORTEST_REST = 8
_LONGEST_REST = 500
# Errors lose half their weight in so many rows, but at most a fifth in one round.
_HALF_LIFE_ROWS = 2000
_STRONGEST_FADING = 0.8


@dataclass
class LawSearch:
    """The rivals of the main law, and how well each law has predicted of late."""

    rivals: list[Rival] = field(default_factory=list)
    errors: float = 0.0
    """The main law's wrong predictions of recent rows, fading."""
    rounds: int = 0
    """How many batches have been learnt from."""

    def voters(self, main: Predictor) -> tuple[Voter, ...]:
        """Return the main law's predictor and, after it, the rivals that are awake, each with its share."""
        awake = self._awake()
        weights = np.exp(-self._deficits(awake))
        shares = weights / weights.sum()
        predictors = [main, *(rival.predictor for rival in awake if rival.predictor)]
        return tuple(map(Voter, predictors, shares.tolist()))

    def laws(self, main: Predictor, main_settings: Settings) -> list[dict[str, Any]]:
        """List the options of each law that votes, with its number of features and its share."""
        all_settings = [main_settings, *(rival.sample.settings for rival in self._awake() if rival.sample)]
        return [
            {
                "measure": settings.measure,
                "alpha": settings.alpha,
                "max_norm": settings.max_norm,
                "max_gap": settings.max_gap,
                "features": len(voter.predictor.features),
                "share": voter.share,
            }
            for settings, voter in zip(all_settings, self.voters(main), strict=True)
        ]

    def wake_all(self) -> None:
        for rival in self.rivals:
            rival.rests_until = 0

    def learn(
        self,
        training: TrainingSet,
        predictions: Predictions | None,
        main_features: Features,
        main_sample: Sample,
        rng: np.random.Generator,
    ) -> Holdout:
        """Count each law's errors on rows that it has not learnt from. Then train each rival, or send it to rest.

        `predictions` are those of this search's vote for the new rows, or None if nothing has been learnt yet.
        Return the rows on which the errors were counted.
        """
        if not self.rivals:
            are_sequences = main_features.patterns.step_starts is not None
            self.rivals = [Rival(law) for law in (SEQUENCE_LAWS if are_sequences else ITEMSET_LAWS)]
        if predictions is None:
            holdout = Holdout.random_third(training, rng)
            main_predicted = None
            rivals_predicted = {}
        else:
            holdout = Holdout.new_rows(training)
            main_predicted, *others = predictions.by_voter
            rivals_predicted = dict(zip(self._awake(), others, strict=True))

        running = [rival for rival in self.rivals if rival.rests_until <= self.rounds]
        features = {}
        for rival in running:
            if rival.predictor is None:
                # It starts level with the main law.
                rival.errors = self.errors
            features[rival] = rival.draw_features(training, holdout.validation.rows, main_sample, rng)

        fading = max(0.5 ** (len(holdout.validation) / _HALF_LIFE_ROWS), _STRONGEST_FADING)
        self.errors = self.errors * fading + holdout.count_errors(main_predicted, main_features, rng)
        for rival in running:
            new_errors = holdout.count_errors(rivals_predicted.get(rival), features[rival], rng)
            rival.errors = rival.errors * fading + new_errors
            rival.validation_rows += len(holdout.validation)
        self.rounds += 1

        for rival, deficit in zip(running, self._deficits(running)[1:], strict=True):
            if len(features[rival]) and self._is_promising(rival, deficit):
                rival.predictor, rival.weights = fit(training, features[rival], rival.predictor, rival.weights, rng)
            else:
                self._send_to_rest(rival)
        return holdout

    def _awake(self) -> list[Rival]:
        return [rival for rival in self.rivals if rival.predictor]

    def _deficits(self, rivals: Sequence[Rival]) -> Floats:
        """Return how far the main law and then each rival is behind the best, in standard errors of a count."""
        errors = np.array([self.errors, *(rival.errors for rival in rivals)])
        return np.asarray((errors - errors.min()) / math.sqrt(errors.min() + 1))

    def _is_promising(self, rival: Rival, deficit: float) -> bool:
        is_on_trial = rival.validation_rows < _TRIAL_ROWS
        beats_main = self.errors - rival.errors > _CLEAR_GAIN * math.sqrt(self.errors + 1)
        return deficit < _HOPELESS_DEFICIT and (is_on_trial or beats_main)

    def _send_to_rest(self, rival: Rival) -> None:
        rest = min(max(self.rounds, _SHORTEST_REST), _LONGEST_REST)
        self.rivals[self.rivals.index(rival)] = Rival(rival.law, rests_until=self.rounds + rest)
