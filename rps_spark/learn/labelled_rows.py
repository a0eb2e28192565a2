"""Rows as a classifier meets them, and the tasks that apply a model where they lie, with no scikit-learn there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator

from rps_spark.learn.plan import UNLABELLED
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.reading.values.vocabulary import where
from rps_spark.sampling.randomness import Stage
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import Listing, Task
from rps_spark.writing.spelling import concat, json_lists, json_values

if TYPE_CHECKING:
    from rps_spark.learn.learner import Learner

TRAINING_ROWS = 20_000


@dataclass(frozen=True)
class LabelledRows:
    """Good rows, with what runs beside them. A null label is no label."""

    rows: Rows
    labels: pa.Array
    ids: pa.Array
    times: Floats
    log_weights: Floats

    @staticmethod
    def concatenate(parts: Sequence["LabelledRows"]) -> "LabelledRows":
        nothing = LabelledRows(no_rows(), *[pa.array([], pa.string())] * 2, *[np.empty(0)] * 2)
        parts = [part for part in parts if len(part)] or [nothing]
        return LabelledRows(
            concatenate([part.rows for part in parts]),
            *(pa.concat_arrays([getattr(part, name) for part in parts]) for name in ("labels", "ids")),
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "log_weights")),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def count_right(self, predicted: Ints, labels: Sequence[str]) -> int:
        """`predicted` are places in `labels`."""
        return int(pc.equal(pa.array(labels, pa.string()).take(predicted), self.labels).true_count)

    def take(self, indexes: Ints) -> "LabelledRows":
        return LabelledRows(
            self.rows.take(indexes),
            self.labels.take(indexes),
            self.ids.take(indexes),
            self.times[indexes],
            self.log_weights[indexes],
        )


class Labelling(Listing[LabelledRows]):
    """A model learns batch after batch, so it needs the rows in their order."""

    weighs = True
    in_order = True

    def of(self, chunk: CheckedRows) -> LabelledRows:
        parsed, count = chunk.parsed, len(chunk.indexes)
        labels, ids = (
            pa.nulls(count, pa.string()) if column is None else column.take(chunk.indexes)
            for column in (parsed.labels, parsed.keys)
        )
        times = np.zeros(count) if parsed.times is None else parsed.times[chunk.indexes]
        return LabelledRows(
            chunk.rows, pc.if_else(pc.equal(labels, UNLABELLED), None, labels), ids, times, chunk.log_weights
        )


def in_batches(parts: Iterable[LabelledRows], size: int) -> Iterator[LabelledRows]:
    """The same rows, `size` at a time."""
    held: list[LabelledRows] = []
    for part in parts:
        first = 0
        while len(part) - first >= (missing := size - sum(map(len, held))):
            yield LabelledRows.concatenate([*held, part.take(np.arange(first, first + missing))])
            held, first = [], first + missing
        if first < len(part):
            held.append(part.take(np.arange(first, len(part))))
    if held:
        yield LabelledRows.concatenate(held)


def prediction_lines(labelled: LabelledRows, predicted: Ints | None, labels: Sequence[Any], batch: int) -> pa.Array:
    """Without their line ends. The prediction is null until something has been learnt."""
    predictions = pa.nulls(len(labelled), pa.string()) if predicted is None else pa.array(labels).take(predicted)
    name = "items" if labelled.rows.step_starts is None else "sequence"
    return concat(
        f'{{"batch": {batch}, "id": ',
        json_values(labelled.ids),
        ', "label": ',
        json_values(labelled.labels),
        ', "prediction": ',
        json_values(predictions),
        f', "{name}": ',
        json_lists(labelled.rows),
        "}",
    )


class Predicting(Listing[pa.Table]):
    # Rows are weighed again, so that those left out are those that the sampler left out.
    weighs, schema = True, pa.schema({"value": pa.string()})

    def __init__(self, learner: "Learner") -> None:
        self.vote, self.labels, self.batch = learner.vote, learner.labels, learner.record.batches

    def of(self, chunk: CheckedRows) -> pa.Table:
        predicted = self.vote.predict(chunk.rows) if self.vote else None
        return pa.table({"value": prediction_lines(Labelling().of(chunk), predicted, self.labels, self.batch)})


class Score(NamedTuple):
    kept: list[LabelledRows]
    rows: int = 0
    right: int = 0


class Scoring(Task[Score, tuple[LabelledRows, float | None]]):
    """About TRAINING_ROWS of the labelled rows at most, and the accuracy over all of them."""

    weighs, is_small, stage = True, True, Stage.THINNING

    def __init__(self, learner: "Learner", batch_rows: int) -> None:
        self.vote, self.labels, self.batch = learner.vote, learner.labels, learner.record.batches
        self.share = TRAINING_ROWS / max(batch_rows, 1)

    def start(self) -> Score:
        return Score([])

    def add(self, total: Score, chunk: CheckedRows, rng: Generator) -> Score:
        labelled, right = Labelling().of(chunk), 0
        labelled = labelled.take(where(labelled.labels.is_valid()))
        if self.vote:
            right = labelled.count_right(self.vote.predict(labelled.rows), self.labels)
        kept = labelled.take(np.flatnonzero(rng.random(len(labelled)) < self.share))
        return self.merge(total, Score([LabelledRows.concatenate([kept])], len(labelled), right), rng)

    def merge(self, total: Score, other: Score, rng: Generator) -> Score:
        return Score(total.kept + other.kept, total.rows + other.rows, total.right + other.right)

    def finish(self, total: Score, tally: Tally) -> tuple[LabelledRows, float | None]:
        return LabelledRows.concatenate(total.kept), total.right / total.rows if self.vote and total.rows else None
