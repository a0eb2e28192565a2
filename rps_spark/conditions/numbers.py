"""Arithmetic and comparison of Arrow arrays, as Spark SQL has them."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_COMPARISONS = {
    "=": pc.equal,
    "!=": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}
_EXACT_ARITHMETIC = {"+": pc.add_checked, "-": pc.subtract_checked, "*": pc.multiply_checked}
_NUMPY_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.fmod,
}
_INTEGER_DIGITS = 20
_MOST_DIGITS = 76
_FEWEST_PLACES = 6


def as_floats(numbers: pa.Array) -> pa.Array:
    if pa.types.is_decimal(numbers.type):
        # Arrow's own cast does not always give the nearest float.
        numbers = numbers.cast(pa.string())
    return numbers.cast(pa.float64(), safe=False)


def of_one_type(left: pa.Array, right: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Bring two arrays of numbers to one type, which is exact unless either holds floats."""
    if _fits_int64(left.type) and _fits_int64(right.type):
        return left.cast(pa.int64()), right.cast(pa.int64())
    if not (pa.types.is_floating(left.type) or pa.types.is_floating(right.type)):
        kinds = [_as_decimals(side).type for side in (left, right)]
        scale = max(kind.scale for kind in kinds)
        digits = max(kind.precision - kind.scale for kind in kinds) + scale
        if digits <= _MOST_DIGITS:
            return left.cast(pa.decimal256(digits, scale)), right.cast(pa.decimal256(digits, scale))
    return as_floats(left), as_floats(right)


def compare(operator: str, left: pa.Array, right: pa.Array) -> pa.Array:
    """Compare two arrays of one type and length. NaN equals itself, and lies above every other number."""
    comparison = _COMPARISONS[operator]
    result = comparison(left, right)
    if not pa.types.is_floating(left.type):
        return result
    left_is_nan = pc.is_nan(left)
    right_is_nan = pc.is_nan(right)
    # Where there is a NaN, the flags are in the order of the numbers.
    return pc.if_else(pc.or_(left_is_nan, right_is_nan), comparison(left_is_nan, right_is_nan), result)


def calculate(operator: str, left: pa.Array, right: pa.Array) -> pa.Array:
    """Apply an operator to two arrays of numbers. Division by zero gives null, and what overflows gives floats."""
    are_whole = _fits_int64(left.type) and _fits_int64(right.type)
    has_floats = pa.types.is_floating(left.type) or pa.types.is_floating(right.type)
    if operator in _EXACT_ARITHMETIC and not has_floats:
        exact = of_one_type(left, right) if are_whole else (_as_decimals(left), _as_decimals(right))
        with suppress(pa.ArrowInvalid):
            return _EXACT_ARITHMETIC[operator](*exact)
    if operator == "%" and are_whole:
        return _with_numpy(operator, *of_one_type(left, right))
    if operator in ("/", "%") and not (are_whole or has_floats):
        with suppress(pa.ArrowInvalid):
            return _divide_decimals(operator, _as_decimals(left), _as_decimals(right))
    return _with_numpy(operator, as_floats(left), as_floats(right))


def _divide_decimals(operator: str, left: pa.Array, right: pa.Array) -> pa.Array:
    """Return the exact remainders, or the quotients rounded to as many places as Spark keeps."""
    right = pc.if_else(pc.equal(right, pa.scalar(0, right.type)), None, right)
    places = 0 if operator == "%" else max(_FEWEST_PLACES, left.type.scale + right.type.precision + 1)
    # Arrow cuts a quotient off, so more places are asked for than are kept.
    padded = left.cast(pa.decimal256(left.type.precision + _FEWEST_PLACES, left.type.scale + _FEWEST_PLACES))
    quotients = pc.divide(padded, right)
    kept = pa.decimal256(left.type.precision - left.type.scale + right.type.scale + places + 1, places)
    if operator == "/":
        return pc.round(quotients, places, "half_towards_infinity").cast(kept)
    return pc.subtract(left, pc.multiply(pc.round(quotients, 0, "towards_zero").cast(kept), right))


def _with_numpy(operator: str, left: pa.Array, right: pa.Array) -> pa.Array:
    is_null = pc.or_(left.is_null(), right.is_null()).to_numpy(zero_copy_only=False)
    left_values = left.fill_null(0).to_numpy()
    right_values = right.fill_null(0).to_numpy()
    if operator in ("/", "%"):
        is_null = is_null | (right_values == 0)
    with np.errstate(all="ignore"):
        return pa.array(_NUMPY_ARITHMETIC[operator](left_values, right_values), mask=is_null)


def _fits_int64(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) and kind != pa.uint64()


def _as_decimals(numbers: pa.Array) -> pa.Array:
    if pa.types.is_integer(numbers.type):
        return numbers.cast(pa.decimal256(_INTEGER_DIGITS, 0))
    return numbers.cast(pa.decimal256(numbers.type.precision, numbers.type.scale))
