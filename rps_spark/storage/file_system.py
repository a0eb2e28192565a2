"""Where input files lie: this machine, or a store that pyarrow reaches. cluster/ adds Hadoop's."""

import os
import re
import stat
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, NamedTuple, Protocol, TypeVar
from urllib.parse import quote

from rps_spark.errors import InputError
from rps_spark.option_names import for_same_caller
from rps_spark.phrases import counted
from rps_spark.storage.paths import host_of, is_object_store

Item = TypeVar("Item")
Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 16


class Entry(NamedTuple):
    """A file or a folder. `name` is its whole path or URI."""

    name: str
    size: int
    is_folder: bool
    storage: "Storage"
    modified: int = 0
    """When it was last written, in milliseconds since 1970."""

    def open(self) -> IO[bytes]:
        return self.storage.open(self.name)


class Storage(Protocol):
    """A place where files can be listed and read."""

    def entry(self, name: str) -> Entry | None:
        """Return the file or folder of this name, or None if there is none."""

    def entries(self, folder: str) -> list[Entry]:
        """Return all that a folder holds."""

    def list_ahead(self, folders: Iterable[str]) -> None:
        """Take note that all below these folders will be listed, which some storages can do in one request."""

    def open(self, name: str) -> IO[bytes]:
        """Open a file for reading and seeking."""


def steady_time(name: str, milliseconds: int) -> int:
    """Return a file's time as every request gives it. Some object stores have its fraction only in a listing."""
    return milliseconds // 1000 * 1000 if is_object_store(name) else milliseconds


def at_once(storage: Storage, request: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Make a request for each item, in threads if the storage lies across a network."""
    if isinstance(storage, LocalStorage):
        return list(map(request, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(for_same_caller(request), items))


class LocalStorage:
    """The files of this machine."""

    def entry(self, name: str) -> Entry | None:
        try:
            status = os.stat(name or ".")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise _unreachable(name, error) from None
        # A pipe or a device has no size that could be told.
        size = status.st_size if stat.S_ISREG(status.st_mode) else -1
        return Entry(name, size, stat.S_ISDIR(status.st_mode), self, status.st_mtime_ns // 1_000_000)

    def entries(self, folder: str) -> list[Entry]:
        try:
            names = [os.path.join(folder, name) for name in os.listdir(folder or ".")]
        except OSError as error:
            raise _unreachable(folder, error) from None
        entries = []
        for name in names:
            if entry := self.entry(name):
                entries.append(entry)
            elif os.path.islink(name):
                # A link to nothing stays in, so that it is refused if it is to be read.
                entries.append(Entry(name, size=1, is_folder=False, storage=self))
        return entries

    def list_ahead(self, folders: Iterable[str]) -> None:
        pass

    def open(self, name: str) -> IO[bytes]:
        try:
            return open(name, "rb")
        except OSError as error:
            raise _unreachable(name, error) from None


def _unreachable(name: str, error: OSError) -> InputError:
    return InputError(f"{name} cannot be opened: {error.strerror}. Check the path and its permissions.")


def arrow_filesystem(location: str) -> tuple[Any, str]:
    """Return pyarrow's file system for a URI, and the path in it. It finds its own credentials, such as AWS_*."""
    from pyarrow import fs

    uri = re.sub("^s3[an]:", "s3:", location)
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    try:
        if uri.startswith("s3://") and (region or endpoint):
            # Left to itself pyarrow would ask Amazon for the bucket's region, wherever the bucket is.
            return fs.S3FileSystem(region=region or "us-east-1", endpoint_override=endpoint), uri.removeprefix("s3://")
        # To Hadoop a # or a % is part of the path, and both must reach the same folder.
        path, *settings = re.split(r"(\?\w+=[^/]*$)", uri.removeprefix(host_of(uri)))
        files, path = fs.FileSystem.from_uri(host_of(uri) + quote(path) + "".join(settings))
        return files, path
    except ValueError as error:
        raise InputError(f"{location} cannot be opened without Spark ({error}). Give --master to use Spark.") from None


class ArrowStorage:
    """The files on the same host as `location`, reached through pyarrow."""

    def __init__(self, location: str) -> None:
        self._host = host_of(location)
        self._files, self._root = arrow_filesystem(self._host + "/")

    def _path(self, name: str) -> str:
        return self._root.rstrip("/") + name.removeprefix(self._host)

    def _entry(self, name: str, info: Any) -> Entry:
        return Entry(name, info.size or 0, not info.is_file, self, steady_time(name, (info.mtime_ns or 0) // 1_000_000))

    def entry(self, name: str) -> Entry | None:
        from pyarrow import fs

        info = self._files.get_file_info(self._path(name))
        return None if info.type == fs.FileType.NotFound else self._entry(name, info)

    def entries(self, folder: str) -> list[Entry]:
        from pyarrow import fs

        infos = self._files.get_file_info(fs.FileSelector(self._path(folder)))
        return [self._entry(os.path.join(folder, info.base_name), info) for info in infos]

    def list_ahead(self, folders: Iterable[str]) -> None:
        pass

    def open(self, name: str) -> IO[bytes]:
        file: IO[bytes] = self._files.open_input_file(self._path(name))
        return file


def described(files: Sequence[Entry]) -> str:
    """Name some files together, for a message about what may lie in any of them."""
    if len(files) > 1:
        return f"{files[0].name} and {counted(len(files) - 1, 'other file')}"
    return files[0].name if files else ""
