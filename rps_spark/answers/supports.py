"""Which rows contain a pattern, and how many."""

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers.lazy_spark import LazySpark
from rps_spark.answers.opener import Opener
from rps_spark.answers.stored import StoredPatterns, open_stored
from rps_spark.errors import InputError
from rps_spark.mining.splits import Latest
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.reading.files.locations import locations_in
from rps_spark.reading.python_batches import imported, is_pandas, is_polars, is_spark
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import items_in, unknown_item_doubts, with_own_items
from rps_spark.state.stored_options import with_ranges_of
from rps_spark.tasks.checking import CheckedRows
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.python_rows import checked_batch, every_row
from rps_spark.tasks.row_tasks import IDENTITY_FIELDS, RowMapTask
from rps_spark.tasks.supports import Counting
from rps_spark.values.item_names import with_ids
from rps_spark.values.views import without_views
from rps_spark.writing.pattern_table import PatternTable, refuse_keys

if TYPE_CHECKING:
    import pandas as pd


def add_supports(table: PatternTable, engine: Engine, on_skipped: OnSkipped = None) -> tuple[PatternTable, Tally]:
    """Return `table` with `support`, and with `utility` if the engine's rows have utilities."""
    refuse_keys(table, "the table of patterns")
    settings = engine.options.settings
    expired = engine.run(Latest(settings)) - settings.window_steps if settings.window_steps else None
    patterns = with_ids(with_own_items(table.patterns, engine.options.schema), engine.item_names)
    supports, tally = engine.run(Counting(patterns, settings, expired), on_skipped)
    # A utility from other rows would not belong beside these supports.
    figures = {name: table.figures.column(name) for name in table.figures.column_names if name != "utility"}
    figures["support"] = supports.counts
    if supports.utilities is not None:
        figures["utility"] = supports.utilities
    doubts = unknown_item_doubts(items_in(table.patterns), engine.options.schema)
    return PatternTable(table.patterns, pa.table(figures), kind=table.kind), tally.merge(Tally(doubts=tuple(doubts)))


def support_answer(opener: Opener, stored: StoredPatterns, rows: Any, keywords: Keywords) -> tuple[PatternTable, Tally]:
    """Answer `with_support` and `rps support`. The rows for a state's patterns are cut into its ranges."""
    table, state = stored
    given = dict(keywords)
    if state:
        of_state = {"max_gap": state.sample.settings.max_gap, "exclude": state.schema.selection.exclude}
        given = of_state | with_ranges_of(given, state.schema)
    options = options_by_support(given).asking_for(items_in(table.patterns))
    options.check_ageing()
    engine = opener.engine(rows, options)
    return add_supports(table, engine, opener.on_skipped)


def given_patterns(patterns: Any, spark: LazySpark, rows_schema: InputSchema) -> StoredPatterns:
    """Open patterns that are a file, a state's folder, a frame or a list."""
    if isinstance(patterns, str | os.PathLike):
        return StoredPatterns.of(open_stored(os.fspath(patterns), spark))
    return StoredPatterns(PatternTable(_as_patterns(_collected(patterns), rows_schema), pa.table({})))


def _collected(frame: Any) -> Any:
    if not is_spark(frame):
        return frame
    import pandas as pd

    return pd.DataFrame([row.asDict() for row in frame.collect()], columns=frame.columns)


@with_keywords
def with_support(patterns: Any, rows: Any, **options: Unpack[Keywords]) -> "pd.DataFrame":
    """Count the exact `support` in `rows` of `patterns`, from `PatternSampler.patterns()`, from MLlib or as a list.

    `patterns` may also be a file of them or a state's folder, and `rows` any input that `top_patterns` takes.
    The result is a pandas DataFrame with the columns of `patterns`, then `support` (int) and, if the rows have
    utilities, `utility` (float). Neither is damped.

    >>> with_support([["a"], ["a", "b"]], [["a", "b"], ["a"]])
        items  support
    0     [a]        2
    1  [a, b]        1
    """
    import pandas as pd

    checked = options_by_support(options)
    patterns = _collected(patterns)
    opener = Opener()
    table, tally = support_answer(opener, given_patterns(patterns, opener.spark, checked.schema), rows, options)
    for warning in tally.doubts:
        warnings.warn(warning, stacklevel=3)
    if not isinstance(patterns, pd.DataFrame):
        return table.to_pandas()
    return patterns.assign(**{name: table.figures.column(name).to_numpy() for name in table.figures.column_names})


