"""Exact supports and utilities of given patterns. Both engines add them up this way."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching import Matcher
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.checking import Taken
from rps_spark.writing.pattern_table import PatternTable


@dataclass(frozen=True)
class Supports:
    """Of some rows. Those of other rows add to them."""

    tally: Tally
    counts: Ints
    utilities: Floats | None = None

    @staticmethod
    def of(matcher: Matcher, taken: Taken) -> "Supports":
        counts, utilities = matcher.totals(taken.instances)
        return Supports(taken.tally, counts, None if taken.instances.utilities is None else utilities)

    @staticmethod
    def total(parts: Iterable["Supports"], patterns: int) -> "Supports":
        tally, counts, utilities = Tally(), np.zeros(patterns, np.int64), None
        for part in parts:
            tally, counts = tally + part.tally, counts + part.counts
            if part.utilities is not None:
                utilities = part.utilities + (0 if utilities is None else utilities)
        return Supports(tally, counts, utilities)

    def added_to(self, table: PatternTable) -> PatternTable:
        columns: dict[str, Any] = {name: table.figures.column(name) for name in table.figures.column_names}
        columns["support"] = self.counts
        # A utility from other rows would not belong beside these supports.
        columns.pop("utility", None)
        return PatternTable(
            table.patterns, pa.table(columns | ({} if self.utilities is None else {"utility": self.utilities}))
        )
