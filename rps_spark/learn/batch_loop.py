"""What happens to each batch of bounded input on the driver: it is predicted, sampled and learnt from."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rps_spark.errors import log
from rps_spark.learn.labelled_rows import LabelledRows
from rps_spark.learn.learner import Learner
from rps_spark.learn.predictor import Predictions
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.options import Options

Part = TypeVar("Part")


class BatchLoop:
    """A learner and the sample that gives it its features, which move on together."""

    def __init__(self, learner: Learner, options: Options) -> None:
        self.learner = learner
        self._options = options
        self._sample = Sample(options.settings)
        self._input_tally = Tally()
        self._has_warned = False

    def tallied(self, parts: Iterable[tuple[Part, Tally]]) -> Iterator[Part]:
        """Pass on the results of `Engine.each`, and add up their tallies."""
        for part, tally in parts:
            self._input_tally = self._input_tally.merge(tally)
            yield part

    def step(self, number: int, batch: LabelledRows) -> Predictions | None:
        """Predict a batch, sample it, and show it to the learner. Return what was predicted."""
        predictions = self.learner.predict(batch.rows)
        self._sample = self._sample_with(number, batch)
        # Batches with no row to learn from may have been passed over.
        self.learner.history.batches = number
        self.learner.observe(batch.rows, batch.labels, predictions, self._sample)
        self._warn()
        return predictions

    def whole_sample(self) -> Sample:
        """Return the sample, with the tally of the whole input."""
        late_rows = self._sample.tally.late_rows
        tally = replace(self._input_tally, rows=self._input_tally.rows - late_rows, late_rows=late_rows)
        return replace(self._sample, tally=tally)

    def _sample_with(self, number: int, batch: LabelledRows) -> Sample:
        settings = self._options.settings
        has_times = bool(self._options.schema.timing.time_col)
        if has_times:
            new = Arrivals(batch.rows, settings.steps_of(batch.times), batch.times, batch.labels)
        else:
            new = Arrivals(batch.rows, np.full(len(batch), float(number)), labels=batch.labels)
        # The language and the item type are the input's, and the counts are the batch's.
        tally = replace(
            self._input_tally, rows=len(batch), rows_read=len(batch), bad_rows=0, long_rows=0, filtered_rows=0
        )
        rng = generator(settings.seed, number, Stage.PARTITION)
        return replace(self._sample, updates=number).with_rows(new, batch.log_weights, tally, has_times, rng)

    def _warn(self) -> None:
        # Not only at the end, since a model for each of many labels takes very long.
        if not self._has_warned:
            for warning in self.learner.label_warnings():
                log.warning("%s", warning)
                self._has_warned = True