@with_keywords
def rows_containing(rows: Any, pattern: Any, **options: Unpack[Keywords]) -> Any:
    """Return those of `rows` that contain `pattern`, in the same kind of container.

    Of other frames than those of pandas, polars and Spark, the result is an Arrow table. Of a path or a `table:` it is
    a pandas DataFrame with `row` (int), `id` (str), and `items` or `sequence`.

    It returns only rows that `with_support` would count. It judges each row by itself, and so refuses a `window`.

    >>> rows_containing([[["a"], ["b"]], [["b"], ["a"]]], [["a"], ["b"]])
    [[['a'], ['b']]]
    """
    if isinstance(pattern, str):
        raise InputError(f"a pattern is a list of items, such as [{pattern!r}], or a list of such lists.")
    checked = options_by_support(options)
    if checked.schema.shape.group_by:
        raise InputError("the rows of a long table are its groups. Call group_rows first.")
    if checked.settings.window and checked.has_time_steps:
        raise InputError("rows_containing judges each row by itself, and has no window. Select the times with where.")
    patterns = _as_patterns([pattern], checked.schema)
    checked = checked.asking_for(items_in(patterns))

    if locations := locations_in(rows, checked.schema.takes_lines):
        engine = Opener().engine(locations, checked)
        return _stored_rows_containing(engine, _matcher(patterns, engine.options))
    # No task, since each row keeps all its columns and a stream stays a stream.
    if is_spark(rows):
        return _spark_rows_containing(rows, patterns, checked)
    # Both a stream of Arrow's and an iterator can be read only once.
    held: Any = imported(rows)
    if isinstance(held, Iterable) and not hasattr(held, "__len__"):
        held = list(held)
    chunk, checked = checked_batch(held, checked)
    found = chunk.parsed.lines[chunk.indexes[_contain(chunk, _matcher(patterns, checked))]]
    return rows[found] if is_polars(rows) else _rows_at(held, found)


class _Containing(RowMapTask[pa.Table]):
    """Lists the rows that contain a pattern."""

    def __init__(self, matcher: Matcher) -> None:
        super().__init__(has_order=True)
        self.matcher = matcher

    def of(self, chunk: CheckedRows) -> pa.Table:
        name = "items" if chunk.rows.step_starts is None else "sequence"
        rows = pa.table([*self.identities(chunk), chunk.rows.to_arrow()], [*IDENTITY_FIELDS, name])
        return rows.filter(_contain(chunk, self.matcher))


def _stored_rows_containing(engine: Engine, matcher: Matcher) -> "pd.DataFrame":
    import pandas as pd

    found = [table for table, _ in engine.each(_Containing(matcher)) if len(table)]
    return pd.DataFrame(
        pa.concat_tables(found).to_pydict() if found else dict.fromkeys([*IDENTITY_FIELDS, "items"], ())
    )


def _rows_at(rows: Any, positions: Ints) -> Any:
    if is_pandas(rows):
        return rows.iloc[positions]
    if isinstance(rows, pa.Table):
        # Arrow cannot take from views.
        columns = [without_views(column).take(positions) for column in rows.columns]
        return pa.table(columns, rows.column_names, metadata=rows.schema.metadata)
    return rows.take(positions) if type(rows).__module__.startswith("pyarrow") else [rows[at] for at in positions]


def _spark_rows_containing(rows: Any, patterns: Rows, options: Options) -> Any:
    from rps_spark.spark.row_columns import computed_columns
    from rps_spark.spark.row_structs import surveyed

    options = surveyed(rows, options)
    matcher = _matcher(patterns, options)
    schema = pa.schema({"contains": pa.bool_()})
    computed = computed_columns(
        rows, options, lambda chunk: pa.table([_contain(chunk, matcher)], schema=schema), schema
    )
    return rows.filter(computed["contains"])


def _matcher(patterns: Rows, options: Options) -> Matcher:
    """Prepare the pattern of `rows_containing` for rows that have been surveyed, and pass on any doubts."""
    for doubt in (*options.schema.doubts, *unknown_item_doubts(items_in(patterns), options.schema)):
        warnings.warn(doubt, stacklevel=4)
    return Matcher.of(with_own_items(patterns, options.schema), options.settings.max_gap)


def _contain(chunk: CheckedRows, matcher: Matcher) -> np.ndarray:
    return np.diff(matcher.match(chunk.rows).offsets) > 0


def _as_patterns(patterns: Any, rows_schema: InputSchema) -> Rows:
    rows = every_row(patterns, InputSchema.of(format="tokens" if rows_schema.format == "tokens" else None))
    if (rows.norms == 0).any():
        raise InputError(f"pattern {rows.norms.argmin() + 1} has no items. Remove it.")
    return rows
