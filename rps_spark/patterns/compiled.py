"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rps_spark.patterns.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where that is allowed."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper of kernels, and paste it into its callers so that a call costs nothing.

    If the helper has many branches, numba may still count references to the arrays that it is given. That is slow in
    an inner loop, and shows as `NRT_incref` in the caller's `inspect_llvm()`. `borrowing` avoids it.
    """
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))


def borrowing(function: Function) -> Function:
    """Compile a helper of kernels that neither makes nor returns an array, and so counts no references to any.

    Such helpers can pass bundles of arrays to one another in an inner loop at no cost. Only kernels can call them.
    """
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", **options))
