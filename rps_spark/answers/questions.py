"""What the questions about patterns share: their checks, and the form of their answers."""

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from rps_spark.errors import InputError
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Goal, Score
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns import limits
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows
from rps_spark.reading.text.item_names import with_names
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd


class Answer(NamedTuple):
    table: PatternTable
    summary: dict[str, Any]

    @staticmethod
    def of(table: PatternTable, rows: Population, warnings: Iterable[str], /, **facts: Any) -> "Answer":
        summary: dict[str, Any] = {"patterns": len(table), **rows.tally.row_counts()}
        if isinstance(rows, KeptPopulation):
            summary["kept_rows"] = rows.kept_rows
        summary |= {"exact": rows.is_exact, "cuts": rows.tally.cuts, **facts}
        summary["warnings"] = [*rows.tally.exclusion_warnings(), *warnings]
        return Answer(table, summary)

    def to_pandas(self) -> "pd.DataFrame":
        """With the summary in its `attrs`."""
        frame = self.table.to_pandas()
        frame.attrs.update(self.summary)
        return frame


def checked_count(n: object, most: int = limits.MAX_RESULTS) -> int:
    if not isinstance(n, numbers.Integral) or isinstance(n, bool) or not 1 <= int(n) <= most:
        raise InputError(f"{option('n')} must be a whole number from 1 to {most:,}, not {n!r}.")
    return int(n)


def check_room(required: int, settings: Settings) -> None:
    if required > settings.max_norm:
        raise InputError(
            f"{option('contains')} names {required} items, more than {option('max_norm', settings.max_norm)}. Raise "
            f"{option('max_norm')}."
        )


def goal_for(score: Score, settings: Settings, rows: Population, closed: bool = False) -> Goal:
    return Goal(score, settings.min_norm, int(min(settings.max_norm, limits.MAX_ROW_NORM)), rows.are_sequences, closed)


def shown(patterns: Rows, rows: Population) -> Rows:
    return canonical(with_names(patterns, rows.tally.names))
