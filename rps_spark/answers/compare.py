"""The patterns that best tell two groups of rows apart, or that explain a metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers import contrasts
from rps_spark.answers.by_key import ask
from rps_spark.answers.by_metric import ByMetric
from rps_spark.answers.by_shares import ByShares
from rps_spark.answers.column_warnings import column_warnings
from rps_spark.answers.contrasts import Groups
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer, checked_count, goal_for, shown
from rps_spark.answers.rankings import Ranking
from rps_spark.answers.subjects import Subject, populations, schema_of
from rps_spark.errors import InputError
from rps_spark.mining.findings import distinct, is_explained
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.significance import LEVEL
from rps_spark.mining.splits import Split
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, item_list
from rps_spark.options.durations import Duration
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import ComparisonKeywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.sampling.tally import added_up
from rps_spark.schema.names import caseless
from rps_spark.schema.question import Question
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.passes import Passes
from rps_spark.writing.pattern_table import PatternTable, TableKind

if TYPE_CHECKING:
    import pandas as pd

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 1000
_GROWTH = 4


@dataclass(frozen=True)
class Comparison:
    """Which rows are compared, and by what. One way names the groups, and with a metric there may be none.

    sources: what the two sources are called, if there are two.
    """

    value: Any = None
    last: Duration | None = None
    sources: tuple[str, str] | None = None
    question: Question = field(default_factory=Question)
    sort: str | None = None
    baseline: Duration | None = None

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

    def options_from(self, keywords: Mapping[str, Any]) -> Options:
        """Check the options, and add what reading must know of this comparison."""
        options = options_by_support(keywords).asking_for(filter(None, [self.question.target_item]))
        return replace(options, schema=replace(options.schema, question=self.question))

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


class _Findings(NamedTuple):
    """A ranking of patterns, and those of them that are worth listing.

    chosen: their indexes in the ranking, in the order in which they are listed.
    p_values: (patterns,) of the whole ranking.
    is_final: whether a longer ranking would give the same.
    """

    found: Found
    chosen: Ints
    p_values: Floats
    is_final: bool


def find_differences(subjects: Sequence[Subject], options: Options, n: int, comparison: Comparison) -> Passes[Answer]:
    """Find up to `n` patterns that tell the groups apart or explain the metric. `options` are the comparison's."""
    n = checked_count(n, limits.MAX_FINDINGS)
    metric = comparison.question.parsed_metric
    ranking: Ranking
    groups: Sequence[Population]
    warnings = []
    if metric and not comparison.ways:
        groups = yield from populations(subjects[0], options, Split())
        names: Sequence[str] = ("each slice", "the rest")
        ranking = yield from ByMetric.of(
            metric, groups, ["these rows"], contrasts.weigher(subjects[0], options, Split())
        )
    else:
        contrast, names, weighed = yield from _groups(subjects, options, comparison)
        groups = contrast
        if metric:
            ranking = yield from ByMetric.of(metric, groups, names, weighed)
        else:
            ranking = ByShares(contrast, comparison.sort or "difference")
        warnings += column_warnings(contrast, schema_of(subjects[0]), options.schema)
    findings, cut_short = yield from _search(ranking, groups, options, n)
    warnings += [*cut_short, *_chance_warnings(findings, has_groups=len(groups) > 1)]

    facts: dict[str, Any] = {"exact": _is_exact(groups)}
    if len(groups) > 1:
        facts |= {"group_rows": groups[0].digest.size, "other_rows": groups[1].digest.size}
    if comparison.sources:
        facts |= _row_counts_of_both(groups)
        said_already = groups[0].tally.input_warnings()
        warnings += [warning for warning in groups[1].tally.input_warnings() if warning not in said_already]
    facts |= {"group": names[0], "others": names[1], "where": options.schema.selection.where}
    facts |= {"ranked_by": ranking.name, **ranking.facts()}
    listed = findings.found.take(findings.chosen)
    figures = yield from ranking.figures(listed, findings.p_values[findings.chosen])
    kind = TableKind.METRIC if metric else TableKind.DIFFERENCES
    table = PatternTable(shown(listed.patterns, groups[0]), pa.table(figures), ranking.name, kind=kind)
    answer = Answer.of(table, groups, warnings, **facts)
    return answer._replace(tally=added_up(rows.tally for rows in groups)) if comparison.sources else answer


def _groups(subjects: Sequence[Subject], options: Options, comparison: Comparison) -> Passes[Groups]:
    if comparison.sources:
        return contrasts.side_by_side(subjects[0], subjects[1], options, comparison.sources)
    if comparison.last is not None:
        return contrasts.by_time(subjects[0], options, comparison.last, comparison.baseline)
    if comparison.value is not None:
        return contrasts.by_label(subjects[0], options, comparison.value)
    return contrasts.by_target(subjects[0], options)


