"""What a report says about a sample as a whole."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.patterns.matching import Matcher
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.sampling.sample import Sample
from rps_spark.writing.pattern_table import PatternTable

_BINS = 24
_PAIRED_ITEMS = 200


class Series(NamedTuple):
    labels: list[str]
    values: list[float]


def slot_shares(table: PatternTable) -> Floats:
    """Each pattern's share of the slots; all alike in a file without counts."""
    counts = table.counts if table.counts is not None and table.counts.any() else np.ones(len(table))
    return counts / max(counts.sum(), 1)


def norms(table: PatternTable) -> Series:
    return _histogram(table.patterns.norms, slot_shares(table))


def _histogram(values: Ints, shares: Floats) -> Series:
    low = int(values.min())
    width = -(-(int(values.max()) - low + 1) // _BINS)
    totals = np.bincount((values - low) // width, shares)
    starts = range(low, low + width * len(totals), width)
    return Series(
        [f"{start:,}" if width == 1 else f"{start:,}-{start + width - 1:,}" for start in starts], totals.tolist()
    )


def ages(sample: Sample) -> tuple[Series, str] | None:
    """The slots by the age of the row that they came from, with the unit; None where that is not known."""
    slots, settings = sample.reservoir.slots, sample.settings
    if slots is None or np.isnan(slots.times).any():
        return None
    age, unit = (
        sample.reservoir.mass.time - slots.times,
        f"steps of {settings.time_unit}" if settings.time_unit else "time steps",
    )
    if settings.in_seconds and not settings.time_unit:
        units = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
        seconds, unit = next((pair for pair in units if age.max() >= 3 * pair[0]), units[-1])
        age = age / seconds
    return _histogram(age.astype(np.int64), np.full(len(age), 1 / len(age))), unit


def commonest(table: PatternTable, top: int) -> tuple[Series, Series]:
    """Items, and pairs of items in any order, by the share of slots whose pattern holds them."""
    patterns, shares = table.patterns, slot_shares(table)
    sets = tidy(patterns.offsets, patterns.codes.copy(), patterns.vocabulary)
    by_item = np.bincount(sets.codes, np.repeat(shares, sets.norms), len(sets.vocabulary))
    ranked = np.argsort(-by_item, kind="stable")[:_PAIRED_ITEMS]
    names = np.array(sets.vocabulary.cast(pa.string()).to_pylist(), object)

    pairs = ranked[np.stack(np.triu_indices(len(ranked), 1), axis=1)].astype(np.int32)
    candidates = Rows(offsets_of(np.full(len(pairs), 2)), pairs.ravel(), sets.vocabulary)
    # With half its slots' share on each item, a pair's utility in a pattern is that share.
    weighted = Rows(sets.offsets, sets.codes, sets.vocabulary, np.repeat(shares / 2, sets.norms))
    _, by_pair = Matcher.of(candidates).totals(weighted)
    best = [index for index in np.argsort(-by_pair, kind="stable")[:top] if by_pair[index]]
    return (
        Series(names[ranked[:top]].tolist(), by_item[ranked[:top]].tolist()),
        Series([" + ".join(names[pairs[index]]) for index in best], by_pair[best].tolist()),
    )
