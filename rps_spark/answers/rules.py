"""The best association rules, of those that are confident enough."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.by_key import ask
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer, check_room, checked_count, goal_for, none_has, useless_items
from rps_spark.answers.rule_figures import answer_of
from rps_spark.answers.rule_filters import DEFAULT_CONFIDENCE, RuleFilter
from rps_spark.answers.subjects import (
    Subject,
    populations,
    required_items,
    schema_of,
    split_by_items,
)
from rps_spark.errors import InputError, NoAnswer
from rps_spark.mining.advice import one_hot_warnings
from rps_spark.mining.findings import OtherRows, choose
from rps_spark.mining.miner import Found, Miner, item_totals
from rps_spark.mining.populations import Population
from rps_spark.mining.rule_search import RuleGoal, RuleSearch
from rps_spark.mining.rules import RuleMeter, Rules, RuleSpace
from rps_spark.mining.search import by_support, check_item_count
from rps_spark.mining.significance import SearchSize
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.items import places_in
from rps_spark.patterns.rows import Rows
from rps_spark.patterns.weighted_rows import equal_rows
from rps_spark.phrases import counted
from rps_spark.schema.named_items import by_column
from rps_spark.tasks.options import Options
from rps_spark.tasks.passes import Passes

if TYPE_CHECKING:
    import pandas as pd

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 250
_GROWTH = 4
# Among fewer rows, hardly any rule can be significant.
_FEWEST_TESTED = 100
_MOST_WAYS = 4


def find_rules(
    subject: Subject, options: Options, n: int, wanted: RuleFilter, at_most: int | None = None
) -> Passes[Answer]:
    """Find the n best rules. With `at_most`, list only so many of them, no two of which are about the same rows."""
    required = required_items(subject, wanted.contains)
    settings = options.settings
    n = checked_count(n)
    check_room(len(required), settings)
    # Patterns are sought in the rows that have the required items, but a rule's sides are counted in all rows.
    groups = yield from populations(subject, options, split_by_items(required, keeps_others=True))
    zeros = useless_items(groups, schema_of(subject), options.schema)
    counted_items = (yield from item_totals(groups)).without(zeros)
    may_follow = partial(_are_named, wanted.consequent, subject)
    norms = int(min(settings.max_norm, limits.MAX_ROW_NORM)) - settings.min_norm + 1
    size = SearchSize(counted_items.distinct_items(groups), norms, any(rows.are_sequences for rows in groups))
    consequents = int(may_follow(counted_items.items).sum()) if wanted.consequent else None
    meter = RuleMeter(groups, RuleSpace(size, len(required), consequents))
    is_one_way = wanted.one_way and not size.are_sequences
    goal = RuleGoal(
        min(n * int(min(settings.max_norm, _MOST_WAYS)), limits.MAX_RESULTS) if is_one_way else n,
        wanted.sort,
        wanted.least_support(meter),
        wanted.least_confidence,
        wanted.min_lift,
        settings.min_norm,
        settings.max_norm,
        required,
        may_follow,
    )
    if wanted.asks_for_most_frequent or not meter.row_count:
        miner = yield from Miner.of(meter.groups[:1], goal_for(by_support, settings, meter.groups[0]), required, zeros)
        rules = yield from _most_frequent(miner, meter, goal)
    else:
        if consequents == 0:
            raise _no_consequent(wanted.consequent, subject, groups[0])
        rules = yield from RuleSearch(meter, goal, counted_items).run()
        if not rules.size and meter.row_count < _FEWEST_TESTED:
            goal = replace(goal, needs_significance=False)
            rules = yield from RuleSearch(meter, goal, counted_items).run()
    if is_one_way:
        rules = rules.take(equal_rows(canonical(rules.patterns))[1][:n])
    if at_most:
        residuals = partial(OtherRows, rules.supports)
        chosen, _ = yield from choose(rules.patterns, np.arange(rules.size), meter.groups, residuals, at_most)
        rules = rules.take(np.array(chosen, np.int64))
    return answer_of(rules, meter, wanted, goal, one_hot_warnings(zeros))


def _are_named(consequents: Sequence[str], subject: Subject, items: pa.Array) -> Flags:
    """Flag the items that --consequent names, or all if it names none. `Churn=` names every item of a column."""
    if not consequents:
        return np.ones(len(items), np.bool_)
    is_named = places_in(items, required_items(subject, consequents)) >= 0
    words = items.cast(pa.string())
    for prefix in (name for name in consequents if name.endswith("=")):
        is_named |= pc.starts_with(words, prefix).to_numpy(zero_copy_only=False)
        if schema_of(subject).plan:
            of_column = [item.text for some in by_column(words.to_pylist(), [prefix[:-1]]).values() for item in some]
            is_named |= places_in(words, pa.array(of_column, pa.string())) >= 0
    return is_named


def _no_consequent(consequents: Sequence[str], subject: Subject, rows: Population) -> NoAnswer:
    has_label = schema_of(subject).shape.label_name
    advice = f" A label makes no item, so leave {option('label_col')} out." if has_label else ""
    named = f"{' or '.join(map(repr, consequents))}, which {option('consequent')} names"
    return NoAnswer(f"{none_has(rows, named)} Spell it as rps top prints it.{advice}")


def _most_frequent(miner: Miner, meter: RuleMeter, goal: RuleGoal) -> Passes[Rules]:
    """Rank ever more patterns by support, until n of their rules have passed."""
    most = limits.MAX_RESULTS
    count = min(max(_FIRST_PATTERNS, _GROWTH * goal.n), most)
    while True:
        found = yield from (miner.best(count, goal.min_support * (1 - 1e-9)) if goal.min_support else miner.best(count))
        ranks, patterns = _rules_of(found)
        rules = yield from meter.measured(patterns, found.scores[ranks])
        rules = goal.passing(rules.take(np.lexsort((-rules.confidences, ranks))))
        if rules.size >= goal.n or len(found.patterns) < count:
            return rules.take(np.arange(min(goal.n, rules.size)))
        if count == most:
            passing = counted(rules.size, "rule passes", "rules pass")
            raise InputError(
                f"the search is too large: only {passing} among the {most:,} most frequent patterns. Lower "
                f"{option('n')}, {option('min_confidence')} or {option('min_lift')}, or name an item with "
                f"{option('contains')}."
            )
        count = min(_GROWTH * count, most)


def _rules_of(found: Found) -> tuple[Ints, Rows]:
    """Return every rule of the found patterns, as the rank of its pattern and that pattern with the consequent last.

    A consequent is any item of an itemset, or the last item of a sequence if it has a step of its own.
    """
    patterns = found.patterns
    if patterns.step_starts is not None:
        ranks = np.flatnonzero(patterns.step_starts[patterns.offsets[1:] - 1])
        return ranks, patterns.take(ranks)
    check_item_count((patterns.norms**2).sum(), "rules")
    ranks = np.repeat(np.arange(len(patterns)), patterns.norms)
    rules = patterns.take(ranks)
    chosen = rules.offsets[:-1] + np.arange(len(ranks)) - patterns.offsets[ranks]
    last = rules.offsets[1:] - 1
    rules.codes[chosen], rules.codes[last] = rules.codes[last], rules.codes[chosen]
    return ranks, rules


@with_keywords
def association_rules(
    data: Any,
    n: int = 20,
    *,
    min_confidence: float = DEFAULT_CONFIDENCE,
    min_lift: float = 1.0,
    contains: str | Iterable[Any] = (),
    sort: str = "leverage",
    consequent: str | Iterable[Any] = (),
    min_support: float | None = None,
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Find the `n` best rules by leverage, lift, confidence or support, of those that reach the limits.

    `data` is as for `top_patterns`. A consequent is one item, which in a sequence comes in a later step. Unless they
    are ranked by support, rules must be significant. `min_confidence` is 0 by default, but 0.5 by support with no
    `consequent`.

    The result's columns follow any of `by`:

    - `antecedent` and `consequent` (list): the two sides.
    - `support` (int, or float from a state): the rows that have both.
    - `confidence` (float): that number, as a share of the rows that have the antecedent.
    - `lift` (float): the confidence over the base rate, which is the share of all rows that have the consequent.
    - `leverage` (float): the share of all rows that have both sides, less the share that would by chance.
    - `conviction` (float): how many times more often the rule would fail by chance. It is infinite if the rule never
      fails, which is null in JSON and CSV.
    - `p_value` (float): Fisher's one-sided test against the base rate, times the number of rules that the items could
      form.
    - `low`, `high`, `confidence_low` and `confidence_high` (float): from a state, the 95% intervals of the support
      and the confidence.

    >>> association_rules([["a", "b"], ["a", "b"], ["a"], ["c"]], min_confidence=0.9).iloc[:, :5]
      antecedent consequent  support  confidence      lift
    0        [b]        [a]        2         1.0  1.333333
    """
    items = item_list(contains, "contains")
    wanted = RuleFilter(min_confidence, min_lift, items, sort, item_list(consequent, "consequent"), min_support)
    return rules_answer(Opener(), data, n, wanted, options).to_pandas()


def rules_answer(opener: Opener, data: Any, n: int, wanted: RuleFilter, keywords: Keywords) -> Answer:
    """Answer `association_rules` and `rps rules`."""
    subjects, options = opener.subjects([data], keywords, wanted.options_from)
    return ask(lambda some, options: find_rules(some[0], options, n, wanted), subjects, options)
