"""Hadoop's file systems, behind the interface of all others."""

import io
import os
import re
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import IO, Any

from py4j.protocol import Py4JJavaError

from rps_spark.cluster.hadoop_client import HadoopClient, java_class, python_errors
from rps_spark.storage.file_system import Entry, steady_time
from rps_spark.storage.paths import host_of, is_object_store, partial_name

_BUFFER_BYTES = 1 << 18
# How a FileStatus prints itself.
_STATUS = re.compile(
    r"\w+\{path=(?P<path>.*); isDirectory=(?P<is_folder>true|false(?=; length))(; length=(?P<size>\d+))?"
    r".*?; modification_time=(?P<time>-?\d+)",
    re.S,
)


class HadoopFileSystem:
    """The file system that `location` lies on."""

    is_remote = True

    def __init__(self, client: HadoopClient, location: str) -> None:
        self._client = client
        # An object appears whole when it is closed, and its rename is a copy.
        self._is_object_store = is_object_store(location)
        self._new_path = client.fs.Path
        self._read_bytes = client.gateway.jvm.org.apache.commons.io.IOUtils.toByteArray
        with python_errors(location):
            self._files = self._path(location).getFileSystem(client.conf)

    @property
    def host(self) -> str:
        """The scheme and the host, as in `hdfs://namenode:8020`, even if the location left the host out."""
        return str(self._files.getUri().toString()).rstrip("/")

    def entry(self, name: str) -> Entry | None:
        try:
            with python_errors(name):
                status = self._files.getFileStatus(self._path(name))
        except FileNotFoundError:
            return None
        return Entry(name, status.getLen(), status.isDirectory(), self, steady_time(name, status.getModificationTime()))

    def entries(self, folder: str) -> list[Entry]:
        with python_errors(folder):
            statuses = self._files.listStatus(self._path(folder))
        return self._entries(statuses, folder)

    def list_ahead(self, folders: Iterable[str]) -> None:
        pass

    def _entries(self, statuses: Any, folder: str) -> list[Entry]:
        """Make entries of a Java array of statuses from below a folder, spelled with that folder's host."""
        # All at once, since py4j takes longer over each field than the file system does over a file.
        entries = []
        for index, text in enumerate(self._client.as_texts(statuses)):
            if found := _STATUS.match(text):
                path = found["path"]
                size = int(found["size"] or 0)
                is_folder = found["is_folder"] == "true"
                time = int(found["time"])
            else:
                status = statuses[index]
                path = status.getPath().toString()
                size = status.getLen()
                is_folder = status.isDirectory()
                time = status.getModificationTime()
            name = host_of(folder) + path.removeprefix(host_of(path))
            entries.append(Entry(name, size, is_folder, self, steady_time(name, time)))
        return entries

    def _path(self, name: str) -> Any:
        # To Hadoop, a bare host means the user's home folder there.
        return self._new_path(name + "/" if name == host_of(name) else name)

    def open(self, name: str) -> IO[bytes]:
        with python_errors(name):
            size = self._files.getFileStatus(self._path(name)).getLen()
            stream = self._files.open(self._path(name))
        return io.BufferedReader(_HadoopFile(stream, size, self._read_bytes), _BUFFER_BYTES)

    def read(self, name: str) -> bytes:
        with python_errors(name), closing(self._files.open(self._path(name))) as stream:
            return bytes(self._read_bytes(stream))

    def overwrite(self, name: str, data: bytes) -> None:
        self._fill(name, [data])

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        if self._is_object_store:
            self.overwrite(name, b"".join(parts))
            return
        partial = self._write_beside(name, parts)
        target = self._path(name)
        try:
            context = self._client.fs.FileContext.getFileContext(target.toUri(), self._client.conf)
        except Py4JJavaError as error:
            if java_class(error) != "UnsupportedFileSystemException":
                raise
            # Such a scheme has no rename that replaces, so for a moment there is no file.
            self.delete(name)
            self._rename(partial, name)
            return
        rename = getattr(self._client.fs, "Options$Rename")
        with python_errors(name):
            context.rename(partial, target, self._client.array(rename, rename.OVERWRITE))

    def create(self, name: str, data: bytes) -> None:
        if not self._is_object_store:
            self._rename(self._write_beside(name, [data]), name)
            return
        # From Hadoop 3.4.2 the store itself refuses the second writer; before that, Hadoop looks first.
        builder = self._files.createFile(self._path(name)).overwrite(False).recursive()
        builder = builder.opt("fs.option.create.conditional.overwrite", True)
        with python_errors(name), closing(builder.build()) as stream:
            stream.write(data)

    def move(self, name: str, new_name: str) -> None:
        with python_errors(name):
            self._rename(self._path(name), new_name)

    def delete(self, name: str) -> None:
        with python_errors(name):
            self._files.delete(self._path(name), False)

    def delete_folder(self, folder: str) -> None:
        with python_errors(folder):
            self._files.delete(self._path(folder), True)

    def _fill(self, name: str, parts: Iterable[bytes]) -> None:
        with python_errors(name), closing(self._files.create(self._path(name), True)) as stream:
            for part in parts:
                stream.write(part)

    def _write_beside(self, name: str, parts: Iterable[bytes]) -> Any:
        """Write a hidden file in the folder of `name`, and return its path."""
        partial = partial_name(name)
        try:
            self._fill(partial, parts)
        except BaseException:
            with suppress(Exception):
                self.delete(partial)
            raise
        return self._path(partial)

    def _rename(self, partial: Any, name: str) -> None:
        # HDFS refuses to rename over a file, in one step; a mounted disk does not.
        if self._files.exists(self._path(name)) or not self._files.rename(partial, self._path(name)):
            self._files.delete(partial, False)
            raise FileExistsError(name)


class _HadoopFile(io.RawIOBase):
    """A Hadoop input stream as a Python file that can seek."""

    def __init__(self, stream: Any, size: int, read_bytes: Any) -> None:
        self._stream = stream
        self._size = size
        self._read_bytes = read_bytes
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        starts = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = starts[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._position), 0)
        if count:
            self._stream.seek(self._position)
            buffer[:count] = self._read_bytes(self._stream, count)
            self._position += count
        return count

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._stream.close()
