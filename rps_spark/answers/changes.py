"""What has changed in each period, and since when."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers import period_sums
from rps_spark.answers.by_key import with_coverage
from rps_spark.answers.by_period import period_starts, subject_with_periods
from rps_spark.answers.opener import Opener
from rps_spark.answers.period_sums import Watched
from rps_spark.answers.questions import Answer, checked_count
from rps_spark.answers.spans import latest_time, span_of
from rps_spark.answers.subjects import Subject
from rps_spark.errors import InputError
from rps_spark.mining.changes.findings import Finding, Judge, history_needed, seasons_of
from rps_spark.mining.changes.sums import TERM, tables_by_key
from rps_spark.option_names import option
from rps_spark.options.checks import is_number
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.options.time_range import TimeRange, split_off_time
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.rows import Rows, offsets_of
from rps_spark.phrases import counted
from rps_spark.sampling.sample import Sample
from rps_spark.schema.keys import in_order, key_table
from rps_spark.schema.question import Question
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.values.item_names import with_names
from rps_spark.writing.pattern_table import PatternTable, TableKind

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_COUNT = 5
DEFAULT_FALSE_ALARMS = 0.02
_MOST_FALSE_ALARMS = 0.5
_SHOWN_HISTORY = 28


@dataclass(frozen=True)
class Watch:
    """What is watched, and how much is reported of each period."""

    n: int = DEFAULT_COUNT
    false_alarms: float = DEFAULT_FALSE_ALARMS
    metric: str | None = None

    def __post_init__(self) -> None:
        checked_count(self.n, limits.MAX_FINDINGS)
        if not (is_number(self.false_alarms) and 0 < self.false_alarms <= _MOST_FALSE_ALARMS):
            raise InputError(
                f"{option('false_alarms')} is the share of ordinary periods that may have a finding. It must be above "
                f"0 and at most {_MOST_FALSE_ALARMS}, not {self.false_alarms!r}."
            )
        _ = self.question

    @property
    def question(self) -> Question:
        return Question(metric=self.metric, counts_nulls=True)

    def options_from(self, keywords: dict[str, Any]) -> Options:
        options = options_by_support(keywords)
        if options.settings.window or options.settings.min_norm > 1:
            name = "window" if options.settings.window else "min_norm"
            raise InputError(f"changes are sought in all periods and all short patterns. Leave {option(name)} out.")
        return replace(options, schema=replace(options.schema, question=self.question))


class Changes(NamedTuple):
    """The findings, and what there is to draw of them.

    periods: the number of each finding's period.
    histories: each one's figure in the periods up to it.
    judged: the periods that could have had findings, of those from `first_asked` on.
    sizes: the rows of all keys in each period, from `first_period` on.
    """

    answer: Answer
    periods: Sequence[int]
    histories: Sequence[Floats]
    judged: range
    first_asked: int
    first_period: int
    sizes: Floats

    def only(self, periods: Collection[int]) -> "Changes":
        """Return the findings of just some periods."""
        lines = np.flatnonzero(np.isin(np.array(self.periods, np.int64), list(periods)))
        answer = self.answer._replace(table=self.answer.table.take(lines))
        places = lines.tolist()
        return self._replace(
            answer=answer, periods=[self.periods[at] for at in places], histories=[self.histories[at] for at in places]
        )


class _Line(NamedTuple):
    """A finding, with its periods as the calendar numbers them, and its series as a column of the sums."""

    key: str
    finding: Finding
    history: Floats


@with_keywords
def find_changes(
    data: Any,
    n: int = DEFAULT_COUNT,
    *,
    false_alarms: float = DEFAULT_FALSE_ALARMS,
    metric: str | None = None,
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Judge each period by those before it, and list up to `n` patterns whose rows, or whose `metric`, have changed.

    `data` is as for `pattern_trend`. About the share `false_alarms` of ordinary periods has a finding. `since`, `until`
    and `last` choose the periods to report on. The columns follow any of `by`:

    - `period` and `since` (timestamp, or int where times are plain numbers): the start of the period in which it was
      found, and of that in which it began.
    - `items` (list), or `sequence` (list of lists): the pattern, which is empty for all rows.
    - `change` (str): "up", "down", "new" or "gone".
    - `observed` and `expected` (float): its rows in the period, or the metric.
    - `score` (float): how far beyond the usual that is, in standard deviations.

    >>> rows = [["tea"]] * 1000 + [["tea"], ["tea", "jam"]] * 100
    >>> find_changes(rows, batch_size=100)[["period", "items", "change", "observed"]]
       period  items change  observed
    0      10  [jam]    new      50.0
    """
    return changes_of(Opener(), data, Watch(n, false_alarms, metric), options).answer.to_pandas()


def changes_of(opener: Opener, data: Any, watch: Watch, keywords: Keywords) -> Changes:
    """Answer `find_changes` and `rps changes`. What lies before the time that is asked for is still history."""
    asked, others = split_off_time(keywords)
    subject, options = subject_with_periods(
        opener, data, others | {"until": asked.until}, watch.options_from, "changes"
    )
    return changes_in(subject, options, watch, asked)


