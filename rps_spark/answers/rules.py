"""The best association rules, of those that are confident enough."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.answers.by_key import ask
from rps_spark.answers.opener import Opener
from rps_spark.answers.questions import Answer, check_room, checked_count, goal_for, why_none
from rps_spark.answers.subjects import (
    Subject,
    populations,
    required_items,
    schema_of,
    split_by_items,
)
from rps_spark.errors import InputError, NoAnswer
from rps_spark.mining.findings import OtherRows, choose
from rps_spark.mining.miner import Found, Miner, item_totals
from rps_spark.mining.populations import KeptPopulation
from rps_spark.mining.rule_search import SORTS, RuleGoal, RuleSearch
from rps_spark.mining.rules import RuleMeter, Rules, antecedents_of, consequents_of
from rps_spark.mining.search import by_support, check_item_count
from rps_spark.mining.significance import Z_95
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, is_number, item_list
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.items import places_in
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows
from rps_spark.phrases import counted
from rps_spark.sampling.advice import too_few_kept
from rps_spark.schema.named_items import by_column
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.tasks.passes import Passes
from rps_spark.values.item_names import with_names
from rps_spark.writing.pattern_table import PatternTable, TableKind

if TYPE_CHECKING:
    import pandas as pd

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 250
_GROWTH = 4
# Under lift and confidence, the best rules would otherwise be flukes of a few rows.
_DEFAULT_SHARE = 0.001
_FEWEST_ROWS = 10
# A reader looks at so many rules, and a lift below this tells next to nothing.
_FIRST_READ = 20
_TELLING_LIFT = 1.1
_FEW_ALIKE = 4


class _UnlessAsked(float):
    """A default that holds only for the most frequent rules. It is told from the same number by its type."""


DEFAULT_CONFIDENCE = _UnlessAsked(0.5)


@dataclass(frozen=True)
class RuleFilter:
    """What a rule must reach, the items that it must have, and how rules are ranked."""

    min_confidence: float = DEFAULT_CONFIDENCE
    min_lift: float = 1.0
    contains: Sequence[str] = ()
    sort: str = "support"
    consequent: Sequence[str] = ()
    min_support: float | None = None

    def __post_init__(self) -> None:
        check_choice("sort", self.sort, SORTS)
        if not isinstance(self.min_confidence, numbers.Real) or not 0 <= self.min_confidence <= 1:
            raise InputError(
                f"{option('min_confidence')} must be a share from 0 to 1, such as 0.5, not {self.min_confidence!r}."
            )
        if not isinstance(self.min_lift, numbers.Real) or not 0 <= self.min_lift < math.inf:
            raise InputError(f"{option('min_lift')} must be a finite number, 0 or more, not {self.min_lift!r}.")
        if self.min_support is not None and not (is_number(self.min_support) and 0 <= self.min_support < math.inf):
            raise InputError(
                f"{option('min_support')} must be a number of rows, or below 1 a share of them, not "
                f"{self.min_support!r}."
            )

    @property
    def asks_for_most_frequent(self) -> bool:
        return self.sort == "support" and not self.consequent

    @property
    def least_confidence(self) -> float:
        is_waived = isinstance(self.min_confidence, _UnlessAsked) and not self.asks_for_most_frequent
        return 0.0 if is_waived else float(self.min_confidence)

    def options_from(self, keywords: dict[str, Any]) -> Options:
        """Check the options, and have a plain table read so that it can have the items that are named here."""
        return rule_options(keywords).asking_for([*self.contains, *self.consequent])

    def least_support(self, meter: RuleMeter) -> float:
        """Return the support that a rule must have, in rows."""
        if self.min_support is not None:
            return self.min_support * meter.row_count if self.min_support < 1 else self.min_support
        if self.sort in ("lift", "confidence"):
            return max(_DEFAULT_SHARE * meter.row_count, _FEWEST_ROWS / meter.sampling_efficiency)
        return 0.0


def rule_options(keywords: dict[str, Any]) -> Options:
    """Check the options for rules, whose patterns have at least two items."""
    if keywords.get("max_norm") == 1:
        raise InputError(
            f"a rule has at least two items, so {option('max_norm', 1)} allows none. Raise {option('max_norm')}."
        )
    options = options_by_support(keywords)
    settings = replace(options.settings, min_norm=max(options.settings.min_norm, 2))
    return replace(options, settings=settings)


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
    meter = RuleMeter(groups)
    goal = RuleGoal(
        n,
        wanted.sort,
        wanted.least_support(meter),
        wanted.least_confidence,
        wanted.min_lift,
        settings.min_norm,
        settings.max_norm,
        required,
        partial(_are_named, wanted.consequent, subject),
    )
    if wanted.asks_for_most_frequent or not meter.row_count:
        miner = yield from Miner.of(meter.groups[:1], goal_for(by_support, settings, meter.groups[0]), required)
        rules = yield from _most_frequent(miner, meter, goal)
    else:
        search = RuleSearch(meter, goal, (yield from item_totals(meter.groups)))
        _check_consequents(wanted.consequent, search.items, subject)
        rules = yield from search.run()
    if at_most:
        residuals = partial(OtherRows, rules.supports)
        chosen, _ = yield from choose(rules.patterns, np.arange(rules.size), meter.groups, residuals, at_most)
        rules = rules.take(np.array(chosen, np.int64))
    return _answer(rules, meter, wanted, goal)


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


def _check_consequents(consequents: Sequence[str], items: pa.Array, subject: Subject) -> None:
    if consequents and not _are_named(consequents, subject, items).any():
        has_label = schema_of(subject).shape.label_name
        advice = f" A label makes no item, so leave {option('label_col')} out." if has_label else ""
        raise NoAnswer(
            f"no row has {' or '.join(map(repr, consequents))}, which {option('consequent')} names. Spell it as "
            f"rps top prints it.{advice}"
        )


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


def _answer(rules: Rules, meter: RuleMeter, wanted: RuleFilter, goal: RuleGoal) -> Answer:
    rows = meter.groups[0]
    patterns = with_names(rules.patterns, rows.tally.names)
    support = rounded(rules.supports)
    figures = {
        "consequent": replace(consequents_of(patterns), step_starts=None).to_arrow(),
        "support": support if isinstance(rows, KeptPopulation) else support.astype(np.int64),
        "confidence": rules.confidences,
        "lift": rules.lifts,
    }
    warnings = []
    if isinstance(rows, KeptPopulation):
        estimates = rows.estimator.estimates(rules.patterns)
        figures["low"] = estimates.low
        figures["high"] = estimates.high
        warnings += too_few_kept(rows.kept_rows, estimates)
    figures["leverage"] = (rules.supports - rules.expected) / (meter.row_count or 1)
    figures["conviction"] = rules.convictions
    figures["p_value"] = meter.p_values(rules)
    if isinstance(rows, KeptPopulation):
        figures["confidence_low"], figures["confidence_high"] = _confidence_interval(rules, rows)
    warnings += _warnings(rules, wanted) if rules.size else [why_none(rows, wanted.contains, _wanted_in_words(goal))]
    table = PatternTable(canonical(antecedents_of(patterns)), pa.table(figures), wanted.sort, kind=TableKind.RULES)
    return Answer.of(table, [rows], warnings, ranked_by=wanted.sort)


def _confidence_interval(rules: Rules, rows: KeptPopulation) -> tuple[Floats, Floats]:
    """Return Wilson's interval, for as many independent rows as the antecedent's kept rows are worth."""
    shares = rules.confidences
    if rows.is_exact:
        return shares, shares
    spread = Z_95**2 / (rules.antecedent_supports * rows.sampling_efficiency)
    middle = (shares + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * shares * (1 - shares) + spread**2 / 4) / (1 + spread)
    return np.clip(middle - margin, 0, shares), np.clip(middle + margin, shares, 1)


def _wanted_in_words(goal: RuleGoal) -> str:
    limits_given = [option("min_confidence", goal.min_confidence), option("min_lift", goal.min_lift)]
    if goal.min_support:
        limits_given.append(option("min_support", math.ceil(goal.min_support)))
    ending = ", and that holds more often than by chance" if goal.drops_redundant else ""
    return f"rule that reaches {' and '.join(limits_given)}{ending}"


def _warnings(rules: Rules, wanted: RuleFilter) -> list[str]:
    """Warn if many of the first rules say nothing, or all say the same."""
    first = rules.take(np.arange(min(_FIRST_READ, rules.size)))
    idle = np.count_nonzero(first.lifts < _TELLING_LIFT)
    if wanted.sort == "support" and idle > first.size / 5:
        return [
            f"in {idle} of the first {counted(first.size, 'rule')}, the consequent is about as common without the "
            f"antecedent as with it. For rules that say something, give {option('sort', 'leverage')}."
        ]
    _, alike = np.unique(rounded(first.supports[first.confidences == 1]), return_counts=True)
    if not wanted.consequent and alike.max(initial=0) > max(first.size / 2, _FEW_ALIKE):
        return [
            "most of these rules always hold and have one support, as when columns restate each other. Leave all but "
            f"one out with {option('except_columns')} or {option('exclude')}, or name a {option('consequent')}."
        ]
    return []


@with_keywords
def association_rules(
    data: Any,
    n: int = 20,
    *,
    min_confidence: float = DEFAULT_CONFIDENCE,
    min_lift: float = 1.0,
    contains: str | Iterable[Any] = (),
    sort: str = "support",
    consequent: str | Iterable[Any] = (),
    min_support: float | None = None,
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Find the `n` best rules by support, leverage, lift or confidence, of those that reach the limits.

    `data` is as for `top_patterns`. A consequent is one item, which in a sequence comes in a later step. With a
    `consequent` or another `sort`, `min_confidence` is 0 unless it is given.

    The result's columns follow any of `by`:

    - `antecedent` and `consequent` (list): the two sides.
    - `support` (int, or float from a state): the rows that have both.
    - `confidence`, `lift`, `leverage`, `conviction` and `p_value` (float).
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
