"""The figures of the slices that explain a metric, and of the metric as a whole."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.answers.by_shares import ratios
from rps_spark.answers.rankings import Figures, Findings
from rps_spark.mining.metric_rows import MetricRows
from rps_spark.mining.observations import Observations
from rps_spark.mining.populations import KeptPopulation
from rps_spark.mining.significance import Z_95, SearchSize, winners_z
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.measures import rounded
from rps_spark.tasks.passes import Passes

if TYPE_CHECKING:
    from rps_spark.answers.by_metric import ByMetric

# A tail is estimated from so many rows, and extended to the largest value among so many times all the kept ones.
_TAIL_ROWS = 20
_FURTHER = 10
_HEAVIEST_TAIL = 2.0


class _Counts(NamedTuple):
    """Sums of shape (slices + 2, 2) for each group: each slice's, then the covered rows', and then all rows'.

    doubts: the variances that keeping rows at random gives to the numerators.
    """

    rows: Floats
    numerators: Floats
    denominators: Floats
    doubts: Floats

    @staticmethod
    def of(matcher: Matcher, covers: Flags, some: MetricRows) -> "_Counts":
        terms = some.by_group(some.terms)
        sums = np.zeros((matcher.size + 2, terms.shape[1]))
        is_covered = np.zeros(len(terms), np.bool_)
        for rows, has_pattern in some.matches(matcher):
            sums[:-2] += has_pattern.T @ terms[rows]
            is_covered[rows] = has_pattern @ covers.astype(float) > 0
        sums[-2:] = [[term[is_covered].sum() for term in terms.T], [term.sum() for term in terms.T]]
        by_term = sums.reshape(len(sums), 2, -1)
        return _Counts(
            rows=by_term[:, :, 0], numerators=by_term[:, :, 1], denominators=by_term[:, :, 2], doubts=by_term[:, :, 3]
        )

    def merge(self, other: "_Counts") -> "_Counts":
        return _Counts._make(map(np.add, self, other))


class _Doubt(NamedTuple):
    """What keeping rows at random leaves in doubt.

    variances: (2,) those of each group's whole metric.
    largest: (few, 2) the largest sizes of a row's numerator, and of its excess over its group's metric, in order.
    heaviest: (2,) the most rows that a row of each group stands for, among those that were kept at random.
    """

    variances: Floats = np.zeros(2)
    largest: Floats = np.zeros((_TAIL_ROWS, 2))
    heaviest: Floats = np.zeros(2)

    @staticmethod
    def of(centres: Floats, some: Observations) -> "_Doubt":
        numerators, denominators = some.amounts.T
        excess = numerators - centres[some.groups] * denominators
        variances = np.bincount(some.groups, (some.weights * excess) ** 2 * (1 - some.chances), 2).astype(float)
        heaviest = [some.weights[(some.groups == group) & (some.chances < 1)].max(initial=0) for group in (0, 1)]
        return _Doubt(variances, _largest(np.abs([numerators, excess]).T), np.array(heaviest))

    def merge(self, other: "_Doubt") -> "_Doubt":
        largest = _largest(np.concatenate([self.largest, other.largest]))
        return _Doubt(self.variances + other.variances, largest, np.maximum(self.heaviest, other.heaviest))

    @property
    def are_too_few(self) -> bool:
        """Whether so few kept rows have a value that they say nothing of the others' values."""
        return bool(self.heaviest.any() and not self.largest[0, 0])

    def unseen(self) -> Floats:
        """Return (2, 2) for each kind of `largest` and each group, the most that rows like no kept one may add.

        Kept rows show too little of a skewed metric's tail, so Hill's estimate of that extends it.
        """
        least, most = self.largest[0], self.largest[-1]
        excesses = np.log(np.divide(self.largest, least, out=np.ones_like(self.largest), where=least > 0))
        extended = least * (_FURTHER * _TAIL_ROWS) ** np.minimum(excesses.mean(axis=0), _HEAVIEST_TAIL)
        return np.outer(np.maximum(most, extended), self.heaviest)


def _largest(sizes: Floats) -> Floats:
    padded = np.concatenate([np.zeros((_TAIL_ROWS, 2)), sizes])
    return np.sort(np.partition(padded, -_TAIL_ROWS, axis=0)[-_TAIL_ROWS:], axis=0)


