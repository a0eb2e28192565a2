"""Object stores and other file systems that pyarrow reaches."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, Any
from urllib.parse import quote

from rps_spark.errors import InputError
from rps_spark.storage.file_system import Entry, steady_time
from rps_spark.storage.paths import host_of, partial_name


def _connect(location: str) -> tuple[Any, str]:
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


class ArrowFileSystem:
    """The files below a URI, which may be a bare host."""

    is_remote = True

    def __init__(self, root: str) -> None:
        self._root = root.rstrip("/")
        self._files, self._root_path = _connect(root + "/" if root == host_of(root) else self._root)
        # An object appears whole when it is closed; only real folders need a rename.
        self._is_object_store = self._files.type_name in ("s3", "gcs")

    def _path(self, name: str) -> str:
        return self._root_path.rstrip("/") + name.removeprefix(self._root)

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

    def read(self, name: str) -> bytes:
        with self._files.open_input_stream(self._path(name), compression=None) as file:
            return bytes(file.read())

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        data = b"".join(parts)
        if self._is_object_store:
            self.overwrite(name, data)
            return
        partial = partial_name(name)
        self.overwrite(partial, data)
        self.move(partial, name)

    def create(self, name: str, data: bytes) -> None:
        # pyarrow has no conditional write, so this looks first.
        if self.entry(name):
            raise FileExistsError(name)
        self.write(name, [data])

    def overwrite(self, name: str, data: bytes) -> None:
        if not self._is_object_store:
            self._files.create_dir(os.path.dirname(self._path(name)))
        with self._files.open_output_stream(self._path(name), compression=None) as file:
            file.write(data)

    def move(self, name: str, new_name: str) -> None:
        self._files.move(self._path(name), self._path(new_name))

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_file(self._path(name))

    def delete_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            self._files.delete_dir(self._path(folder))
