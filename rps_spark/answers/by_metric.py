"""Rank slices by how well they explain a metric: its change between two groups, or its level in one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.contrasts import Weigher
from rps_spark.conditions.tree import Metric
from rps_spark.errors import InputError
from rps_spark.mining.evidence import Model, Noise, OwnRate, RateChange, ShareChange
from rps_spark.mining.metric_sums import BY_PARTS, MOMENT, PART, PEAK_POWER, MetricScore, by_moments, net_sums
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population, supports_in
from rps_spark.mining.search import Score
from rps_spark.mining.significance import LEVEL, Z_95, corrected
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.patterns.measures import rounded
from rps_spark.tasks.passes import Passes

_FEW_ROWS = 30
# A sum that is so small beside its terms is an error of rounding.
_ROUNDING = 1e-12


class ByMetric:
    """The `Ranking` by a metric's evidence, in two `groups` of rows or in one.

    totals: (2, 2) the numerator and the denominator of the group, and then of the others.
    """

    name = "evidence"

    @staticmethod
    def of(metric: Metric, groups: Sequence[Population], names: Sequence[str], weighed: Weigher) -> Passes["ByMetric"]:
        """Sum the metric's parts, and then its moments, which depend on those sums."""
        parts = _by_side((yield from weighed(BY_PARTS)), len(PART))
        ranking = ByMetric(metric, groups, names, parts)
        moments = yield from weighed(by_moments(ranking._other_rate, ranking._whole_rate, ranking.unit))
        ranking._prepare_search(parts, _by_side(moments, len(MOMENT)))
        return ranking

    def __init__(
        self, metric: Metric, groups: Sequence[Population], names: Sequence[str], parts: list[Sequence[Population]]
    ) -> None:
        self.metric = metric
        self.groups = groups
        self.has_others = len(groups) > 1
        # A cause is often a part of a slice that shows nearly as much, so such parts are listed too.
        self.explains = 1.25 if self.has_others else 0.9
        self.most_overlap = 0.99 if self.has_others else 0.9

        part_totals = np.array([[rows.digest.size for rows in side] for side in parts])
        self.totals = np.zeros((2, 2))
        self.totals[: len(groups)] = np.column_stack(net_sums(list(part_totals.T)))
        self._check_denominators(names, part_totals[:, PART.denominator])
        self.has_negatives = bool(part_totals[:, [PART.negative_numerator, PART.negative_denominator]].any())
        self.row_count = sum(rows.digest.size for rows in groups)
        self.unit = float(part_totals[:, [PART.numerator, PART.negative_numerator]].sum() / self.row_count) or 1.0

    def _prepare_search(self, parts: list[Sequence[Population]], moments: list[Sequence[Population]]) -> None:
        self.moments = moments
        carried = [rows for side, own in zip(parts, moments, strict=True) for rows in (*side, own[MOMENT.spread])]
        # Those of one pass stand together, so that a later pass counts them all at once.
        wanted = sorted(range(len(carried)), key=lambda at: at % (len(PART) + 1) == len(PART))
        wanted = [at for at in wanted if carried[at].digest.size]
        self.searched: Sequence[Population] = [carried[at] for at in wanted]
        places = [wanted.index(at) if at in wanted else None for at in range(2 * (len(PART) + 1))]
        self._score = MetricScore(self._model(), places, is_signed=self.has_others)
        self.score: Score = self._score

    def _check_denominators(self, names: Sequence[str], positive_parts: Floats) -> None:
        for name, (_, denominator), positive in zip(names, self.totals, positive_parts, strict=False):
            if denominator <= _ROUNDING * positive:
                cause = "every value is null" if self.metric.kind == "mean" else f"its denominator is {denominator:.6g}"
                raise InputError(
                    f"{option('metric', self.metric.text)} has no value in {name}, since {cause} there. Compare other "
                    "rows, or give a metric whose denominator is above zero."
                )

    @property
    def _are_estimates(self) -> bool:
        return any(isinstance(rows, KeptPopulation) for rows in self.groups)

    @property
    def _is_change_of_sum(self) -> bool:
        return self.has_others and self.metric.kind == "sum"

    @property
    def _other_rate(self) -> float:
        """The rate that a slice is held against: the others', or with no others that of all rows."""
        numerator, denominator = self.totals[1 if self.has_others else 0]
        return 0.0 if self._is_change_of_sum else float(numerator / denominator)

    @property
    def _whole_rate(self) -> float:
        numerator, denominator = self.totals.sum(axis=0)
        return 0.0 if self._is_change_of_sum else float(numerator / denominator)

    @property
    def _divisors(self) -> Floats:
        """What the numerator of each side is divided by to give its metric."""
        return np.ones(2) if self.metric.kind == "sum" else np.where(self.totals[:, 1] > 0, self.totals[:, 1], 1)

    def _moment(self, moment: int) -> float:
        return sum(side[moment].digest.size for side in self.moments)

    def _model(self) -> Model:
        (total, denominator), (other_total, other_denominator) = self.totals
        rate = self._other_rate
        spread = self._moment(MOMENT.finite_spread)
        noise = Noise(rate, spread / self.row_count or 1.0, grows_with_mean=rate > 0 and not self.has_negatives)
        if not self.has_others:
            return OwnRate(noise, denominator)
        if self._is_change_of_sum and total > 0 and other_total > 0 and not self.has_negatives:
            return ShareChange(total, other_total, unit=spread / (total + other_total))
        value, other_value = self.totals[:, 0] / self._divisors
        return RateChange(noise, denominator / other_denominator, direction=1 if value >= other_value else -1)

    def effects(self, found: Found) -> Floats:
        evidence = self._score.model.evidence(self._score.sums_in(found.sums))
        return np.maximum(evidence, 0) if self.has_others else evidence

    def p_values(self, found: Found, miner: Miner) -> Passes[Floats]:
        """Bound the chance of each slice's excess under shuffling by Bernstein's inequality, for any tails."""
        sums = self._score.sums_in(found.sums)
        excess = (sums.numerator - self._whole_rate * sums.denominator) / self.unit
        if self.has_others:
            other_excess = (sums.other_numerator - self._whole_rate * sums.other_denominator) / self.unit
            share = self.groups[0].digest.size / self.row_count
            gaps = np.abs((1 - share) * excess - share * other_excess)
            moments = [side[moment] for side in self.moments for moment in (MOMENT.squares, MOMENT.powers)]
            squares, powers, other_squares, other_powers = yield from supports_in(moments, found.patterns)
            variances = share * (1 - share) * (squares + other_squares)
            if self._are_estimates:
                # The rows of the two sides may stand for unequal numbers of rows.
                variances = np.maximum(variances, (1 - share) ** 2 * squares + share**2 * other_squares)
            peaks = max(share, 1 - share) * (powers + other_powers) ** (1 / PEAK_POWER)
        else:
            gaps = np.abs(excess)
            shares = (yield from supports_in(self.groups, found.patterns))[0] / self.row_count
            variances = self._moment(MOMENT.squares) * np.clip(np.minimum(shares, 1 - shares), 0, 1)
            peaks = self._moment(MOMENT.powers) ** (1 / PEAK_POWER)
        room = 2 * (variances + peaks * gaps / 3)
        log_tails = -np.divide(gaps**2, room, out=np.zeros(len(gaps)), where=room > 0)
        goal = miner.goal
        return corrected(log_tails, found.patterns.norms, goal.max_norm, miner.distinct_items, goal.are_sequences)

    def flukes(self, found: Found, p_values: Floats) -> Passes[Flags]:
        """Flag the small slices that are not significant. Where no slice is significant, none is flagged."""
        is_significant = p_values < LEVEL
        is_small = (yield from supports_in(self.groups, found.patterns)).sum(axis=0) < _FEW_ROWS
        return is_small & ~is_significant & is_significant.any()

    def figures(self, found: Found, p_values: Floats) -> Passes[dict[str, Any]]:
        sums = self._score.sums_in(found.sums)
        evidence = self._score.model.evidence(sums)
        divisor, other_divisor = self._divisors
        contribution = sums.numerator / divisor - sums.other_numerator / other_divisor
        supports = yield from supports_in(self.groups, found.patterns)
        if not self.has_others:
            supports = np.array([supports[0], np.maximum(self.row_count - supports[0], 0)])
            total, denominator = self.totals[0]
            sums = sums._replace(
                other_numerator=total - sums.numerator, other_denominator=denominator - sums.denominator
            )
        support, other_support = rounded(supports) if self._are_estimates else np.round(supports).astype(np.int64)
        figures = {
            "support": support,
            "other_support": other_support,
            "metric": self._values(sums.numerator, sums.denominator),
            "other_metric": self._values(sums.other_numerator, sums.other_denominator),
            "contribution": contribution,
            # Adding zero turns -0.0 into 0.0.
            "evidence": evidence + 0.0 if self.has_others else np.abs(evidence),
            "p_value": p_values,
        }
        if self._are_estimates:
            doubts = yield from supports_in([side[MOMENT.doubt] for side in self.moments], found.patterns)
            margins = Z_95 * np.sqrt(self._divisors[: len(doubts)] ** -2.0 @ doubts)
            figures["low"] = contribution - margins
            figures["high"] = contribution + margins
        return figures

    def _values(self, numerators: Floats, denominators: Floats) -> pa.Array:
        """Return the metric in some slices, with null where it has no denominator."""
        if self.metric.kind == "sum":
            return pa.array(numerators)
        return pa.array(numerators / np.where(denominators != 0, denominators, 1), mask=denominators == 0)

    def facts(self) -> dict[str, Any]:
        value, other_value = (self.totals[:, 0] / self._divisors).tolist()
        of_others = {"other_metric": other_value, "change": value - other_value} if self.has_others else {}
        return {"metric_name": self.metric.text, "metric": value, **of_others}


def _by_side(sums: Sequence[Population], count: int) -> list[Sequence[Population]]:
    return [sums[start : start + count] for start in range(0, len(sums), count)]
