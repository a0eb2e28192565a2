"""The patterns that best tell two groups of rows apart, or that explain a metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from rps_spark.answers import contrasts, recent_rows
from rps_spark.answers.by_key import ask
from rps_spark.answers.by_metric import ByMetric
from rps_spark.answers.by_shares import ByShares
from rps_spark.answers.differences import search
from rps_spark.answers.grouped import Groups
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer, checked_count, shown, useless_items
from rps_spark.answers.rankings import Ranking
from rps_spark.answers.restating_columns import restating_columns
from rps_spark.answers.subjects import Subject, schema_of
from rps_spark.errors import InputError
from rps_spark.mining.advice import one_hot_warnings
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, item_list
from rps_spark.options.durations import Duration
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import ComparisonKeywords
from rps_spark.patterns import limits
from rps_spark.sampling.tally import added_up
from rps_spark.schema.names import caseless
from rps_spark.schema.question import Question
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.passes import Passes
from rps_spark.writing.pattern_table import PatternTable, TableKind

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """Which rows are compared, and by what. One way names the groups, and with a metric there may be none.

    sources: what the two sources are called, if there are two.
    exposure: how many times as long the time of the first is, if they are periods.
    """

    value: Any = None
    last: Duration | None = None
    sources: tuple[str, str] | None = None
    question: Question = field(default_factory=Question)
    sort: str | None = None
    baseline: Duration | None = None
    exposure: float | None = None

    def __post_init__(self) -> None:
        check_choice("sort", self.sort, ("difference", "evidence"))
        if self.question.metric and self.sort == "difference":
            raise InputError(f"a {option('metric')} is ranked by evidence. Leave {option('sort')} out.")
        if self.baseline is not None and self.last is None:
            raise InputError(f"{option('baseline')} is the time before that of {option('last')}. Add that too.")
        if self.ways > 1 or not (self.ways or self.question.metric):
            raise InputError(
                f"say which rows to compare, in one way: {option('label_col', 'COL')} {option('value', 'V')}, "
                f"{option('target')} or {option('target_item')} for a group and the rest, {option('against')} for two "
                f"sources, or {option('last', '1d')} for the latest period and the time before it."
            )
        metric = self.question.parsed_metric
        if metric and not self.ways and not self.question.columns:
            raise InputError(
                f"every row adds the same to {option('metric', metric.text)}, so no slice stands out. Name a group to "
                f"compare with {option('target')}, or run rps top for the slices with the most rows."
            )

    @property
    def ways(self) -> int:
        """In how many ways it names the groups."""
        ways = (self.value, self.last, self.sources, self.question.target, self.question.target_item)
        return sum(way is not None for way in ways)

    @property
    def may_be_of_periods(self) -> bool:
        """Whether the groups may be two times, so that it matters how the number of rows has changed."""
        return any(way is not None for way in (self.last, self.sources, self.question.target))

    def options_from(self, keywords: Mapping[str, Any]) -> Options:
        """Check the options, and add what reading must know of this comparison."""
        item = self.question.target_item
        options = options_by_support(keywords).asking_for(filter(None, [item]))
        # Sequences are cut at the item, so it must stay until then.
        schema = options.schema.changed(exclude=[each for each in options.schema.selection.exclude if each != item])
        return replace(options, schema=replace(schema, question=replace(self.question, counts_nulls=True)))

    def check_given(self, keywords: Mapping[str, Any]) -> None:
        """Refuse the options that a user has given, and that a comparison would not honour."""
        schema = options_by_support(keywords).schema
        if schema.shape.utility_col:
            metric = option("metric", f"sum({schema.shape.utility_col})")
            raise InputError(
                f"a comparison counts rows, and has no use for {option('utility_col')}. Give {metric} instead."
            )
        no_items = {caseless(name) for name in (schema.shape.label_name, *self.question.columns) if name}
        for name, cuts in schema.plain.cuts:
            if caseless(name) in no_items:
                target = option("target", f"{name} >= {cuts[0]:g}")
                raise InputError(
                    f"{option('cuts')} names column {name!r}, which makes no items here. To compare a range of it with "
                    f"the rest, give a condition such as {target}."
                )


def find_differences(subjects: Sequence[Subject], options: Options, n: int, comparison: Comparison) -> Passes[Answer]:
    """Find up to `n` patterns that tell the groups apart or explain the metric. `options` are the comparison's."""
    n = checked_count(n, limits.MAX_FINDINGS)
    metric = comparison.question.parsed_metric
    groups = yield from _groups(subjects, options, comparison)
    sides = groups.populations
    ranking: Ranking
    if metric:
        ranking = yield from ByMetric.of(metric, groups)
    else:
        ranking = ByShares(groups, comparison.sort or "difference", comparison.may_be_of_periods)
    left_out, warnings = restating_columns(sides, schema_of(subjects[0]))
    zeros = useless_items(sides, schema_of(subjects[0]), options.schema)
    findings, size, of_search = yield from search(
        ranking, sides, options.settings, n, pa.concat_arrays([left_out, zeros])
    )
    warnings += one_hot_warnings(zeros) + of_search

    facts: dict[str, Any] = {"exact": all(rows.is_exact for rows in sides)}
    if len(sides) > 1:
        facts |= _size_of(sides[0], "group_rows") | _size_of(sides[1], "other_rows") | {"exposure": groups.exposure}
    if comparison.sources:
        facts |= _row_counts_of_both(sides)
        said_already = sides[0].tally.input_warnings()
        warnings += [warning for warning in sides[1].tally.input_warnings() if warning not in said_already]
    facts |= {"group": groups.names[0], "others": groups.names[1], "where": options.schema.selection.where}
    figures = yield from ranking.figures(findings, size)
    kind = TableKind.METRIC if metric else TableKind.DIFFERENCES
    table = PatternTable(shown(findings.found.patterns, sides[0]), pa.table(figures.columns), ranking.name, kind=kind)
    table = replace(table, shows_rows=comparison.may_be_of_periods)
    answer = Answer.of(table, sides, warnings + figures.warnings, **facts, ranked_by=ranking.name, **figures.facts)
    return answer._replace(tally=added_up(rows.tally for rows in sides)) if comparison.sources else answer


