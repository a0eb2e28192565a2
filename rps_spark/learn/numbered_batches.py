"""Tasks over bounded input that is cut into batches by counting its good rows, wherever those lie."""

import pickle
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.learn.label_counts import LabelCounts
from rps_spark.learn.labelled_rows import TRAINING_ROWS, LabelledRows
from rps_spark.learn.prediction_lines import prediction_bytes
from rps_spark.learn.predictor import Vote
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.sampling.batches import AnyBatch
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.sampling import Shortlisting, arrivals
from rps_spark.tasks.task import MapTask


class ChunkCount(NamedTuple):
    rows: int
    labelled: int


class Counting(MapTask[ChunkCount]):
    """Counts each chunk's good rows, and those of them that have a label."""

    weighs = True
    in_order = True

    def of(self, chunk: CheckedRows) -> ChunkCount:
        rows = LabelledRows.of(chunk)
        return ChunkCount(len(rows), rows.label_count)


@dataclass(frozen=True)
class Numbering:
    """Which batch each row is in, and how many of a batch's rows go to the driver."""

    batch_size: int
    rows_until: Ints
    labelled_until: Ints
    """These two are running totals over the chunks, from 0. Their shape is (chunks + 1,)."""

    @staticmethod
    def of(counts: Sequence[ChunkCount], batch_size: int) -> "Numbering":
        rows = np.cumsum([0, *(count.rows for count in counts)])
        labelled = np.cumsum([0, *(count.labelled for count in counts)])
        return Numbering(batch_size, rows, labelled)

    @property
    def batches(self) -> int:
        """How many batches there are. The last may be smaller."""
        return (int(self.rows_until[-1]) + self.batch_size - 1) // self.batch_size

    def batches_of(self, chunk: CheckedRows) -> Ints:
        """Return the batch of each of a chunk's good rows."""
        return chunk.positions // self.batch_size

    def sent_share(self, batches: Ints) -> Floats:
        """Return, for each of these batches, the share of its labelled rows that the driver is sent."""
        labelled = self._labelled_before(batches + 1) - self._labelled_before(batches)
        return TRAINING_ROWS / np.maximum(labelled, TRAINING_ROWS)

    @property
    def sends_unlabelled(self) -> bool:
        """Whether the rows with no label are so few that the driver is sent them too."""
        return bool(self.rows_until[-1] - self.labelled_until[-1] <= TRAINING_ROWS)

    @property
    def sends_all(self) -> bool:
        """Whether the driver is sent every row."""
        return self.sends_unlabelled and bool((self.sent_share(np.arange(self.batches)) == 1).all())

    def _labelled_before(self, batches: Ints) -> Floats:
        """Estimate how many labelled rows precede each batch, as if they were spread evenly within a chunk."""
        return np.interp(batches * self.batch_size, self.rows_until, self.labelled_until)


class BatchPart(NamedTuple):
    """The rows of one batch that lie in one chunk."""

    batch: int
    rows: LabelledRows


class TrainingRows(MapTask[list[BatchPart]]):
    """Picks the rows to learn from: about TRAINING_ROWS of each batch at most."""

    weighs = True
    in_order = True
    counts = Counted.GOOD_ROWS

    def __init__(self, numbering: Numbering, seed: int) -> None:
        self.numbering = numbering
        self.seed = seed

    def of(self, chunk: CheckedRows) -> list[BatchPart]:
        rows = LabelledRows.of(chunk)
        batches = self.numbering.batches_of(chunk)
        unlabelled_chance = 1.0 if self.numbering.sends_unlabelled else 0.0
        chances = np.where(rows.has_label, self.numbering.sent_share(batches), unlabelled_chance)
        # The last position gives each chunk a random stream of its own.
        rng = generator(self.seed, 0, Stage.THINNING, int(chunk.positions.max(initial=0)))
        sent = np.flatnonzero(rng.random(len(rows)) < chances)
        return [BatchPart(batch, rows.take(indexes).compacted()) for batch, indexes in _by_batch(sent, batches)]


class PredictedPart(NamedTuple):
    """The outcome of predicting the rows of one batch that lie in one chunk."""

    batch: int
    counts: LabelCounts
    lines: bytes


class _Model(NamedTuple):
    """All that it takes to predict. There is no vote before anything has been learnt."""

    vote: Vote | None
    labels: Sequence[Any]


def pack_model(vote: Vote | None, labels: Sequence[Any]) -> bytes:
    """Pickle a model by itself, so that an executor need open only those of its own batches."""
    return pickle.dumps(_Model(vote, labels), pickle.HIGHEST_PROTOCOL)


class BatchPredicting(MapTask[list[PredictedPart]]):
    """Predicts the batches before `until`, each by the latest of `models`, which are keyed by their first batch."""

    weighs = True
    in_order = True
    counts = Counted.GOOD_ROWS

    def __init__(self, numbering: Numbering, models: Mapping[int, bytes], until: int, with_lines: bool) -> None:
        self.numbering = numbering
        self.models = dict(models)
        self.first_batches = sorted(models)
        self.until = until
        self.with_lines = with_lines
        self._opened: dict[int, _Model] = {}

    def of(self, chunk: CheckedRows) -> list[PredictedPart]:
        rows = LabelledRows.of(chunk)
        batches = self.numbering.batches_of(chunk)
        wanted = (batches >= self.first_batches[0]) & (batches < self.until)
        if not self.with_lines:
            wanted &= rows.has_label
        parts = _by_batch(np.flatnonzero(wanted), batches)
        return [self._predict(batch, rows.take(indexes)) for batch, indexes in parts]

    def _predict(self, batch: int, rows: LabelledRows) -> PredictedPart:
        vote, labels = self._model_for(batch)
        predicted = vote.predict(rows.rows) if vote else None
        lines = prediction_bytes(rows, predicted, labels, batch) if self.with_lines else b""
        if predicted is None:
            return PredictedPart(batch, LabelCounts(), lines)
        return PredictedPart(batch, LabelCounts.of(rows.labels, predicted.labels, labels), lines)

    def _model_for(self, batch: int) -> _Model:
        """Open the model of a batch. Chunks come in order, so only the latest one is kept open."""
        first = self.first_batches[bisect_right(self.first_batches, batch) - 1]
        if first not in self._opened:
            self._opened = {first: pickle.loads(self.models[first])}
        return self._opened[first]


class NumberedShortlisting(Shortlisting):
    """Shortlists rows for the sample, with each batch as a time step unless the rows have times."""

    counts = Counted.GOOD_ROWS

    def __init__(self, sample: Sample, numbering: Numbering) -> None:
        super().__init__(sample, exact_ages=False)
        self.numbering = numbering

    def add(self, total: AnyBatch, chunk: CheckedRows, rng: Generator) -> AnyBatch:
        new = arrivals(chunk, self.settings)
        if chunk.times is None:
            new = new._replace(steps=self.numbering.batches_of(chunk).astype(np.float64))
        return total.add(new, chunk.log_weights, self.settings, rng)


def _by_batch(indexes: Ints, batches: Ints) -> Iterator[tuple[int, Ints]]:
    """Split rising indexes of rows by batch. `batches` has the batch of every row, in rising order."""
    numbers, starts = np.unique(batches[indexes], return_index=True)
    # With no index at all, np.split still gives one empty part.
    return zip(numbers.tolist(), np.split(indexes, starts[1:]), strict=False)
