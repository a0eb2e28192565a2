"""Typed numbers as the floats that their digits would give, so that they equal the same numbers in a CSV file."""

import math

import numpy as np
import pyarrow as pa

from rps_spark.patterns.compiled import Floats, kernel

# A float of 32 bits is told from its neighbours by at most nine digits, and mostly by seven.
_USUAL_DIGITS = 7
_MOST_DIGITS = 9
_POWERS_OF_TEN = np.array([float(f"1e{exponent}") for exponent in range(60)])


def as_floats(numbers: pa.Array) -> Floats:
    """Return typed numbers as floats, with NaN for a null.

    A plain cast would put the 32-bit 0.7 below a cut at 0.7, and may be off in a decimal's last bit.
    """
    if pa.types.is_decimal(numbers.type):
        numbers = numbers.cast(pa.string())
    return _cast(numbers, _MOST_DIGITS)


def as_released_floats(numbers: pa.Array) -> Floats:
    """Return typed numbers as release 0.2.0 read them, which its cuts rest on."""
    return _cast(numbers, _USUAL_DIGITS)


def _cast(numbers: pa.Array, most_digits: int) -> Floats:
    is_single = pa.types.is_float32(numbers.type)
    values = numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=is_single)
    if is_single:
        _shorten(values, most_digits)
    return values


@kernel
def _shorten(values: Floats, most_digits: int) -> None:
    """Round each widened float of 32 bits, in place, to the fewest digits that still stand for it."""
    for index, value in enumerate(values):
        if not value or not math.isfinite(value):
            continue
        magnitude = math.floor(math.log10(abs(value)))
        for digits in range(_USUAL_DIGITS, most_digits + 1):
            decimals = digits - 1 - magnitude
            scale = _POWERS_OF_TEN[abs(decimals)]
            short = np.rint(value * scale) / scale if decimals >= 0 else np.rint(value / scale) * scale
            if np.float32(short) == np.float32(value):
                values[index] = short
                break