def changes_in(subject: Subject, options: Options, watch: Watch, asked: TimeRange, by_key: bool = True) -> Changes:
    """Judge the periods of an input or a state, and report on those that are `asked` for."""
    if isinstance(subject, Snapshot):
        settings = subject.sample.settings
        span = span_of(TimeRange(until=asked.until), subject.schema, settings, latest_time(subject))
        watched = period_sums.of_state(subject, replace(options, span=span), by_key)
        subject = replace(subject, sample=Sample(settings.without_periods(ages=False)))
    else:
        watched = period_sums.of_input(subject, options)
    periods = watched.periods
    if len(periods) > limits.MAX_JUDGED_PERIODS:
        raise InputError(
            f"the rows span {len(periods):,} periods, and the limit is {limits.MAX_JUDGED_PERIODS:,}. Give a longer "
            f"{option('period')}, or leave out rows with stray times by {option('where')}."
        )
    first_asked = max(_first_asked(watched, options, asked), periods.start)
    judged = range(max(periods.start + history_needed(watched.calendar), first_asked), periods.stop)
    lines, sizes, facts = _judge_keys(watched, watch, judged)
    summary: dict[str, Any] = {"patterns": len(lines), **watched.tally.row_counts(), "kept_rows": watched.kept_rows}
    summary |= {"exact": watched.kept_rows >= watched.tally.rows, "period": watched.calendar.name}
    summary |= {"judged_periods": len(judged), "false_alarms": watch.false_alarms, "metric_name": watch.metric, **facts}
    summary["warnings"] = [*watched.tally.warnings(), *_warnings(watched, judged)]
    answer = Answer(_as_table(lines, watched), summary, watched.tally)
    answer = with_coverage(answer, [subject], replace(options, time_range=TimeRange()))
    found_in = [line.finding.period for line in lines]
    return Changes(answer, found_in, [line.history for line in lines], judged, first_asked, periods.start, sizes)


def _first_asked(watched: Watched, options: Options, asked: TimeRange) -> int:
    """Return the first period to report on. --last goes back from the end of the last one that is over."""
    calendar = watched.calendar
    periods = watched.periods
    if not periods or (asked.since is None and asked.last is None):
        return periods.start
    unit = "mo" if calendar.in_months else "s" if calendar.zone else ""
    zone = watched.schema.timing.time_zone
    settings = replace(options.settings, period=f"{calendar.length:.12g}{unit}", time_unit=None, time_zone=zone)
    span = span_of(replace(asked, until=None), watched.schema, settings, calendar.start_of(periods[-1]))
    return calendar.period_of(span.start) if math.isfinite(span.start) else periods.start


def _judge_keys(watched: Watched, watch: Watch, judged: range) -> tuple[list[_Line], Floats, dict[str, float]]:
    """Return the findings in order, the rows of each period, and for estimates the least change that could be seen."""
    metric = watch.question.parsed_metric
    is_sum = metric is not None and metric.kind == "sum"
    judge = Judge(seasons_of(watched.calendar), watch.false_alarms, watch.n, watched.rate, is_sum, watched.knows_sizes)
    by_key: dict[str, list[_Line]] = {}
    sizes = np.zeros(len(watched.periods))
    least_rows = heaviest = 0.0
    for key, columns, whole_table in tables_by_key(watched.sums, watched.periods):
        sizes += whole_table[TERM.rows, :, 0]
        first = int(np.argmax(whole_table[TERM.rows, :, 0] > 0))
        table = whole_table[:, first:]
        start = watched.periods.start + first
        patterns = watched.patterns.take(columns[1:] - 1)
        views = judge.views_of(table, patterns)
        by_key[key] = lines = []
        for verdict, findings in judge.periods(table, patterns, views):
            if start + verdict.period not in judged or verdict.period < history_needed(watched.calendar):
                continue
            rows, doubt = table[: TERM.doubt + 1, verdict.period, 0]
            if doubt > rows * (1 + 1e-9):
                least_rows = max(least_rows, (verdict.thresholds.max() / 2) ** 2 * doubt / rows)
                heaviest = max(heaviest, float(doubt / rows))
            for each in findings:
                history = views.own.values[: each.period + 1, each.series][-_SHOWN_HISTORY:] + (watched.rate or 0)
                placed = each._replace(
                    period=start + each.period, since=start + each.since, series=columns[each.series]
                )
                lines.append(_Line(key, placed, history))
    keys = in_order(list(by_key), watched.schema) if watched.schema.by else list(by_key)
    facts = {"least_visible_rows": math.ceil(least_rows), "rows_a_kept_row": heaviest} if least_rows else {}
    return [line for key in keys for line in by_key[key]], sizes, dict(facts)


def _as_table(lines: Sequence[_Line], watched: Watched) -> PatternTable:
    findings = [line.finding for line in lines]

    def column(name: str, kind: Any) -> Any:
        return np.array([getattr(each, name) for each in findings], kind)

    some = watched.patterns
    with_empty = replace(some, offsets=offsets_of(np.append(0, some.norms)))
    patterns: Rows = canonical(with_names(with_empty.take(column("series", np.int64)), watched.tally.names))
    figures = {"change": pa.array([each.change for each in findings], pa.string())}
    figures |= {name: pa.array(column(name, float), from_pandas=True) for name in ("observed", "expected", "score")}
    times = {name: period_starts(watched.calendar, column(name, np.int64)) for name in ("period", "since")}
    keys = key_table([line.key for line in lines], watched.schema) if watched.schema.by else None
    return PatternTable(patterns, pa.table(figures), keys=keys, kind=TableKind.CHANGES, times=pa.table(times))


def _warnings(watched: Watched, judged: range) -> list[str]:
    needed = history_needed(watched.calendar)
    if len(watched.periods) <= needed:
        return [
            f"there is too little history to judge: {counted(len(watched.periods), 'period is', 'periods are')} over, "
            f"and a period needs {needed} before it. Give a shorter {option('period')}, or wait for more."
        ]
    return [] if judged else [f"no period in that time is over and has {needed} before it, so none is judged."]
