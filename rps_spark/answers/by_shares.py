"""Rank patterns by how their shares of two groups' rows differ."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from rps_spark.answers.grouped import Groups
from rps_spark.answers.rankings import Figures, Findings
from rps_spark.mining.evidence import table_bound, table_evidence
from rps_spark.mining.extensions import SUPPORT, SUPPORT_BOUND, figure_of
from rps_spark.mining.findings import LeastSquares, OtherRows
from rps_spark.mining.miner import Found
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Score
from rps_spark.mining.significance import Z_95, Evidence, SearchSize, binomial_log_tails, share_log_tails, winners_z
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows
from rps_spark.tasks.passes import NO_PASS, Passes

# A smaller difference between shares is an error of rounding.
_LEAST_DIFFERENCE = 1e-13
# A pattern is news if the earlier findings leave it more than this share of its difference.
_LEAST_LEFT = 0.4
# A group's further rows are a burst if this share of them has one pattern, which most of the others lack.
_BURST = 0.8


class ByShares:
    """The `Ranking` by the difference of two shares, or by the evidence for it."""

    explains = 0.9
    most_patterns = limits.MAX_COMPARED_PATTERNS

    def __init__(self, groups: Groups, name: str, may_be_periods: bool) -> None:
        self.groups = groups
        self.may_be_periods = may_be_periods
        self.searched = self.counted = groups.populations
        self.name = name
        self.lists_best = all(rows.is_exact for rows in groups.populations)
        self.sizes = np.array([rows.digest.size for rows in groups.populations])
        self.score = _score(self.sizes[0], self.sizes[1], by_evidence=name == "evidence")

    def promise(self, found: Found, ranked: Found) -> Floats:
        support, other_support = _supports(found.sums)
        return rounded(table_evidence(support, other_support, *self.sizes))

    def effects(self, found: Found) -> Floats:
        share, other_share = self._shares(_supports(found.sums))
        return share - other_share if self.name == "difference" else np.sign(share - other_share) * found.scores

    def log_tails(self, found: Found) -> Passes[Floats]:
        yield from NO_PASS
        supports = _supports(found.sums)
        log_tails = log_tails_of_shares(self.counted, found.patterns, supports)
        exposure = self._exposure(found)
        if exposure is None:
            return log_tails
        # A fall must also be one in rows, or a burst elsewhere would make it significant.
        own, other = supports * min(rows.sampling_efficiency for rows in self.counted)
        of_rows = binomial_log_tails(other, own, 1 / (1 + exposure))
        return np.where(self.effects(found) < 0, np.maximum(log_tails, of_rows), log_tails)

    def in_order(self, found: Found, is_significant: Flags) -> Ints:
        """Put the significant patterns first, after an exact best one. Leave out the falls that are only dilution."""
        leads = is_significant.copy()
        leads[0] |= self.lists_best
        order = np.lexsort((-found.scores, ~leads))
        exposure = self._exposure(found)
        if exposure is None:
            return order
        support, other_support = rounded(_supports(found.sums) * [[1], [exposure]])
        is_diluted = (self.effects(found) < 0) & (support >= other_support)
        return order[~is_diluted[order]]

    def _exposure(self, found: Found) -> float | None:
        """Return how many times as long the group's time is, if the groups are periods. A burst shows that they are."""
        if self.groups.exposure is not None or not self.may_be_periods:
            return self.groups.exposure
        support, other_support = _supports(found.sums)
        size, other_size = self.sizes
        is_burst = (support - other_support >= _BURST * (size - other_size)) & (other_support < other_size / 2)
        return 1.0 if size > 2 * other_size and is_burst.any() else None

    def rivals(self, found: Found) -> Passes[Ints]:
        yield from NO_PASS
        return np.empty(0, np.int64)

    def residuals(self, found: Found) -> "_Differences":
        return _Differences(_supports(found.sums), self.sizes)

    def figures(self, findings: Findings, size: SearchSize) -> Passes[Figures]:
        yield from NO_PASS
        found = findings.found
        support, other_support = rounded(_supports(found.sums))
        share, other_share = self._shares(np.array([support, other_support]))
        difference = share - other_share
        are_estimates = any(isinstance(rows, KeptPopulation) for rows in self.counted)
        figures = {
            "support": support if are_estimates else support.astype(np.int64),
            "other_support": other_support if are_estimates else other_support.astype(np.int64),
            "share": share,
            "other_share": other_share,
            "difference": difference,
            "ratio": ratios(share, other_share),
            "p_value": findings.p_values,
        }
        if are_estimates:
            # Newcombe's interval: each bound takes one group's margin below and the other's above.
            (below, above), (other_below, other_above) = (_margins(rows, found.patterns) for rows in self.counted)
            luck = winners_z(size.log_factors(found.patterns.norms)) / Z_95
            figures["low"] = np.maximum(
                difference - np.hypot(below, other_above) * np.where(difference > 0, luck, 1), -1
            )
            figures["high"] = np.minimum(
                difference + np.hypot(above, other_below) * np.where(difference < 0, luck, 1), 1
            )
        figures["rate"] = support / (support + other_support)
        figures["evidence"] = table_evidence(support, other_support, *self.sizes)
        figures["rows_ratio"] = ratios(support, other_support * (self.groups.exposure or 1))
        facts = {"rate": float(self.sizes[0] / self.sizes.sum()), "explained": findings.explained}
        return Figures(figures, facts, warnings=[])

    def _shares(self, supports: Floats) -> Floats:
        return np.minimum(supports / self.sizes[:, None], 1)


