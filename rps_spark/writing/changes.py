"""Findings of changes, as people read them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Floats
from rps_spark.phrases import counted
from rps_spark.writing.pattern_table import PatternTable

_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_LINE = 14
# Scores go by the square roots of counts, so a halving shows in 1 / (1 - sqrt(1/2)) ** 2 times a new pattern's rows.
_HALVED_OVER_NEW = 12


def sparkline(values: Floats) -> str:
    """Draw some values in a line of text, with a gap for a NaN. Zero is the lowest bar, unless all lie far from it.

    >>> sparkline(np.array([0, 4, np.nan, 7]))
    '▁▅ █'
    """
    known = values[np.isfinite(values)]
    low, high = known.min(initial=np.inf), known.max(initial=-np.inf)
    low = 0 if 0 < low < 0.75 * high else low
    heights = np.rint((values - low) / (high - low or 1) * (len(_BARS) - 1))
    return "".join(_BARS[int(height)] if np.isfinite(height) else " " for height in heights)


def for_people(table: PatternTable, periods: Sequence[int], histories: Sequence[Floats]) -> PatternTable:
    """Give each finding a line of its history, and put the latest periods first."""
    lines = pa.array([sparkline(history[-_LONGEST_LINE:]) for history in histories], pa.string())
    table = replace(table, figures=table.figures.append_column("history", lines))
    return table.take(np.argsort(-np.array(periods, np.int64), kind="stable"))


def judging_text(summary: Mapping[str, Any]) -> str:
    """Say how many periods were judged, and how small a change a state's kept rows could have shown."""
    text = f"judged {counted(summary['judged_periods'], 'period')} of {summary['period']}"
    least = summary.get("least_visible_rows")
    if not least:
        return text
    return (
        f"{text} from kept rows, which can show a new pattern of about {counted(least, 'row')}, and the halving of one "
        f"of about {_HALVED_OVER_NEW * least:,}"
    )
