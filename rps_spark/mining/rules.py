"""Association rules with their counts, and the figures that follow from those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from rps_spark.mining.next_steps import expected_supports, step_shares
from rps_spark.mining.populations import Population, SupportCounter
from rps_spark.mining.search import check_item_count
from rps_spark.mining.significance import LEVEL, SearchSize, fisher_tails
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.rows import Rows, concatenate, offsets_of
from rps_spark.tasks.passes import Passes


class Rules(NamedTuple):
    """Rules, each as one pattern whose last item is the consequent. All arrays are (rules,).

    supports: the rows that have the whole pattern.
    antecedent_supports: those that have all but its last item.
    expected: how many of those would have the consequent by chance.
    """

    patterns: Rows
    supports: Floats
    antecedent_supports: Floats
    expected: Floats

    @property
    def size(self) -> int:
        return len(self.supports)

    @property
    def confidences(self) -> Floats:
        return _snapped(np.minimum(self.supports / self.antecedent_supports, 1))

    @property
    def lifts(self) -> Floats:
        return _snapped(self.supports / self.expected)

    @property
    def base_rates(self) -> Floats:
        """The confidence that each would have by chance."""
        return np.minimum(self.expected / self.antecedent_supports, 1)

    @property
    def convictions(self) -> Floats:
        """How many times more often each would fail by chance than it does; infinite if it never does."""
        failures = 1 - self.confidences
        return np.divide(1 - self.base_rates, failures, out=np.full(self.size, np.inf), where=failures > 0)

    def take(self, indexes: Ints) -> "Rules":
        return Rules._make(column.take(indexes) for column in self)

    def filter(self, is_wanted: Flags) -> "Rules":
        return self.take(np.flatnonzero(is_wanted))

    def followed_by(self, other: "Rules") -> "Rules":
        counts = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Rules(concatenate([self.patterns, other.patterns]), *counts)


def _snapped(ratios: Floats) -> Floats:
    """Snap ratios to six decimals where only rounding sets them apart, so that a rule that is on a limit passes."""
    short = np.round(ratios, 6)
    return np.where(abs(ratios - short) < 1e-11 * ratios, short, ratios)


def antecedents_of(patterns: Rows) -> Rows:
    others = np.delete(np.arange(len(patterns.codes)), patterns.offsets[1:] - 1)
    return patterns.items_at(offsets_of(patterns.norms - 1), others)


def consequents_of(patterns: Rows) -> Rows:
    return patterns.items_at(np.arange(len(patterns) + 1), patterns.offsets[1:] - 1)


class RuleSpace(NamedTuple):
    """The rules that a search might have returned, for whose number their p-values allow.

    required: how many items each must have.
    consequents: how many items may be the consequent, if not all may.
    """

    size: SearchSize
    required: int
    consequents: int | None

    def log_factors(self, norms: Ints) -> Floats:
        """Return the log of Bonferroni's factor for rules of these norms."""
        free = norms - max(self.required, self.consequents is not None)
        # Any item of an itemset may be the consequent, but a pair's two rules are one test. In a sequence it is the
        # last, and required items may stand anywhere.
        orders = norms**self.required if self.size.are_sequences else np.where(norms > 2, norms, 1)
        return self.size.log_factors(np.maximum(free, 1)) + np.log(orders * (self.consequents or 1))


