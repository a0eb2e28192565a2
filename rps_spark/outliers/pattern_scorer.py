"""How rare a row's short patterns are in the kept rows, beside those of kept rows of its length."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rps_spark.outliers.calibration import evenly_by_share
from rps_spark.outliers.probing import in_hash_order, probe, probe_counts
from rps_spark.outliers.rarity import Rarities, row_rarities
from rps_spark.patterns.compiled import Floats, Ints, Words
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows, concatenate, tidy
from rps_spark.patterns.threads import in_threads
from rps_spark.patterns.weighted_rows import equal_rows

# How many probes one thread takes at a time.
_SMALLEST_BLOCK = 1 << 18
_LARGEST_BLOCK = 1 << 22

# The lengths at which the usual rarity is measured. It is interpolated between them.
_LENGTHS = np.unique(np.round(1.35 ** np.arange(48)).astype(np.int64))
# It is measured on peers, which are drawn from a pool of kept rows. Long peers are fewer.
_LEAST_POOL = 100
_MOST_PEERS = 400
_LEAST_PEERS = 10
_PEER_ITEMS = 40_000
_MIN_DEVIATION = 0.02


class Baseline(NamedTuple):
    """The usual rarity of rows, by their length: its mean and its standard deviation. All arrays are (lengths,)."""

    lengths: Ints
    means: Floats
    deviations: Floats

    def standardized(self, rarities: Floats, norms: Ints) -> Floats:
        means = np.interp(norms, self.lengths, self.means)
        deviations = np.interp(norms, self.lengths, self.deviations)
        return (rarities - means) / deviations


@dataclass(frozen=True)
class PatternScorer:
    """Scores rows by their patterns, against the kept `rows` of a state.

    shares: (kept rows,) the share of all rows that each kept one stands for.
    hashes: (kept rows,) a hash of each.
    sorted_hashes, sorted_shares: (kept rows,) the hashes in order, and the share that goes with each.
    """

    rows: Rows
    shares: Floats
    hashes: Words
    sorted_hashes: Words
    sorted_shares: Floats
    baseline: Baseline

    @staticmethod
    def of(kept: Rows, shares: Floats) -> "PatternScorer":
        """Build a scorer from kept rows, of which at least one must have an item."""
        rows, hashes = in_hash_order(kept)
        # Peers are drawn in this order, because it does not depend on the engine.
        order = np.lexsort((shares, hashes))
        sorted_rows = rows.take(order)
        sorted_shares = shares[order]

        lengths = np.append(_LENGTHS[rows.longest > _LENGTHS], rows.longest)
        peers, peer_shares = zip(*(_peers(sorted_rows, sorted_shares, n) for n in lengths.tolist()), strict=True)
        all_peers, peer_hashes = in_hash_order(concatenate(peers))
        rarities = _rarities(all_peers, peer_hashes, np.concatenate(peer_shares), rows, shares).values
        by_length = np.split(rarities, np.cumsum([len(some) for some in peers])[:-1])
        means = np.array([some.mean() for some in by_length])
        deviations = np.array([max(some.std(), _MIN_DEVIATION) for some in by_length])
        return PatternScorer(rows, shares, hashes, hashes[order], sorted_shares, Baseline(lengths, means, deviations))

    def scores(self, rows: Rows) -> Rarities:
        """Score rows in standard deviations above the kept rows of the same length. A row with no items scores 0."""
        groups, firsts = equal_rows(rows)
        distinct, hashes = in_hash_order(rows.take(firsts))
        return self._standardized(distinct, hashes, self._own_shares(hashes)).take(groups)

    def scores_if_new(self, members: Ints) -> Floats:
        """Return the scores that some of the kept rows would have, had they not been kept."""
        hashes = self.hashes[members]
        copies = np.searchsorted(self.sorted_hashes, hashes, "right") - np.searchsorted(self.sorted_hashes, hashes)
        # A new row would take a kept copy for itself.
        own_shares = self.shares[members] + np.where(copies > 1, self._own_shares(hashes), 0)
        return self._standardized(self.rows.take(members), hashes, own_shares).values

    def _standardized(self, rows: Rows, hashes: Words, own_shares: Floats) -> Rarities:
        rarities = _rarities(rows, hashes, own_shares, self.rows, self.shares)
        scores = self.baseline.standardized(rarities.values, rows.norms)
        return rarities._replace(values=np.where(rows.norms > 0, scores, 0))

    def _own_shares(self, hashes: Words) -> Floats:
        """Return the share of each row that is among the kept ones, or else 0. A row must not vouch for itself."""
        places = np.minimum(np.searchsorted(self.sorted_hashes, hashes), len(self.sorted_hashes) - 1)
        return np.where(self.sorted_hashes[places] == hashes, self.sorted_shares[places], 0.0)


def _rarities(rows: Rows, hashes: Words, own_shares: Floats, kept: Rows, kept_shares: Floats) -> Rarities:
    """Probe the rows, and return how rare each is among the `kept` ones, with the reasons."""
    # Half the share of a typical kept row.
    smoothing = 0.5 * (kept_shares**2).sum()

    def of_block(block: Ints) -> Rarities:
        probes = probe(rows.take(block), hashes[block])
        shares = Matcher.of(probes.patterns).sums(kept, kept_shares[:, None])[:, 0].copy()
        return row_rarities(probes, shares, own_shares[block], smoothing)

    return Rarities.concatenate(list(in_threads(of_block, _blocks(rows))))


def _blocks(rows: Rows) -> list[Ints]:
    """Cut the rows' indexes into runs with about equally many probes, and into two if that is worth a thread."""
    counts = probe_counts(rows.norms)
    total = int(counts.sum())
    block_size = int(np.clip(total // 2 + 1, _SMALLEST_BLOCK, _LARGEST_BLOCK))
    cuts = np.searchsorted(np.cumsum(counts), np.arange(block_size, total, block_size)).tolist()
    return [np.arange(start, end) for start, end in pairwise([0, *cuts, len(rows)])]


def _peers(rows: Rows, shares: Floats, length: int) -> tuple[Rows, Floats]:
    """Return kept rows of this length, with their shares. If there are too few, the next longer ones are cut down."""
    is_long_enough = rows.norms >= length
    longest = np.sort(rows.norms[is_long_enough])[:_LEAST_POOL][-1]
    pool = np.flatnonzero(is_long_enough & (rows.norms <= longest))
    count = min(_MOST_PEERS, len(pool), max(_PEER_ITEMS // length, _LEAST_PEERS))
    chosen = pool[evenly_by_share(shares[pool], count)]
    return _cut_down(rows.take(chosen), length), shares[chosen]


def _cut_down(rows: Rows, length: int) -> Rows:
    """Drop random items of each row until it has only `length`."""
    row_of = np.repeat(np.arange(len(rows)), rows.norms)
    shuffled = np.lexsort((np.random.default_rng(length).random(rows.size), row_of))
    ranks_in_row = np.arange(rows.size) - rows.offsets[row_of]
    # `tidy` overwrites its columns.
    codes = rows.codes.copy()
    step_starts = None if rows.step_starts is None else rows.step_starts.copy()
    codes[shuffled[ranks_in_row >= length]] = -1
    return tidy(rows.offsets, codes, rows.vocabulary, None, step_starts)
