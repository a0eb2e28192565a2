"""One look at the folders of a stream's files."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import groupby

from rps_spark.errors import InputError
from rps_spark.reading.files.commit_markers import without_dead_files
from rps_spark.reading.files.listing import FileSystemOf
from rps_spark.spark.streaming.readers import UNREACHABLE
from rps_spark.storage.file_system import Entry, at_once
from rps_spark.storage.globs import Glob
from rps_spark.storage.paths import host_of, is_within


class FolderListing:
    """The files that count in some folders, by their full names. Each folder is listed once."""

    def __init__(self, file_system_of: FileSystemOf, own_bases: Sequence[str]) -> None:
        """Within `own_bases` a failure is raised. Other folders stay unknown if the driver cannot reach them."""
        self._own_bases = own_bases
        self.file_system_of = file_system_of
        self.files: dict[str, Entry] = {}
        self.folders: set[str] = set()
        """Those of which it is known what they hold."""

    def walk(self, glob: Glob) -> list[Entry]:
        """Return the files that a glob takes."""
        with self._tolerating(glob.base):
            files, listed = glob.walk(self.file_system_of(glob.base)) or ([], {})
            for folder, entries in listed.items():
                self._add(folder, entries)
            return [file for file in files if file.name in self.files or not listed]
        return []

    def look_into(self, folders: Iterable[str]) -> None:
        unlisted = sorted(set(folders) - self.folders)
        for _, on_one_host in groupby(unlisted, key=host_of):
            some = list(on_one_host)
            file_system = None
            with self._tolerating(some[-1]):
                file_system = self.file_system_of(some[-1])
            if file_system:
                at_once(file_system, self._list, some)

    def _list(self, folder: str) -> None:
        with self._tolerating(folder):
            file_system = self.file_system_of(folder)
            entry = file_system.entry(folder)
            self._add(folder, file_system.entries(folder) if entry and entry.is_folder else [])

    def _tolerating(self, folder: str) -> AbstractContextManager[None]:
        # A folder may be cleared away while it is listed, but a store that is down must not pass for one unchanged.
        is_own = any(is_within(folder, base) for base in self._own_bases)
        return suppress(InputError, FileNotFoundError) if is_own else suppress(*UNREACHABLE)

    def _add(self, folder: str, entries: list[Entry]) -> None:
        self.files.update((file.name, file) for file in without_dead_files(entries, {folder: entries}))
        self.folders.add(folder)
