"""Rows that each stand for some number of rows, because equal ones were merged or because they are a sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Floats, Ints, Words, in_place, inlined
from rps_spark.patterns.hashing import FNV_PRIME, GOLDEN_RATIO
from rps_spark.patterns.rows import Columns, Rows, concatenate

_EMPTY_BUCKET = -1


class WeightedRows(NamedTuple):
    """Rows with a weight each: how many rows it stands for. A row's utilities are the sums over all of those."""

    rows: Rows
    weights: Floats

    @staticmethod
    def of(rows: Rows, weights: Floats | None = None) -> "WeightedRows":
        """Give weights to plain rows, and scale their utilities to match. The default weight is 1."""
        if weights is None:
            return WeightedRows(rows, np.ones(len(rows)))
        utilities = None if rows.utilities is None else rows.utilities * np.repeat(weights, rows.norms)
        return WeightedRows(replace(rows, utilities=utilities), weights)

    @staticmethod
    def concatenate(parts: Sequence["WeightedRows"]) -> "WeightedRows":
        rows = concatenate([part.rows for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return WeightedRows(rows, weights)

    def take(self, indexes: Ints) -> "WeightedRows":
        return WeightedRows(self.rows.take(indexes), self.weights[indexes])

    def scaled(self, factors: Floats) -> "WeightedRows":
        """Multiply each row's weight and utilities by its factor."""
        return WeightedRows(WeightedRows.of(self.rows, factors).rows, self.weights * factors)

    def distinct(self) -> "WeightedRows":
        """Merge the rows that have the same items in the same order, adding up their weights and utilities."""
        return self.merged(*equal_rows(self.rows))

    def merged(self, groups: Ints, firsts: Ints) -> "WeightedRows":
        """Merge the rows of each group, given the `groups` and their `firsts` as `equal_rows` returns them."""
        rows = self.rows
        if len(firsts) == len(rows):
            return self
        merged = rows.take(firsts)
        if rows.utilities is not None:
            shifts = merged.offsets[groups] - rows.offsets[:-1]
            merged_positions = np.arange(len(rows.codes)) + np.repeat(shifts, rows.norms)
            utilities = np.bincount(merged_positions, rows.utilities, len(merged.codes))
            merged = replace(merged, utilities=utilities.astype(float))
        return WeightedRows(merged, np.bincount(groups, self.weights).astype(float))


def equal_rows(rows: Rows) -> tuple[Ints, Ints]:
    """Group the rows that have the same items in the same order. Return each row's group and each group's first row."""
    return equal_columns(rows.columns())


def equal_columns(rows: Columns) -> tuple[Ints, Ints]:
    """Do what `equal_rows` does, for any codes."""
    count = len(rows.offsets) - 1
    bucket_bits = max((2 * count - 1).bit_length(), 4)
    buckets = np.full(1 << bucket_bits, _EMPTY_BUCKET, np.int32)
    groups = np.empty(count, np.int64)
    firsts = np.empty(count, np.int64)
    group_count = _group(rows, bucket_bits, buckets, np.empty(count, np.uint64), groups, firsts)
    return groups, firsts[:group_count]


@in_place
def _group(rows: Columns, bucket_bits: int, buckets: Codes, hashes: Words, groups: Ints, firsts: Ints) -> int:
    """Look each row up in a hash table of the groups so far. Fill in `groups` and `firsts`, and count the groups."""
    last_bucket = np.uint64(len(buckets) - 1)
    group_count = 0
    for row in range(len(groups)):
        digest = _hash_row(rows, row)
        bucket = digest >> np.uint64(64 - bucket_bits)
        while buckets[bucket] != _EMPTY_BUCKET:
            group = buckets[bucket]
            if hashes[group] == digest and _are_equal(rows, row, firsts[group]):
                break
            bucket = (bucket + np.uint64(1)) & last_bucket
        if buckets[bucket] == _EMPTY_BUCKET:
            buckets[bucket] = group_count
            firsts[group_count] = row
            hashes[group_count] = digest
            group_count += 1
        groups[row] = buckets[bucket]
    return group_count


@inlined
def _hash_row(rows: Columns, row: int) -> np.uint64:
    """Hash a row's codes. The high bits are the best mixed."""
    digest = np.uint64(0)
    for position in range(np.uint64(rows.offsets[row]), np.uint64(rows.offsets[row + 1])):
        digest = digest * FNV_PRIME + np.uint64(rows.codes[position] + 1)
    return (digest ^ (digest >> np.uint64(29))) * GOLDEN_RATIO


@inlined
def _are_equal(rows: Columns, row: int, other: int) -> bool:
    offsets, codes, step_starts = rows
    start = np.uint64(offsets[row])
    other_start = np.uint64(offsets[other])
    length = np.uint64(offsets[row + 1]) - start
    are_equal = np.uint64(offsets[other + 1]) - other_start == length
    if are_equal:
        # These loops have no early exit, so that they can be vectorised.
        for index in range(length):
            are_equal &= codes[start + index] == codes[other_start + index]
        if len(step_starts):
            for index in range(length):
                are_equal &= step_starts[start + index] == step_starts[other_start + index]
    return bool(are_equal)
