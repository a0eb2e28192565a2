"""Rows that are held back from a model, so that it can be judged on them."""

from dataclasses import dataclass, field

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.fitting import TrainingSet, fit
from rps_spark.learn.memory import Examples
from rps_spark.learn.predictor import Predictor
from rps_spark.patterns.compiled import Ints


@dataclass
class Holdout:
    """A training set in two parts: what a law with no model yet learns from, and the rows on which it is judged."""

    training: TrainingSet
    validation: Examples
    _fitted: list[Predictor] = field(default_factory=list)

    @staticmethod
    def new_rows(whole: TrainingSet) -> "Holdout":
        return Holdout._last(whole, np.arange(len(whole.examples)), whole.new_rows)

    @staticmethod
    def random_third(whole: TrainingSet, rng: np.random.Generator) -> "Holdout":
        return Holdout._last(whole, rng.permutation(len(whole.examples)), len(whole.examples) // 3)

    @staticmethod
    def _last(whole: TrainingSet, order: Ints, count: int) -> "Holdout":
        """Hold out the last `count` rows of an order."""
        cut = len(order) - count
        training = whole._replace(examples=whole.examples.take(order[:cut]), new_rows=cut)
        return Holdout(training, whole.examples.take(order[cut:]))

    def predictor(self, features: Features, rng: np.random.Generator) -> Predictor:
        """Return a model on these features that has not seen the validation rows. It is fitted only once."""
        for predictor in self._fitted:
            if predictor.features is features:
                return predictor
        predictor, _ = fit(self.training, features, None, {}, rng)
        self._fitted.append(predictor)
        return predictor

    def count_errors(self, predicted: Ints | None, features: Features, rng: np.random.Generator) -> int:
        """Count a law's errors on the validation rows. If it has not `predicted` them, a model is fitted to do so."""
        if not len(self.training.examples) or not len(features):
            return len(self.validation)
        if predicted is None:
            predicted = self.predictor(features, rng).predict(self.validation.rows)
        return int((predicted != self.validation.labels).sum())
