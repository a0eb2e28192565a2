"""What the questions about patterns share: their checks, and the form of their answers."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.mining.advice import zeros_of_one_hot
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Goal, Score
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns import limits
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import as_own_items
from rps_spark.values.item_names import with_names
from rps_spark.writing.lookalikes import lookalikes
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd


class Answer(NamedTuple):
    """The patterns that a question found, and a summary with its warnings."""

    table: PatternTable
    summary: dict[str, Any]
    tally: Tally = Tally()
    """That of all the rows that were asked."""

    @staticmethod
    def of(table: PatternTable, groups: Sequence[Population], warnings: Iterable[str], /, **facts: Any) -> "Answer":
        """Summarize what was found in the first of the `groups`. `facts` add to the summary, or replace its entries."""
        rows = groups[0]
        summary: dict[str, Any] = {"patterns": len(table), **rows.tally.row_counts()}
        if isinstance(rows, KeptPopulation):
            summary["kept_rows"] = rows.kept_rows
            summary |= {"late_rows": rows.tally.late_rows, **rows.tally.change_counts()}
        summary["exact"] = rows.is_exact
        summary["cuts"] = rows.tally.cuts
        summary.update(facts)
        summary["warnings"] = [*rows.tally.warnings(), *warnings]
        summary["warnings"] += _lookalikes_in(groups)
        return Answer(table, summary, rows.tally)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the table as a DataFrame, with the summary in its `attrs`."""
        frame = self.table.to_pandas()
        frame.attrs.update(self.summary)
        return frame


def _lookalikes_in(groups: Sequence[Population]) -> list[str]:
    vocabularies = [rows.digest.items() for rows in groups]
    words = [items for items in vocabularies if items.type == pa.string()]
    return lookalikes(pa.concat_arrays(words).unique()) if words else []


def checked_count(n: object, most: int = limits.MAX_RESULTS) -> int:
    """Return the number of results that is asked for, if it is a whole number from 1 to `most`."""
    if not isinstance(n, numbers.Integral) or isinstance(n, bool) or not 1 <= int(n) <= most:
        raise InputError(f"{option('n')} must be a whole number from 1 to {most:,}, not {n!r}.")
    return int(n)


def check_room(required: int, settings: Settings) -> None:
    """Refuse more `required` items than a pattern may have."""
    if required > settings.max_norm:
        raise InputError(
            f"{option('contains')} names {required} items, more than {option('max_norm', settings.max_norm)}. Raise "
            f"{option('max_norm')}."
        )


def goal_for(score: Score, settings: Settings, rows: Population, closed: bool = False) -> Goal:
    # The settings' limit may be infinite, and the kernels need a whole number.
    max_norm = int(min(settings.max_norm, limits.MAX_ROW_NORM))
    return Goal(score, settings.min_norm, max_norm, rows.are_sequences, closed)


def useless_items(groups: Sequence[Population], read_as: InputSchema, asked: InputSchema) -> pa.Array:
    """Return the zeros of a one-hot table, unless the question names one or keeps them as categories."""
    zeros = zeros_of_one_hot(groups, read_as)
    named = as_own_items(asked.asked_items, read_as) if len(zeros) else ()
    return zeros[:0] if asked.plain.categories or not set(named).isdisjoint(zeros.to_pylist()) else zeros


def why_none(rows: Population, contains: Sequence[str], wanted: str) -> str:
    """Explain an empty answer. `wanted` completes "there is no"."""
    if rows.digest.size:
        return f"nothing was found{'' if rows.is_exact else ' in the kept rows'}: there is no {wanted}."
    items = " and ".join(map(repr, contains))
    names_a_range = any("<" in item or ">" in item for item in contains)
    if names_a_range and isinstance(rows, KeptPopulation) and rows.tally.cuts:
        return (
            f"no kept row has {items}. A state has only the ranges that it was cut into, "
            f"which its summary lists. For another range, give a condition with {option('where')}."
        )
    if contains:
        return f"{none_has(rows, items)} Spell each item as rps top prints it."
    return "there are no rows." if rows.is_exact else none_has(rows, "what is asked for")


def none_has(rows: Population, what: str, verb: str = "has") -> str:
    """Say that no row has something, or if only some rows were kept, how many of all may have it."""
    if rows.is_exact or not isinstance(rows, KeptPopulation):
        return f"no row {verb} {what}."
    _, most = rows.estimator.size_interval(np.empty(0, np.int64))
    return f"no kept row {verb} {what}, though up to {math.ceil(most):,} of all the rows may. The input has the answer."


def shown(patterns: Rows, rows: Population) -> Rows:
    """Return patterns as they are shown: with the display names of `rows`, and each step's items in order."""
    return canonical(with_names(patterns, rows.tally.names))
