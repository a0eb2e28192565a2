"""The patterns of highest support or utility."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa
from scipy.special import ndtr

from rps_spark.answers.by_key import ask
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer, check_room, checked_count, goal_for, shown, useless_items, why_none
from rps_spark.answers.subjects import Subject, populations, required_items, schema_of, split_by_items
from rps_spark.errors import SearchTooLarge
from rps_spark.mining.advice import one_hot_warnings
from rps_spark.mining.extensions import SUPPORT, UTILITY
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation
from rps_spark.mining.search import by_support, by_utility
from rps_spark.mining.significance import SearchSize, winners_z
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import OPTIONS, Keywords
from rps_spark.patterns.measures import rounded
from rps_spark.sampling.advice import too_few_kept
from rps_spark.sampling.estimates import Estimates
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.passes import Passes
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd

# Winners are in a crowd if so many patterns reach into their intervals.
_RIVALS_A_WINNER = 3
_MORE_RIVALS = 10
_MOST_RIVALS = 10_000


def find_top(
    subject: Subject, options: Options, n: int, contains: Sequence[str] = (), closed: bool = False
) -> Passes[Answer]:
    """Find the `n` best patterns that have all the items in `contains`."""
    settings = options.settings
    required = required_items(subject, contains)
    n = checked_count(n)
    check_room(len(required), settings)
    (rows,) = yield from populations(subject, options, split_by_items(required, keeps_others=False))
    ranking = "utility" if rows.digest.by_utility else "support"
    score = by_utility if rows.digest.by_utility else by_support
    zeros = useless_items([rows], schema_of(subject), options.schema)
    miner = yield from Miner.of([rows], goal_for(score, settings, rows, closed), required, zeros)
    found = yield from miner.best(n)

    figures: dict[str, Any] = {"norm": found.patterns.norms}
    warnings = one_hot_warnings(zeros)
    if isinstance(rows, KeptPopulation):
        # The scores are the same estimates, rounded as they were for the ranking.
        estimates = (yield from _winners_estimates(found, miner, rows))._replace(estimate=found.scores)
        figures.update(estimates._asdict())
        warnings += too_few_kept(rows.kept_rows, estimates)
    else:
        figures["support"] = found.sums[:, SUPPORT].astype(np.int64)
        if rows.tally.has_utilities:
            figures["utility"] = rounded(found.sums[:, UTILITY])
    if settings.measure in ("area", "decay", "haui"):
        warnings.append(
            f"{option('measure', settings.measure)} shapes only a sample. These patterns are ranked by {ranking}."
        )
    if not len(found.patterns):
        warnings.append(why_none(rows, contains, f"such pattern of {settings.min_norm} or more items"))
    table = PatternTable(shown(found.patterns, rows), pa.table(figures))
    return Answer.of(table, [rows], warnings, ranked_by=ranking)


def _winners_estimates(found: Found, miner: Miner, rows: KeptPopulation) -> Passes[Estimates]:
    """Estimate the top patterns. The interval of one that many others come close to allows for its luck."""
    estimates = rows.estimator.estimates(found.patterns)
    count = _RIVALS_A_WINNER * len(found.patterns) + _MORE_RIVALS
    if rows.is_exact or not len(found.patterns) or count > _MOST_RIVALS:
        return estimates
    try:
        rivals = yield from miner.best(count, floor=estimates.low.min())
        is_crowded = estimates.low < (rivals.scores[-1] if len(rivals.scores) == count else -np.inf)
    except SearchTooLarge:
        is_crowded = np.ones(len(found.patterns), np.bool_)
    if not is_crowded.any():
        return estimates
    goal = miner.goal
    size = SearchSize(miner.distinct_items, goal.max_norm - goal.min_norm + 1, goal.are_sequences)
    lucky = rows.estimator.estimates(found.patterns, ndtr(-winners_z(size.log_factors(found.patterns.norms))))
    return estimates._replace(low=np.where(is_crowded, lucky.low, estimates.low))


@with_keywords
def top_patterns(
    data: Any, n: int = 20, *, contains: str | Iterable[Any] = (), closed: bool = False, **options: Unpack[Keywords]
) -> "pd.DataFrame":
    """Find the `n` patterns of highest support, or of highest utility if the rows have utilities.

    For a path, a list of paths, a `table:`, lists, pandas, Arrow or a Spark DataFrame the answer is exact. For a
    `PatternSampler` or a state's folder it is estimated from the kept rows. A pattern has all the items in `contains`.
    With `closed`, a pattern is left out if one with a further item has the same support, and any norm is allowed.

    The result's columns follow any of `by`:

    - `items` (list), or `sequence` (list of lists): the pattern.
    - `norm` (int): its number of items.
    - `support` (int) and, if the rows have utilities, `utility` (float): from an input.
    - `estimate`, `low` and `high` (float): from a state, the estimate and its 95% interval.

    >>> top_patterns([["a", "b"], ["a", "b", "c"], ["a"]], n=2, min_norm=2)
        items  norm  support
    0  [a, b]     2        2
    1  [a, c]     2        1
    """
    return top_answer(Opener(), data, n, contains, closed, options).to_pandas()


def top_answer(opener: Opener, data: Any, n: int, contains: Any, closed: bool, keywords: Keywords) -> Answer:
    """Answer `top_patterns` and `rps top`."""
    required = item_list(contains, "contains")

    def answer(keywords: Keywords) -> Answer:
        subjects, options = opener.subjects([data], keywords, lambda given: make_options(given).asking_for(required))
        return ask(lambda some, options: find_top(some[0], options, n, required, closed), subjects, options)

    if not closed or keywords.get("max_norm") is not None:
        return answer(keywords)
    try:
        # A closed pattern stands for its parts, so the usual limit would hide them all.
        return answer({**keywords, "max_norm": math.inf})
    except SearchTooLarge:
        opener.on_skipped = None
        short = answer(keywords)
    warning = (
        f"there are too many closed patterns of any length to search, so these have at most "
        f"{OPTIONS['max_norm'].default} items. A longer one is missing with all its parts. Raise {option('max_norm')}."
    )
    return short._replace(summary=short.summary | {"warnings": [*short.summary["warnings"], warning]})
