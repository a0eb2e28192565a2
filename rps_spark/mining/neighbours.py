"""Learn which items go with each item, for item-to-item recommendations. docs/internals/method.md has the formula."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from rps_spark.mining.miner import item_totals
from rps_spark.mining.populations import Population, sums
from rps_spark.patterns import limits
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.items import codes_in
from rps_spark.patterns.measures import rounded
from rps_spark.patterns.rows import offsets_of
from rps_spark.patterns.votes import Votes
from rps_spark.patterns.weighted_rows import WeightedRows
from rps_spark.tasks.passes import Passes

_NEIGHBOURS = 100
# So many are counted for each item, since one that is weak in a chunk may be strong in all.
_COUNTED_NEIGHBOURS = 300
_CELLS_A_BLOCK = 1 << 23
# So many rows of doubt keep a rare item from sure claims.
_PRIOR_ROWS = 10
_POPULARITY_POWER = 0.25
_LEAST_MEAN_ROWS = 2
_LEAST_VOTE = 1e-300


class _PairCounts(NamedTuple):
    """Sums over rows. The real part weighs each row by one over its length, and the imaginary part counts rows."""

    of_rows: complex
    of_items: np.ndarray
    of_pairs: sparse.csr_array

    @staticmethod
    def of(items: pa.Array, some: WeightedRows) -> "_PairCounts":
        norms = some.rows.norms
        weights = some.weights * (1 / np.maximum(norms, 1) + 1j)
        codes = codes_in(some.rows, items)
        owners = np.repeat(np.arange(len(norms)), norms)
        is_used = (codes >= 0) & (norms <= limits.MAX_LEARNT_NORM)[owners]
        cells = (owners[is_used], codes[is_used])
        has_item = sparse.csr_array((np.ones(len(cells[0]), complex), cells), shape=(len(norms), len(items)))
        weighted = sparse.csr_array((weights[cells[0]], cells[::-1]), shape=(len(items), len(norms)))
        block = max(_CELLS_A_BLOCK // len(items), 1)
        blocks = [_heaviest(weighted[start : start + block] @ has_item) for start in range(0, len(items), block)]
        return _PairCounts(weights.sum(), weighted.sum(axis=1), sparse.vstack(blocks, format="csr"))

    def merge(self, other: "_PairCounts") -> "_PairCounts":
        pairs = _heaviest(self.of_pairs + other.of_pairs)
        return _PairCounts(self.of_rows + other.of_rows, self.of_items + other.of_items, pairs)


def _heaviest(pairs: sparse.csr_array) -> sparse.csr_array:
    kept, offsets = _best_of_each(pairs, pairs.data.real, _COUNTED_NEIGHBOURS)
    return sparse.csr_array((pairs.data[kept], pairs.indices[kept], offsets), shape=pairs.shape)


def _best_of_each(pairs: sparse.csr_array, scores: Floats, most: int) -> tuple[Ints, Ints]:
    """Return the places of each item's best entries, and their offsets. Ties go to the commoner neighbour."""
    sizes = np.diff(pairs.indptr)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    order = np.lexsort((pairs.indices, -rounded(scores), owners))
    return order[np.arange(len(order)) - pairs.indptr[owners] < most], offsets_of(np.minimum(sizes, most))


def learn_neighbours(rows: Population) -> Passes[tuple[pa.Array, Votes]]:
    """Return the commonest items of some rows, which must have any, and the votes among those."""
    items, totals, _ = yield from item_totals([rows])
    keys = pa.table({"support": -rounded(totals[:, 0]), "item": items})
    order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
    order = order[: limits.MAX_LEARNT_ITEMS]
    items = items.take(order)
    ((of_rows, of_items, pairs),) = yield from sums([rows], partial(_PairCounts.of, items))

    pairs = pairs - sparse.diags_array(pairs.diagonal())
    owners = np.repeat(np.arange(len(items)), np.diff(pairs.indptr))
    prior = _PRIOR_ROWS / rows.sampling_efficiency
    kept, offsets, strengths = _strongest(
        pairs, owners, pairs.data.real, of_items.real + prior * of_rows.real / of_rows.imag
    )
    # Squares let one strong tie outvote many weak ones.
    votes = strengths**2
    if pairs.data.imag[kept].sum() * rows.sampling_efficiency <= _LEAST_MEAN_ROWS * len(kept):
        # Where pairs hardly repeat, squares and weights would only swell the noise.
        kept, offsets, votes = _strongest(pairs, owners, pairs.data.imag, of_items.imag + prior)
    confidences = rounded(pairs.data.imag[kept] / of_items.imag[owners[kept]])
    shares = rounded(totals[order, 0] / rows.digest.size)
    return items, Votes(
        shares, offsets, pairs.indices[kept].astype(np.int64), np.maximum(rounded(votes), _LEAST_VOTE), confidences
    )


def _strongest(pairs: sparse.csr_array, owners: Ints, of_pairs: Floats, of_items: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the places of each item's strongest neighbours, their offsets, and their strengths."""
    strengths = of_pairs / of_items[owners] / of_items[pairs.indices] ** _POPULARITY_POWER
    kept, offsets = _best_of_each(pairs, strengths, _NEIGHBOURS)
    return kept, offsets, strengths[kept]