def _is_exact(groups: Sequence[Population]) -> bool:
    return all(rows.is_exact for rows in groups)


def _row_counts_of_both(groups: Sequence[Population]) -> dict[str, int]:
    """Add up the counts of rows of two sources. All the rows of an input count as kept."""
    counts = {}
    for kind in groups[0].tally.row_counts():
        counts[kind] = sum(getattr(rows.tally, kind) for rows in groups)
    counts["kept_rows"] = sum(
        rows.kept_rows if isinstance(rows, KeptPopulation) else rows.tally.rows for rows in groups
    )
    return counts


def _search(
    ranking: Ranking, groups: Sequence[Population], options: Options, n: int
) -> Passes[tuple[_Findings, list[str]]]:
    """Rank ever more patterns until the findings are final. Return those, and a warning if a limit came first."""
    goal = goal_for(ranking.score, options.settings, groups[0])
    # A group whose rows have no items does not show that they are sequences.
    miner = yield from Miner.of(
        ranking.searched, replace(goal, are_sequences=any(rows.are_sequences for rows in groups))
    )
    count = _FIRST_PATTERNS
    findings = yield from _findings(miner, ranking, groups, count, n)
    while not findings.is_final and count < limits.MAX_COMPARED_PATTERNS:
        count *= _GROWTH
        try:
            findings = yield from _findings(miner, ranking, groups, count, n)
        except InputError as error:
            return findings, [f"the list may be cut short, because {error}"]
    return findings, []


def _findings(miner: Miner, ranking: Ranking, groups: Sequence[Population], count: int, n: int) -> Passes[_Findings]:
    """Choose up to `n` findings from the `count` best patterns."""
    found = yield from miner.best(count, floor=0)
    patterns = found.patterns
    if not len(patterns):
        return _Findings(found, np.empty(0, np.int64), np.empty(0), is_final=True)
    chances = yield from ranking.p_values(found, miner)

    is_sure = (chances < LEVEL) | _is_exact(groups)
    is_candidate = ~is_explained(patterns, ranking.effects(found), is_sure, ranking.explains)
    is_whole_ranking = len(patterns) < count
    if not is_whole_ranking and count < limits.MAX_COMPARED_PATTERNS:
        # What explains one of the last patterns may lie beyond them.
        is_candidate &= ranking.explains * found.scores > found.scores[-1]
    if _is_exact(groups):
        # The best pattern is always listed.
        is_candidate[0] = True

    is_trusted = is_sure & ~(yield from ranking.flukes(found, chances))
    candidates = _sure_ones_first(is_candidate, is_trusted)
    chosen = candidates[(yield from distinct(patterns.take(candidates), groups, n, ranking.most_overlap))]
    # If none is sure, one longer ranking is tried.
    is_enough = len(chosen) == n and (is_trusted[chosen[0]] or count > _FIRST_PATTERNS)
    return _Findings(found, chosen, chances, is_final=is_whole_ranking or is_enough)


def _sure_ones_first(is_candidate: Flags, is_sure: Flags) -> Ints:
    """Order the candidates. The best score may be luck, so those that are sure go first."""
    return np.concatenate([np.flatnonzero(is_candidate & is_sure), np.flatnonzero(is_candidate & ~is_sure)])


def _chance_warnings(findings: _Findings, has_groups: bool) -> list[str]:
    """Warn if none of the listed differences is significant."""
    is_significant = findings.p_values < LEVEL
    if is_significant[findings.chosen].any():
        return []
    if is_significant.any():
        return [
            f"these differences may well be chance, but a smaller one is significant. Raise {option('n')} to see it."
        ]
    warning = f"nothing differs significantly between {'the two groups' if has_groups else 'a slice and the rest'}."
    if len(findings.chosen):
        warning += " The differences that are listed may well be chance."
    return [warning]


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
    - `share`, `other_share`, `difference`, `ratio` and `rate` (float): with no `metric`.
    - `metric`, `other_metric` and `contribution` (float): with one.
    - `evidence` and `p_value` (float).
    - `low` and `high` (float): from a state, the 95% interval of the difference or the contribution.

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
        subjects[:], names = contrasts.latest_periods(state, options, comparison.last, comparison.baseline)
        comparison = replace(comparison, last=None, baseline=None, sources=names)
    return ask(partial(find_differences, n=n, comparison=comparison), subjects, options)
