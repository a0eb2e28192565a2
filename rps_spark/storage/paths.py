"""Locations as users and Spark spell them. A path is a path, whatever characters it has."""

import os
import re
import secrets
from urllib.parse import unquote

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"

PARTIAL = ".partial"
UNFINISHED_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload", ".inprogress", ".tmp", ".temp")
"""What programs put after a name while they write the file."""


def local_path(location: str) -> str | None:
    """Return the path on this machine, or None for a URI or a table."""
    if os.path.exists(location):
        return location
    if location.startswith("file:"):
        # Not `urlsplit`, which would cut the path at a # or a ?. Hadoop takes a % as it stands, and Python escapes it.
        path = re.sub(r"^file:(//[^/]*)?", "", location)
        return path if os.path.exists(path) else unquote(path)
    return None if re.match(r"[a-zA-Z][\w+.-]+:/|table:", location) else os.path.expanduser(location)


def is_table_name(location: str) -> bool:
    """Tell whether a location is a table of a catalog, and no file that happens to be called like one."""
    return location.startswith("table:") and local_path(location) is None


def full_name(location: str) -> str:
    """Return one spelling for a location, wherever the working directory is."""
    path = local_path(location)
    return location.rstrip("/") if path is None else os.path.abspath(path)


def from_hadoop(path: str) -> str:
    """Return the full name of a path as Hadoop prints it, which escapes nothing."""
    return "/" + path.removeprefix("file:").lstrip("/") if path.startswith("file:") else path


def from_uri(uri: str) -> str:
    """Return the full name of a file as Spark gives it in a column or a log, where it is escaped."""
    return from_hadoop(unquote(uri))


def host_of(name: str) -> str:
    """Return the scheme and host of a URI, such as `s3a://bucket`, and "" for a path."""
    found = re.match(r"[a-zA-Z][\w+.-]+:(//[^/]*)?", name)
    return found[0] if found else ""


def is_object_store(location: str) -> bool:
    """Tell whether a URI names a store whose folders are only the common beginnings of its files' names."""
    return location.startswith(("s3:", "s3a:", "s3n:", "gs:", "oss:"))


def is_within(name: str, folder: str) -> bool:
    """Whether one full name lies below another. A folder is within itself."""
    return (name + "/").startswith(folder.rstrip("/") + "/")


def is_hidden(name: str) -> bool:
    """Whether a file or folder of this name is no data, by Spark's rule."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def is_unfinished(name: str) -> bool:
    """Whether a file or folder of this name is still being written, and will be renamed when it is whole."""
    stem, suffix = os.path.splitext(name)
    # Dask's finished files are called 0.part, 1.part and so on.
    is_dasks = suffix == ".part" and stem.isdigit()
    return suffix.lower() in UNFINISHED_SUFFIXES and "=" not in name and not is_dasks


def partition_values(file: str) -> dict[str, str]:
    """Return the columns that folders named `column=value` give to a file. Values stay text, so 007 is not 7."""
    pairs = (part.split("=", 1) for part in full_name(file).split("/")[:-1] if "=" in part[1:])
    return {unquote(name): "" if value == _NULL_PARTITION else unquote(value) for name, value in pairs}


COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")


def partial_name(name: str) -> str:
    """Return a hidden, random name beside a file's, under which it can be written until it is whole."""
    folder, base = os.path.split(name)
    return os.path.join(folder, f".{base}.{secrets.token_hex(4)}{PARTIAL}")
