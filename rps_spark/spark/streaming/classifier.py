"""The online classifier on Spark. Executors match and predict; the driver trains on a bounded number of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.learn import storage
from rps_spark.learn.labelled_rows import Rows, prediction_lines
from rps_spark.learn.learner import Learner
from rps_spark.learn.plan import Plan
from rps_spark.local.engine import Keep
from rps_spark.reading.values.vocabulary import where
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.tally import Tally
from rps_spark.spark.bad_rows import all_bad_rows, naming_bad_rows, take_piece
from rps_spark.spark.passes import Piece, Source, map_records
from rps_spark.spark.sources.scans import block_id, this_partition
from rps_spark.spark.streaming.batch_sink import Step
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import batch_name
from rps_spark.tasks.options import Job

TRAINING_ROWS = 20_000
_PARTS = pa.schema({"source": pa.string(), "start": pa.int64(), "part": pa.int64(), "payload": pa.binary()})


@dataclass
class ClassifyingStep(Step):
    """The model lives in the snapshot, so it moves on exactly when the reservoir does."""

    plan: Plan = field(default_factory=Plan)
    predictions: str | None = None

    def advance(self, source: Source, job: Job, batch_id: int) -> Snapshot:
        learner = storage.decode(self.snapshot.model) if self.snapshot.model else Learner(self.plan)
        # The new reservoir is made first, so that a bad row stops everything; the learner has not seen it.
        snapshot = super().advance(source, job, batch_id)
        source = source.without_places()
        if self.predictions:
            _write_predictions(source, job, learner, f"{self.predictions}/batch-{batch_name(batch_id)}")
        rows, accuracy = _labelled_rows(source, job, learner, snapshot.sample.history[-1]["rows"])
        learner.observe(rows.instances, rows.labels, learner.predict(rows.instances), snapshot.sample, accuracy)
        *earlier, entry = snapshot.sample.history
        sample = replace(snapshot.sample, history=(*earlier, {**entry, "accuracy": accuracy}))
        return replace(snapshot, sample=sample, model=storage.encode(learner))

    def own_summary(self) -> dict[str, Any]:
        return storage.decode(self.snapshot.model).summary() if self.snapshot.model else {}


def _rows_of(pieces: Iterator[Piece], job: Job) -> Iterator[Rows]:
    # Weighed again, so that the rows left out are those that the sampler left out.
    return (Rows.of(taken) for piece in pieces if (taken := take_piece(piece, job)[0]) and len(taken.rows))


def _write_predictions(source: Source, job: Job, learner: Learner, folder: str) -> None:
    predictor, labels, batch = learner.predictor, learner.labels, learner.record.batches

    def predict(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        for rows in _rows_of(pieces, job):
            predicted = predictor.predict(rows.instances) if predictor else None
            yield pa.table({"value": prediction_lines(rows, predicted, labels, batch)})

    # A replayed batch replaces its own folder, so no row is there twice.
    map_records(source, predict, pa.schema({"value": pa.string()})).write.mode("overwrite").text(folder)


def _labelled_rows(source: Source, job: Job, learner: Learner, total: int) -> tuple[Rows, float | None]:
    """About TRAINING_ROWS of them at most, and the accuracy over all of them."""
    predictor, labels, batch, share = (
        learner.predictor,
        learner.labels,
        learner.record.batches,
        TRAINING_ROWS / max(total, 1),
    )

    def score(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        rng = generator(job.settings.seed, batch, Stage.THINNING, this_partition())
        for rows in _rows_of(pieces, job):
            rows = rows.take(where(rows.labels.is_valid()))
            guesses = pa.array(labels, pa.string()).take(predictor.predict(rows.instances)) if predictor else None
            counts = {"rows": len(rows), "right": 0 if guesses is None else pc.equal(guesses, rows.labels).true_count}
            yield _part(
                "", 0, this_partition(), rows.take(np.flatnonzero(rng.random(len(rows)) < share)).packed(counts)
            )

    parts = [Rows.unpacked(bytes(row.payload)) for row in map_records(source, score, _PARTS).collect()]
    scored, right = (sum(counts[name] for _, counts in parts) for name in ("rows", "right"))
    return Rows.joined([rows for rows, _ in parts]), right / scored if predictor and scored else None


def _part(source: str, start: int, part: int, payload: bytes) -> pa.Table:
    return pa.table([[source], [start], [part], [payload]], schema=_PARTS)


def rows_in_order(source: Source, job: Job, keep: Keep) -> Iterator[tuple[Rows, Tally]]:
    """Bounded input, parsed on executors. A model learns batch after batch, so all rows come to the driver."""

    def parse(pieces: Iterator[Piece]) -> Iterator[pa.Table]:
        for index, piece in enumerate(pieces):
            taken, tally = take_piece(piece, job)
            assert taken
            yield _part(
                piece.origin.source, piece.start, block_id(this_partition(), index), Rows.of(taken).packed(vars(tally))
            )

    bad_rows = 0
    with naming_bad_rows(source, job):
        for row in map_records(source, parse, _PARTS).orderBy("source", "start", "part").toLocalIterator():
            rows, tally = Rows.unpacked(bytes(row.payload))
            bad_rows += tally["bad_rows"]
            yield rows, Tally(**tally)
    for bad_row in all_bad_rows(source, job) if bad_rows else ():
        keep(bad_row)
