"""The figures and the warnings of an answer of rules."""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.special import ndtr

from rps_spark.answers.questions import Answer, why_none
from rps_spark.answers.rule_filters import RuleFilter
from rps_spark.mining.populations import KeptPopulation
from rps_spark.mining.rule_search import RuleGoal
from rps_spark.mining.rules import RuleMeter, Rules, antecedents_of, consequents_of
from rps_spark.mining.significance import Z_95, winners_z
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Floats
from rps_spark.patterns.distinct import canonical
from rps_spark.patterns.measures import rounded
from rps_spark.phrases import counted
from rps_spark.sampling.advice import too_few_kept
from rps_spark.values.item_names import with_names
from rps_spark.writing.pattern_table import PatternTable, TableKind

# A reader looks at so many rules, and a lift below this tells next to nothing.
_FIRST_READ = 20
_TELLING_LIFT = 1.1
_FEW_ALIKE = 4
_TOO_FEW_ROWS = "there are too few rows for any rule to be significant, so these may well be chance."


def answer_of(rules: Rules, meter: RuleMeter, wanted: RuleFilter, goal: RuleGoal, warnings: list[str]) -> Answer:
    """Tabulate the rules that a search has found. It adds its own warnings to those given."""
    rows = meter.groups[0]
    patterns = with_names(rules.patterns, rows.tally.names)
    support = rounded(rules.supports)
    figures = {
        "consequent": replace(consequents_of(patterns), step_starts=None).to_arrow(),
        "support": support if isinstance(rows, KeptPopulation) else support.astype(np.int64),
        "confidence": rules.confidences,
        "lift": rules.lifts,
    }
    warnings += [] if goal.needs_significance or not rules.size else [_TOO_FEW_ROWS]
    # These rankings favour the rules that the kept rows happen to flatter.
    is_lucky = wanted.sort in ("lift", "confidence")
    luck = winners_z(meter.space.log_factors(patterns.norms)) if is_lucky else Z_95
    if isinstance(rows, KeptPopulation):
        estimates = rows.estimator.estimates(rules.patterns, low_tail=ndtr(-luck))
        figures["low"] = estimates.low
        figures["high"] = estimates.high
        warnings += too_few_kept(rows.kept_rows, estimates)
    figures["leverage"] = (rules.supports - rules.expected) / (meter.row_count or 1)
    figures["conviction"] = rules.convictions
    figures["p_value"] = meter.p_values(rules)
    if isinstance(rows, KeptPopulation):
        figures["confidence_low"], figures["confidence_high"] = _confidence_interval(rules, rows, luck)
    warnings += _warnings(rules, wanted) if rules.size else [why_none(rows, wanted.contains, _wanted_in_words(goal))]
    table = PatternTable(canonical(antecedents_of(patterns)), pa.table(figures), wanted.sort, kind=TableKind.RULES)
    return Answer.of(table, [rows], warnings, ranked_by=wanted.sort)


def _confidence_interval(rules: Rules, rows: KeptPopulation, low_z: float) -> tuple[Floats, Floats]:
    """Return Wilson's interval, for as many independent rows as the antecedent's kept rows are worth."""
    shares = rules.confidences
    if rows.is_exact:
        return shares, shares

    def bound(z: float) -> Floats:
        spread = z**2 / (rules.antecedent_supports * rows.sampling_efficiency)
        return (shares + spread / 2 + np.sign(z) * np.sqrt(spread * shares * (1 - shares) + spread**2 / 4)) / (
            1 + spread
        )

    return np.clip(bound(-low_z), 0, shares), np.clip(bound(Z_95), shares, 1)


def _wanted_in_words(goal: RuleGoal) -> str:
    limits_given = [option("min_confidence", goal.min_confidence), option("min_lift", goal.min_lift)]
    if goal.min_support:
        limits_given.append(option("min_support", math.ceil(goal.min_support)))
    ending = ", and that is significant for a search of this size" if goal.drops_redundant else ""
    return f"rule that reaches {' and '.join(limits_given)}{ending}"


def _warnings(rules: Rules, wanted: RuleFilter) -> list[str]:
    """Warn if many of the first rules say nothing, or all say the same."""
    first = rules.take(np.arange(min(_FIRST_READ, rules.size)))
    idle = np.count_nonzero(first.lifts < _TELLING_LIFT)
    if wanted.sort == "support" and idle > first.size / 5:
        return [
            f"in {idle} of the first {counted(first.size, 'rule')}, the consequent is about as common without the "
            f"antecedent as with it. For rules that say something, leave {option('sort')} out."
        ]
    _, alike = np.unique(rounded(first.supports[first.confidences == 1]), return_counts=True)
    if not wanted.consequent and alike.max(initial=0) > max(first.size / 2, _FEW_ALIKE):
        return [
            "most of these rules always hold and have one support, as when columns restate each other. Leave all but "
            f"one out with {option('except_columns')} or {option('exclude')}, or name a {option('consequent')}."
        ]
    return []
