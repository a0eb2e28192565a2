"""Find online which lengths and gaps of patterns help.

Beside the main reservoir, whose patterns are nearly all single items, a few rival laws each have a reservoir and a
model. All vote, and the fewer errors one has made of late, the more say it has. A rival that does not help rests.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rps_spark.learn.features import Features
from rps_spark.learn.fitting import Course, fit
from rps_spark.learn.memory import Examples
from rps_spark.learn.models import Model
from rps_spark.learn.predictor import Predictor, Vote
from rps_spark.learn.training import Weights
from rps_spark.options.law import Settings
from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.language import language_of
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally


class Law(NamedTuple):
    """Of `--measure freq`."""

    max_norm: int
    max_gap: int | None = None


ITEMSET_LAWS = (Law(2), Law(3))
SEQUENCE_LAWS = (*ITEMSET_LAWS, Law(3, max_gap=2), Law(5, max_gap=0))

# A rival has so many rows to show that it beats the main law, by so many standard errors.
_TRIAL_ROWS, _CLEAR_GAIN = 2000, 0.5
# So far behind the best, its say is a hundredth.
_OUT_OF_THE_RACE = math.log(100)
_SHORTEST_REST, _LONGEST_REST = 8, 500
_HALF_LIFE_ROWS, _STRONGEST_FADING = 2000, 0.8
_MOST_MATCHES, _PROBED_ROWS = 8_000_000, 64


@dataclass(eq=False)
class Rival:
    """At rest it holds nothing, and when it wakes it starts from the remembered rows."""

    law: Law
    sample: Sample | None = None
    predictor: Predictor | None = None
    weights: Weights = field(default_factory=dict)
    errors: float = 0.0
    """On recent rows, fading."""
    judged_rows: int = 0
    rests_until: int = 0
    """The number of a lesson."""


@dataclass
class LawSearch:
    rivals: list[Rival] = field(default_factory=list)
    errors: float = 0.0
    """Of the main law's predictor."""
    lessons: int = 0

    def vote(self, main: Predictor) -> Vote:
        awake = self._awake()
        says = np.exp(-self._behind(np.array([self.errors, *(rival.errors for rival in awake)])))
        voters = [main, *(rival.predictor for rival in awake if rival.predictor)]
        return Vote(tuple(zip(voters, (says / says.sum()).tolist(), strict=True)))

    def laws(self, main: Predictor, settings: Settings) -> list[dict[str, Any]]:
        """The options of each law that votes, and its share."""
        names = ("measure", "alpha", "max_norm", "max_gap")
        all_settings = [settings, *(rival.sample.settings for rival in self._awake() if rival.sample)]
        return [
            {name: getattr(each, name) for name in names} | {"features": len(voter.features), "share": share}
            for each, (voter, share) in zip(all_settings, self.vote(main).voters, strict=True)
        ]

    def wake_all(self) -> None:
        for rival in self.rivals:
            rival.rests_until = 0

    def learn(
        self, course: Course, main: Predictor | None, main_features: Features, sample: Sample, rng: np.random.Generator
    ) -> None:
        """Judge each law on rows that it has not learnt from, and then teach those that stay.

        `main` is the main law's predictor from before the batch.
        """
        if not self.rivals:
            are_sequences = main_features.patterns.step_starts is not None
            self.rivals = [Rival(law) for law in (SEQUENCE_LAWS if are_sequences else ITEMSET_LAWS)]
        known, unseen = _split(course, is_first=main is None, rng=rng)
        running = [rival for rival in self.rivals if rival.rests_until <= self.lessons]
        features = {}
        for rival in running:
            rival.errors = rival.errors if rival.predictor else self.errors
            rows = (unseen if rival.sample else course.examples).rows
            rival.sample = _with_rows(
                rival.sample or _empty_sample(rival.law, sample, course.model, rng), rows, sample, rng
            )
            features[rival.law] = _affordable_features(rival.sample, course.examples.rows)

        def errors(predictor: Predictor | None, patterns: Features) -> int:
            if not len(known.examples) or not len(patterns):
                return len(unseen)
            predictor = predictor or fit(known, patterns, None, {}, rng)[0]
            return int((predictor.predict(unseen.rows) != unseen.labels).sum())

        fading = max(0.5 ** (len(unseen) / _HALF_LIFE_ROWS), _STRONGEST_FADING)
        self.errors = self.errors * fading + errors(main, main_features)
        for rival in running:
            rival.errors = rival.errors * fading + errors(rival.predictor, features[rival.law])
            rival.judged_rows += len(unseen)
        behind = self._behind(np.array([self.errors, *(rival.errors for rival in running)]))[1:]
        self.lessons += 1
        for rival, gap in zip(running, behind, strict=True):
            patterns = features[rival.law]
            if gap < _OUT_OF_THE_RACE and len(patterns) and (rival.judged_rows < _TRIAL_ROWS or self._helps(rival)):
                rival.predictor, rival.weights = fit(course, patterns, rival.predictor, rival.weights, rng)
            else:
                rest = min(max(self.lessons, _SHORTEST_REST), _LONGEST_REST)
                self.rivals[self.rivals.index(rival)] = Rival(rival.law, rests_until=self.lessons + rest)

    def _awake(self) -> list[Rival]:
        return [rival for rival in self.rivals if rival.predictor]

    def _helps(self, rival: Rival) -> bool:
        return self.errors - rival.errors > _CLEAR_GAIN * math.sqrt(self.errors + 1)

    @staticmethod
    def _behind(errors: np.ndarray) -> np.ndarray:
        """How far each is behind the best, in standard errors of a count."""
        return np.asarray((errors - errors.min()) / math.sqrt(errors.min() + 1))


