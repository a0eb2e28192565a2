"""Tasks over bounded input that is cut into batches by counting its good rows, wherever those lie."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from rps_spark.learn.labelled_rows import TRAINING_ROWS, LabelledRows, Labelling, prediction_lines
from rps_spark.learn.predictor import Vote
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.reading.values.vocabulary import flags
from rps_spark.sampling.batches import AnyBatch
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.sampling import Shortlisting, arrivals
from rps_spark.tasks.task import Listing
from rps_spark.writing.spelling import as_bytes, concat


class ChunkCount(NamedTuple):
    rows: int
    labelled: int


class Counting(Listing[ChunkCount]):
    weighs = True
    in_order = True

    def of(self, chunk: CheckedRows) -> ChunkCount:
        labels = Labelling().of(chunk).labels
        return ChunkCount(len(labels), len(labels) - labels.null_count)


@dataclass(frozen=True)
class Numbering:
    """Which batch each row is in."""

    batch_size: int
    rows_until: Ints
    labelled_until: Ints
    """Running totals over the chunks, from 0."""

    @staticmethod
    def of(counts: Sequence[ChunkCount], batch_size: int) -> "Numbering":
        rows = np.cumsum([0, *(count.rows for count in counts)])
        labelled = np.cumsum([0, *(count.labelled for count in counts)])
        return Numbering(batch_size, rows, labelled)

    @property
    def batches(self) -> int:
        return -(-int(self.rows_until[-1]) // self.batch_size)

    def batches_of(self, chunk: CheckedRows) -> Ints:
        return chunk.positions // self.batch_size

    def labelled_share(self, batches: Ints) -> Floats:
        """Of the labelled rows of each of these, the share that the model learns from."""
        bounds = (
            np.interp(at * self.batch_size, self.rows_until, self.labelled_until) for at in (batches, batches + 1)
        )
        return np.asarray(TRAINING_ROWS / np.maximum(np.diff([*bounds], axis=0)[0], TRAINING_ROWS))

    @property
    def has_few_unlabelled(self) -> bool:
        return bool(self.rows_until[-1] - self.labelled_until[-1] <= TRAINING_ROWS)

    @property
    def sends_all(self) -> bool:
        """Whether the model is shown every row."""
        return self.has_few_unlabelled and bool((self.labelled_share(np.arange(self.batches)) == 1).all())


class Teaching(Listing[list[tuple[int, LabelledRows]]]):
    """The rows to learn from, by batch: about TRAINING_ROWS of each at most."""

    weighs = True
    in_order = True
    counts = Counted.GOOD_ROWS

    def __init__(self, numbering: Numbering, seed: int) -> None:
        self.numbering, self.seed = numbering, seed

    def of(self, chunk: CheckedRows) -> list[tuple[int, LabelledRows]]:
        rows, batches = Labelling().of(chunk), self.numbering.batches_of(chunk)
        shares = np.where(
            flags(rows.labels.is_valid()), self.numbering.labelled_share(batches), self.numbering.has_few_unlabelled
        )
        rng = generator(self.seed, 0, Stage.THINNING, int(chunk.positions.max(initial=0)))
        sent = np.flatnonzero(rng.random(len(rows)) < shares)
        return [(batch, LabelledRows.concatenate([rows.take(some)])) for batch, some in _by_batch(sent, batches[sent])]


class Verdict(NamedTuple):
    batch: int
    labelled: int
    right: int
    lines: bytes


def packed_model(vote: Vote | None, labels: Sequence[Any]) -> bytes:
    """For the trip to the executors, which open only those that they need."""
    return pickle.dumps((vote, labels), pickle.HIGHEST_PROTOCOL)


class Judging(Listing[list[Verdict]]):
    """Predict the batches before `until`, each by the latest of `models`, which are keyed by their first batch."""

    weighs = True
    in_order = True
    counts = Counted.GOOD_ROWS

    def __init__(self, numbering: Numbering, models: Mapping[int, bytes], until: int, with_lines: bool) -> None:
        self.numbering, self.models, self.until, self.with_lines = numbering, dict(models), until, with_lines

    def of(self, chunk: CheckedRows) -> list[Verdict]:
        rows, batches, firsts = Labelling().of(chunk), self.numbering.batches_of(chunk), np.array(list(self.models))
        wanted = (batches >= firsts[0]) & (batches < self.until) & (self.with_lines | flags(rows.labels.is_valid()))
        chosen, verdicts = np.flatnonzero(wanted), []
        for first, some in _by_batch(chosen, firsts[np.searchsorted(firsts, batches[chosen], "right") - 1]):
            vote, labels = pickle.loads(self.models[first])
            verdicts += [
                self._verdict(at, rows.take(part), vote, labels) for at, part in _by_batch(some, batches[some])
            ]
        return verdicts

    def _verdict(self, batch: int, rows: LabelledRows, vote: Vote | None, labels: Sequence[str]) -> Verdict:
        predicted = vote.predict(rows.rows) if vote else None
        lines = as_bytes(concat(prediction_lines(rows, predicted, labels, batch), "\n")) if self.with_lines else b""
        if predicted is None:
            return Verdict(batch, 0, 0, lines)
        return Verdict(batch, len(rows) - rows.labels.null_count, rows.count_right(predicted, labels), lines)


class NumberedShortlisting(Shortlisting):
    """Each batch is a time step."""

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
    """`batches` run beside `indexes`, in order."""
    numbers, starts = np.unique(batches, return_index=True)
    return zip(numbers.tolist(), np.split(indexes, starts[1:]), strict=False)
