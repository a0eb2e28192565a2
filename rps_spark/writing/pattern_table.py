"""Distinct patterns with their figures: what every output is made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns import sequences
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.rows import Instances
from rps_spark.reading.text.item_names import with_names
from rps_spark.reading.values.numbers import is_number
from rps_spark.sampling.advice import advice
from rps_spark.sampling.estimates import estimate
from rps_spark.sampling.sample import Sample
from rps_spark.writing.lookalikes import lookalikes


@dataclass(frozen=True)
class PatternTable:
    patterns: Instances
    figures: pa.Table

    def __len__(self) -> int:
        return len(self.patterns)

    @property
    def column(self) -> str:
        return "items" if self.patterns.step_starts is None else "sequence"

    @property
    def counts(self) -> Ints | None:
        """How many slots each pattern holds; a file from elsewhere may not say."""
        column = self.figures.column("count") if "count" in self.figures.column_names else None
        return column.to_numpy() if column is not None and is_number(column.type) and not column.null_count else None

    def take(self, rows: Ints) -> "PatternTable":
        if not self.figures.num_columns:
            return PatternTable(self.patterns.take(rows), self.figures)
        return PatternTable(self.patterns.take(rows), self.figures.take(rows))

    def to_arrow(self) -> pa.Table:
        figures = dict(zip(self.figures.column_names, self.figures.columns, strict=True))
        return pa.table({self.column: self.patterns.to_arrow(), **figures})


def no_patterns(are_sequences: bool) -> Instances:
    step_starts = np.empty(0, np.bool_) if are_sequences else None
    return Instances(np.zeros(1, np.int64), np.empty(0, np.int32), pa.array([], pa.string()), None, step_starts)


def tabulate(sample: Sample) -> PatternTable:
    """Most drawn first, and ties in the order of their items."""
    slots, k = sample.reservoir.slots, sample.settings.k
    if slots is None:
        patterns, counts = no_patterns(sample.tally.language == sequences.NAME), np.empty(0, np.int64)
    else:
        patterns, counts = count_distinct(with_names(slots.contents(), sample.tally.names))
    bounds = estimate(counts, patterns.norms, k, sample.reservoir.mass.log_total, sample.measure)
    figures = {"norm": patterns.norms, "count": counts, "share": counts / k}
    for name, values in zip(("estimate", "low", "high"), bounds, strict=True):
        figures[name] = pa.array(values, mask=np.isinf(values))
    return PatternTable(patterns, pa.table(figures))


def full_summary(sample: Sample, table: PatternTable) -> dict[str, Any]:
    warnings = advice(sample, table.figures.column("count").to_numpy()) + lookalikes(table.patterns.vocabulary)
    return {**sample.summary(), "warnings": warnings}
