"""How rare a row's probes are among the kept rows, and which of them are the reasons for that.

A pattern's rarity is minus the logarithm of the share of rows that have it, smoothed so that it stays finite.
"""

from typing import Any, NamedTuple

import numpy as np

from rps_spark.outliers.probing import Probes
from rps_spark.outliers.reasons import REASONS
from rps_spark.patterns.compiled import Codes, Floats, Ints, inlined, kernel
from rps_spark.patterns.rows import Rows, concatenate, offsets_of

# Each further item must make a reason this much rarer.
_ITEM_COST = 1.5
# A further reason must have this much of the rarity of the rarest so far, and more than next to none.
_NEARLY_AS_RARE = 0.75
_LEAST_RARITY = 1e-3
# Of reasons whose merits are this near, the first is chosen.
_TIE = 1e-9


class Rarities(NamedTuple):
    """How rare some rows are, with the reasons. Row r's reasons are `reasons[offsets[r]:offsets[r + 1]]`."""

    values: Floats
    offsets: Ints
    reasons: Rows

    def take(self, rows: Ints) -> "Rarities":
        counts = np.diff(self.offsets)[rows]
        offsets = offsets_of(counts)
        chosen = np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], counts)
        return Rarities(self.values[rows], offsets, self.reasons.take(chosen))

    @staticmethod
    def concatenate(parts: list["Rarities"]) -> "Rarities":
        values = np.concatenate([part.values for part in parts])
        reason_counts = np.concatenate([np.diff(part.offsets) for part in parts])
        reasons = concatenate([part.reasons for part in parts])
        return Rarities(values, offsets_of(reason_counts), reasons)


class _Patterns(NamedTuple):
    """The distinct probes, as kernels take them. `norms` and `shares` are (patterns,)."""

    offsets: Ints
    codes: Codes
    norms: Ints
    shares: Floats


def row_rarities(probes: Probes, shares: Floats, own_shares: Floats, smoothing: float) -> Rarities:
    """Return each row's rarity, and its rarest probes that have no item in common.

    shares: (patterns,) the share of rows that have each of the probes' patterns.
    own_shares: (rows,) how much of that is owed to the row itself, because it was kept. This is left out.
    smoothing: is added to every share.
    """
    patterns = _Patterns(probes.patterns.offsets, probes.patterns.codes, probes.patterns.norms, shares)
    rarities, reason_counts, reasons = _row_rarities(probes.offsets, probes.drawn, patterns, own_shares, smoothing)
    return Rarities(rarities, offsets_of(reason_counts), probes.patterns.take(reasons))


@kernel
def _row_rarities(
    offsets: Ints, drawn: Codes, patterns: _Patterns, own_shares: Floats, smoothing: float
) -> tuple[Floats, Ints, Ints]:
    """Return each row's rarity, its number of reasons, and the reasons of one row after another."""
    rows = len(offsets) - 1
    # Most rows were not kept, and kept ones mostly weigh the same. Tables for both spare a logarithm for each draw.
    usual_own_share = own_shares.max() if rows else 0.0
    if_not_kept = _rarity(patterns.shares, 0.0, smoothing)
    if_kept = _rarity(patterns.shares, usual_own_share, smoothing)

    means = np.zeros(rows)
    reason_counts = np.zeros(rows, np.int64)
    reasons = np.empty(REASONS * rows, np.int64)
    size = 0
    rarities = np.empty(np.diff(offsets).max() if rows else 0)
    named_in_row = np.full(patterns.codes.max() + 1 if len(patterns.codes) else 0, -1)
    for row in range(rows):
        probes = drawn[offsets[row] : offsets[row + 1]]
        own_share = own_shares[row]
        for at in range(len(probes)):
            if own_share == 0:
                rarities[at] = if_not_kept[probes[at]]
            elif own_share == usual_own_share:
                rarities[at] = if_kept[probes[at]]
            else:
                rarities[at] = _rarity(patterns.shares[probes[at]], own_share, smoothing)
        means[row] = _power_mean(probes, rarities, patterns.norms)
        reason_counts[row] = _choose_reasons(probes, rarities, patterns, row, named_in_row, reasons[size:])
        size += reason_counts[row]
    return means, reason_counts, reasons[:size]


@inlined
def _rarity(share: Any, own_share: float, smoothing: float) -> Any:
    """Return the rarity for one share, or for each of an array."""
    return np.log((1 + smoothing) / (np.maximum(share - own_share, 0) + smoothing))


@inlined
def _power_mean(probes: Codes, rarities: Floats, norms: Ints) -> float:
    """Combine the rarities of one row's probes, so that every norm counts alike.

    The power is 3.5, so that a few patterns that are never seen outweigh many that are uncommon.
    """
    sum_of_means = 0.0
    sum_of_powers = 0.0
    count = 0
    for at in range(len(probes)):
        rarity = rarities[at]
        sum_of_powers += rarity * rarity * rarity * np.sqrt(max(rarity, 0))
        count += 1
        is_last_of_norm = at + 1 == len(probes) or norms[probes[at + 1]] != norms[probes[at]]
        if is_last_of_norm:
            sum_of_means += sum_of_powers / count
            sum_of_powers = 0.0
            count = 0
    return sum_of_means ** (1 / 3.5)


@kernel
def _choose_reasons(
    probes: Codes, rarities: Floats, patterns: _Patterns, row: int, named_in_row: Ints, reasons: Ints
) -> int:
    """Write one row's reasons to `reasons`, and return how many there are.

    `named_in_row` (items,) holds the last row in whose reasons each item occurs.
    """
    offsets, codes, norms, _ = patterns
    least_rarity = 0.0
    for count in range(REASONS):
        best = -1
        best_merit = -np.inf
        for at in range(len(probes)):
            merit = rarities[at] - _ITEM_COST * norms[probes[at]]
            if merit > best_merit + _TIE:
                is_new = True
                for position in range(offsets[probes[at]], offsets[probes[at] + 1]):
                    is_new &= named_in_row[codes[position]] != row
                if is_new:
                    best = at
                    best_merit = merit
        if best < 0 or (count > 0 and rarities[best] < least_rarity):
            return count
        reason = probes[best]
        reasons[count] = reason
        for position in range(offsets[reason], offsets[reason + 1]):
            named_in_row[codes[position]] = row
        least_rarity = max(least_rarity, _NEARLY_AS_RARE * rarities[best], _LEAST_RARITY)
    return REASONS