def _groups(subjects: Sequence[Subject], options: Options, comparison: Comparison) -> Passes[Groups]:
    if comparison.sources:
        groups = yield from contrasts.side_by_side(subjects[0], subjects[1], options, comparison.sources)
        return groups._replace(exposure=comparison.exposure)
    if comparison.last is not None:
        return (yield from recent_rows.by_time(subjects[0], options, comparison.last, comparison.baseline))
    if comparison.value is not None:
        return (yield from contrasts.by_label(subjects[0], options, comparison.value))
    return (yield from (contrasts.by_target if comparison.ways else contrasts.whole)(subjects[0], options))


def _size_of(rows: Population, name: str) -> dict[str, float]:
    """Return a group's number of rows under this name, with a 95% interval if it is an estimate."""
    if rows.is_exact or not isinstance(rows, KeptPopulation):
        return {name: rows.digest.size}
    low, high = rows.estimator.size_interval(rows.members)
    return {name: rows.digest.size, f"{name}_low": low, f"{name}_high": high}


def _row_counts_of_both(groups: Sequence[Population]) -> dict[str, int]:
    """Add up the counts of rows of two sources. All the rows of an input count as kept."""
    counts = {}
    for kind in groups[0].tally.row_counts():
        counts[kind] = sum(getattr(rows.tally, kind) for rows in groups)
    counts["kept_rows"] = sum(
        rows.kept_rows if isinstance(rows, KeptPopulation) else rows.tally.rows for rows in groups
    )
    return counts


@with_keywords
def compare_rows(
    data: Any,
    n: int = 10,
    *,
    value: Any = None,
    against: Any = None,
    last: Duration | None = None,
    baseline: Duration | None = None,
    target: str | None = None,
    target_item: Any = None,
    metric: str | None = None,
    sort: str | None = None,
    **options: Unpack[ComparisonKeywords],
) -> "pd.DataFrame":
    """Find up to `n` distinct patterns whose share of rows differs most between two groups, or that explain a metric.

    The first group is the rows whose `label_col` holds `value`, those that pass the condition `target` or have the
    `target_item`, all of `data` beside `against`, or the rows of the `last` period, beside the `baseline` before
    it or all earlier rows. `sort` is "difference" or "evidence". `data` and `against` are as for `top_patterns`.

    The result's columns follow any of `by`:

    - `items` (list), or `sequence` (list of lists): the pattern.
    - `support` and `other_support` (int, or float from a state): its rows in each group.
    - `share` and `other_share` (float): with no `metric`, those numbers as shares of their groups.
    - `difference` and `ratio` (float): `share` minus and over `other_share`. The ratio is null if the others have none.
    - `rate` (float): with no `metric`, the share of the pattern's rows that are in the group.
    - `metric` and `other_metric` (float): the metric within the slice, in the group and among the others. With no
      groups, the others are the rows outside the slice.
    - `contribution` (float): the slice's sum in the group, less its sum among the others. For a mean or a ratio, each
      sum is first divided by its group's whole denominator. With no groups, it is the slice's part of the whole metric.
    - `evidence` (float): how strongly the slice stands out, as the logarithm of a likelihood ratio. Under a metric it
      is negative if the slice moved against the whole.
    - `p_value` (float): how often a search of this size would find as much by chance.
    - `low` and `high` (float): from a state, the 95% interval of the difference or the contribution. Under a metric
      they are null if fewer than 20 kept rows add to it.
    - `rows_ratio` (float): `support` over `other_support`, for each unit of time under `last`. It is null if the others
      have none.

    `attrs` has `group`, `others`, `where` and `metric_name`, which say what was compared. A file has them as columns.

    >>> found = compare_rows([["tea", "jam"]] * 30, against=[["tea"]] * 30)
    >>> found[["items", "share", "other_share"]]
       items  share  other_share
    0  [jam]    1.0          0.0
    """
    item = None if target_item is None else item_list([target_item], "target_item")[0]
    sources = None if against is None else ("the rows of data", "the rows of against")
    comparison = Comparison(value, last, sources, Question(target, item, metric), sort, baseline)
    return comparison_answer(
        Opener(), [data] if against is None else [data, against], n, comparison, options
    ).to_pandas()


def comparison_answer(
    opener: Opener, sides: Sequence[Any], n: int, comparison: Comparison, keywords: ComparisonKeywords
) -> Answer:
    """Answer `compare_rows` and `rps compare`, for one source or two."""
    comparison.check_given(keywords)
    subjects, options = opener.subjects(sides, keywords, comparison.options_from, by_period=comparison.last is not None)
    state = subjects[0]
    if comparison.last is not None and isinstance(state, Snapshot) and state.sample.settings.period:
        subjects[:], names, exposure = recent_rows.latest_periods(state, options, comparison.last, comparison.baseline)
        comparison = replace(comparison, last=None, baseline=None, sources=names, exposure=exposure)
    return ask(partial(find_differences, n=n, comparison=comparison), subjects, options)
