"""Arithmetic on counts of subsequences. A row's counts are plain floats, or logarithms if they could overflow."""

import numpy as np

from rps_spark.patterns.compiled import inlined

# A float overflows at 2 ** 1024.
_SAFE_BITS = 1000


@inlined
def needs_logs(length: int, max_norm: int) -> bool:
    """Tell whether a row's counts could overflow. None passes 2 ** length, or length ** max_norm."""
    return length > _SAFE_BITS and max_norm * np.log2(length) > _SAFE_BITS


@inlined
def zero(in_logs: bool) -> float:
    return -np.inf if in_logs else 0.0


@inlined
def one(in_logs: bool) -> float:
    return 0.0 if in_logs else 1.0


@inlined
def add(count: float, other: float, in_logs: bool) -> float:
    if not in_logs:
        return count + other
    high = max(count, other)
    low = min(count, other)
    return high if low == -np.inf else high + np.log1p(np.exp(low - high))


@inlined
def subtract(high: float, low: float, in_logs: bool) -> float:
    if not in_logs:
        return high - low
    return -np.inf if high <= low else high + np.log1p(-np.exp(low - high))


@inlined
def multiply(count: float, other: float, in_logs: bool) -> float:
    return count + other if in_logs else count * other


@inlined
def scale(count: float, factor: float, in_logs: bool) -> float:
    """Multiply a count by a plain number."""
    return count + np.log(factor) if in_logs else count * factor


@inlined
def ratio(count: float, other: float, in_logs: bool) -> float:
    """Divide one count by another, giving a plain number."""
    return np.exp(count - other) if in_logs else count / other


@inlined
def log_of(count: float, in_logs: bool) -> float:
    return count if in_logs else np.log(count)
