"""Filter and sort patterns."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.writing.pattern_table import PatternTable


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
    for item in contains:
        positions = np.flatnonzero(patterns.codes == pc.index(words, item.strip()).as_py())
        wanted &= np.isin(np.arange(len(table)), np.searchsorted(patterns.offsets, positions, side="right") - 1)
    rows = np.flatnonzero(wanted)
    if sort:
        rows = rows[pc.array_sort_indices(table.figures.column(sort).take(rows), order="descending").to_numpy()]
    return table.take(rows[:top])
