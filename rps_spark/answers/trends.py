"""How the share of rows that have a pattern moves from period to period."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers.by_key import with_coverage
from rps_spark.answers.by_period import keys_by_period, period_starts, subject_with_periods, with_period
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer
from rps_spark.answers.subjects import Input, Subject, asked_kept_rows, kept_rows
from rps_spark.answers.supports import given_patterns
from rps_spark.answers.top import find_top
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.periods import Calendar
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.sequences import language as sequences
from rps_spark.patterns.threads import in_threads
from rps_spark.phrases import counted
from rps_spark.sampling.estimates import Estimator
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import in_order, key_table
from rps_spark.schema.spelled_items import items_in, with_own_items
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.keyed import key_snapshot, passing_keys, rolled_up, tests_only_keys, whole
from rps_spark.state.ledger import EARLIER
from rps_spark.state.periods import only_periods, tally_of_periods, undamped
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.passes import run_passes
from rps_spark.tasks.period_sampling import PeriodClock
from rps_spark.tasks.task import Tallying
from rps_spark.tasks.trends import PeriodCounting
from rps_spark.values.item_names import with_ids
from rps_spark.writing.pattern_table import PatternTable, TableKind, refuse_keys

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_COUNT = 5
_ESTIMATES = ("estimate", "low", "high")
# A smaller sample costs mostly Python's own time, in which threads only wait for each other.
_ROWS_WORTH_A_THREAD = 2000


class _Series(NamedTuple):
    """What has been counted or estimated.

    cells: for each key and period that has rows, an array with a column for each pattern and then one for all rows.
    It has a row for each of the `figures`.
    """

    cells: dict[tuple[str, int], Floats]
    figures: Sequence[str]
    calendar: Calendar
    schema: InputSchema
    """Its `by` is that of the keys."""
    tally: Tally
    kept_rows: int
    is_exact: bool = True


@with_keywords
def pattern_trend(
    data: Any,
    contains: str | Iterable[Any] = (),
    *,
    patterns: Any = None,
    n: int = DEFAULT_COUNT,
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Follow the pattern that `contains` some items from period to period, or some `patterns`, or else the top `n`.

    `data` is a sampler or a state with periods, or any input with times, whose `period` is by default a day. Among
    sequences, the items of `contains` follow one another. `patterns` is as for `with_support`. Nothing is damped.

    There is a row for each pattern and each period, empty ones too. The columns follow any of `by`:

    - `period` (timestamp, or int where times are plain numbers): when the period starts.
    - `items` (list), or `sequence` (list of lists): the pattern.
    - `rows` (int): all the rows of the period.
    - `share` (float): of those, the share that have the pattern. It is NaN if there are none.
    - `support` (int): from an input.
    - `estimate`, `low` and `high` (float): from a state, the estimate of the support and its 95% interval.

    >>> orders = [{"items": ["tea"], "at": "2024-03-01"}, {"items": ["jam"], "at": "2024-03-03"}]
    >>> pattern_trend(pa.Table.from_pylist(orders), "tea", time_col="at")["support"].tolist()
    [1, 0, 0]
    """
    return trend_answer(Opener(), data, contains, patterns, n, options).to_pandas()


def trend_answer(opener: Opener, data: Any, contains: Any, patterns: Any, n: int, keywords: Keywords) -> Answer:
    """Answer `pattern_trend` and `rps trend`."""
    required = item_list(contains, "contains")
    if required and patterns is not None:
        raise InputError(f"{option('contains')} and {option('patterns')} both say what to follow. Give one of them.")
    given = None if patterns is None else given_patterns(patterns, opener.spark, InputSchema()).table
    if given:
        refuse_keys(given, "the table of patterns")
    named = items_in(given.patterns) if given else required
    subject, options = subject_with_periods(
        opener, data, keywords, lambda some: options_by_support(some).asking_for(named), "a trend"
    )
    if required:
        items = Rows(np.array([0, len(required)]), np.arange(len(required), dtype=np.int32), pa.array(required))
        followed = (items, replace(items, step_starts=np.ones(len(required), np.bool_)))
    else:
        chosen = _top_patterns(subject, options, n) if given is None else given.patterns
        followed = (chosen, chosen)
    find = _estimated if isinstance(subject, Snapshot) else _counted
    series = find(subject, options, followed)
    shown = canonical(followed[series.tally.language == sequences.NAME])
    table = _as_table(series, shown)
    summary: dict[str, Any] = {"patterns": len(shown), **series.tally.row_counts(), "kept_rows": series.kept_rows}
    summary |= {"exact": series.is_exact, "period": series.calendar.name}
    summary["warnings"] = [*series.tally.warnings(), *_warnings(series, subject, required)]
    if isinstance(subject, Snapshot):
        subject = replace(subject, sample=Sample(subject.sample.settings.without_periods(ages=False)))
    return with_coverage(Answer(table, summary, series.tally), [subject], options)


def _top_patterns(subject: Subject, options: Options, n: int) -> Rows:
    """Return the most frequent patterns of all keys together."""
    if isinstance(subject, Snapshot):
        subject = undamped(subject)
        if tests_only_keys(subject.schema, options.schema):
            subject = passing_keys(subject, options.schema)
            options = replace(options, schema=options.schema.changed(where=None))
        subject = whole(subject)
    else:
        # Its skipped rows are told of when it is counted.
        subject = Input(subject.engine)
    return run_passes(
        find_top(subject, replace(options, settings=options.settings.without_periods()), n)
    ).table.patterns


