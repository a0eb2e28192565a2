"""Evaluate an online classifier on bounded input: each batch is predicted before anything sees it."""

from collections.abc import Iterable
from typing import NamedTuple

from rps_spark.errors import InputError
from rps_spark.learn.batch_loop import BatchLoop
from rps_spark.learn.labelled_rows import LabelledRows, Labelling, in_batches
from rps_spark.learn.learner import Learner
from rps_spark.learn.on_executors import evaluate_on_executors
from rps_spark.learn.prediction_lines import Writer, prediction_bytes
from rps_spark.learn.preview import ENOUGH_ROWS, preview
from rps_spark.sampling.randomness import Stage, generator
from rps_spark.sampling.sample import Sample
from rps_spark.tasks.engine import Engine, OnSkipped

BATCH_SIZE = 1000
_FEWEST_BATCHES = 10


class Evaluation(NamedTuple):
    """The sample of all the rows, and the accuracy of each baseline if those were asked for."""

    sample: Sample
    baselines: dict[str, float] | None = None


def evaluate(
    engine: Engine,
    learner: Learner,
    batch_size: int | None,
    *,
    shuffle: bool | None,
    with_baselines: bool,
    write: Writer | None,
    on_skipped: OnSkipped,
) -> Evaluation:
    """Run the input through the sampler and the learner, which keeps the accuracies. A batch is a time step.

    `write` is given the predictions, in order. With no word on `shuffle`, input that is sorted by class is refused.
    """
    must_be_mixed = shuffle is None and not engine.options.schema.timing.time_col
    if must_be_mixed or batch_size is None:
        found = preview(engine)
        if must_be_mixed and found.is_sorted:
            raise InputError(
                "the input is sorted by class, so each batch would be predicted from other classes, or from its own "
                "alone. Give --shuffle, or --no-shuffle if rows really come in this order."
            )
        batch_size = batch_size or (BATCH_SIZE if found.rows >= ENOUGH_ROWS else max(found.rows // _FEWEST_BATCHES, 1))
    loop = BatchLoop(learner, engine.options)
    holds_all_rows = shuffle or with_baselines
    if engine.is_distributed and not holds_all_rows:
        return Evaluation(evaluate_on_executors(engine, loop, batch_size, write, on_skipped))

    seed = engine.options.settings.seed
    parts: Iterable[LabelledRows] = loop.tallied(engine.each(Labelling(), on_skipped))
    baselines = None
    if holds_all_rows:
        rows = LabelledRows.concatenate(list(parts))
        if with_baselines:
            from rps_spark.learn.baselines import baseline_accuracies

            baselines = baseline_accuracies(rows, seed)
        if shuffle:
            rows = rows.take(generator(seed, 0, Stage.SHUFFLE).permutation(len(rows)))
        parts = [rows]
    for number, batch in enumerate(in_batches(parts, batch_size)):
        predicted = loop.step(number, batch)
        if write:
            write(prediction_bytes(batch, predicted, learner.labels, number))
    return Evaluation(loop.whole_sample(), baselines)
