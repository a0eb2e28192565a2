"""The association rules of highest support, of those that are confident enough."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pyarrow as pa

from rps_spark.answers.questions import Answer, check_room, checked_count, goal_for
from rps_spark.answers.subjects import Subject, open_subject, populations, required_items, split_by_items
from rps_spark.answers.top import why_none
from rps_spark.errors import InputError
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population, supports
from rps_spark.mining.search import by_support, too_large
from rps_spark.option_names import option
from rps_spark.options.checks import item_list
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import Keywords
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.reading.text.item_names import with_names
from rps_spark.sampling.advice import too_few_kept
from rps_spark.tasks.options import Options, options_by_support
from rps_spark.writing.pattern_table import PatternTable

if TYPE_CHECKING:
    import pandas as pd

_FIRST_PATTERNS, _GROWTH = 250, 4


@dataclass(frozen=True)
class RuleFilter:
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
    """Each is a pattern with one item, the consequent, set apart."""

    patterns: Ints
    positions: Ints
    confidences: Floats
    lifts: Floats

    def take(self, indexes: Ints) -> "Rules":
        return Rules._make(column[indexes] for column in self)


def rule_options(keywords: dict[str, Any]) -> Options:
    if keywords.get("max_norm") == 1:
        raise InputError(
            f"a rule has at least two items, so {option('max_norm', 1)} allows none. Raise {option('max_norm')}."
        )
    options = options_by_support(keywords)
    return replace(options, settings=replace(options.settings, min_norm=max(options.settings.min_norm, 2)))


def find_rules(
    subject: Subject, options: Options, n: int, wanted: RuleFilter, most: int = limits.MAX_RESULTS
) -> Answer:
    """Goes down the ranking of patterns, by no more than `most`, until n of their rules have passed."""
    required, n = required_items(subject, wanted.contains), checked_count(n)
    check_room(len(required), options.settings)
    groups = populations(subject, options, split_by_items(required, keeps_others=True))
    miner = Miner(groups[:1], goal_for(by_support, options.settings, groups[0]), required)
    count = min(max(_FIRST_PATTERNS, _GROWTH * n), most)
    while True:
        found = miner.best(count)
        rules = _rules_of(found, groups)
        rules = rules.take(
            np.flatnonzero((rules.confidences >= wanted.min_confidence) & (rules.lifts >= wanted.min_lift))
        )
        if len(rules.patterns) >= n or len(found.patterns) < count:
            break
        if count == most:
            raise InputError(
                f"the search is too large: only {len(rules.patterns):,} rules pass among the {most:,} most frequent "
                f"patterns. Lower {option('n')}, {option('min_confidence')} or {option('min_lift')}, or name an item "
                f"with {option('contains')}."
            )
        count = min(_GROWTH * count, most)
    return _answer(found, rules.take(np.lexsort((-rules.confidences, rules.patterns))[:n]), groups[0], wanted)


def _rules_of(found: Found, groups: Sequence[Population]) -> Rules:
    patterns = found.patterns
    if patterns.step_starts is None:
        if (patterns.norms**2).sum() > (most := 16 * limits.MAX_OPEN_PATTERNS):
            raise too_large(f"hold rules of more than {most:,} items at once")
        which, positions = np.repeat(np.arange(len(patterns)), patterns.norms), np.arange(len(patterns.codes))
    else:
        which = np.flatnonzero(patterns.step_starts[patterns.offsets[1:] - 1])
        positions = patterns.offsets[which + 1] - 1
    if not len(which):
        return Rules(which, positions, np.empty(0), np.empty(0))
    before, after = np.split(supports(groups, concatenate(_sides(patterns, which, positions))).sum(axis=0), 2)
    confidences, size = np.minimum(found.scores[which] / before, 1), sum(each.digest.size for each in groups)
    return Rules(which, positions, _nearly(confidences), _nearly(confidences * size / after))


def _nearly(ratios: Floats) -> Floats:
    """Those within rounding of a short number become it, so that a rule that is on a limit passes."""
    short = np.round(ratios, 6)
    return np.where(abs(ratios - short) < 1e-11 * ratios, short, ratios)


def _sides(patterns: Rows, which: Ints, positions: Ints) -> tuple[Rows, Rows]:
    """The antecedents and the consequents."""
    whole = patterns.take(which)
    others = np.delete(np.arange(len(whole.codes)), whole.offsets[:-1] + positions - patterns.offsets[which])
    return whole.items_at(offsets_of(whole.norms - 1), others), patterns.items_at(np.arange(len(which) + 1), positions)


def _answer(found: Found, rules: Rules, rows: Population, wanted: RuleFilter) -> Answer:
    antecedents, consequents = _sides(with_names(found.patterns, rows.tally.names), rules.patterns, rules.positions)
    support, warnings = rounded(found.scores[rules.patterns]), []
    figures = {
        "consequent": replace(consequents, step_starts=None).to_arrow(),
        "support": support if isinstance(rows, KeptPopulation) else support.astype(np.int64),
        "confidence": rules.confidences,
        "lift": rules.lifts,
    }
    if isinstance(rows, KeptPopulation):
        estimates = rows.estimator.estimates(found.patterns.take(rules.patterns))
        figures |= {"low": estimates.low, "high": estimates.high}
        warnings += too_few_kept(rows.kept_rows, estimates)
    if not len(support):
        limit = (
            f"rule that reaches {option('min_confidence', wanted.min_confidence)} and "
            f"{option('min_lift', wanted.min_lift)}"
        )
        warnings.append(why_none(rows.digest.size, wanted.contains, limit))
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
    """The `n` rules of highest support, of those that reach `min_confidence` and `min_lift`.

    `data` is as for `top_patterns`. A consequent is one item, which in a sequence comes in a later step.

    >>> association_rules([["a", "b"], ["a", "b"], ["a"], ["c"]], min_confidence=0.9)
      antecedent consequent  support  confidence      lift
    0        [b]        [a]        2         1.0  1.333333
    """
    checked, wanted = (
        rule_options(dict(options)),
        RuleFilter(min_confidence, min_lift, item_list(contains, "contains")),
    )
    return find_rules(open_subject(data, checked), checked, n, wanted).to_pandas()