def _counted(subject: Any, options: Options, patterns: tuple[Rows, Rows]) -> _Series:
    engine = subject.engine
    settings = engine.options.settings
    schema = engine.options.schema
    if not settings.period:
        settings = with_period(engine.options, engine.run(Tallying()) if schema.timing.time_col else Tally())
    itemsets, steps = (with_ids(with_own_items(each, schema), engine.item_names) for each in patterns)
    counts, tally = engine.run(
        PeriodCounting((itemsets, steps), PeriodClock(settings, 0, 0, EARLIER)), subject.on_skipped
    )
    cells = {place: own[None] for place, own in counts.items()}
    return _Series(cells, ["support"], settings.calendar, schema, tally, tally.rows)


def _estimated(state: Any, options: Options, patterns: tuple[Rows, Rows]) -> _Series:
    state = only_periods(state, lambda period: period != EARLIER)
    tally = state.sample.tally
    own = with_ids(with_own_items(patterns[tally.language == sequences.NAME], state.schema), tally.names)
    by_period, options = keys_by_period(state, options)
    by = options.schema.by or state.schema.by
    clock = Snapshot(Sample(state.sample.settings.without_periods(ages=False)), state.schema)
    is_narrowed = bool(
        options.schema.condition or options.schema.selection.exclude or options.settings.max_gap is not None
    )

    def of_period(period: int) -> list[tuple[str, Floats, Estimator]]:
        keyed = rolled_up(replace(clock, keys=KeyIndex(by_period[period])), by)
        found = []
        for key in keyed.keys.entries:
            one = key_snapshot(keyed, key, holds_key=bool(by and options.schema.condition))
            rows = float(one.sample.tally.rows)
            if is_narrowed:
                estimator, checked = asked_kept_rows(one, options)
                rows = float(estimator.weights[checked.indexes].sum())
            else:
                estimator = kept_rows(one.sample, by_utility=False)
            found.append((key, np.column_stack([estimator.estimates(own), [rows] * len(_ESTIMATES)]), estimator))
        return found

    cells = {}
    kept = 0
    is_exact = True
    each = in_threads if tally.rows > _ROWS_WORTH_A_THREAD * sum(map(len, by_period.values())) else map
    for period, found in zip(by_period, each(of_period, by_period), strict=True):
        for key, figures, estimator in found:
            cells[key, period] = figures
            kept += len(estimator.rows)
            is_exact &= not estimator.unseen_share
    tally = tally_of_periods(state, round(sum(figures[0, -1] for figures in cells.values())))
    return _Series(
        cells, _ESTIMATES, state.sample.settings.calendar, rolled_up(clock, by).schema, tally, kept, is_exact
    )


def _as_table(series: _Series, patterns: Rows) -> PatternTable:
    """Make a line for each key, each pattern and each period from the first to the last, in that order."""
    keys = list({key for key, _ in series.cells})
    keys = in_order(keys, series.schema) if series.schema.by else keys
    numbers = [period for _, period in series.cells]
    first = min(numbers, default=0)
    length = max(numbers, default=-1) - first + 1
    if len(keys) * len(patterns) * length > limits.MAX_RESULTS:
        raise InputError(
            f"{counted(length, 'period')} would make more than {limits.MAX_RESULTS:,} lines. Give a longer "
            f"{option('period')}, fewer patterns or keys, or {option('since')} and {option('until')}."
        )
    figures = np.zeros((len(series.figures), len(keys), len(patterns) + 1, length))
    places = {key: place for place, key in enumerate(keys)}
    for (key, period), cell in series.cells.items():
        figures[:, places[key], :, period - first] = cell
    of_key, of_pattern, of_period = (each.ravel() for each in np.indices((len(keys), len(patterns), length)))
    rows = figures[0, of_key, -1, of_period]
    own = dict(zip(series.figures, figures[:, of_key, of_pattern, of_period], strict=True))
    share = pa.array(own[series.figures[0]] / np.where(rows > 0, rows, 1), mask=rows <= 0)
    if "support" in own:
        own["support"] = own["support"].astype(np.int64)
    return PatternTable(
        patterns.take(of_pattern),
        pa.table({"rows": np.rint(rows).astype(np.int64), "share": share, **own}),
        keys=key_table(keys, series.schema).take(of_key) if series.schema.by else None,
        kind=TableKind.TREND,
        times=pa.table({"period": period_starts(series.calendar, np.arange(first, first + length)).take(of_period)}),
    )


def _warnings(series: _Series, subject: Subject, required: Sequence[str]) -> list[str]:
    warnings = []
    if isinstance(subject, Snapshot) and EARLIER in subject.ledger.with_rows:
        warnings.append(f"the periods that {option('keep_periods')} has merged into one are not listed.")
    if required and series.cells and not any(own[0, 0] for own in series.cells.values()):
        row = "row" if series.is_exact else "kept row"
        warnings.append(f"no {row} has {' and '.join(map(repr, required))}. Spell each item as rps top prints it.")
    return warnings
