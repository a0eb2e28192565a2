"""Distinct patterns with their figures: what every output is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.items import count_missing
from rps_spark.patterns.rows import Rows, concatenate, no_rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.sampling.advice import advice
from rps_spark.sampling.estimates import Estimates, from_counts
from rps_spark.sampling.sample import Sample
from rps_spark.schema.keys import as_series
from rps_spark.values.conventions import Conventions
from rps_spark.values.item_names import with_names
from rps_spark.values.numbers import is_number
from rps_spark.values.spelling import spelled
from rps_spark.writing.lookalikes import lookalikes
from rps_spark.writing.spelling import iso_text

if TYPE_CHECKING:
    import pandas as pd

CAPTIONS = ("group", "others", "where", "metric_name")
"""The columns of a file of differences that say what was compared."""


class TableKind(Enum):
    """What a table lists, which says what figures it has."""

    PATTERNS = "any figures, or none"
    RULES = "consequent, support, confidence and lift, and perhaps more"
    DIFFERENCES = "share, other_share, difference and p_value, among others"
    METRIC = "metric, other_metric, contribution and p_value, among others"
    TREND = "rows and share, with a support or an estimate"
    CHANGES = "change, observed, expected and score"


@dataclass(frozen=True)
class PatternTable:
    """Patterns, and a table with a row of figures for each. A file from elsewhere may have any figures, or none."""

    patterns: Rows
    figures: pa.Table
    ranked_by: str | None = None
    """The figure by which a question has ranked them, if that is known."""
    keys: pa.Table | None = None
    """Under --by, the key that each belongs to. These columns come first in every output."""
    kind: TableKind = TableKind.PATTERNS
    times: pa.Table | None = None
    """The period or the date that each belongs to. These columns follow the keys."""
    is_damped: bool = False
    shows_rows: bool = False
    """Whether a comparison is printed with each group's rows."""

    def __len__(self) -> int:
        return len(self.patterns)

    @property
    def captions(self) -> dict[str, Any]:
        """What the first line says of the comparison that it comes from."""
        return {
            name: self.figures[name][0].as_py() for name in CAPTIONS if len(self) and name in self.figures.column_names
        }

    def with_captions(self, captions: Mapping[str, str | None]) -> "PatternTable":
        figures = self.figures
        for name, text in captions.items():
            figures = figures.append_column(name, pa.repeat(pa.scalar(text, pa.string()), len(self)))
        return replace(self, figures=figures)

    @property
    def column(self) -> str:
        """The name of the column of patterns in a file."""
        if self.kind is TableKind.RULES:
            return "antecedent"
        return "items" if self.patterns.step_starts is None else "sequence"

    @property
    def counts(self) -> Ints | None:
        """How many slots each pattern holds, or None if the table does not say."""
        return self.figures["count"].to_numpy() if self.has_only_numbers("count") else None

    def is_numeric(self, name: str) -> bool:
        """Tell whether there is such a figure, with a type of number."""
        return name in self.figures.column_names and is_number(self.figures[name].type)

    def has_only_numbers(self, name: str) -> bool:
        return self.is_numeric(name) and not self.figures[name].null_count

    def take(self, rows: Ints) -> "PatternTable":
        figures = self.figures.take(rows) if self.figures.num_columns else self.figures
        keys, times = (None if columns is None else columns.take(rows) for columns in (self.keys, self.times))
        return replace(self, patterns=self.patterns.take(rows), figures=figures, keys=keys, times=times)

    def key_columns(self, times_as_text: bool = False) -> dict[str, pa.Array]:
        """Return the columns of the keys and the times. A key with the name of another column gets `key_` before it."""
        keys, times = (pa.table({}) if columns is None else columns for columns in (self.keys, self.times))
        taken = {self.column, *self.figures.column_names, *times.column_names}
        names = [f"key_{name}" if name.casefold() in taken else name for name in keys.column_names]
        columns = {name: values.combine_chunks() for name, values in zip(names, keys.columns, strict=True)}
        for name in times.column_names:
            values = times[name].combine_chunks()
            columns[name] = iso_text(values) if times_as_text and pa.types.is_timestamp(values.type) else values
        return columns

    def to_arrow(self) -> pa.Table:
        figures = dict(zip(self.figures.column_names, self.figures.columns, strict=True))
        return pa.table({**self.key_columns(), self.column: self.patterns.to_arrow(), **figures})

    def to_pandas(self) -> "pd.DataFrame":
        """Return a DataFrame that holds patterns as lists, where Arrow would give arrays."""
        frame = self.figures.to_pandas()
        frame.insert(0, self.column, self.patterns.to_arrow().to_pylist())
        if self.kind is TableKind.RULES:
            frame["consequent"] = self.figures["consequent"].to_pylist()
        for place, (name, values) in enumerate(self.key_columns().items()):
            frame.insert(place, name, as_series(values))
        return frame


def refuse_keys(table: PatternTable, source: str) -> None:
    """Refuse the results of several keys where they would be taken for one."""
    if table.keys is not None and len(table.keys.group_by(table.keys.column_names).aggregate([])) > 1:
        raise InputError(f"{source} holds results for several keys, which would be mixed up. Give those of one key.")


