"""Rank patterns by how their shares of two groups' rows differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.answers.contrasts import Contrast
from rps_spark.mining.evidence import table_bound, table_evidence
from rps_spark.mining.extensions import SUPPORT, SUPPORT_BOUND, figure_of
from rps_spark.mining.miner import Found, Miner
from rps_spark.mining.populations import KeptPopulation, Population
from rps_spark.mining.search import Score
from rps_spark.mining.significance import Evidence, p_values
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import Rows
from rps_spark.tasks.passes import NO_PASS, Passes

# A smaller difference between shares is an error of rounding.
_LEAST_DIFFERENCE = 1e-13


class ByShares:
    """The `Ranking` by the difference of two shares, or by the evidence for it."""

    explains = 0.9
    most_overlap = 0.9

    def __init__(self, contrast: Contrast, name: str) -> None:
        self.contrast = contrast
        self.searched: Sequence[Population] = contrast
        self.name = name
        self.score = _score(contrast.group.digest.size, contrast.others.digest.size, by_evidence=name == "evidence")

    def effects(self, found: Found) -> Floats:
        share, other_share = self._shares(*_supports(found.sums))
        return share - other_share if self.name == "difference" else np.sign(share - other_share) * found.scores

    def p_values(self, found: Found, miner: Miner) -> Passes[Floats]:
        yield from NO_PASS
        patterns = found.patterns
        shares = self._shares(*_supports(found.sums))
        group, others = (_evidence(rows, patterns, share) for rows, share in zip(self.contrast, shares, strict=True))
        goal = miner.goal
        return p_values(group, others, patterns.norms, goal.max_norm, miner.distinct_items, goal.are_sequences)

    def flukes(self, found: Found, p_values: Floats) -> Passes[Flags]:
        yield from NO_PASS
        return np.zeros(len(p_values), np.bool_)

    def figures(self, found: Found, p_values: Floats) -> Passes[dict[str, Any]]:
        yield from NO_PASS
        group, others = self.contrast
        support, other_support = map(rounded, _supports(found.sums))
        share, other_share = self._shares(support, other_support)
        difference = share - other_share
        are_estimates = any(isinstance(rows, KeptPopulation) for rows in self.contrast)
        figures = {
            "support": support if are_estimates else support.astype(np.int64),
            "other_support": other_support if are_estimates else other_support.astype(np.int64),
            "share": share,
            "other_share": other_share,
            "difference": difference,
            "ratio": pa.array(share / np.where(other_share > 0, other_share, 1), mask=other_share == 0),
            "p_value": p_values,
        }
        if are_estimates:
            # Newcombe's interval: each bound takes one group's margin below and the other's above.
            below, above = _margins(group, found.patterns)
            other_below, other_above = _margins(others, found.patterns)
            figures["low"] = difference - np.hypot(below, other_above)
            figures["high"] = difference + np.hypot(above, other_below)
        figures["rate"] = support / (support + other_support)
        figures["evidence"] = table_evidence(support, other_support, group.digest.size, others.digest.size)
        return figures

    def facts(self) -> dict[str, Any]:
        size, other_size = (rows.digest.size for rows in self.contrast)
        return {"rate": size / (size + other_size)}

    def _shares(self, supports: Floats, other_supports: Floats) -> tuple[Floats, Floats]:
        group, others = self.contrast
        return np.minimum(supports / group.digest.size, 1), np.minimum(other_supports / others.digest.size, 1)


def _supports(sums: Floats, figure: int = SUPPORT) -> tuple[Floats, Floats]:
    return figure_of(sums, figure, group=0), figure_of(sums, figure, group=1)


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


def _evidence(rows: Population, patterns: Rows, shares: Floats) -> Evidence:
    if isinstance(rows, KeptPopulation):
        return Evidence(shares, rows.own_estimator().effective_rows(patterns))
    return Evidence(shares, np.full(len(shares), rows.digest.size))


def _margins(rows: Population, patterns: Rows) -> tuple[Floats, Floats]:
    """Return how far the interval of each pattern's share reaches below its estimate, and how far above."""
    if rows.is_exact or not isinstance(rows, KeptPopulation):
        return np.zeros(len(patterns)), np.zeros(len(patterns))
    estimate, low, high = rows.own_estimator().estimates(patterns)
    return (estimate - low) / rows.digest.size, (high - estimate) / rows.digest.size
