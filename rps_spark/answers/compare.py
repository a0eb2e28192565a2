"""The patterns that best tell two groups of rows apart."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers import contrasts
from rps_spark.answers.contrasts import Contrast
from rps_spark.answers.engines import as_data_was_read, unsurveyed
from rps_spark.answers.missing_values import missing_value_warnings
from rps_spark.answers.questions import Answer, checked_count, goal_for, shown
from rps_spark.answers.sampler import PatternSampler
from rps_spark.answers.subjects import Input, Subject, open_subject, reading_of
from rps_spark.errors import InputError
from rps_spark.mining.extensions import SUPPORT, SUPPORT_BOUND, figure_of
from rps_spark.mining.findings import EXPLAINS, distinct, is_explained
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Score
from rps_spark.mining.significance import LEVEL, Evidence, p_values
from rps_spark.option_names import option
from rps_spark.options.durations import Duration
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 1000
_GROWTH = 4
# A smaller difference between shares is an error of rounding.
_LEAST_DIFFERENCE = 1e-13


class _Findings(NamedTuple):
    """A ranking of patterns by their difference, and those of them that are worth listing.

    chosen: their indexes in the ranking, in the order in which they are listed.
    p_values: (patterns,) of the whole ranking.
    is_final: whether a longer ranking would give the same.
    """

    found: Found
    chosen: Ints
    p_values: Floats
    is_final: bool


def check_one_way(value: object, against: object, last: object) -> None:
    """Refuse a question that names its groups in no way, or in several."""
    if sum(way is not None for way in (value, against, last)) != 1:
        raise InputError(
            f"say which rows to compare, in one way: {option('label_col', 'COL')} {option('value', 'V')} for a group "
            f"and the rest, {option('against')} for two sources, or {option('last', '1d')} for the latest period and "
            "the time before it."
        )


def find_differences(
    subject: Subject,
    options: Options,
    n: int,
    value: Any = None,
    against: Subject | None = None,
    last: Duration | None = None,
) -> Answer:
    """Find up to `n` patterns that tell apart the groups that one of `value`, `against` and `last` names."""
    n = checked_count(n, limits.MAX_FINDINGS)
    if against is not None:
        contrast = contrasts.side_by_side(subject, against, options)
    elif last is not None:
        contrast = contrasts.by_time(subject, options, last)
    else:
        contrast = contrasts.by_label(subject, options, value)
    findings, warnings = _search(contrast, options, n)
    warnings += missing_value_warnings(contrast, reading_of(subject), options.reading.shape.label_col, LEVEL)
    warnings += _chance_warnings(findings)
    facts = {
        "exact": _is_exact(contrast),
        "group_rows": contrast.group.digest.size,
        "other_rows": contrast.others.digest.size,
    }
    if against is not None:
        facts.update(_row_counts_of_both(contrast))
        warnings += [doubt for doubt in contrast.others.tally.doubts if doubt not in contrast.group.tally.doubts]
    return Answer.of(_table(findings, contrast), contrast.group, warnings, **facts)


def _is_exact(contrast: Contrast) -> bool:
    return contrast.group.is_exact and contrast.others.is_exact


def _row_counts_of_both(contrast: Contrast) -> dict[str, int]:
    """Add up the counts of rows of two sources. All the rows of an input count as kept."""
    counts = {}
    for kind in contrast.group.tally.row_counts():
        counts[kind] = sum(getattr(rows.tally, kind) for rows in contrast)
    counts["kept_rows"] = sum(
        rows.kept_rows if isinstance(rows, KeptPopulation) else rows.tally.rows for rows in contrast
    )
    return counts


def _search(contrast: Contrast, options: Options, n: int) -> tuple[_Findings, list[str]]:
    """Rank ever more patterns until the findings are final. Return those, and a warning if a limit came first."""
    score = _by_difference(contrast.group.digest.size, contrast.others.digest.size)
    goal = goal_for(score, options.settings, contrast.group)
    # A group whose rows have no items does not show that they are sequences.
    miner = Miner(contrast, replace(goal, are_sequences=any(rows.are_sequences for rows in contrast)))
    count = _FIRST_PATTERNS
    findings = _findings(miner, contrast, count, n)
    while not findings.is_final and count < limits.MAX_COMPARED_PATTERNS:
        count *= _GROWTH
        try:
            findings = _findings(miner, contrast, count, n)
        except InputError as error:
            return findings, [f"the list may be cut short, because {error}"]
    return findings, []


def _by_difference(size: float, other_size: float) -> Score:
    """Return the score that is the gap between a pattern's shares of two groups of these sizes."""

    def score(sums: Floats) -> tuple[Floats, Floats]:
        supports = figure_of(sums, SUPPORT, group=0)
        other_supports = figure_of(sums, SUPPORT, group=1)
        differences = abs(supports * other_size - other_supports * size) / (size * other_size)
        # A longer pattern differs most if it keeps all its rows in one group, and none in the other.
        bounds = np.maximum(
            figure_of(sums, SUPPORT_BOUND, group=0) / size,
            figure_of(sums, SUPPORT_BOUND, group=1) / other_size,
        )
        return np.where(differences < _LEAST_DIFFERENCE, 0, differences), bounds

    return score


