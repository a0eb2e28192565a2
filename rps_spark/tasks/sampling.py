"""Sample a batch: its rows are shortlisted by weight, and the shortlist is merged into the sample."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns.deferred_rows import DeferredRows
from rps_spark.sampling.batches import AnyBatch, Batch
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.kept_rows import Arrivals
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.names import caseless
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.positions import Counted
from rps_spark.tasks.task import Task


class Shortlisting(Task[AnyBatch, tuple[AnyBatch, Tally]]):
    """Picks a row by weight for each slot, adds up the weight that these stand for, and chooses the rows to keep."""

    weighs = True
    takes_few_rows = True

    def __init__(self, sample: Sample, exact_ages: bool, keep_columns: Sequence[str] = (), draws: bool = True) -> None:
        # Not the sample itself, which would be sent to every executor.
        self.settings = sample.settings
        self.keep_columns = keep_columns
        self.batch = sample.updates
        self.rows_before = sample.tally.rows_read
        if self.settings.batch_size and (self.settings.rate or self.settings.window or exact_ages):
            self.counts = Counted.ROWS
        self.empty = sample.empty_batch()._replace(draws=draws)

    def start(self) -> AnyBatch:
        return self.empty

    def add(self, total: AnyBatch, chunk: CheckedRows, rng: Generator) -> AnyBatch:
        new = arrivals(chunk, self.settings, self.batch, self.rows_before)
        if total.kept is not None:
            new = new._replace(columns=columns_to_keep(chunk, self.keep_columns))
        return total.add(new, chunk.log_weights, self.settings, rng)

    def merge(self, total: AnyBatch, other: AnyBatch, rng: Generator) -> AnyBatch:
        return total.merge(other, self.settings, rng)

    def pruned(self, total: AnyBatch) -> AnyBatch:
        return total.pruned()

    def finish(self, total: AnyBatch, tally: Tally) -> tuple[AnyBatch, Tally]:
        if self.settings.batch_size and not self.counts and isinstance(total, Batch):
            total = total.without_steps()
        return total, tally


def arrivals(chunk: CheckedRows, settings: Settings, batch: int = 0, rows_before: int = 0) -> Arrivals:
    """Give a chunk's rows their time steps: from their times, from their positions, or else that of the batch."""
    if chunk.times is not None:
        steps = settings.steps_of(chunk.times)
    elif not settings.batch_size:
        steps = np.full(len(chunk.indexes), float(batch))
    elif len(chunk.positions):
        steps = ((rows_before + chunk.positions) // settings.batch_size).astype(np.float64)
    else:
        # The task has asked for no positions, so the steps do not matter to it.
        steps = np.zeros(len(chunk.indexes))
    return Arrivals(
        chunk.sized_rows, steps, chunk.times, chunk.labels, in_target=chunk.in_target, amounts=chunk.amounts
    )


def columns_to_keep(chunk: CheckedRows, wanted: Sequence[str]) -> KeptColumns | None:
    """Return a plain table's own columns and the `wanted` ones, for the rows that count."""
    if not len(chunk.indexes):
        return None
    columns = dict(chunk.parsed.cells)
    held = set(map(caseless, columns))
    for name in (name for name in wanted if caseless(name) not in held):
        values = chunk.parsed.columns[name]
        if pa.types.is_nested(values.type):
            raise InputError(
                f"{chunk.parsed.origin.source}: column {name!r} holds lists or objects, and {option('keep_columns')} "
                "takes single values. Name a field, as in user.country."
            )
        columns[name] = values
    rows = chunk.parsed.rows
    reader = rows.reader if isinstance(rows, DeferredRows) else None
    return KeptColumns((pa.table(columns),), chunk.indexes, reader) if columns else None


def with_batch(sample: Sample, engine: Engine, exact_ages: bool = True, on_skipped: OnSkipped = None) -> Sample:
    """Return `sample` with the engine's input in it. Without `exact_ages`, undamped rows may get no time steps."""
    schema = engine.options.schema
    batch, tally = engine.run(Shortlisting(sample, exact_ages, schema.selection.keep_columns), on_skipped)
    return sample.merge_batch(batch, tally, has_times=bool(schema.timing.time_col))
