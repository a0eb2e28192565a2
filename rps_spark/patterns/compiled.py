"""How kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.types.misc import unliteral
from numba.extending import intrinsic
from numpy.typing import NDArray

from rps_spark.patterns.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

Function = TypeVar("Function", bound=Callable[..., Any])


# numba also holds this lock while it loads a kernel from the cache.
_COMPILER_CLOCK = event.TimingListener()
event.register("numba:compiler_lock", _COMPILER_CLOCK)


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where that is allowed."""
    return _cached(function, _nrt=True)


def in_place(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array. It counts no references, and so compiles sooner."""
    return _cached(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a helper of kernels, and paste it into its callers so that a call costs nothing.

    If the helper has many branches, numba may still count references to the arrays that it is given. That is slow in
    an inner loop, and shows as `NRT_incref` in the caller's `inspect_llvm()`. `borrowing` avoids it.
    """
    return cast(Function, _compiled(function, inline="always"))


def borrowing(function: Function) -> Function:
    """Compile a helper of kernels that neither makes nor returns an array, and so counts no references to any.

    Such helpers can pass bundles of arrays to one another in an inner loop at no cost. Only kernels can call them.
    """
    return cast(Function, _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the processor start to load `array[index]`, which need not exist. Only kernels can call it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entries = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(entries, [arguments[1]]), cgutils.voidptr_t)
        # For reading, into every level of the cache, as data.
        how = [cgutils.int32_t(number) for number in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(number.type for number in how)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *how])

    return numba.void(array, numba.int64), generate


def seconds_compiling() -> float:
    """Return how long this process has spent on compiling and loading kernels."""
    return _COMPILER_CLOCK.duration if _COMPILER_CLOCK.done else 0.0


def _cached(function: Function, **options: Any) -> Function:
    compiled = _compiled(function, nogil=True, **options)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _compiled(function: Function, **options: Any) -> Any:
    compiled = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    template_for = compiled.get_call_template
    # numba would compile the function once more for each constant that a kernel passes to it, such as a counter's 0.
    compiled.get_call_template = lambda types, named: template_for(tuple(map(unliteral, types)), named)
    return compiled
