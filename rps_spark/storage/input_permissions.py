"""The permissions that keep a copy of some input rows no more open than the input is."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from rps_spark.errors import InputError
from rps_spark.storage.globs import Glob
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import is_within, local_path
from rps_spark.storage.permissions import Umask


def umask_for(inputs: Iterable[str], destination: str) -> Umask:
    """Return the permissions that a copy of some inputs' rows must lack: those of whoever cannot read all the files."""
    # Standard input and some of Spark's sources have no path.
    paths = [None if location in ("", "-") else local_path(location) for location in inputs]
    target = local_path(destination)
    if target is None or not paths or None in paths:
        return None
    target = os.path.realpath(target)
    group = _group_of_new_files(Path(target))

    def closed(status: os.stat_result, for_group: int, for_others: int) -> int:
        group_may = status.st_mode & (for_group if status.st_gid == group else for_others)
        return (0 if group_may else stat.S_IRWXG) | (0 if status.st_mode & for_others else stat.S_IRWXO)

    @cache
    def closed_on_the_way(folder: str) -> int:
        # A folder that holds the copy too guards both alike.
        if is_within(target, folder):
            return 0
        return closed(os.stat(folder), stat.S_IXGRP, stat.S_IXOTH) | closed_on_the_way(os.path.dirname(folder))

    real_folder = cache(os.path.realpath)
    umask = 0
    for name in (name for path in paths for name in _files_of(path or "")):
        folder = os.path.dirname(os.path.realpath(name)) if os.path.islink(name) else real_folder(os.path.dirname(name))
        # A file that has gone since has nothing to guard.
        with suppress(OSError):
            umask |= closed(os.stat(name), stat.S_IRGRP, stat.S_IROTH) | closed_on_the_way(folder)
    return umask


def _files_of(path: str) -> list[str]:
    file_system = LocalFileSystem()
    with suppress(InputError):
        files, _ = Glob.of(path, file_system).walk(file_system) or ([], {})
        return [file.name for file in files]
    return []


def _group_of_new_files(target: Path) -> int:
    nearest = next(path for path in (target, *target.parents) if path.exists())
    status = nearest.stat()
    is_inherited = nearest == target or status.st_mode & stat.S_ISGID
    return status.st_gid if is_inherited or not hasattr(os, "getegid") else os.getegid()
