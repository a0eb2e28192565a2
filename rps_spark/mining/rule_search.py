"""Find the best rules by support, leverage, lift or confidence, with no threshold.

Antecedents grow at their front, by one item a level. A rule is dropped once no longer one with its consequent could
beat the n best so far, which its support and its consequent's base rate tell, as in Webb's OPUS.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.mining.advice import advising_on
from rps_spark.mining.expanders import pair_counts
from rps_spark.mining.extensions import SUPPORT
from rps_spark.mining.miner import ItemCounts
from rps_spark.mining.next_steps import step_shares
from rps_spark.mining.populations import Population, SupportCounter
from rps_spark.mining.progress import Progress
from rps_spark.mining.rules import RuleMeter, Rules, antecedents_of, consequents_of
from rps_spark.mining.search import check_item_count, too_large
from rps_spark.mining.significance import LEVEL
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.distinct import sort_keys
from rps_spark.patterns.items import count_missing, places_in
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows, concatenate, no_rows, offsets_of
from rps_spark.patterns.symbols import codes_of, step_starts_of
from rps_spark.phrases import counted
from rps_spark.tasks.passes import Passes

SORTS = ("support", "leverage", "lift", "confidence")

_FIRST_WIDTH = 256
_CANDIDATES_AT_ONCE = 1 << 20
_FORECAST_CANDIDATES = 1 << 16
_FORECAST_MARGIN = 2
# Counting a level holds about so many copies of its rules' items.
_COPIES = 4
# Figures are compared after rounding, so one that is just below a limit may still reach it.
_SLACK = 1 - 1e-9


@dataclass(frozen=True)
class RuleGoal:
    """Which rules a search may return, and how it ranks them. Supports are in rows.

    required: the items that a rule must have, on either side.
    may_follow: flags the items that may be a consequent.
    """

    n: int
    sort: str
    min_support: float
    min_confidence: float
    min_lift: float
    min_norm: int
    max_norm: float
    required: pa.Array
    may_follow: Callable[[pa.Array], Flags]
    needs_significance: bool = True

    @property
    def drops_redundant(self) -> bool:
        return self.sort != "support"

    def passing(self, rules: Rules) -> Rules:
        is_strong = (rules.confidences >= self.min_confidence) & (rules.lifts >= self.min_lift)
        return rules.filter(is_strong & (rules.supports >= self.min_support * _SLACK))

    def scores(self, rules: Rules) -> Floats:
        """Return the figure that ranks. Leverage is in rows here, and 0 if it is negative."""
        if self.sort == "leverage":
            return rounded(np.maximum(rules.supports - rules.expected, 0))
        return rounded({"support": rules.supports, "lift": rules.lifts, "confidence": rules.confidences}[self.sort])

    def bounds(self, supports: Floats, rates: Floats) -> Floats:
        """Return the most that a rule can score, with at most this support and a consequent of this base rate."""
        if self.sort == "support":
            return supports
        if self.sort == "leverage":
            return supports * (1 - rates)
        with np.errstate(divide="ignore"):
            return 1 / rates if self.sort == "lift" else np.ones(len(supports))

    def in_order(self, rules: Rules) -> Rules:
        """Sort rules by score, and then by support, confidence and shortness."""
        keys = (rules.patterns.norms, -rules.confidences, -rounded(rules.supports), -self.scores(rules))
        return rules.take(np.lexsort(keys))


class _Pairs(NamedTuple):
    """The patterns of two items, in the order of their second. All arrays are (pairs,).

    In one step, the first has the lower code. If it `precedes`, it lies in an earlier step.
    """

    firsts: Ints
    seconds: Ints
    precedes: Flags
    supports: Floats

    def take(self, indexes: Ints) -> "_Pairs":
        return _Pairs._make(column[indexes] for column in self)


def _are_among(keys: pa.Array, others: pa.Array) -> Flags:
    """Flag the keys that also stand among the others."""
    if len(others) > len(keys):
        # Making a hash table costs far more than looking in one.
        others = others.filter(pc.is_in(others, value_set=keys))
    return pc.is_in(keys, value_set=others).to_numpy(zero_copy_only=False)


def _how_far(live: Rules) -> str:
    return f"it is extending {counted(live.size, 'rule')} of {live.patterns.longest} items"


class RuleSearch:
    """One search. Rules are sought in the first group, which has the required items, and measured in all.

    Patterns are over `items`: the required ones, and then the others by falling support.
    """

    def __init__(self, meter: RuleMeter, goal: RuleGoal, counted: ItemCounts) -> None:
        self.meter = meter
        self.goal = goal
        self.groups: Sequence[Population] = meter.groups
        self.within = meter.counter if len(self.groups) == 1 else SupportCounter(self.groups[:1])
        items, totals, slacks = counted
        self.uncounted_support = sum(slacks)

        is_required = places_in(items, goal.required) >= 0
        keys = pa.table({"other": ~is_required, "support": -rounded(totals[:, 0]), "item": items})
        order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
        self.items = items.take(order)
        self.required = range(int(is_required.sum()))
        self.item_supports = totals[order, 0]
        self.whole_supports = totals[order].sum(axis=1)
        self.rates = self.whole_supports / meter.row_count
        self.may_follow = goal.may_follow(self.items)
        self.best = self._no_rules()
        self.progress = Progress()

    def run(self) -> Passes[Rules]:
        """Return the best rules, in order."""
        if len(self.required) < len(self.goal.required) or not self.may_follow.any():
            return self.best
        if self.meter.has_gap:
            self.rates = yield from step_shares(self.groups, self.items)
        with advising_on(self.groups):
            pairs, rules = yield from self._first_level()
            while (live := self._live(rules)).size:
                self.progress.note(partial(_how_far, live))
                rules = yield from self._counted(self._longer(live, pairs))
                yield from self._offer(rules)
        if self.uncounted_support and self._is_hopeful(np.array([self.uncounted_support]), np.zeros(1))[0]:
            raise too_large(f"have to count each of more than {limits.MAX_COUNTED_ITEMS:,} distinct items")
        return self.best

    def _no_rules(self) -> Rules:
        return Rules(no_rows(self.meter.are_sequences), np.empty(0), np.empty(0), np.empty(0))

    def _first_level(self) -> Passes[tuple[_Pairs, Rules]]:
        """Count the rules of two items: first among the commonest items, and then among all that may matter."""
        width = min(_FIRST_WIDTH, len(self.items))
        while True:
            pairs = yield from self._pairs(width)
            rules = yield from self._rules_of(pairs)
            self.best = self._no_rules()
            yield from self._offer(rules)
            # An item may be in a rule with any consequent, and the rarest gives the highest bound.
            lowest_rate = self.rates[self.may_follow & self._is_hopeful(self.item_supports, self.rates)].min(initial=1)
            needed = np.count_nonzero(self._is_hopeful(self.item_supports, np.full(len(self.items), lowest_rate)))
            if needed <= width:
                is_hopeful = self._is_hopeful(pairs.supports, np.full(len(pairs.firsts), lowest_rate))
                return pairs.take(np.flatnonzero(is_hopeful)), rules
            width = min(int(needed), 8 * width)

    def _pairs(self, width: int) -> Passes[_Pairs]:
        counted = yield from pair_counts(self.groups[:1], self.items[:width])
        counted = counted.take(np.flatnonzero(counted.sums[:, SUPPORT] >= self.goal.min_support * _SLACK))
        precedes = step_starts_of(counted.symbols)
        added = codes_of(counted.symbols)
        # Within a step, the search adds the lower code.
        firsts = np.where(precedes, counted.parents, added)
        seconds = np.where(precedes, added, counted.parents)
        pairs = _Pairs(firsts, seconds, precedes, counted.sums[:, SUPPORT])
        return pairs.take(np.argsort((seconds * width + firsts) * 2 + precedes))

    def _rules_of(self, pairs: _Pairs) -> Passes[Rules]:
        """Make the rules of two items. In an itemset either may be the consequent."""
        codes = np.stack([pairs.firsts, pairs.seconds], axis=1)
        supports = pairs.supports
        if self.meter.are_sequences:
            codes = codes[pairs.precedes]
            supports = supports[pairs.precedes]
        else:
            codes = np.concatenate([codes[:, ::-1], codes])
            supports = np.tile(supports, 2)
        is_wanted = self.may_follow[codes[:, 1]] & self._is_hopeful(supports, self.rates[codes[:, 1]])
        codes = codes[is_wanted]
        patterns = self._patterns(codes, np.ones(codes.shape, np.bool_))
        return (
            yield from self.meter.with_expected(
                patterns, supports[is_wanted], self.whole_supports[codes[:, 0]], self.rates[codes[:, 1]]
            )
        )

    def _patterns(self, codes: Ints, step_starts: Flags) -> Rows:
        """Make patterns of one norm from arrays of shape (patterns, norm)."""
        count, norm = codes.shape
        starts = step_starts.ravel() if self.meter.are_sequences else None
        return Rows(np.arange(count + 1) * norm, codes.astype(np.int32).ravel(), self.items, None, starts)

    def _is_hopeful(self, supports: Floats, rates: Floats) -> Flags:
        """Tell whether a rule of at most this support, whose consequent has this base rate, could be among the best."""
        goal = self.goal
        is_hopeful = (supports > 0) & (supports >= goal.min_support * _SLACK) & (rates * goal.min_lift * _SLACK <= 1)
        if self.best.size < goal.n:
            return is_hopeful
        threshold = goal.scores(self.best)[-1]
        bounds = goal.bounds(supports, rates)
        wins_tie = (bounds >= threshold * _SLACK) & (supports >= self.best.supports[-1] * _SLACK)
        return is_hopeful & ((bounds * _SLACK > threshold) | wins_tie)

    def _missing(self, patterns: Rows) -> Ints:
        return count_missing(patterns.offsets, patterns.codes, self.required)

    def _offer(self, rules: Rules) -> Passes[None]:
        """Take those of a level's rules into the best that belong there."""
        goal = self.goal
        if rules.patterns.longest < goal.min_norm:
            return
        rules = goal.passing(rules.filter(self._missing(rules.patterns) == 0))
        if self.best.size == goal.n:
            rules = rules.filter(goal.scores(rules) >= goal.scores(self.best)[-1])
        rules = goal.in_order(rules)
        # Tests are costly, and may take a pass, so the best candidates go first.
        tested = 0
        while tested < rules.size:
            batch = rules.take(np.arange(tested, min(4 * (tested + goal.n), rules.size)))
            tested += batch.size
            if goal.drops_redundant:
                batch = batch.filter(self.meter.p_values(batch) < LEVEL) if goal.needs_significance else batch
                batch = batch.filter((yield from self.meter.beat_their_parts(batch))) if batch.size else batch
            ranked = goal.in_order(self.best.followed_by(batch))
            self.best = ranked.take(np.arange(min(goal.n, ranked.size)))
            has_untested = tested < rules.size
            if has_untested and self.best.size == goal.n and not self._beats_last(rules, tested):
                break

    def _beats_last(self, rules: Rules, index: int) -> bool:
        """Tell whether the rule at this index would rank before the last of the best."""
        return self._rank(rules, index) > self._rank(self.best, self.best.size - 1)

    def _rank(self, rules: Rules, index: int) -> tuple[float, float, float]:
        rule = rules.take(np.array([index]))
        return self.goal.scores(rule)[0], rounded(rule.supports)[0], rule.confidences[0]

    def _live(self, rules: Rules) -> Rules:
        """Return the rules whose antecedents are worth growing."""
        patterns = rules.patterns
        missing = self._missing(patterns)
        has_room = patterns.norms + np.maximum(missing, 1) <= self.goal.max_norm
        is_live = has_room & self._is_hopeful(rules.supports, self.rates[consequents_of(patterns).codes])
        if self.goal.drops_redundant:
            # Nothing is more confident than a rule that always holds.
            is_live &= rules.confidences < 1
        return rules.filter(is_live)

    def _longer(self, live: Rules, pairs: _Pairs) -> Rows:
        """Return the patterns that put one more item before a live rule, and that may be among the best."""
        norm = live.patterns.longest
        pair_offsets = np.searchsorted(pairs.seconds, np.arange(len(self.items) + 1))
        firsts = live.patterns.codes[::norm]
        counts = np.diff(pair_offsets)[firsts]
        live_keys = sort_keys(live.patterns)
        offsets = offsets_of(counts)

        def joined(candidates: Ints) -> tuple[Ints, Flags]:
            parents = np.searchsorted(offsets, candidates, "right") - 1
            places = pair_offsets[firsts[parents]] + candidates - offsets[parents]
            return self._joined(live, parents, pairs.take(places), live_keys)

        total = int(offsets[-1])
        if total > _CANDIDATES_AT_ONCE:
            # A sample shows at once if the level is far too large.
            codes, _ = joined(np.random.default_rng(0).integers(total, size=_FORECAST_CANDIDATES))
            check_item_count(_COPIES * codes.size * total // (_FORECAST_MARGIN * _FORECAST_CANDIDATES), "rules")
        parts = []
        for start in range(0, max(total, 1), _CANDIDATES_AT_ONCE):
            parts.append(joined(np.arange(start, min(start + _CANDIDATES_AT_ONCE, total))))
            check_item_count(_COPIES * sum(codes.size for codes, _ in parts), "rules")
        return self._patterns(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _joined(self, live: Rules, parents: Ints, pairs: _Pairs, live_keys: pa.Array) -> tuple[Ints, Flags]:
        """Put the first item of each pair before its parent. Return the hopeful ones as (patterns, norm) arrays."""
        norm = live.patterns.longest
        consequents = live.patterns.codes[norm - 1 :: norm][parents]
        hopeful = np.flatnonzero(
            self._is_hopeful(np.minimum(live.supports[parents], pairs.supports), self.rates[consequents])
        )
        shorter = live.patterns.take(parents[hopeful])
        codes = np.column_stack([pairs.firsts[hopeful], shorter.codes.reshape(-1, norm)])
        step_starts = np.ones(codes.shape, np.bool_)
        if shorter.step_starts is not None:
            step_starts[:, 1:] = shorter.step_starts.reshape(-1, norm)
            step_starts[:, 1] = pairs.precedes[hopeful]

        is_wanted = norm + 1 + self._missing(self._patterns(codes, step_starts)) <= self.goal.max_norm
        if not self.meter.has_gap:
            # The rule without the last item of its antecedent must be live too.
            siblings = self._patterns(np.delete(codes, -2, axis=1), np.delete(step_starts, -2, axis=1))
            is_wanted &= _are_among(sort_keys(siblings), live_keys)
        return codes[is_wanted], step_starts[is_wanted]

    def _counted(self, patterns: Rows) -> Passes[Rules]:
        """Count a level's candidates, and return the hopeful ones as rules."""
        if not len(patterns):
            return self._no_rules()
        antecedents = antecedents_of(patterns)
        if self.within is self.meter.counter:
            supports, antecedent_supports = np.split(
                (yield from self.within.supports(concatenate([patterns, antecedents]))), 2
            )
        else:
            supports = yield from self.within.supports(patterns)
            antecedent_supports = yield from self.meter.counter.supports(antecedents)
        rates = self.rates[consequents_of(patterns).codes]
        kept = np.flatnonzero(self._is_hopeful(supports, rates))
        return (
            yield from self.meter.with_expected(
                patterns.take(kept), supports[kept], antecedent_supports[kept], rates[kept]
            )
        )
