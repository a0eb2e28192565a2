"""What the INPUT arguments name."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rps_spark.errors import InputError


def local_path(location: str) -> str | None:
    """The path on this machine, or None for a URI or a table."""
    if location.startswith("file:"):
        return unquote(urlsplit(location).path)
    if re.match(r"[a-zA-Z][\w+.-]+:/|table:", location) and not os.path.exists(location):
        return None
    return os.path.expanduser(location)


def list_files(inputs: Sequence[str]) -> list[Path]:
    """Every file once, in name order. Within folders and globs, names that start with _ or . are passed over."""
    found: dict[str, Path] = {}
    for location in inputs:
        pattern = local_path(location)
        if pattern is None:
            raise InputError(f"{location} is not on this machine, so Spark must read it. Use --engine spark.")
        matches = [pattern] if os.path.exists(pattern) else filter(_is_shown, glob.glob(pattern, recursive=True))
        paths = [Path(match) for match in matches]
        if not paths:
            raise InputError(f"{location}: there is no such file or folder. Check the path.")
        for path in paths:
            if not path.is_dir() and not path.is_file():
                raise InputError(
                    f"{path} is a pipe or a device. Save it to a file, or pass it as standard input with -."
                )
            found.update((os.path.abspath(file), file) for file in (_walk(path) if path.is_dir() else [path]))
    return [found[name] for name in sorted(found)]


def is_delta_table(location: str) -> bool:
    path = local_path(location)
    return path is not None and os.path.isdir(os.path.join(path, "_delta_log"))


def _is_shown(name: str) -> bool:
    name = os.path.basename(name)
    return not name.startswith(".") and (not name.startswith("_") or "=" in name)


def _walk(folder: Path) -> Iterator[Path]:
    try:
        entries = [entry for entry in folder.iterdir() if _is_shown(entry.name)]
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}. Check its permissions.") from None
    for entry in entries:
        yield from _walk(entry) if entry.is_dir() else [entry]
