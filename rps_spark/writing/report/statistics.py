"""What a report says about a sample as a whole."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.sampling.sample import Sample
from rps_spark.writing.pattern_table import PatternTable

_BINS = 24
# Pairs are sought among so many of the commonest items.
_PAIRED_ITEMS = 200
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}
# Ages are shown in the largest unit of which they span at least so many.
_LEAST_SPAN = 3


class Series(NamedTuple):
    """The bars of a chart."""

    labels: list[str]
    values: list[float]


def _slots(table: PatternTable) -> Floats:
    """Return how many slots each pattern holds. In a file without counts, all are alike."""
    return table.counts.astype(float) if table.counts is not None and table.counts.any() else np.ones(len(table))


def norms(table: PatternTable) -> Series:
    """Return the share of the slots by the norm of their pattern."""
    return _histogram(table.patterns.norms, _slots(table) / _slots(table).sum())


def _histogram(values: Ints, shares: Floats) -> Series:
    low = int(values.min())
    width = (int(values.max()) - low) // _BINS + 1
    totals = np.bincount((values - low) // width, shares)
    labels = []
    for start in range(low, low + width * len(totals), width):
        labels.append(f"{start:,}" if width == 1 else f"{start:,}-{start + width - 1:,}")
    return Series(labels, totals.tolist())


def ages(sample: Sample) -> tuple[Series, str] | None:
    """Return the share of the slots by the age of the row that they came from, and the unit. None if not known."""
    slots = sample.reservoir.slots
    if slots is None or np.isnan(slots.times).any():
        return None
    slot_ages = sample.reservoir.mass.time - slots.times
    if sample.settings.time_unit:
        unit = f"steps of {sample.settings.time_unit}"
    elif sample.settings.in_seconds:
        unit, seconds = _unit_for(slot_ages.max())
        slot_ages = slot_ages / seconds
    else:
        unit = "time steps"
    shares = np.full(len(slot_ages), 1 / len(slot_ages))
    return _histogram(slot_ages.astype(np.int64), shares), unit


def _unit_for(span: float) -> tuple[str, int]:
    """Return the name of a unit that suits a span of seconds, and the seconds in it."""
    for unit, seconds in _SECONDS_IN.items():
        if span >= _LEAST_SPAN * seconds:
            return unit, seconds
    return "seconds", 1


def commonest(table: PatternTable, top: int, whole: PatternTable) -> tuple[Series, Series]:
    """Return the `top` items and pairs in some of the `whole` table's patterns, by their share of all its slots."""
    shares = _slots(table) / _slots(whole).sum()
    itemsets = tidy(table.patterns.offsets, table.patterns.codes.copy(), table.patterns.vocabulary)
    names = np.array(itemsets.vocabulary.cast(pa.string()).to_pylist(), object)
    by_item = np.bincount(itemsets.codes, np.repeat(shares, itemsets.norms), len(itemsets.vocabulary))
    ranked = np.argsort(-by_item, kind="stable")[: min(_PAIRED_ITEMS, np.count_nonzero(by_item))]
    top_items = Series(names[ranked[:top]].tolist(), by_item[ranked[:top]].tolist())

    pairs = ranked[np.column_stack(np.triu_indices(len(ranked), 1))].astype(np.int32)
    candidates = Rows(offsets_of(np.full(len(pairs), 2)), pairs.ravel(), itemsets.vocabulary)
    # With half its slots' share on each item, a pair's utility in a pattern is that share.
    weighted = replace(itemsets, utilities=np.repeat(shares / 2, itemsets.norms))
    _, by_pair = Matcher.of(candidates).totals(weighted)
    best = [index for index in np.argsort(-by_pair, kind="stable")[:top] if by_pair[index]]
    top_pairs = Series([" + ".join(names[pairs[index]]) for index in best], by_pair[best].tolist())
    return top_items, top_pairs