def metric_figures(ranking: "ByMetric", findings: Findings, evidence: Floats, size: SearchSize) -> Passes[Figures]:
    """Count the listed slices and all rows, and return a metric's figures."""
    patterns = findings.found.patterns
    totals = ranking.survey.totals
    is_sum = ranking.metric.kind == "sum"
    divisors = np.where(is_sum | (totals[:, 1] <= 0), 1, totals[:, 1])
    values = totals[:, 0] / divisors
    matcher = Matcher.of(patterns, ranking.counted[0].max_gap)
    counts = yield from ranking.count(partial(_Counts.of, matcher, evidence > 0))
    are_estimates = any(isinstance(each, KeptPopulation) for each in ranking.groups.populations)
    doubt = _Doubt()
    if are_estimates:
        doubt = yield from ranking.groups.observe(partial(_Doubt.of, np.where(is_sum, 0, values)))

    rows, numerators, denominators = (sums[:-2].T.copy() for sums in counts[:3])
    contribution = numerators[0] / divisors[0] - numerators[1] / divisors[1]
    if not ranking.has_others:
        for slices, whole in zip((rows, numerators, denominators), counts, strict=False):
            slices[1] = whole[-1, 0] - slices[0]
    support, other_support = rounded(np.maximum(rows, 0)) if are_estimates else np.round(rows).astype(np.int64)
    metric, other_metric = map(pa.array, numerators) if is_sum else map(ratios, numerators, denominators)
    figures = {
        "support": support,
        "other_support": other_support,
        "metric": metric,
        "other_metric": other_metric,
        "contribution": contribution,
        # Adding zero turns -0.0 into 0.0.
        "evidence": evidence + 0.0 if ranking.has_others else np.abs(evidence),
        "p_value": findings.p_values,
    }
    if doubt.are_too_few:
        figures |= dict.fromkeys(("low", "high"), pa.nulls(len(patterns), pa.float64()))
    elif are_estimates:
        variances = counts.doubts[:-2] @ divisors**-2.0
        margins = Z_95 * np.sqrt(variances + ((doubt.unseen()[0] / divisors) ** 2).sum())
        lucky = np.maximum(margins, winners_z(size.log_factors(patterns.norms)) * np.sqrt(variances))
        rose = ranking.direction * evidence > 0
        figures["low"] = contribution - np.where(rose, lucky, margins)
        figures["high"] = contribution + np.where(rose, margins, lucky)
    figures["rows_ratio"] = ratios(support, other_support * (ranking.groups.exposure or 1))
    together = _together(ranking, counts) if ranking.has_others else {"explained": findings.explained}
    facts = {"metric_name": ranking.metric.text, **_whole(ranking, values, doubt, divisors), **together}
    too_few = (
        f"these estimates have no intervals, since fewer than {_TAIL_ROWS} kept rows add anything to the metric. Ask "
        f"the input, or raise {option('keep_rows')}."
    )
    return Figures(figures, facts, [too_few] if doubt.are_too_few else [])


def _whole(ranking: "ByMetric", values: Floats, doubt: _Doubt, divisors: Floats) -> dict[str, float]:
    """Return the metric in each group and its change, each with a 95% interval if it is an estimate."""
    variances = (doubt.variances + doubt.unseen()[1] ** 2) / divisors**2
    estimates = {"metric": (values[0], variances[0])}
    if ranking.has_others:
        estimates |= {"other_metric": (values[1], variances[1]), "change": (values[0] - values[1], variances.sum())}
    facts = {}
    for name, (value, variance) in estimates.items():
        facts[name] = float(value)
        if doubt.heaviest.any() and not doubt.are_too_few:
            margin = Z_95 * float(np.sqrt(variance))
            facts |= {f"{name}_low": facts[name] - margin, f"{name}_high": facts[name] + margin}
    return facts


def _together(ranking: "ByMetric", counts: _Counts) -> dict[str, float | None]:
    """Return the shares of the change and of the rows that lie in the slices which moved with the whole."""
    excess, other_excess = counts.numerators[-2] - ranking.rate * counts.denominators[-2]
    has_changed = abs(ranking.change) > 1e-12 * ranking.survey.magnitudes[0, 0]
    return {
        "explained": float((excess - ranking.scale * other_excess) / ranking.change) if has_changed else None,
        "explaining_rows": float(counts.rows[-2].sum() / counts.rows[-1].sum()),
    }
