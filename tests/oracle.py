"""The law by brute force, and the statistics that compare a sample with it. Shares no code with the package."""

import math
from collections import Counter
from fractions import Fraction
from itertools import combinations

from scipy import stats

# Seeds are fixed, so a test never flickers; this only bounds the chance that a right sampler was unlucky.
SIGNIFICANCE = 1e-4


def subsets(items):
    items = sorted(set(items))
    return [part for size in range(1, len(items) + 1) for part in combinations(items, size)]


def patterns_of(row):
    """Each distinct pattern of a row with its U. Itemsets are tuples, and sequences tuples of tuples."""
    if isinstance(row, dict):
        return {part: sum(row[item] for item in part) for part in subsets(row)}
    if not any(isinstance(step, list) for step in row):
        return dict.fromkeys(subsets(row), 1)
    found = {()}
    for step in row:
        found |= {(*prefix, part) for prefix in found for part in subsets(step)}
    return dict.fromkeys(found - {()}, 1)


def norm_of(pattern):
    return sum(len(part) if isinstance(part, tuple) else 1 for part in pattern)


def factor(norm, measure="freq", alpha=None, min_norm=1, max_norm=3):
    if not min_norm <= norm <= max_norm:
        return 0
    return {"freq": 1, "hui": 1, "area": norm, "haui": 1 / norm, "decay": (alpha or 1) ** norm}[measure]


def weights(batches, damping=0.0, times=None, **measure):
    """G for every pattern that has any, as of the latest time."""
    times = range(len(batches)) if times is None else times
    total = Counter()
    for time, batch in zip(times, batches, strict=True):
        for row in batch:
            for pattern, utility in patterns_of(row).items():
                total[pattern] += (
                    utility * factor(norm_of(pattern), **measure) * math.exp(damping * (time - max(times)))
                )
    return +total


def log_total(batches, **options):
    return math.log(sum(weights(batches, **options).values()))


def as_pattern(value):
    return tuple(tuple(part) if isinstance(part, list) else part for part in value)


def counts_of(rows):
    """From output rows, or from a sampler."""
    rows = rows.patterns().to_dict("records") if hasattr(rows, "patterns") else rows
    return Counter({as_pattern(row.get("items") or row["sequence"]): row["count"] for row in rows})


def p_value(observed, expected_weights):
    """Pearson's test, with rare outcomes pooled. An impossible outcome gives 0."""
    if observed.keys() - expected_weights.keys():
        return 0.0
    scale = sum(observed.values()) / sum(expected_weights.values())
    cells = [[0, 0.0]]
    for outcome in sorted(expected_weights, key=expected_weights.get):
        if cells[-1][1] >= 10:
            cells.append([0, 0.0])
        cells[-1][0] += observed[outcome]
        cells[-1][1] += expected_weights[outcome] * scale
    statistic = sum((seen - expected) ** 2 / expected for seen, expected in cells)
    return stats.chi2.sf(statistic, len(cells) - 1) if len(cells) > 1 else 1.0


def follows(observed, expected_weights):
    return p_value(observed, expected_weights) > SIGNIFICANCE


def contains(row, pattern):
    if not isinstance(pattern[0], tuple | list):
        return set(pattern) <= set(row)
    steps = iter(row)
    return all(any(set(part) <= set(step) for step in steps) for part in pattern)


def supports(rows):
    return Counter(pattern for row in rows for pattern in patterns_of(row))


def items_of(pattern):
    return {item for part in pattern for item in (part if isinstance(part, tuple) else [part])}


def closed_patterns(rows):
    counts = supports(rows)
    return {
        pattern
        for pattern, count in counts.items()
        if not any(
            other_count == count and other != pattern and contains(other, pattern)
            for other, other_count in counts.items()
        )
    }


def rules(rows, max_norm=3):
    """Support, confidence and lift as fractions, by antecedent and consequent."""
    counts, found = supports(rows), {}
    for pattern, count in counts.items():
        if not 2 <= norm_of(pattern) <= max_norm:
            continue
        if isinstance(pattern[0], tuple):
            sides = [(pattern[:-1], pattern[-1][0], pattern[-1:])] if len(pattern[-1]) == 1 else []
        else:
            sides = [(tuple(other for other in pattern if other != item), item, (item,)) for item in pattern]
        for antecedent, item, alone in sides:
            confidence = Fraction(count, counts[antecedent])
            found[antecedent, item] = count, confidence, confidence * len(rows) / counts[alone]
    return found


def gapped_patterns_of(row, max_gap):
    """Every choice of steps and of their parts is tried."""
    ending = []
    for step in row:
        prefixes = {(), *(prefix for earlier in ending[max(len(ending) - max_gap - 1, 0) :] for prefix in earlier)}
        ending.append({(*prefix, part) for prefix in prefixes for part in subsets(step)})
    return set().union(*ending)


def gapped_supports(rows, max_gap, max_norm=3):
    return Counter(each for row in rows for each in gapped_patterns_of(row, max_gap) if norm_of(each) <= max_norm)