class _Differences:
    """The patterns' differences, less what follows from the findings' by how the two go together within each group."""

    def __init__(self, supports: Floats, sizes: Floats) -> None:
        self._sizes = sizes[:, None]
        self._shares = supports / self._sizes
        self._differences = self._shares[0] - self._shares[1]
        self._fit = LeastSquares(self._differences)
        # A pattern that all of one group has, and none of the other, varies within neither.
        self._other_rows = OtherRows(self._shares.sum(axis=0))

    def remove(self, index: int, overlaps: Floats) -> None:
        with_both = overlaps / self._sizes
        self._other_rows.remove(index, with_both)
        self._fit.add(index, (with_both - self._shares[:, [index]] * self._shares).sum(axis=0))

    def _shares_left(self) -> Floats:
        return np.clip(self._fit.left / self._differences, 0, 1) * self._other_rows.are_news()

    def are_news(self) -> Flags:
        return rounded(self._shares_left()) > _LEAST_LEFT

    def explained(self, is_significant: Flags) -> float | None:
        if not is_significant.any():
            return None
        sizes = np.abs(self._differences[is_significant])
        return float(1 - np.average(self._shares_left()[is_significant], weights=sizes))


def ratios(values: Floats, others: Floats) -> pa.Array:
    """Divide, with null where there is nothing to divide by."""
    return pa.array(values / np.where(others != 0, others, 1), mask=others == 0)


def log_tails_of_shares(groups: Sequence[Population], patterns: Rows, supports: Floats) -> Floats:
    """Test whether patterns with these `supports` (2, patterns) have other shares of one group than of the other."""
    evidence = []
    for rows, own in zip(groups, supports, strict=True):
        size = rows.digest.size
        worth = np.full(len(own), size)
        if isinstance(rows, KeptPopulation):
            worth = rows.own_estimator().effective_rows(patterns)
        evidence.append(Evidence(np.minimum(own / size, 1), worth))
    return share_log_tails(*evidence)


def _supports(sums: Floats, figure: int = SUPPORT) -> Floats:
    return np.array([figure_of(sums, figure, group) for group in (0, 1)])


def _score(size: float, other_size: float, by_evidence: bool) -> Score:
    """Return the score for two groups of these sizes. It holds no rows, since it travels to executors."""

    def score(sums: Floats) -> tuple[Floats, Floats]:
        supports, other_supports = _supports(sums)
        scores = abs(supports * other_size - other_supports * size) / (size * other_size)
        is_nothing = scores < _LEAST_DIFFERENCE
        # A longer pattern differs most if it keeps all its rows in one group, and none in the other.
        most, other_most = _supports(sums, SUPPORT_BOUND)
        bounds = np.maximum(most / size, other_most / other_size)
        if by_evidence:
            scores = table_evidence(supports, other_supports, size, other_size)
            bounds = table_bound(most, other_most, size, other_size)
        return np.where(is_nothing, 0, scores), bounds

    return score


def _margins(rows: Population, patterns: Rows) -> tuple[Floats, Floats]:
    """Return how far the interval of each pattern's share reaches below its estimate, and how far above."""
    if rows.is_exact or not isinstance(rows, KeptPopulation):
        return np.zeros(len(patterns)), np.zeros(len(patterns))
    estimate, low, high = rows.own_estimator().estimates(patterns)
    return (estimate - low) / rows.digest.size, (high - estimate) / rows.digest.size
