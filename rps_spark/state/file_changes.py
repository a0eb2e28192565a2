"""Find the files that have changed since a state took them, or whose rows are about to come again in other files.

A file that is merely gone has been cleared away, and its rows stay counted.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rps_spark.state.taken import FileStatus
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import COMPRESSED_SUFFIXES, UNFINISHED_SUFFIXES, is_within, partition_values

_DATED_FOLDER = re.compile(r"/(19|20)\d\d[-/]?[01]\d([-/]?[0-3]\d)?(/\d\d)?$")
_SPARKS_NAME = re.compile(r"part-\d+-.*[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_WRAPPING = re.compile("({})+$".format("|".join(map(re.escape, COMPRESSED_SUFFIXES + UNFINISHED_SUFFIXES))))

Statuses = Mapping[str, FileStatus]


class FileChange(NamedTuple):
    """A file that was counted, and what has become of it."""

    name: str
    cause: str
    successor: str | None = None
    """A file in the folder where its rows now are, if they have moved."""


def touched_files(taken: Statuses, present: Mapping[str, Entry]) -> list[Entry]:
    """Return the files that have another time and the same bytes, as after a retried task or a restore."""
    pairs = ((status, file) for name, status in taken.items() if (file := present.get(name)))
    suspects = (
        (status, file) for status, file in pairs if file.size == status.size and file.modified != status.modified
    )
    return [file for status, file in suspects if status.has_same_bytes(file)]


def rewritten_files(taken: Statuses, present: Mapping[str, Entry]) -> Iterator[FileChange]:
    """Yield the files that are no longer as they were read. Spark would not read them again."""
    for name, status in taken.items():
        file = present.get(name)
        if file and file.size != status.size:
            grown = f"has grown from {status.size:,} to {file.size:,} bytes" if 0 <= status.size < file.size else ""
            yield FileChange(name, f"{name} {grown or 'was written again'} after it was read")
        elif file and file.size and file.modified != status.modified:
            yield FileChange(name, f"{name} was written again after it was read")


def replaced_files(taken: Statuses, present: Mapping[str, Entry], new: Sequence[Entry]) -> Iterator[FileChange]:
    """Yield the files that `new` ones stand for. `present` has all that lies in the folders of both, by full name."""
    taken = {name: status for name, status in taken.items() if status.size}
    new = [file for file in new if file.size]
    yield from _renamed(taken, present, new)
    taken_in = _by_folder(taken)
    gone_from = _by_folder(name for name in taken if name not in present)
    vacated = defaultdict[str, list[_Partition]](list)
    for partition in map(_Partition.of, gone_from):
        vacated[partition.root].append(partition)
    written_anew = set()
    for folder, first in {os.path.dirname(file.name): file for file in reversed(new)}.items():
        name = first.name
        own = _Partition.of(folder)
        is_sparks = f"{own.root}/_SUCCESS" in present or _SPARKS_NAME.match(os.path.basename(name))
        replaced = [
            old
            for other in filter(own.overlaps, vacated[own.root])
            if (own.values and other.values) or (is_sparks and gone_from[other.folder] == taken_in[other.folder])
            for old in gone_from[other.folder]
        ]
        if replaced and own.root not in written_anew and _is_written_anew(own.root, first, taken, present):
            written_anew.add(own.root)
            gone = (old for other in vacated[own.root] for old in gone_from[other.folder])
            replaced += [old for old in gone if not taken[old].is_cleared]
        yield from (FileChange(old, f"{name} has taken the place of {old}", name) for old in dict.fromkeys(replaced))


def _is_written_anew(root: str, new: Entry, taken: Statuses, present: Mapping[str, Entry]) -> bool:
    """Tell whether Spark has overwritten a whole folder, so that a partition which is gone was not cleared away."""
    success = present.get(f"{root}/_SUCCESS")
    return bool(success and success.modified >= new.modified) and not any(
        name in present for name in taken if is_within(name, root)
    )


def root_of(folder: str) -> str:
    """Return the folder above a folder's partition folders."""
    while "=" in os.path.basename(folder):
        folder = os.path.dirname(folder)
    return folder


class _Partition(NamedTuple):
    """A folder, with the values that it gives to partition columns below its `root`."""

    folder: str
    root: str
    values: dict[str, str]

    @staticmethod
    def of(folder: str) -> "_Partition":
        root = root_of(folder)
        if _DATED_FOLDER.search(folder):
            return _Partition(folder, root, {"date": folder})
        return _Partition(folder, root, partition_values(f"{folder.removeprefix(root)}/file"))

    def overlaps(self, other: "_Partition") -> bool:
        """Tell whether one row could lie in either, as it could in `day=1/hour=2` and in `day=1`."""
        return all(other.values.get(column, value) == value for column, value in self.values.items())


def _renamed(taken: Statuses, present: Mapping[str, Entry], new: Sequence[Entry]) -> Iterator[FileChange]:
    """Yield the files that come again under another name: moved, compressed, or reached through a link."""
    by_status = defaultdict[tuple[int, int], list[Entry]](list)
    for file in new:
        by_status[file.size, file.modified].append(file)
    by_bare_name = {_WRAPPING.sub("", file.name): file for file in new}
    for old, status in taken.items() if new else ():
        alike = by_status.get((status.size, status.modified), [])
        if old in present:
            twin = next((file for file in alike if os.path.realpath(file.name) == os.path.realpath(old)), None)
        else:
            moved = (file for file in alike if status.has_same_bytes(file) is not False)
            twin = by_bare_name.get(_WRAPPING.sub("", old)) or next(moved, None)
        if twin:
            yield FileChange(old, f"{twin.name} was counted already, as {old}", twin.name)


def _by_folder(names: Iterable[str]) -> dict[str, list[str]]:
    folders = defaultdict(list)
    for name in names:
        folders[name.rpartition("/")[0]].append(name)
    return folders
