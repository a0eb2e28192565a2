"""The patterns that best tell two groups of rows apart."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers import contrasts
from rps_spark.answers.contrasts import Contrast
from rps_spark.answers.engines import as_data_was_read, unsurveyed
from rps_spark.answers.questions import Answer, checked_count, goal_for, shown
from rps_spark.answers.sampler import PatternSampler
from rps_spark.answers.subjects import Input, Subject, open_subject
from rps_spark.errors import InputError
from rps_spark.mining.extensions import FIGURES, SUPPORT, SUPPORT_BOUND
from rps_spark.mining.findings import EXPLAINS, distinct, is_explained
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Score
from rps_spark.mining.significance import Evidence, p_values
from rps_spark.option_names import option
from rps_spark.options.durations import Duration
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.05
_FIRST_PATTERNS, _GROWTH = 1000, 4


class _Findings(NamedTuple):
    found: Found
    chosen: Ints
    p_values: Floats
    is_final: bool
    """Whether a longer ranking would give the same."""


def check_one_way(value: object, against: object, last: object) -> None:
    if sum(each is not None for each in (value, against, last)) != 1:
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
    n = checked_count(n, limits.MAX_FINDINGS)
    if against is not None:
        contrast = contrasts.side_by_side(subject, against, options)
    else:
        contrast = (
            contrasts.by_label(subject, options, value) if last is None else contrasts.by_time(subject, options, last)
        )
    sizes = contrast.group.digest.size, contrast.others.digest.size
    goal = goal_for(_by_difference(*sizes), options.settings, contrast.group)
    miner = Miner(contrast, replace(goal, are_sequences=any(each.are_sequences for each in contrast)))
    count, warnings = _FIRST_PATTERNS, []
    findings = _findings(miner, contrast, count, n)
    while not findings.is_final and count < limits.MAX_COMPARED_PATTERNS:
        count *= _GROWTH
        try:
            findings = _findings(miner, contrast, count, n)
        except InputError as error:
            warnings.append(f"the list may be cut short, because {error}")
            break
    table = _table(findings, contrast)
    if not (findings.p_values < LEVEL).any():
        more = " The differences that are listed may well be chance." if len(table) else ""
        warnings.append(f"nothing differs significantly between the two groups.{more}")
    elif not (findings.p_values[findings.chosen] < LEVEL).any():
        warnings.append(
            f"these differences may well be chance, but a smaller one is significant. Raise {option('n')} to see it."
        )
    facts = {"exact": all(each.is_exact for each in contrast), "group_rows": sizes[0], "other_rows": sizes[1]}
    if against is not None:
        kinds = contrast.group.tally.row_counts()
        facts |= {kind: sum(getattr(each.tally, kind) for each in contrast) for kind in kinds}
        facts["kept_rows"] = sum(
            each.kept_rows if isinstance(each, KeptPopulation) else each.tally.rows for each in contrast
        )
    return Answer.of(table, contrast.group, warnings, **facts)


def _by_difference(size: float, other_size: float) -> Score:
    """A longer pattern differs most if it keeps all its rows in one group, and none in the other."""

    def score(sums: Floats) -> tuple[Floats, Floats]:
        apart = abs(sums[:, SUPPORT] * other_size - sums[:, FIGURES + SUPPORT] * size) / (size * other_size)
        bounds = np.maximum(sums[:, SUPPORT_BOUND] / size, sums[:, FIGURES + SUPPORT_BOUND] / other_size)
        return np.where(apart < 1e-13, 0, apart), bounds

    return score


def _findings(miner: Miner, contrast: Contrast, count: int, n: int) -> _Findings:
    found = miner.best(count, floor=0)
    patterns, is_all = found.patterns, len(found.scores) < count
    if not len(patterns):
        return _Findings(found, np.empty(0, np.int64), np.empty(0), True)
    group, others = (
        _evidence(each, patterns, found.sums[:, FIGURES * at + SUPPORT]) for at, each in enumerate(contrast)
    )
    chances = p_values(
        group, others, patterns.norms, miner.goal.max_norm, miner.distinct_items, miner.goal.are_sequences
    )
    # Among estimates the largest difference may be luck, so those that are significant go first.
    is_sure = (chances < LEVEL) | all(each.is_exact for each in contrast)
    is_left = ~is_explained(patterns, group.shares - others.shares, is_sure)
    # What explains one of the last patterns may lie beyond them.
    is_left &= is_all | (EXPLAINS * found.scores > found.scores[-1]) | (count >= limits.MAX_COMPARED_PATTERNS)
    order = np.argsort(~is_sure, kind="stable")
    is_left[order[0]] |= all(each.is_exact for each in contrast)
    order = order[is_left[order]]
    chosen = order[distinct(patterns.take(order), contrast, n)]
    is_enough = len(chosen) == n and (is_sure[chosen[0]] or count > _FIRST_PATTERNS)
    return _Findings(found, chosen, chances, is_all or is_enough)


def _evidence(rows: Population, patterns: Rows, supports: Floats) -> Evidence:
    shares = np.minimum(supports / rows.digest.size, 1)
    if not isinstance(rows, KeptPopulation):
        return Evidence(shares, np.full(len(shares), rows.digest.size))
    return Evidence(shares, rows.own_estimator().effective_rows(patterns))


def _table(findings: _Findings, contrast: Contrast) -> PatternTable:
    patterns, sums = findings.found.patterns.take(findings.chosen), findings.found.sums[findings.chosen]
    supports = [rounded(sums[:, FIGURES * at + SUPPORT]) for at in range(2)]
    share, other = (np.minimum(each / rows.digest.size, 1) for each, rows in zip(supports, contrast, strict=True))
    are_estimates = any(isinstance(each, KeptPopulation) for each in contrast)
    figures = {
        "support": supports[0] if are_estimates else supports[0].astype(np.int64),
        "other_support": supports[1] if are_estimates else supports[1].astype(np.int64),
        "share": share,
        "other_share": other,
        "difference": share - other,
        "ratio": pa.array(share / np.where(other > 0, other, 1), mask=other == 0),
        "p_value": findings.p_values[findings.chosen],
    }
    if are_estimates:
        # Newcombe's interval: each bound takes one group's margin below and the other's above.
        (below, above), (other_below, other_above) = (_margins(rows, patterns) for rows in contrast)
        figures["low"] = share - other - np.hypot(below, other_above)
        figures["high"] = share - other + np.hypot(above, other_below)
    return PatternTable(shown(patterns, contrast.group), pa.table(figures))


def _margins(rows: Population, patterns: Rows) -> tuple[Floats, Floats]:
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
