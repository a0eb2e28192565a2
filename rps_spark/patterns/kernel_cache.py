"""Where compiled kernels are kept between runs."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from typing import Any

from numba.core import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, InTreeCacheLocator, NullCache

from rps_spark.errors import log

_UNREADABLE = (AttributeError, ImportError, EOFError, pickle.UnpicklingError)


class KernelCache(NullCache):
    """Loads a kernel from beside its source or from a writable cache folder, and saves it to the latter.

    numba alone looks only in a folder that it may write to, and a cluster unpacks its archives read-only.
    A kernel that was compiled for another CPU is not found, and so is compiled again.
    """

    _has_logged = False

    def __init__(self, function: Callable[..., Any]) -> None:
        # The packed kernels have no bounds checks, and numba would not notice that.
        self._packed = NullCache() if config.BOUNDSCHECK else _PackedCache(function)
        self._writable: FunctionCache | NullCache
        try:
            self._writable = _PackageCache(function)
        except (RuntimeError, OSError):
            # No cache folder is writable, as on locked-down executors.
            self._writable = NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._packed.load_overload(signature, context)
        if compiled is None:
            compiled = self._writable.load_overload(signature, context)
        if compiled is None and not KernelCache._has_logged:
            KernelCache._has_logged = True
            log.info("compiling kernels for this version of rps_spark; that takes some seconds, once")
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # On a full disk the kernel still runs, and is compiled again next time.
        with suppress(OSError):
            self._writable.save_overload(signature, compiled)


class _Index(IndexDataCacheFile):
    """The files of a kernel's compiled forms. One that cannot be unpickled, or is of other source, counts as absent."""

    def save(self, key: Any, data: Any) -> None:
        # numba writes the index first and reuses file names, so a failed write leaves an older kernel under the name.
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        with suppress(*_UNREADABLE):
            stored = super().load(key)
            if stored and stored[:2] == (self._source_stamp, key):
                return stored[2]
        return None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except _UNREADABLE:
            # numba unpickles the argument types before it looks at the stamp, and an older release's may be gone.
            return {}


class _PackageCache(FunctionCache):
    """A cache that holds for one version of the whole package.

    numba keys a kernel by the time of its own file, and so misses a change in a helper that was inlined into it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, package_digest())


class _BesideSource(InTreeCacheLocator):
    """The `__pycache__` folder of a kernel's module, writable or not."""

    def get_source_stamp(self) -> str:
        return package_digest()


class _PackedFiles(CompileResultCacheImpl):
    """Names a kernel's files as numba does, without its search for a writable folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = inspect.getfile(function)
        self._locator = _BesideSource(function, source)
        self._filename_base = self.get_filename_base(f"{inspect.getmodulename(source)}.{function.__qualname__}", "")


class _PackedCache(FunctionCache):
    """The kernels that were compiled when the package was installed or packed. It is only read."""

    _impl_class = _PackedFiles

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, package_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except OSError:
            # The source lies in a zip file, or its cache belongs to another user.
            return None


@cache
def package_digest() -> str:
    """Return a checksum of all the source, which does not depend on where or when it was installed."""
    digest = hashlib.sha256()
    folders = [resources.files("rps_spark")]
    while folders:
        for entry in sorted(folders.pop().iterdir(), key=lambda entry: entry.name):
            if entry.name.endswith(".py"):
                digest.update(entry.read_bytes())
            elif entry.name != "__pycache__" and entry.is_dir():
                folders.append(entry)
    return digest.hexdigest()
