"""Rank slices by how well they explain a metric: its change between two groups, or its level in one."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rps_spark.answers.by_shares import log_tails_of_shares
from rps_spark.answers.grouped import Groups
from rps_spark.answers.metric_figures import metric_figures
from rps_spark.answers.rankings import Figures, Findings
from rps_spark.conditions.tree import Metric
from rps_spark.errors import InputError
from rps_spark.mining.digest import Digest
from rps_spark.mining.evidence import Model, Noise, OwnRate, RateChange, ShareChange, Sums
from rps_spark.mining.findings import MOST_OVERLAP, LeastSquares
from rps_spark.mining.metric_rows import MetricPieces, MetricRows, SliceCounts
from rps_spark.mining.metric_sums import PART, MetricScore, Survey, by_parts
from rps_spark.mining.miner import Found
from rps_spark.mining.populations import OutOfCorePopulation, Population, supports_in
from rps_spark.mining.rank_tests import Levels, normal_scores, permutation_log_tails
from rps_spark.mining.search import Score
from rps_spark.mining.significance import SearchSize
from rps_spark.mining.splits import Sum
from rps_spark.option_names import option
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.measures import rounded
from rps_spark.tasks.passes import Passes

# A sum that is so small beside its terms is an error of rounding.
_ROUNDING = 1e-12
# A slice is news if the earlier findings leave it more than this share of its effect.
_LEAST_LEFT = 0.4
_MOST_RIVALS = 3
# A rival has at least this share of the best slice's evidence.
_RIVAL_EVIDENCE = 0.75
_FEWEST_ROWS_WITH_RIVALS = 3
# The level of significance is shared: most goes to a slice's own values, and the rest to its number of rows.
_LEVEL_FOR_VALUES = 0.8


class ByMetric:
    """The `Ranking` by a metric's evidence, in two groups of rows or in one.

    rate: what a slice is held against: the others' rate, or with no others that of all rows. A sum's change has 0.
    scale: what the others' excess is multiplied by, to be set against the group's.
    direction: 1 if the whole rose, and -1 if it fell.
    """

    name = "evidence"
    explains = 0.9
    lists_best = True
    most_patterns = limits.MAX_METRIC_PATTERNS

    @staticmethod
    def of(metric: Metric, groups: Groups) -> Passes["ByMetric"]:
        """Sum the metric, and then each row's excess, which depends on those sums."""
        ranking = ByMetric(metric, groups, (yield from groups.observe(Survey.of)))
        ranking._prepare_search((yield from ranking._weighed()))
        return ranking

    def __init__(self, metric: Metric, groups: Groups, survey: Survey) -> None:
        self.metric = metric
        self.groups = groups
        self.survey = survey
        self.has_others = len(groups.populations) > 1
        self._check_denominators()
        self._held: MetricRows | None = None

        (total, denominator), (other_total, other_denominator) = survey.totals
        self.is_change_of_sum = self.has_others and metric.kind == "sum"
        if not self.has_others:
            self.rate, self.scale = total / denominator, 0.0
        elif self.is_change_of_sum:
            self.rate, self.scale = 0.0, groups.exposure or 1.0
        else:
            self.rate, self.scale = other_total / other_denominator, denominator / other_denominator
        self.change = total - self.rate * denominator - self.scale * (other_total - self.rate * other_denominator)
        self.direction = 1 if self.change >= 0 or not self.has_others else -1
        self.levels = Levels.of(survey.amounts, (total + other_total) / (denominator + other_denominator))

    def _check_denominators(self) -> None:
        names = self.groups.names if self.has_others else ["these rows"]
        for name, denominator, size in zip(names, self.survey.totals[:, 1], self.survey.magnitudes[:, 1], strict=False):
            if denominator <= _ROUNDING * size:
                cause = "every value is null" if self.metric.kind == "mean" else f"its denominator is {denominator:.6g}"
                raise InputError(
                    f"{option('metric', self.metric.text)} has no value in {name}, since {cause} there. Compare other "
                    "rows, or give a metric whose denominator is above zero."
                )

    def count(self, count: Callable[[MetricRows], Sum]) -> Passes[Sum]:
        """Return `count` of all the rows. That takes a pass unless they are held."""
        if self._held:
            return count(self._held)
        # It travels to executors, so it must not refer to `self`.
        distinct = partial(MetricRows.of, self.rate, self.levels)
        return (yield from self.groups.observe(lambda some: count(distinct(some))))

    def _weighed(self) -> Passes[list[Population]]:
        """Return a population for each part of each group. If the distinct rows are few enough, hold them."""
        groups = self.groups.populations
        if any(isinstance(rows, OutOfCorePopulation) for rows in groups):
            return (yield from self.groups.weighed(by_parts(self.rate)))
        pieces = yield from self.count(MetricPieces.of)
        self._held = pieces.whole()
        return [
            Population(Digest.of(weighted, keep_rows=0, by_utility=False), rows.tally, rows.max_gap)
            for group, rows in enumerate(groups)
            for weighted in self._held.weighed(group)
        ]

    def _prepare_search(self, parts: Sequence[Population]) -> None:
        wanted = [at for at, rows in enumerate(parts) if rows.digest.size and at % len(PART) != PART.finite_spread]
        self.searched: Sequence[Population] = [parts[at] for at in wanted]
        self.counted = parts[PART.denominator :: len(PART)]
        self.spread = sum(rows.digest.size for rows in parts[PART.finite_spread :: len(PART)])
        places = [wanted.index(at) if at in wanted else None for at in range(2 * len(PART))]
        self._score = MetricScore(self._model(), places, is_signed=self.has_others)
        self.score: Score = self._score

    def _model(self) -> Model:
        (total, denominator), (other_total, other_denominator) = self.survey.totals
        has_negatives = self.survey.has_negatives
        row_count = sum(rows.digest.size for rows in self.groups.populations)
        noise = Noise(self.rate, self.spread / row_count or 1.0, grows_with_mean=self.rate > 0 and not has_negatives)
        if not self.has_others:
            return OwnRate(noise, denominator)
        if self.is_change_of_sum and total > 0 and other_total > 0 and not has_negatives:
            return ShareChange(total, other_total, self.spread / (total + other_total), self.direction)
        return RateChange(noise, denominator / other_denominator, self.direction)

    def promise(self, found: Found, ranked: Found) -> Floats:
        """Return how much each slice has changed beyond its share of what the best of the `ranked` leaves.

        With no others, return the size of its excess.
        """
        sums = self._score.sums_in(found.sums)
        if not self.has_others:
            return rounded(np.abs(sums.excess))
        share = sums.other_denominator / self.survey.totals[1, 1]
        best = self._score.sums_in(ranked.sums[:1])
        left = self.change - (best.excess - self.scale * best.other_excess)
        amounts = self.direction * (sums.excess - self.scale * sums.other_excess - share * left)
        return np.sign(amounts) * rounded(np.abs(amounts))

    def effects(self, found: Found) -> Floats:
        evidence = self._evidence(found)
        return np.maximum(evidence, 0) if self.has_others else evidence

    def _evidence(self, found: Found) -> Floats:
        return self._score.model.evidence(self._score.sums_in(found.sums))

    def log_tails(self, found: Found) -> Passes[Floats]:
        """Test each slice by the ranks of its rows' values, which no single value can sway."""
        matcher = Matcher.of(found.patterns, self.counted[0].max_gap)
        by_level, supports = yield from self.count(partial(SliceCounts.of, matcher))
        in_group = by_level[:-1, 0]
        in_slice = by_level[:-1].sum(axis=1)
        in_all = np.broadcast_to(by_level[-1].sum(axis=0), in_slice.shape)
        scores = normal_scores(in_all[0])
        directions = self.direction * np.sign(self._evidence(found))
        if not self.has_others:
            return permutation_log_tails(in_slice, in_all, np.outer(directions, scores))
        of_values = permutation_log_tails(in_group, in_slice, np.outer(directions, scores))

        # More rows, or fewer, move a sum. They move a rate only if their own is unlike that of the rest.
        groups = self.groups.populations
        growth = np.sign(supports[0] / groups[0].digest.size - supports[1] / groups[1].digest.size)
        sums = self._score.sums_in(found.sums)
        leanings = np.sign(sums.excess + sums.other_excess)
        of_rows = np.where(growth * leanings == directions, log_tails_of_shares(groups, found.patterns, supports), 0)
        if not self.is_change_of_sum:
            of_rows = np.maximum(of_rows, permutation_log_tails(in_slice, in_all, np.outer(leanings, scores)))
        return np.minimum(of_values - np.log(_LEVEL_FOR_VALUES), of_rows - np.log(1 - _LEVEL_FOR_VALUES))

    def in_order(self, found: Found, is_significant: Flags) -> Ints:
        """Put the significant slices first, by evidence, and then the shortest ones, by their amounts.

        The slice with the most evidence is named early even if it is one huge row, so that the rest allow for it.
        """
        leads = is_significant & (self.effects(found) != 0)
        order = np.lexsort((np.where(leads, -found.scores, -self.promise(found, found)), ~leads))
        norms = found.patterns.norms
        rest = order[(order != 0) & (leads | (norms == norms.min()))[order]]
        return np.insert(rest, int(leads.any() and not leads[0]), 0)

    def rivals(self, found: Found) -> Passes[Ints]:
        """Return the slices within or around the best one that have other rows, and nearly as much evidence.

        Under a ratio, rows are often totals, of which a few hold most of the denominator. Then any may be the cause.
        """
        if self.metric.kind != "ratio" or not self.has_others:
            return np.empty(0, np.int64)
        effects = self.effects(found)
        near = np.flatnonzero(effects >= _RIVAL_EVIDENCE * effects[0])
        patterns = found.patterns.take(near)
        best = patterns.take(np.arange(1))
        is_nested = np.diff(Matcher.of(best).match(patterns).offsets) > 0
        is_nested[Matcher.of(patterns).match(best).patterns] = True
        nested = near[is_nested]
        sizes = (yield from supports_in(self.groups.populations, found.patterns.take(nested))).sum(axis=0)
        listed = [0]
        for place, size in enumerate(sizes if effects[0] and sizes[0] >= _FEWEST_ROWS_WITH_RIVALS else ()):
            if (np.minimum(size, sizes[listed]) <= MOST_OVERLAP * np.maximum(size, sizes[listed])).all():
                listed.append(place)
        return nested[listed[1 : 1 + _MOST_RIVALS]]

    def residuals(self, found: Found) -> "_Excesses":
        return _Excesses(self._score.sums_in(found.sums), self.scale, None if self.has_others else self.spread)

    def figures(self, findings: Findings, size: SearchSize) -> Passes[Figures]:
        return metric_figures(self, findings, self._evidence(findings.found), size)


class _Excesses:
    """The slices' excesses, once each finding has been given a rate of its own in each group."""

    def __init__(self, sums: Sums, scale: float, spread: float | None) -> None:
        self._fits = (LeastSquares(sums.excess), LeastSquares(sums.other_excess))
        self._scale = scale
        self._spread = spread
        self._effects = self._effects_left()

    def _effects_left(self) -> Floats:
        return self._fits[0].left - self._scale * self._fits[1].left

    def remove(self, index: int, overlaps: Floats) -> None:
        for fit, products in zip(self._fits, overlaps, strict=False):
            fit.add(index, products)

    def are_news(self) -> Flags:
        left = self._effects_left()
        return (left == self._effects) | (left * self._effects > _LEAST_LEFT * self._effects**2)

    def explained(self, is_significant: Flags) -> float | None:
        return min(self._fits[0].explained / self._spread, 1.0) if self._spread else None
