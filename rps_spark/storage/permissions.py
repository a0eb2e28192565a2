"""Withhold permissions from files and folders on a local disk."""

import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rps_spark.storage.paths import local_path

PRIVATE = stat.S_IRWXG | stat.S_IRWXO

Umask = int | None
"""The permissions to withhold, or None if it is not known who may read the input.

What is new is then its owner's alone, and what exists stays as it is.
"""


def make_folder(location: str, umask: Umask) -> None:
    """Make a local folder without some permissions, unless it exists."""
    if path := local_path(location):
        Path(path).mkdir(0o777 & ~(PRIVATE if umask is None else umask), parents=True, exist_ok=True)


def umask_of(folder: Path) -> int:
    """Return what a folder withholds from its group and from others, for the files within it to follow."""
    return ~folder.stat().st_mode & PRIVATE if folder.is_dir() else 0


def narrow(paths: Iterable[Path], umask: Umask) -> None:
    """Take permissions from some files, and from some folders with all that is in them."""
    for root in paths if umask else ():
        for path in (root, *root.rglob("*")):
            narrow_one(path, umask)


def narrow_one(path: Path, umask: Umask) -> None:
    # It may have gone, or be another user's.
    with suppress(FileNotFoundError, PermissionError):
        mode = stat.S_IMODE(path.stat().st_mode)
        if umask and mode & umask and not path.is_symlink():
            path.chmod(mode & ~umask)
