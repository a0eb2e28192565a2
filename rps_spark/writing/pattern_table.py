"""Distinct patterns with their figures: what every output is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.items import count_missing
from rps_spark.patterns.rows import Rows, no_rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.reading.text.item_names import with_names
from rps_spark.reading.values.numbers import is_number
from rps_spark.sampling.advice import advice
from rps_spark.sampling.estimates import Estimates, from_counts
from rps_spark.sampling.sample import Sample
from rps_spark.writing.lookalikes import lookalikes

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PatternTable:
    patterns: Rows
    figures: pa.Table

    def __len__(self) -> int:
        return len(self.patterns)

    @property
    def holds_rules(self) -> bool:
        return self.figures.column_names[:4] == ["consequent", "support", "confidence", "lift"]

    @property
    def holds_differences(self) -> bool:
        names, figures = ("share", "other_share", "difference", "p_value"), self.figures
        return all(
            name in figures.column_names and is_number(figures[name].type) and not figures[name].null_count
            for name in names
        )

    @property
    def column(self) -> str:
        if self.holds_rules:
            return "antecedent"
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

    def to_pandas(self) -> "pd.DataFrame":
        """With lists, where Arrow would give arrays."""
        frame = self.figures.to_pandas()
        frame.insert(0, self.column, self.patterns.to_arrow().to_pylist())
        return frame.assign(consequent=self.figures["consequent"].to_pylist()) if self.holds_rules else frame


def tabulate(sample: Sample) -> PatternTable:
    """Most drawn first, and ties in the order of their items."""
    slots, k = sample.reservoir.slots, sample.settings.k
    if slots is None:
        patterns, counts = no_rows(sample.tally.language == sequences.NAME), np.empty(0, np.int64)
        by_id = patterns
    else:
        drawn = slots.contents()
        named = with_names(drawn, sample.tally.names)
        patterns, counts = count_distinct(named)
        by_id = replace(patterns, vocabulary=drawn.vocabulary.take(pc.index_in(patterns.vocabulary, named.vocabulary)))
    if len(patterns) and (estimator := sample.estimator(sample.measure.uses_utilities)):
        bounds = estimator.estimates(by_id)
    else:
        bounds = from_counts(counts, patterns.norms, k, sample.reservoir.mass.log_total, sample.measure)
    figures = {"norm": patterns.norms, "count": counts, "share": counts / k}
    for name, values in bounds._asdict().items():
        figures[name] = pa.array(values, mask=np.isinf(values))
    return PatternTable(patterns, pa.table(figures))


def full_summary(sample: Sample, table: PatternTable) -> dict[str, Any]:
    counts, *bounds = (table.figures.column(name).to_numpy() for name in ("count", *Estimates._fields))
    warnings = advice(sample, counts, Estimates(*bounds)) + lookalikes(table.patterns.vocabulary)
    return {**sample.summary(), "warnings": warnings}


def ranking_of(table: PatternTable, sample: Sample | None) -> str | None:
    """The column by which people should see the patterns. From counts, long ones have wild estimates under decay."""
    if sample:
        return "estimate" if sample.kept is not None else None
    return "estimate" if has_sound_estimates(table) and "support" not in table.figures.column_names else None


def has_sound_estimates(table: PatternTable) -> bool:
    """Whether those of a patterns file are exact, or say more than its counts do, as those from kept rows do."""
    names, figures = ["norm", "count", *Estimates._fields], table.figures
    if not all(name in figures.column_names and is_number(figures.column(name).type) for name in names):
        return False
    kinds, finer_kinds = (len(figures.group_by(names[:size]).aggregate([])) for size in (2, 3))
    return finer_kinds > kinds or np.allclose(figures.column("low").to_numpy(), figures.column("high").to_numpy())


def select(
    table: PatternTable,
    contains: Sequence[str] = (),
    min_norm: int | None = None,
    max_norm: float | None = None,
    sort: str | None = None,
    top: int | None = None,
) -> PatternTable:
    patterns = table.patterns
    wanted = (patterns.norms >= (min_norm or 0)) & (patterns.norms <= (np.inf if max_norm is None else max_norm))
    words = patterns.vocabulary.cast(pa.string())
    codes = [pc.index(words, item.strip()).as_py() for item in contains]
    wanted &= count_missing(patterns.offsets, patterns.codes, codes) == 0
    rows = np.flatnonzero(wanted)
    if sort:
        rows = rows[pc.array_sort_indices(table.figures.column(sort).take(rows), order="descending").to_numpy()]
    return table.take(rows[:top])
