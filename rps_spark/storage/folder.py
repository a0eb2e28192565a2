"""A folder of states or results, on any file system."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from rps_spark.storage.file_system import FileSystem
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.permissions import Umask, make_folder


class Folder:
    """A place for files, which are named by paths relative to it. `FileSystem` says what each write promises."""

    def __init__(self, location: str, file_system: FileSystem | None = None) -> None:
        self.location = location
        self._file_system = file_system or LocalFileSystem()
        self.path = None if self._file_system.is_remote else Path(location).absolute()
        """Where it lies on this machine, if it does."""

    def read(self, name: str) -> bytes | None:
        """Return the file's contents, or None if there is no such file."""
        try:
            return self._file_system.read(self._full(name))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, subfolder: str) -> list[str]:
        """List what is in the subfolder, or nothing if there is no such folder."""
        try:
            return [os.path.basename(entry.name) for entry in self._file_system.entries(self._full(subfolder))]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        self._file_system.write(self._full(name), parts)

    def create(self, name: str, data: bytes) -> None:
        self._file_system.create(self._full(name), data)

    def overwrite(self, name: str, data: bytes) -> None:
        self._file_system.overwrite(self._full(name), data)

    def move(self, name: str, new_name: str) -> None:
        self._file_system.move(self._full(name), self._full(new_name))

    def delete(self, name: str) -> None:
        self._file_system.delete(self._full(name))

    def delete_folder(self, subfolder: str) -> None:
        self._file_system.delete_folder(self._full(subfolder))

    def _full(self, name: str) -> str:
        return str(self.path / name) if self.path else f"{self.location}/{name}"


FolderOpener = Callable[[str], Folder]


def write_file(location: str, parts: Iterable[bytes], opener: FolderOpener, umask: Umask = 0) -> None:
    """Replace a file. On a local disk it keeps its permissions, less those of the `umask`."""
    above, name = os.path.split(location)
    folder = opener(above or ".")
    if folder.path:
        # A new folder may come to hold other files too, so only the file is private.
        make_folder(str(folder.path), 0)
        folder = Folder(folder.location, LocalFileSystem(umask=umask))
    folder.write(name, parts)
