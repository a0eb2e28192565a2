"""The one interface to files, wherever they lie."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import IO, NamedTuple, Protocol, TypeVar

from rps_spark.option_names import for_same_caller
from rps_spark.phrases import counted
from rps_spark.storage.paths import is_object_store

Item = TypeVar("Item")
Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 16


class Entry(NamedTuple):
    """A file or a folder. `name` is its whole path or URI."""

    name: str
    size: int
    is_folder: bool
    file_system: "FileSystem"
    modified: int = 0
    """When it was last written, in milliseconds since 1970."""

    def open(self) -> IO[bytes]:
        return self.file_system.open(self.name)


class FileSystem(Protocol):
    """A place where files are listed, read and written, by their whole paths or URIs."""

    is_remote: bool

    def entry(self, name: str) -> Entry | None:
        """Return the file or folder of this name, or None if there is none."""

    def entries(self, folder: str) -> list[Entry]:
        """Return all that a folder holds. Raises FileNotFoundError if there is no such folder."""

    def list_ahead(self, folders: Iterable[str]) -> None:
        """Take note that all below these folders will be listed, which some storages can do in one request."""

    def open(self, name: str) -> IO[bytes]:
        """Open a file for reading and seeking."""

    def read(self, name: str) -> bytes:
        """Return a file's contents. Raises FileNotFoundError if there is no such file."""

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        """Replace a file so that readers see the old contents or the new, never a part."""

    def create(self, name: str, data: bytes) -> None:
        """Make a new file, which appears whole. Raises FileExistsError rather than replace one."""

    def overwrite(self, name: str, data: bytes) -> None:
        """Write in place, with no rename. A reader may see a part."""

    def move(self, name: str, new_name: str) -> None:
        """Give a file a name that is not taken."""

    def delete(self, name: str) -> None:
        """Delete a file, if it exists."""

    def delete_folder(self, folder: str) -> None:
        """Delete a folder with all that is in it, if it exists."""


def steady_time(name: str, milliseconds: int) -> int:
    """Return a file's time as every request gives it. Some object stores have its fraction only in a listing."""
    return milliseconds // 1000 * 1000 if is_object_store(name) else milliseconds


def at_once(file_system: FileSystem, request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Make a request for each item, in threads if the storage lies across a network."""
    if not file_system.is_remote:
        return list(map(request, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(for_same_caller(request), items))


def described(files: Sequence[Entry]) -> str:
    """Name some files together, for a message about what may lie in any of them."""
    if len(files) > 1:
        return f"{files[0].name} and {counted(len(files) - 1, 'other file')}"
    return files[0].name if files else ""
