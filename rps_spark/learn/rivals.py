"""A rival of the main law: another law of patterns, with a reservoir and a model of its own."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.fitting import TrainingSet
from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Predictor
from rps_spark.learn.training import Weights
from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.language import language_of
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally

# The most nonzero cells in a rival's training matrix, as estimated from a few rows.
_MOST_MATCHES = 8_000_000
_PROBED_ROWS = 64


class Law(NamedTuple):
    """The bounds on a rival's patterns, which are drawn under `--measure freq`."""

    max_norm: int
    max_gap: int | None = None


ITEMSET_LAWS = (Law(2), Law(3))
SEQUENCE_LAWS = (*ITEMSET_LAWS, Law(3, max_gap=2), Law(5, max_gap=0))


@dataclass(eq=False)
class Rival:
    """A law with its sample and its model. A paused one holds neither, and is refitted from the replay buffer."""

    law: Law
    sample: Sample | None = None
    predictor: Predictor | None = None
    weights: Weights = field(default_factory=dict)
    errors: float = 0.0
    """Its wrong predictions of recent rows, fading."""
    validation_rows: int = 0
    """How many rows its errors have been counted on since it woke."""
    rests_until: int = 0
    """The round of the search in which it is refitted."""

    def draw_features(self, training: TrainingSet, new: Rows, main: Sample, rng: np.random.Generator) -> Features:
        """Sample the `new` rows, or all the training rows if it has just woken, and return its features of now."""
        all_rows = training.examples.rows
        if self.sample is None:
            self.sample = _sample_with(_empty_sample(self.law, main, training.model, rng), all_rows, main, rng)
        else:
            self.sample = _sample_with(self.sample, new, main, rng)
        return _affordable_features(self.sample, all_rows)


def _empty_sample(law: Law, main: Sample, model: Model, rng: np.random.Generator) -> Sample:
    """Make a sample under a rival's law, with the main sample's damping or window."""
    settings = replace(
        main.settings,
        k=min(main.settings.k, model.rival_slots or main.settings.k),
        measure="freq",
        alpha=None,
        max_norm=law.max_norm,
        max_gap=law.max_gap,
        keep_rows=0,
        batch_size=None,
        seed=int(rng.integers(2**48)),
    )
    return Sample(settings)


def _sample_with(sample: Sample, rows: Rows, main: Sample, rng: np.random.Generator) -> Sample:
    """Weigh rows under a sample's law and add them. They arrive at the main sample's latest time, and age with it."""
    if not len(rows.codes):
        return sample
    language = language_of(rows, sample.measure)
    log_weights = language.log_weights(rows, sample.measure)
    # A row too costly to weigh under this law gives it no pattern, and is still learnt from.
    log_weights[np.isnan(log_weights)] = -np.inf
    new = Arrivals(rows, np.full(len(rows), main.reservoir.mass.time))
    tally = Tally(rows=len(rows), rows_read=len(rows), language=language.NAME)
    return replace(sample.with_rows(new, log_weights, tally, has_times=True, rng=rng), history=())


def _affordable_features(sample: Sample, rows: Rows) -> Features:
    """Return a sample's features, or fewer if the rows contain very many of them.

    Slots are independent, so the first ones are a smaller reservoir.
    """
    features = Features.of(sample)
    slots = sample.reservoir.slots
    probed = rows.take(np.linspace(0, len(rows) - 1, _PROBED_ROWS).astype(np.int64))
    count = sample.settings.k
    while slots and count > 1 and features.matrix(probed).nnz * len(rows) > _MOST_MATCHES * _PROBED_ROWS:
        count //= 2
        patterns, _ = count_distinct(slots.at(np.arange(count)).contents())
        features = replace(features, patterns=patterns)
    return features
