"""How kernels are compiled, and the array types that they take."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numpy.typing import NDArray

from rps_spark.errors import log

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

Function = TypeVar("Function", bound=Callable[..., Any])


class _PackageCache(FunctionCache):
    """numba keys a kernel by the time of its own file, and so misses a change in a helper that was pasted into it."""

    _has_told = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, package_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None and not _PackageCache._has_told:
            _PackageCache._has_told = True
            log.info("compiling kernels for this version of rps_spark; that can take 20 seconds, once")
        return compiled


@cache
def package_digest() -> str:
    """Of all the source, wherever it is installed and whatever times its files have."""
    digest, folders = hashlib.sha256(), [resources.files("rps_spark")]
    while folders:
        for entry in sorted(folders.pop().iterdir(), key=lambda entry: entry.name):
            if entry.name.endswith(".py"):
                digest.update(entry.read_bytes())
            elif entry.name != "__pycache__" and entry.is_dir():
                folders.append(entry)
    return digest.hexdigest()


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where that is allowed."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    # numba raises when no cache folder is writable, as on locked-down executors.
    with suppress(RuntimeError, OSError):
        compiled._cache = _PackageCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper of kernels, pasted into its callers so that a call costs nothing."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
