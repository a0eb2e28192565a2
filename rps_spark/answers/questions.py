"""What the questions about patterns share: their checks, and the form of their answers."""

import numbers
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.mining.advice import one_hot_warnings
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Goal, Score
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns import limits
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.tally import Tally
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
        summary["warnings"] += _lookalikes_in(groups) + one_hot_warnings(groups)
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


def why_none(rows: Population, contains: Sequence[str], wanted: str) -> str:
    """Explain an empty answer. `wanted` completes "there is no"."""
    if rows.digest.size:
        return f"nothing was found: there is no {wanted}."
    items = " and ".join(map(repr, contains))
    names_a_range = any("<" in item or ">" in item for item in contains)
    if names_a_range and isinstance(rows, KeptPopulation) and rows.tally.cuts:
        return (
            f"no kept row has {items}. A state has only the ranges that it was cut into, "
            f"which its summary lists. For another range, give a condition with {option('where')}."
        )
    if contains:
        return f"no row has {items}. Spell each item as rps top prints it."
    return "there are no rows."


def shown(patterns: Rows, rows: Population) -> Rows:
    """Return patterns as they are shown: with the display names of `rows`, and each step's items in order."""
    return canonical(with_names(patterns, rows.tally.names))
