"""Rows that each stand for some number of rows, because equal ones were merged or because they are a sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Floats, Ints, kernel
from rps_spark.patterns.rows import Rows, concatenate


class WeightedRows(NamedTuple):
    """A row's utilities are those of all the rows that it stands for."""

    rows: Rows
    weights: Floats

    @staticmethod
    def of(rows: Rows, weights: Floats | None = None) -> "WeightedRows":
        """From rows whose utilities are still their own."""
        if weights is None:
            return WeightedRows(rows, np.ones(len(rows)))
        utilities = None if rows.utilities is None else rows.utilities * np.repeat(weights, rows.norms)
        return WeightedRows(replace(rows, utilities=utilities), weights)

    @staticmethod
    def concatenate(parts: Sequence["WeightedRows"]) -> "WeightedRows":
        return WeightedRows(concatenate([part.rows for part in parts]), np.concatenate([p.weights for p in parts]))

    def take(self, indexes: Ints) -> "WeightedRows":
        return WeightedRows(self.rows.take(indexes), self.weights[indexes])

    def distinct(self) -> "WeightedRows":
        """Rows with the same items in the same order become one."""
        rows, (groups, firsts) = self.rows, equal_rows(self.rows)
        if len(firsts) == len(rows):
            return self
        merged = rows.take(firsts)
        if rows.utilities is not None:
            places = np.arange(len(rows.codes)) + np.repeat(merged.offsets[groups] - rows.offsets[:-1], rows.norms)
            merged = replace(merged, utilities=np.bincount(places, rows.utilities, len(merged.codes)).astype(float))
        return WeightedRows(merged, np.bincount(groups, self.weights).astype(float))


def equal_rows(rows: Rows) -> tuple[Ints, Ints]:
    """Each row's group, and each group's first row."""
    return _equal_rows(
        rows.offsets, rows.codes, np.empty(0, np.bool_) if rows.step_starts is None else rows.step_starts
    )


@kernel
def _equal_rows(offsets: Ints, codes: Codes, step_starts: Flags) -> tuple[Ints, Ints]:
    count, bits = len(offsets) - 1, 4
    while 1 << bits < 2 * count:
        bits += 1
    buckets, shift, mask = np.full(1 << bits, -1, np.int32), np.uint64(64 - bits), np.uint64((1 << bits) - 1)
    groups, firsts, hashes = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.uint64)
    distinct = 0
    for row in range(count):
        start, end, digest = np.uint64(offsets[row]), np.uint64(offsets[row + 1]), np.uint64(0)
        for position in range(start, end):
            digest = digest * np.uint64(0x100000001B3) + np.uint64(codes[position] + 1)
        digest = (digest ^ digest >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
        bucket = digest >> shift
        while buckets[bucket] >= 0:
            group = buckets[bucket]
            other = np.uint64(offsets[firsts[group]])
            if hashes[group] == digest and np.uint64(offsets[firsts[group] + 1]) - other == end - start:
                is_same = True
                for index in range(end - start):
                    is_same &= codes[start + index] == codes[other + index]
                for index in range(end - start if len(step_starts) else np.uint64(0)):
                    is_same &= step_starts[start + index] == step_starts[other + index]
                if is_same:
                    break
            bucket = (bucket + np.uint64(1)) & mask
        if buckets[bucket] < 0:
            buckets[bucket], firsts[distinct], hashes[distinct] = distinct, row, digest
            distinct += 1
        groups[row] = buckets[bucket]
    return groups, firsts[:distinct]
