"""The files that INPUT names. In process, on Spark and in a stream, this alone decides."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rps_spark.errors import InputError, log
from rps_spark.reading.files.commit_markers import without_dead_files
from rps_spark.reading.files.dead_files import DELTA_LOG, SINK_LOG, committed_names, has_log, refuse_dead_files
from rps_spark.storage.file_system import Entry, FileSystem, at_once
from rps_spark.storage.globs import Glob
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import full_name, is_hidden, is_unfinished, local_path

FileSystemOf = Callable[[str], FileSystem]


class ListedInput(NamedTuple):
    """The files that the inputs name."""

    files: list[Entry]
    folders: dict[str, list[Entry]]
    """All that each folder on the way held, input or not."""


def on_this_machine(location: str) -> FileSystem:
    """Return the storage of a local path. Refuse any other location."""
    if local_path(location) is None:
        raise InputError(f"{location} is not on this machine, so Spark must read it. Use --engine spark.")
    return LocalFileSystem()


def list_files(
    inputs: Sequence[str], file_system_of: FileSystemOf = on_this_machine, skip_missing: bool = False
) -> list[Entry]:
    """Return every file that is not empty, once, in name order."""
    return list_input(inputs, file_system_of, skip_missing).files


def list_input(inputs: Sequence[str], file_system_of: FileSystemOf, skip_missing: bool) -> ListedInput:
    """Return the files of `list_files`, with the folders that were listed to find them."""
    found: dict[str, Entry] = {}
    folders: dict[str, list[Entry]] = {}
    for location in inputs:
        file_system = file_system_of(location)
        glob = Glob.of(location, file_system)
        if is_sink(glob, file_system):
            names = committed_names(file_system, glob.base)
            files = existing(names, file_system, skip_missing, f"the log in {glob.base} lists it")
        else:
            walked = glob.walk(file_system)
            if walked is None:
                raise InputError(f"{location}: there is no such file or folder. Check the path.")
            files, listed = walked
            files = sorted(without_dead_files(files, listed), key=lambda file: file.name)
            folders |= listed
            # One file by its name counts once, wherever it lies.
            if listed or len(inputs) > 1:
                refuse_dead_files(files, file_system, listed)
        found.update((full_name(file.name), file) for file in files)
    _note_unfinished(folders, found)
    return ListedInput(readable(found[name] for name in sorted(found)), folders)


def _note_unfinished(folders: dict[str, list[Entry]], found: dict[str, Entry]) -> None:
    names = (entry.name for entries in folders.values() for entry in entries)
    for name in names:
        base = os.path.basename(name)
        if is_unfinished(base) and not is_hidden(base) and full_name(name) not in found:
            log.info("passing over %s and any others whose names say that they are still being written", name)
            return


def readable(files: Iterable[Entry]) -> list[Entry]:
    """Return the files that are not empty. Refuse a pipe or a device."""
    files = [file for file in files if file.size]
    for file in files:
        if file.size < 0:
            raise InputError(
                f"{file.name} is a pipe or a device. Save it to a file, or pass it as standard input with -."
            )
    return files


def existing(names: Sequence[str], file_system: FileSystem, skip_missing: bool, claim: str) -> list[Entry]:
    """Return the files of these names. `claim` says why they must be there."""
    entries = at_once(file_system, file_system.entry, names)
    for name, entry in zip(names, entries, strict=True):
        if entry is None and not skip_missing:
            raise InputError(
                f"{name} is gone, but {claim}. Put it back under that name, corrected if need be. "
                "If its rows are not wanted, put an empty file there."
            )
    return [entry for entry in entries if entry]


def is_sink(glob: Glob, file_system: FileSystem) -> bool:
    """Whether an input is the folder that a Spark stream writes its files to."""
    return not glob.parts and has_log(file_system, glob.base, SINK_LOG)


def is_delta_table(location: str, file_system: FileSystem) -> bool:
    glob = Glob.of(location, file_system)
    return not glob.parts and has_log(file_system, glob.base, DELTA_LOG)