def joined_by_key(tables: Sequence[PatternTable], keys: pa.Table) -> PatternTable:
    """Put one table after another, each under its row of `keys`. With no keys, one table gives the columns."""
    filled = [table for table in tables if len(table)] or tables[:1]
    figures = pa.concat_tables([table.figures for table in filled], promote_options="permissive")
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    patterns = concatenate([table.patterns for table in filled])
    return replace(filled[0], patterns=patterns, figures=figures, keys=keys.take(owners))


def tabulate(sample: Sample) -> PatternTable:
    """Return the distinct patterns of a sample with their estimates: the most drawn first, and ties by their items."""
    k = sample.settings.k
    patterns, by_id, counts = _distinct_patterns(sample)
    estimator = sample.estimator(sample.measure.uses_utilities) if len(patterns) else None
    if estimator:
        estimates = estimator.estimates(by_id)
    else:
        estimates = from_counts(counts, patterns.norms, k, sample.reservoir.mass.log_total, sample.measure)
    figures = {"norm": patterns.norms, "count": counts, "share": counts / k}
    for name, values in estimates._asdict().items():
        figures[name] = pa.array(values, mask=np.isinf(values))
    return PatternTable(patterns, pa.table(figures), is_damped=bool(sample.settings.rate))


def _distinct_patterns(sample: Sample) -> tuple[Rows, Rows, Ints]:
    """Return the slots' distinct patterns with display names, the same with the rows' own ids, and their counts."""
    slots = sample.reservoir.slots
    if slots is None:
        nothing = no_rows(sample.tally.language == sequences.NAME)
        return nothing, nothing, np.empty(0, np.int64)
    drawn = slots.contents()
    named = with_names(drawn, sample.tally.names)
    patterns, counts = count_distinct(named)
    ids = drawn.vocabulary.take(pc.index_in(patterns.vocabulary, named.vocabulary))
    return patterns, replace(patterns, vocabulary=ids), counts


def full_summary(sample: Sample, table: PatternTable) -> dict[str, Any]:
    """Return the sample's summary, with the warnings about its `table` of patterns."""
    counts = table.figures["count"].to_numpy()
    estimates = Estimates._make(table.figures[name].to_numpy() for name in Estimates._fields)
    warnings = advice(sample, counts, estimates) + lookalikes(table.patterns.vocabulary)
    return {**sample.summary(), "warnings": warnings}


def ranking_of(table: PatternTable, sample: Sample | None) -> str | None:
    """Return the figure by which to sort the patterns for people, or None to leave them in their order.

    Only estimates from kept rows serve. From counts alone, long patterns have wild ones under decay.
    """
    if sample:
        is_ranked = sample.kept is not None
    else:
        is_ranked = has_sound_estimates(table) and "support" not in table.figures.column_names
    return "estimate" if is_ranked else None


def has_sound_estimates(table: PatternTable) -> bool:
    """Tell whether the estimates in a patterns file are exact, or come from kept rows and not from its counts."""
    if not all(table.is_numeric(name) for name in ("norm", "count", *Estimates._fields)):
        return False
    figures = table.figures
    # Estimates from counts are in proportion to them, among the patterns of one norm.
    ratios = pa.table(
        {"norm": figures["norm"], "ratio": figures["estimate"].to_numpy() / np.maximum(figures["count"], 1)}
    )
    spans = ratios.group_by("norm").aggregate([("ratio", "min"), ("ratio", "max")])
    are_in_proportion = np.allclose(
        spans["ratio_min"].to_numpy(), spans["ratio_max"].to_numpy(), atol=0, equal_nan=True
    )
    return not are_in_proportion or np.allclose(figures["low"].to_numpy(), figures["high"].to_numpy())


def select(
    table: PatternTable,
    contains: Sequence[str] = (),
    min_norm: int | None = None,
    max_norm: float | None = None,
    sort: str | None = None,
    top: int | None = None,
) -> PatternTable:
    """Filter the patterns, `sort` them by a falling figure, and keep the `top` ones."""
    patterns = table.patterns
    words = patterns.vocabulary.cast(pa.string())
    required = [_code_of(item.strip(), words) for item in contains]
    is_wanted = count_missing(patterns.offsets, patterns.codes, required) == 0
    if min_norm is not None:
        is_wanted &= patterns.norms >= min_norm
    if max_norm is not None:
        is_wanted &= patterns.norms <= max_norm
    rows = np.flatnonzero(is_wanted)
    if sort:
        order = pc.array_sort_indices(table.figures[sort].take(rows), order="descending")
        rows = rows[order.to_numpy()]
    return table.take(rows[:top])


def _code_of(item: str, words: pa.Array) -> int:
    """Find an item as it is written, or else with its value in its one spelling. Return -1 if it is not there."""
    column, sign, value = item.rpartition("=")
    respelled = column + sign + spelled(pa.array([value]), Conventions())[0].as_py()
    code = pc.index(words, item).as_py()
    return int(code if code >= 0 else pc.index(words, respelled).as_py())


def one_way(table: PatternTable) -> PatternTable:
    """Keep the first of the rules that have the same items, for a reader. Any other table stays as it is."""
    if table.kind is not TableKind.RULES or table.patterns.step_starts is not None:
        return table
    rules = zip(table.patterns.to_arrow().to_pylist(), table.figures["consequent"].to_pylist(), strict=True)
    firsts: dict[frozenset[Any], int] = {}
    for place, (antecedent, consequent) in enumerate(rules):
        firsts.setdefault(frozenset([*antecedent, *consequent]), place)
    return table.take(np.array(list(firsts.values()), np.int64))