def _split(course: Course, is_first: bool, rng: np.random.Generator) -> tuple[Course, Examples]:
    """What a law with no model yet learns from, and the rows that judge it: the batch, or a third of the first."""
    count = len(course.examples)
    order = rng.permutation(count) if is_first else np.arange(count)
    known = count - (count // 3 if is_first else course.new_rows)
    earlier = course._replace(examples=course.examples.take(order[:known]), new_rows=known)
    return earlier, course.examples.take(order[known:])


def _empty_sample(law: Law, main: Sample, model: Model, rng: np.random.Generator) -> Sample:
    own: dict[str, Any] = {"measure": "freq", "alpha": None, "keep_rows": 0, "batch_size": None}
    own["k"] = min(main.settings.k, model.rival_slots or main.settings.k)
    return Sample(replace(main.settings, **own, **law._asdict(), seed=int(rng.integers(2**48))))


def _with_rows(sample: Sample, rows: Rows, main: Sample, rng: np.random.Generator) -> Sample:
    """The rows arrive at the main sample's latest time, so that its damping or window holds here too."""
    if not len(rows.codes):
        return sample
    language = language_of(rows, sample.measure)
    log_weights = language.log_weights(rows, sample.measure)
    # A row too costly to weigh under this law gives it no pattern, and is still learnt from.
    log_weights[np.isnan(log_weights)] = -np.inf
    new = Arrivals(rows, np.full(len(rows), main.reservoir.mass.time))
    tally = Tally(rows=len(rows), rows_read=len(rows), language=language.NAME)
    merged = sample.merge_batch(sample.empty_batch().add(new, log_weights, sample.settings, rng), tally, has_times=True)
    return replace(merged, history=())


def _affordable_features(sample: Sample, rows: Rows) -> Features:
    """Fewer where rows contain very many of them. Slots are independent, so the first ones are a smaller reservoir."""
    features, slots = Features.of(sample), sample.reservoir.slots
    probed = rows.take(np.linspace(0, len(rows) - 1, _PROBED_ROWS).astype(np.int64))
    count = sample.settings.k
    while slots and count > 1 and features.matrix(probed).nnz * len(rows) > _MOST_MATCHES * _PROBED_ROWS:
        count //= 2
        features = replace(features, patterns=count_distinct(slots.at(np.arange(count)).contents())[0])
    return features
