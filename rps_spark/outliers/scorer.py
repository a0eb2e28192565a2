"""How odd a row is: how rare its short patterns are in the kept rows, beside those of kept rows as long as it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rps_spark.outliers.probing import in_hash_order, probe, probe_counts
from rps_spark.patterns.compiled import Codes, Floats, Ints, Words, kernel
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows, concatenate, offsets_of, tidy
from rps_spark.patterns.threads import in_threads
from rps_spark.patterns.weighted_rows import equal_rows
from rps_spark.sampling.estimates import Estimator
from rps_spark.writing.scored_rows import Scores

REASONS = 3
_BLOCK_PROBES = 1 << 18, 1 << 22
_PEERS = 400
_LEAST_SPREAD = 0.02
# Each further item must make a reason this much rarer, in logarithms.
_ITEM_COST = 1.5
_LENGTHS = np.unique(np.round(1.35 ** np.arange(48)).astype(np.int64))


@dataclass(frozen=True)
class Scorer:
    rows: Rows
    shares: Floats
    """Of all rows, for each kept one."""
    digests: Words
    """Those of the kept rows, sorted, beside `own_shares`."""
    own_shares: Floats
    lengths: Ints
    """With the mean and the spread of rarity among rows of each."""
    means: Floats
    spreads: Floats

    @staticmethod
    def of(estimator: Estimator) -> "Scorer":
        """Some kept row must have an item."""
        (rows, digests), shares = in_hash_order(estimator.rows), estimator.weights / estimator.weights.sum()
        order = np.lexsort((shares, digests))
        lengths = np.append(_LENGTHS[rows.longest > _LENGTHS], rows.longest)
        scorer = Scorer(rows, shares, digests[order], shares[order], lengths, np.empty(0), np.empty(0))
        # In an order that does not depend on the engine.
        peers = [_peers(rows.take(order), shares[order], length) for length in lengths.tolist()]
        own = np.concatenate([each for _, each in peers])
        rarities = scorer._rarities(*in_hash_order(concatenate([some for some, _ in peers])), own).values
        groups = np.split(rarities, np.cumsum([len(some) for some, _ in peers])[:-1])
        means, spreads = (np.array([figure(each) for each in groups]) for figure in (np.mean, np.std))
        return replace(scorer, means=means, spreads=np.maximum(spreads, _LEAST_SPREAD))

    def scores(self, rows: Rows) -> Scores:
        """In standard deviations above the kept rows of the same length. A row with no items scores 0."""
        groups, firsts = equal_rows(rows)
        rows, digests = in_hash_order(rows.take(firsts))
        # A row that was kept must not vouch for itself.
        places = np.minimum(np.searchsorted(self.digests, digests), len(self.digests) - 1)
        found = self._rarities(rows, digests, self.own_shares[places] * (self.digests[places] == digests))
        mean, spread = (np.interp(rows.norms, self.lengths, each) for each in (self.means, self.spreads))
        return found._replace(values=np.where(rows.norms > 0, (found.values - mean) / spread, 0).round(9)).take(groups)

    def _rarities(self, rows: Rows, digests: Words, own_shares: Floats) -> Scores:
        ends, least = np.cumsum(probe_counts(rows.norms)), 0.5 * (self.shares**2).sum()
        total = int(ends[-1:].sum())
        size = int(np.clip(total // 2 + 1, *_BLOCK_PROBES))

        def judged(span: tuple[int, int]) -> Scores:
            block = np.arange(*span)
            offsets, drawn, patterns = probe(rows.take(block), digests[block])
            shares = Matcher.of(patterns).sums(self.rows, self.shares[:, None])[:, 0].copy()
            values, counts, reasons = _judge(
                offsets, drawn, patterns.offsets, patterns.codes, shares, own_shares[block], least
            )
            return Scores(values, offsets_of(counts), patterns.take(reasons))

        cuts = np.searchsorted(ends, np.arange(size, total, size)).tolist()
        return Scores.concatenate(list(in_threads(judged, pairwise([0, *cuts, len(rows)]))))


def _peers(rows: Rows, shares: Floats, length: int) -> tuple[Rows, Floats]:
    """Kept rows of this length, drawn by weight. Where there are too few, the next longer ones are cut down to it."""
    longer = np.sort(rows.norms[rows.norms >= length])
    pool = np.flatnonzero((rows.norms >= length) & (rows.norms <= longer[: _PEERS // 4][-1]))
    reach = np.cumsum(shares[pool] + 1e-300)
    count = min(_PEERS, len(pool), max(100 * _PEERS // length, 10))
    chosen = pool[np.searchsorted(reach, (np.arange(count) + 0.5) * reach[-1] / count)]
    some = rows.take(chosen)
    order = np.lexsort((np.random.default_rng(length).random(len(some.codes)), np.repeat(np.arange(count), some.norms)))
    codes = some.codes.copy()
    codes[order[np.arange(len(order)) - np.repeat(some.offsets[:-1], some.norms) >= length]] = -1
    return tidy(some.offsets, codes, some.vocabulary, None, some.step_starts), shares[chosen]


@kernel
def _judge(
    offsets: Ints, drawn: Codes, pattern_offsets: Ints, codes: Codes, shares: Floats, own_shares: Floats, least: float
) -> tuple[Floats, Ints, Ints]:
    """Each row's rarity, in which every norm counts alike, and its rarest patterns that share no item.

    The mean is of the power 3.5, so that a few patterns that are never seen outweigh many that are uncommon.
    """
    rows, norms, usual = len(offsets) - 1, np.diff(pattern_offsets), np.log((1 + least) / (shares + least))
    # Kept rows mostly weigh the same, which spares a logarithm for each of their patterns.
    largest = own_shares.max() if rows else 0.0
    usual_if_kept = np.log((1 + least) / (np.maximum(shares - largest, 0) + least))
    means, counts, reasons, size = np.zeros(rows), np.zeros(rows, np.int64), np.empty(REASONS * rows, np.int64), 0
    is_named = np.full(codes.max() + 1 if len(codes) else 0, -1)
    rarities = np.empty(np.diff(offsets).max() if rows else 0)
    for row in range(rows):
        own, powers, draws = drawn[offsets[row] : offsets[row + 1]], 0.0, 0
        for at in range(len(own)):
            rarity = usual_if_kept[own[at]] if own_shares[row] else usual[own[at]]
            if own_shares[row] and own_shares[row] != largest:
                rarity = np.log((1 + least) / (max(shares[own[at]] - own_shares[row], 0) + least))
            rarities[at], powers, draws = rarity, powers + rarity * rarity * rarity * np.sqrt(max(rarity, 0)), draws + 1
            if at + 1 == len(own) or norms[own[at + 1]] != norms[own[at]]:
                means[row], powers, draws = means[row] + powers / draws, 0.0, 0
        means[row], least_rarity = means[row] ** (1 / 3.5), 0.0
        for _ in range(REASONS):
            best, highest = -1, -np.inf
            for at in range(len(own)):
                merit = rarities[at] - _ITEM_COST * norms[own[at]]
                if merit > highest + 1e-9:
                    is_new = True
                    for position in range(pattern_offsets[own[at]], pattern_offsets[own[at] + 1]):
                        is_new &= is_named[codes[position]] != row
                    best, highest = (at, merit) if is_new else (best, highest)
            if best < 0 or (counts[row] and rarities[best] < least_rarity):
                break
            for position in range(pattern_offsets[own[best]], pattern_offsets[own[best] + 1]):
                is_named[codes[position]] = row
            # A further reason must be nearly as rare as the rarest.
            least_rarity = max(least_rarity, 0.75 * rarities[best], 1e-3)
            reasons[size], size, counts[row] = own[best], size + 1, counts[row] + 1
    return means, counts, reasons[:size]