def _findings(miner: Miner, contrast: Contrast, count: int, n: int) -> _Findings:
    """Choose up to `n` findings from the `count` patterns that differ most."""
    found = miner.best(count, floor=0)
    patterns = found.patterns
    if not len(patterns):
        return _Findings(found, np.empty(0, np.int64), np.empty(0), is_final=True)
    group = _evidence(contrast.group, patterns, figure_of(found.sums, SUPPORT, group=0))
    others = _evidence(contrast.others, patterns, figure_of(found.sums, SUPPORT, group=1))
    goal = miner.goal
    chances = p_values(group, others, patterns.norms, goal.max_norm, miner.distinct_items, goal.are_sequences)

    is_sure = (chances < LEVEL) | _is_exact(contrast)
    is_candidate = ~is_explained(patterns, group.shares - others.shares, is_sure)
    is_whole_ranking = len(patterns) < count
    if not is_whole_ranking and count < limits.MAX_COMPARED_PATTERNS:
        # What explains one of the last patterns may lie beyond them.
        is_candidate &= EXPLAINS * found.scores > found.scores[-1]
    if _is_exact(contrast):
        # The largest difference is always listed.
        is_candidate[0] = True

    candidates = _sure_ones_first(is_candidate, is_sure)
    chosen = candidates[distinct(patterns.take(candidates), contrast, n)]
    # If none is sure, one longer ranking is tried.
    is_enough = len(chosen) == n and (is_sure[chosen[0]] or count > _FIRST_PATTERNS)
    return _Findings(found, chosen, chances, is_final=is_whole_ranking or is_enough)


def _sure_ones_first(is_candidate: Flags, is_sure: Flags) -> Ints:
    """Order the candidates. Among estimates the largest difference may be luck, so significant ones go first."""
    return np.concatenate([np.flatnonzero(is_candidate & is_sure), np.flatnonzero(is_candidate & ~is_sure)])


def _evidence(rows: Population, patterns: Rows, supports: Floats) -> Evidence:
    shares = _shares(supports, rows)
    if isinstance(rows, KeptPopulation):
        return Evidence(shares, rows.own_estimator().effective_rows(patterns))
    return Evidence(shares, np.full(len(shares), rows.digest.size))


def _shares(supports: Floats, rows: Population) -> Floats:
    return np.minimum(supports / rows.digest.size, 1)


def _chance_warnings(findings: _Findings) -> list[str]:
    """Warn if none of the listed differences is significant."""
    is_significant = findings.p_values < LEVEL
    if is_significant[findings.chosen].any():
        return []
    if is_significant.any():
        return [
            f"these differences may well be chance, but a smaller one is significant. Raise {option('n')} to see it."
        ]
    warning = "nothing differs significantly between the two groups."
    if len(findings.chosen):
        warning += " The differences that are listed may well be chance."
    return [warning]


def _table(findings: _Findings, contrast: Contrast) -> PatternTable:
    patterns = findings.found.patterns.take(findings.chosen)
    sums = findings.found.sums[findings.chosen]
    support = rounded(figure_of(sums, SUPPORT, group=0))
    other_support = rounded(figure_of(sums, SUPPORT, group=1))
    share = _shares(support, contrast.group)
    other_share = _shares(other_support, contrast.others)
    difference = share - other_share
    are_estimates = any(isinstance(rows, KeptPopulation) for rows in contrast)
    figures = {
        "support": support if are_estimates else support.astype(np.int64),
        "other_support": other_support if are_estimates else other_support.astype(np.int64),
        "share": share,
        "other_share": other_share,
        "difference": difference,
        "ratio": pa.array(share / np.where(other_share > 0, other_share, 1), mask=other_share == 0),
        "p_value": findings.p_values[findings.chosen],
    }
    if are_estimates:
        # Newcombe's interval: each bound takes one group's margin below and the other's above.
        below, above = _margins(contrast.group, patterns)
        other_below, other_above = _margins(contrast.others, patterns)
        figures["low"] = difference - np.hypot(below, other_above)
        figures["high"] = difference + np.hypot(above, other_below)
    return PatternTable(shown(patterns, contrast.group), pa.table(figures))


def _margins(rows: Population, patterns: Rows) -> tuple[Floats, Floats]:
    """Return how far the interval of each pattern's share reaches below its estimate, and how far above."""
    if rows.is_exact or not isinstance(rows, KeptPopulation):
        return np.zeros(len(patterns)), np.zeros(len(patterns))
    estimate, low, high = rows.own_estimator().estimates(patterns)
    return (estimate - low) / rows.digest.size, (high - estimate) / rows.digest.size


@with_keywords
def compare_rows(
    data: Any,
    n: int = 10,
    *,
    value: Any = None,
    against: Any = None,
    last: Duration | None = None,
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Up to `n` distinct patterns whose share of rows differs most between two groups.

    The first group is the rows whose `label_col` holds `value`, all of `data` beside `against`, or the rows of
    the `last` period. `data` and `against` are as for `top_patterns`.

    >>> found = compare_rows([["tea", "jam"]] * 30, against=[["tea"]] * 30)
    >>> found[["items", "share", "other_share"]]
       items  share  other_share
    0  [jam]    1.0          0.0
    """
    check_one_way(value, against, last)
    sides = [data] if against is None else [data, against]
    samplers = [side for side in sides if isinstance(side, PatternSampler)]
    inputs = [side for side in sides if not isinstance(side, PatternSampler)]
    keywords = dict(options)
    if samplers and inputs:
        keywords = as_data_was_read(keywords, samplers[0]._reading, inputs[0])
        keywords.setdefault("max_gap", samplers[0]._sample.settings.max_gap)
    checked = options_by_support(keywords)
    subjects: list[Subject]
    if len(inputs) == 2:
        # Both must be cut into the same ranges.
        first, second = (unsurveyed(side, checked) for side in inputs)
        first.survey(second)
        subjects = [Input(first), Input(second)]
    else:
        subjects = [open_subject(side, checked) for side in sides]
    other = None if against is None else subjects[1]
    return find_differences(subjects[0], checked, n, value, other, last).to_pandas()
