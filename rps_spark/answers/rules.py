"""The association rules of highest support, of those that are confident enough."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers.questions import Answer, check_room, checked_count, goal_for, why_none
from rps_spark.answers.subjects import Subject, open_subject, populations, required_items, split_by_items
from rps_spark.errors import InputError
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population, SupportCounter
from rps_spark.mining.search import by_support, check_item_count
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.phrases import counted
from rps_spark.reading.text.item_names import with_names
from rps_spark.sampling.advice import too_few_kept
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd

# The length of the first ranking of patterns, and the factor by which it grows.
_FIRST_PATTERNS = 250
_GROWTH = 4


@dataclass(frozen=True)
class RuleFilter:
    """What a rule must reach, and the items that it must have."""

    min_confidence: float = 0.5
    min_lift: float = 1.0
    contains: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.min_confidence, numbers.Real) or not 0 <= self.min_confidence <= 1:
            raise InputError(
                f"{option('min_confidence')} must be a share from 0 to 1, such as 0.5, not {self.min_confidence!r}."
            )
        if not isinstance(self.min_lift, numbers.Real) or not 0 <= self.min_lift < math.inf:
            raise InputError(f"{option('min_lift')} must be a finite number, 0 or more, not {self.min_lift!r}.")


class Rules(NamedTuple):
    """Rules, each of which is a ranked pattern with one item set apart as its consequent. All arrays are (rules,).

    patterns: the rank of each rule's pattern.
    positions: the index of its consequent in the `codes` of the ranked patterns.
    """

    patterns: Ints
    positions: Ints
    confidences: Floats
    lifts: Floats

    @property
    def size(self) -> int:
        return len(self.patterns)

    def take(self, indexes: Ints) -> "Rules":
        return Rules._make(column[indexes] for column in self)

    def passing(self, wanted: RuleFilter) -> "Rules":
        passes = (self.confidences >= wanted.min_confidence) & (self.lifts >= wanted.min_lift)
        return self.take(np.flatnonzero(passes))

    def best(self, n: int) -> "Rules":
        """Return the first n by the rank of their pattern, and then by falling confidence."""
        return self.take(np.lexsort((-self.confidences, self.patterns))[:n])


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
    subject: Subject, options: Options, n: int, wanted: RuleFilter, most: int = limits.MAX_RESULTS
) -> Answer:
    """Rank ever more patterns by support, but no more than `most`, until n of their rules have passed."""
    required = required_items(subject, wanted.contains)
    n = checked_count(n)
    check_room(len(required), options.settings)
    # Patterns are sought in the rows that have the required items, but a rule's sides are counted in all rows.
    groups = populations(subject, options, split_by_items(required, keeps_others=True))
    miner = Miner(groups[:1], goal_for(by_support, options.settings, groups[0]), required)
    counter = SupportCounter(groups)
    count = min(max(_FIRST_PATTERNS, _GROWTH * n), most)
    while True:
        found = miner.best(count)
        rules = _rules_of(found, counter).passing(wanted)
        if rules.size >= n or len(found.patterns) < count:
            return _answer(found, rules.best(n), groups[0], wanted)
        if count == most:
            passing = counted(rules.size, "rule passes", "rules pass")
            raise InputError(
                f"the search is too large: only {passing} among the {most:,} most frequent "
                f"patterns. Lower {option('n')}, {option('min_confidence')} or {option('min_lift')}, or name an item "
                f"with {option('contains')}."
            )
        count = min(_GROWTH * count, most)


def _rules_of(found: Found, counter: SupportCounter) -> Rules:
    """Return every rule of the found patterns, with its confidence and lift."""
    ranks, positions = _consequents(found.patterns)
    if not len(ranks):
        return Rules(ranks, positions, np.empty(0), np.empty(0))
    sides = concatenate(_sides(found.patterns, ranks, positions))
    antecedent_supports, consequent_supports = np.split(counter.supports(sides), 2)
    confidences = np.minimum(found.scores[ranks] / antecedent_supports, 1)
    row_count = sum(group.digest.size for group in counter.groups)
    lifts = confidences * row_count / consequent_supports
    return Rules(ranks, positions, _snapped(confidences), _snapped(lifts))


def _consequents(patterns: Rows) -> tuple[Ints, Ints]:
    """Return the pattern and the position of each item that can be a consequent.

    That is any item of an itemset, and the last item of a sequence if it has a step of its own.
    """
    if patterns.step_starts is None:
        check_item_count((patterns.norms**2).sum(), "rules")
        return np.repeat(np.arange(len(patterns)), patterns.norms), np.arange(len(patterns.codes))
    last_positions = patterns.offsets[1:] - 1
    ranks = np.flatnonzero(patterns.step_starts[last_positions])
    return ranks, last_positions[ranks]


def _snapped(ratios: Floats) -> Floats:
    """Snap ratios to six decimals where only rounding sets them apart, so that a rule that is on a limit passes."""
    short = np.round(ratios, 6)
    return np.where(abs(ratios - short) < 1e-11 * ratios, short, ratios)


def _sides(patterns: Rows, ranks: Ints, positions: Ints) -> tuple[Rows, Rows]:
    """Return the antecedent and the consequent of each rule."""
    consequents = patterns.items_at(np.arange(len(ranks) + 1), positions)
    wholes = patterns.take(ranks)
    positions_in_wholes = wholes.offsets[:-1] + (positions - patterns.offsets[ranks])
    other_positions = np.delete(np.arange(len(wholes.codes)), positions_in_wholes)
    antecedents = wholes.items_at(offsets_of(wholes.norms - 1), other_positions)
    return antecedents, consequents


def _answer(found: Found, rules: Rules, rows: Population, wanted: RuleFilter) -> Answer:
    antecedents, consequents = _sides(with_names(found.patterns, rows.tally.names), rules.patterns, rules.positions)
    support = rounded(found.scores[rules.patterns])
    figures = {
        "consequent": replace(consequents, step_starts=None).to_arrow(),
        "support": support if isinstance(rows, KeptPopulation) else support.astype(np.int64),
        "confidence": rules.confidences,
        "lift": rules.lifts,
    }
    warnings = []
    if isinstance(rows, KeptPopulation):
        estimates = rows.estimator.estimates(found.patterns.take(rules.patterns))
        figures["low"] = estimates.low
        figures["high"] = estimates.high
        warnings += too_few_kept(rows.kept_rows, estimates)
    if not rules.size:
        confidence = option("min_confidence", wanted.min_confidence)
        lift = option("min_lift", wanted.min_lift)
        warnings.append(why_none(rows, wanted.contains, f"rule that reaches {confidence} and {lift}"))
    return Answer.of(PatternTable(canonical(antecedents), pa.table(figures)), rows, warnings)


@with_keywords
def association_rules(
    data: Any,
    n: int = 20,
    *,
    min_confidence: float = 0.5,
    min_lift: float = 1.0,
    contains: str | Iterable[Any] = (),
    **options: Unpack[Keywords],
) -> "pd.DataFrame":
    """Find the `n` rules of highest support, of those that reach `min_confidence` and `min_lift`.

    `data` is as for `top_patterns`. A consequent is one item, which in a sequence comes in a later step.

    >>> association_rules([["a", "b"], ["a", "b"], ["a"], ["c"]], min_confidence=0.9)
      antecedent consequent  support  confidence      lift
    0        [b]        [a]        2         1.0  1.333333
    """
    wanted = RuleFilter(min_confidence, min_lift, item_list(contains, "contains"))
    checked = rule_options(dict(options)).asking_for(wanted.contains)
    return find_rules(open_subject(data, checked), checked, n, wanted).to_pandas()
