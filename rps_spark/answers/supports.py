"""Which rows contain a pattern, and how many."""

import re
import warnings
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers.engines import open_data
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import batch_rows, is_spark
from rps_spark.reading.text.item_names import with_ids
from rps_spark.sampling.tally import Tally
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.options import make_options
from rps_spark.tasks.supports import Counting
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd


def add_supports(table: PatternTable, engine: Engine, on_skipped: OnSkipped = None) -> tuple[PatternTable, Tally]:
    """`table` with `support`, and with `utility` if the engine's rows have utilities."""
    patterns = with_ids(table.patterns, engine.item_names)
    supports, tally = engine.run(Counting(patterns, engine.options.settings.max_gap), on_skipped)
    # A utility from other rows would not belong beside these supports.
    figures = {name: table.figures.column(name) for name in table.figures.column_names if name != "utility"}
    figures |= {"support": supports.counts} | ({} if supports.utilities is None else {"utility": supports.utilities})
    return PatternTable(table.patterns, pa.table(figures)), tally


def other_ranges(patterns: Rows, reading: Reading) -> list[str]:
    """A warning if the patterns have a range that rows which are read so cannot have."""
    items = patterns.vocabulary.cast(pa.string()).to_pylist() if reading.plan else []
    for column in reading.plan:
        is_range, known = re.compile(rf"([^<]+<=)?{re.escape(column.name)}(<|>=)[-\d.e+]+").fullmatch, column.ranges()
        for item in (item for item in items if is_range(item) and item not in known):
            return [
                f"the patterns have {item!r}, but these rows were cut into other ranges, so no row has it. Give the "
                f"state that the patterns came from, or its {option('cuts')}."
            ]
    return []


@with_keywords
def with_support(patterns: Any, rows: Any, **options: Unpack[Keywords]) -> "pd.DataFrame":
    """`patterns`, from `PatternSampler.patterns()`, from MLlib or as a list, with their exact `support` in `rows`.

    The result is a pandas DataFrame. Rows with utilities also give `utility`. Neither is damped.

    >>> with_support([["a"], ["a", "b"]], [["a", "b"], ["a"]])
        items  support
    0     [a]        2
    1  [a, b]        1
    """
    import pandas as pd

    checked = make_options(options)
    if is_spark(patterns):
        patterns = pd.DataFrame([row.asDict() for row in patterns.collect()], columns=patterns.columns)
    engine = open_data(rows, checked)
    table, _ = add_supports(PatternTable(_as_patterns(patterns, checked.reading), pa.table({})), engine)
    for warning in other_ranges(table.patterns, engine.options.reading):
        warnings.warn(warning, stacklevel=3)
    if not isinstance(patterns, pd.DataFrame):
        patterns = pd.DataFrame({table.column: table.patterns.to_arrow().to_pylist()})
    return patterns.assign(**{name: table.figures.column(name).to_numpy() for name in table.figures.column_names})


@with_keywords
def rows_containing(rows: Any, pattern: Any, **options: Unpack[Keywords]) -> Any:
    """Those of `rows` that contain `pattern`, in the same kind of container.

    >>> rows_containing([[["a"], ["b"]], [["b"], ["a"]]], [["a"], ["b"]])
    [[['a'], ['b']]]
    """
    if isinstance(pattern, str):
        raise InputError(f"a pattern is a list of items, such as [{pattern!r}], or a list of such lists.")
    checked = make_options(options)
    reading, matcher = checked.reading, Matcher.of(_as_patterns([pattern], checked.reading), checked.settings.max_gap)
    if reading.shape.group_by:
        raise InputError("the rows of a long table are its groups. Call group_rows first.")

    def contain(some: Rows) -> np.ndarray:
        return np.diff(matcher.match(some).offsets) > 0

    # No task, since each row keeps all its columns and a stream stays a stream.
    if is_spark(rows):
        from rps_spark.spark.row_columns import computed_column

        return rows.filter(computed_column(rows, reading, lambda some: pa.array(contain(some)), "boolean"))
    rows = rows if hasattr(rows, "__len__") else list(rows)
    found = np.flatnonzero(contain(batch_rows(rows, reading)))
    if hasattr(rows, "iloc"):
        return rows.iloc[found]
    return rows.take(found) if type(rows).__module__.startswith("pyarrow") else [rows[index] for index in found]


def _as_patterns(patterns: Any, rows_reading: Reading) -> Rows:
    rows = batch_rows(patterns, Reading.of(format="tokens" if rows_reading.format == "tokens" else None))
    if (rows.norms == 0).any():
        raise InputError(f"pattern {rows.norms.argmin() + 1} has no items. Remove it.")
    return rows
