"""Search a ranking of patterns for a comparison's findings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.answers.questions import goal_for
from rps_spark.answers.rankings import Findings, Ranking
from rps_spark.errors import InputError
from rps_spark.mining.findings import choose, is_explained
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import Population
from rps_spark.mining.significance import LEVEL, SearchSize
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.patterns.items import places_in
from rps_spark.tasks.passes import Passes

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 1000
_GROWTH = 4
_SINGLE_ITEMS = 200


class _Round(NamedTuple):
    """The findings from one ranking.

    is_final: whether a longer ranking is unlikely to give better ones.
    has_more: whether a pattern that only a higher n would list is significant.
    """

    findings: Findings
    is_final: bool
    has_more: bool


def search(
    ranking: Ranking, groups: Sequence[Population], settings: Settings, n: int, left_out: pa.Array
) -> Passes[tuple[Findings, SearchSize, list[str]]]:
    """Rank ever more patterns until the findings are final. Return those, the size of the search, and any warnings."""
    # A group whose rows have no items does not show that they are sequences.
    are_sequences = any(rows.are_sequences for rows in groups)
    goal = replace(goal_for(ranking.score, settings, groups[0]), are_sequences=are_sequences)
    miner = yield from Miner.of(ranking.searched, goal, None, left_out)
    size = _search_size(miner, groups)
    count = _FIRST_PATTERNS
    latest = yield from _round(miner, ranking, size, count, n)
    warnings = []
    while not latest.is_final and count < ranking.most_patterns:
        count *= _GROWTH
        try:
            latest = yield from _round(miner, ranking, size, count, n)
        except InputError as error:
            warnings.append(f"the list may be cut short, because {error}")
            break
    return latest.findings, size, warnings + _chance_warnings(latest, has_groups=len(groups) > 1)


def _search_size(miner: Miner, groups: Sequence[Population]) -> SearchSize:
    goal = miner.goal
    row_norms = sum((rows.digest.norms for rows in groups), start=Counter[int]())
    norms = min(goal.max_norm, max(row_norms, default=0)) - goal.min_norm + 1
    return SearchSize(miner.distinct_items, max(norms, 1), goal.are_sequences, row_norms)


def _round(miner: Miner, ranking: Ranking, size: SearchSize, count: int, n: int) -> Passes[_Round]:
    """Choose up to `n` findings from the `count` best patterns."""
    ranked = yield from miner.best(count, floor=0)
    if not len(ranked.patterns):
        return _Round(Findings(ranked, np.empty(0), None), is_final=True, has_more=False)
    is_whole_ranking = len(ranked.patterns) < count
    found = ranked if is_whole_ranking else _with_single_items(ranked, miner, ranking)
    patterns = found.patterns
    p_values = size.p_values((yield from ranking.log_tails(found)), patterns.norms)
    is_significant = p_values < LEVEL

    is_candidate = ~is_explained(patterns, ranking.effects(found), is_significant, ranking.explains)
    if not is_whole_ranking and count < ranking.most_patterns:
        # What explains one of the last patterns may lie beyond them.
        is_candidate &= (ranking.explains * found.scores > ranked.scores[-1]) | (patterns.norms == 1)
    is_candidate[0] |= ranking.lists_best
    order = ranking.in_order(found, is_significant)
    is_significant &= np.isin(np.arange(len(patterns)), order)
    rivals = (yield from ranking.rivals(found))[: n // 2]
    is_candidate[rivals] = False
    order = order[is_candidate[order]]
    residuals = partial(ranking.residuals, found)
    chosen, left = yield from choose(patterns, order, ranking.counted, residuals, n - len(rivals))
    after_best = chosen.index(0) + 1 if 0 in chosen else len(chosen)
    chosen[after_best:after_best] = rivals.tolist()

    findings = Findings(found.take(np.array(chosen, np.int64)), p_values[chosen], left.explained(is_significant))
    has_more = bool((is_significant & left.are_news())[order].any())
    has_enough = len(chosen) == n and bool(is_significant[chosen].all())
    # A longer ranking is worth trying if this one is significant to its end, or is mostly echoes of its findings.
    is_telling = is_significant[count // 2 : count] | ~left.are_news()[count // 2 : count]
    may_hide_more = int(is_telling.sum()) > count / 4
    return _Round(findings, is_final=is_whole_ranking or has_enough or not may_hide_more, has_more=has_more)


def _with_single_items(ranked: Found, miner: Miner, ranking: Ranking) -> Found:
    """Add the most promising single items, which noise or a few huge values may have kept out of a ranking."""
    if miner.goal.min_norm > 1:
        return ranked
    patterns = ranked.patterns
    listed = patterns.vocabulary.take(patterns.codes[patterns.offsets[:-1][patterns.norms == 1]])
    items = miner.single_items(np.flatnonzero(places_in(miner.items, listed) < 0))
    items = items.take(np.flatnonzero(items.scores > 0))
    return ranked.followed_by(items.take(np.argsort(-ranking.promise(items, ranked), kind="stable")[:_SINGLE_ITEMS]))


def _chance_warnings(latest: _Round, has_groups: bool) -> list[str]:
    """Warn if none of the listed differences is significant."""
    p_values = latest.findings.p_values
    if (p_values < LEVEL).any():
        return []
    if latest.has_more:
        return [
            f"these differences may well be chance, but a smaller one is significant. Raise {option('n')} to see it."
        ]
    warning = f"nothing differs significantly between {'the two groups' if has_groups else 'a slice and the rest'}."
    if len(p_values):
        warning += " The differences that are listed may well be chance."
    return [warning]
