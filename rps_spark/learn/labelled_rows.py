"""Rows as a classifier meets them. Executors use this module, so it needs no scikit-learn."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.learn.plan import UNLABELLED
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.task import MapTask
from rps_spark.values.vocabulary import flags

TRAINING_ROWS = 20_000
"""About how many of a batch's labelled rows executors send to the driver, at most."""


@dataclass(frozen=True)
class LabelledRows:
    """Good rows, with a label, an id, a time and a weight for each. A null label is no label."""

    rows: Rows
    labels: pa.Array
    ids: pa.Array
    times: Floats
    log_weights: Floats

    @staticmethod
    def of(chunk: CheckedRows) -> "LabelledRows":
        """Take the good rows of a chunk that has been weighed."""
        parsed = chunk.parsed
        nulls = pa.nulls(len(chunk.indexes), pa.string())
        labels = nulls if parsed.labels is None else parsed.labels.take(chunk.indexes)
        return LabelledRows(
            rows=chunk.rows,
            labels=pc.if_else(pc.equal(labels, UNLABELLED), None, labels),
            ids=nulls if parsed.ids is None else parsed.ids.take(chunk.indexes),
            times=np.zeros(len(chunk.indexes)) if parsed.times is None else parsed.times[chunk.indexes],
            log_weights=chunk.log_weights,
        )

    @staticmethod
    def concatenate(parts: Sequence["LabelledRows"]) -> "LabelledRows":
        parts = [part for part in parts if len(part)]
        if not parts:
            no_texts = pa.array([], pa.string())
            parts = [LabelledRows(no_rows(), no_texts, no_texts, np.empty(0), np.empty(0))]
        return LabelledRows(
            rows=concatenate([part.rows for part in parts]),
            labels=pa.concat_arrays([part.labels for part in parts]),
            ids=pa.concat_arrays([part.ids for part in parts]),
            times=np.concatenate([part.times for part in parts]),
            log_weights=np.concatenate([part.log_weights for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_label(self) -> Flags:
        """Whether each row has a label."""
        return flags(self.labels.is_valid())

    @property
    def label_count(self) -> int:
        """How many rows have a label."""
        return len(self.labels) - int(self.labels.null_count)

    def take(self, indexes: Ints) -> "LabelledRows":
        return LabelledRows(
            self.rows.take(indexes),
            self.labels.take(indexes),
            self.ids.take(indexes),
            self.times[indexes],
            self.log_weights[indexes],
        )

    def compacted(self) -> "LabelledRows":
        """Return the rows without their chunk's other items, for the trip to the driver."""
        return LabelledRows.concatenate([self])


class Labelling(MapTask[LabelledRows]):
    """Lists the rows of each chunk. A model learns batch after batch, so it needs them in their order."""

    weighs = True
    in_order = True

    def of(self, chunk: CheckedRows) -> LabelledRows:
        return LabelledRows.of(chunk)


def in_batches(parts: Iterable[LabelledRows], size: int) -> Iterator[LabelledRows]:
    """Give the same rows, `size` at a time. The last batch may be smaller."""
    held: list[LabelledRows] = []
    missing = size
    for part in parts:
        start = 0
        while start < len(part):
            end = min(start + missing, len(part))
            held.append(part.take(np.arange(start, end)))
            missing -= end - start
            start = end
            if not missing:
                yield LabelledRows.concatenate(held)
                held = []
                missing = size
    if held:
        yield LabelledRows.concatenate(held)
