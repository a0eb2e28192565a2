"""One look at the folders of a stream's files. Those that cannot be reached from the driver stay unknown."""

from collections.abc import Iterable
from contextlib import suppress

from rps_spark.reading.files.commit_markers import without_dead_files
from rps_spark.reading.files.globs import Glob
from rps_spark.reading.files.listing import StorageOf
from rps_spark.reading.files.storage import Entry, at_once
from rps_spark.spark.streaming.readers import UNREACHABLE


class FolderListing:
    """The files that count in some folders, by their full names. Each folder is listed once."""

    def __init__(self, storage_of: StorageOf) -> None:
        self.storage_of = storage_of
        self.files: dict[str, Entry] = {}
        self.folders: set[str] = set()
        """Those of which it is known what they hold."""

    def walk(self, glob: Glob) -> list[Entry]:
        """Return the files that a glob takes."""
        with suppress(*UNREACHABLE):
            files, listed = glob.walk(self.storage_of(glob.base)) or ([], {})
            for folder, entries in listed.items():
                self._add(folder, entries)
            return [file for file in files if file.name in self.files or not listed]
        return []

    def look_into(self, folders: Iterable[str]) -> None:
        unlisted = sorted(set(folders) - self.folders)
        with suppress(*UNREACHABLE):
            if unlisted:
                at_once(self.storage_of(unlisted[0]), self._list, unlisted)

    def _list(self, folder: str) -> None:
        with suppress(*UNREACHABLE):
            storage = self.storage_of(folder)
            entry = storage.entry(folder)
            self._add(folder, storage.entries(folder) if entry and entry.is_folder else [])

    def _add(self, folder: str, entries: list[Entry]) -> None:
        self.files.update((file.name, file) for file in without_dead_files(entries, {folder: entries}))
        self.folders.add(folder)