class RuleMeter:
    """Counts and tests rules in some groups of rows, taken together."""

    def __init__(self, groups: Sequence[Population], space: RuleSpace) -> None:
        self.groups = groups
        self.space = space
        self.counter = SupportCounter(groups)
        self.row_count = sum(group.digest.size for group in groups)
        self.sampling_efficiency = groups[0].sampling_efficiency
        self.are_sequences = any(group.are_sequences for group in groups)
        self.has_gap = self.are_sequences and groups[0].max_gap is not None

    def measured(self, patterns: Rows, supports: Floats) -> Passes[Rules]:
        """Count the sides of rules whose own supports are known."""
        if not len(patterns):
            return Rules(patterns, supports, supports, supports)
        consequents = consequents_of(patterns)
        both = yield from self.counter.supports(concatenate([antecedents_of(patterns), consequents]))
        antecedent_supports, consequent_supports = np.split(both, 2)
        rates = consequent_supports / self.row_count
        if self.has_gap:
            rates = (yield from step_shares(self.groups, patterns.vocabulary))[consequents.codes]
        return (yield from self.with_expected(patterns, supports, antecedent_supports, rates))

    def with_expected(
        self, patterns: Rows, supports: Floats, antecedent_supports: Floats, rates: Floats
    ) -> Passes[Rules]:
        """Complete rules, given each consequent's share of the rows, or under a gap its share of the steps."""
        expected = antecedent_supports * rates
        if self.has_gap and len(patterns):
            expected = yield from expected_supports(self.groups, antecedents_of(patterns), rates)
        return Rules(patterns, supports, antecedent_supports, expected)

    def p_values(self, rules: Rules) -> Floats:
        """Return how often a search of this size would find so confident a rule, if antecedents said nothing."""
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(np.log(self._tails(rules)) + self.space.log_factors(rules.patterns.norms), 0))

    def _tails(self, rules: Rules) -> Floats:
        if not self.has_gap:
            return self.against(rules, rules.base_rates * self.row_count, np.full(rules.size, self.row_count))
        hits = self.sampling_efficiency * rules.supports
        misses = np.maximum(self.sampling_efficiency * rules.antecedent_supports - hits, 0)
        return np.asarray(betainc(hits, misses + 1, rules.base_rates))

    def against(self, rules: Rules, part_supports: Floats, part_antecedent_supports: Floats) -> Floats:
        """Return Fisher's p-value for each rule's confidence, beside that in the other rows of a shorter rule."""
        other_rows = part_antecedent_supports - rules.antecedent_supports
        # In a sequence, the consequent may follow the part and still not the whole.
        other_hits = np.minimum(part_supports - rules.supports, other_rows)
        cells = (rules.supports, rules.antecedent_supports - rules.supports, other_hits, other_rows - other_hits)
        return fisher_tails(*(self.sampling_efficiency * cell for cell in cells))

    def beat_their_parts(self, rules: Rules) -> Passes[Flags]:
        """Tell which rules are more confident, by more than chance, than all with a part of their antecedent.

        The rules must all have one norm. The empty part is left to `p_values`.
        """
        owners, parts = _shorter_rules(rules.patterns, keeps_steps_adjacent=self.has_gap)
        if not len(parts):
            return np.ones(rules.size, np.bool_)
        part_counts = np.split((yield from self.counter.supports(concatenate([parts, antecedents_of(parts)]))), 2)
        is_beaten = self.against(rules.take(owners), *part_counts) < LEVEL
        return np.bincount(owners[~is_beaten], minlength=rules.size) == 0


def _shorter_rules(patterns: Rows, keeps_steps_adjacent: bool) -> tuple[Ints, Rows]:
    """Return every rule that keeps some but not all of one of these antecedents, and whose it is.

    Under a gap, a rule that has lost a step in its middle is about other steps, and is no part of it.
    """
    count = len(patterns)
    norm = patterns.longest
    check_item_count(count * norm * 2 ** (norm - 1), "the parts of rules")
    starts = np.zeros(len(patterns.codes), np.bool_) if patterns.step_starts is None else patterns.step_starts
    steps = np.cumsum(starts.reshape(count, norm), axis=1)
    owners = [np.empty(0, np.int64)]
    parts = [patterns.take(owners[0])]
    for choice in range(1, 2 ** (norm - 1) - 1):
        places = [place for place in range(norm - 1) if choice >> place & 1] + [norm - 1]
        jumps = np.diff(steps[:, places], axis=1, prepend=steps[:, places[:1]] - 1)
        rows = np.flatnonzero(jumps.max(axis=1) <= 1) if keeps_steps_adjacent else np.arange(count)
        part = patterns.items_at(np.arange(len(rows) + 1) * len(places), (rows[:, None] * norm + places).ravel())
        owners.append(rows)
        parts.append(part if patterns.step_starts is None else replace(part, step_starts=jumps[rows].ravel() > 0))
    return np.concatenate(owners), concatenate(parts)
