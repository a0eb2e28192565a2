"""Files and folders reached through Hadoop, which shares Spark's credentials and file systems."""

import io
import os
from collections.abc import Iterable
from contextlib import closing
from typing import IO, Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from rps_spark.reading.files.listing import StorageOf
from rps_spark.reading.files.paths import local_path
from rps_spark.reading.files.storage import ArrowStorage, Entry, LocalStorage, Storage
from rps_spark.spark import private
from rps_spark.spark.session import is_connect
from rps_spark.writing.folders import Folder, Opener, open_folder, partial_name

# Their objects appear whole when closed, and their rename is a copy.
_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "oss")
_BUFFER_BYTES = 1 << 18


def opener_for(spark: SparkSession | None) -> Opener:
    """Spark Connect has no Hadoop within reach, so pyarrow serves there."""

    def opener(location: str) -> Folder:
        if spark is None or is_connect(spark) or local_path(location) is not None:
            return open_folder(location)
        return HadoopFolder(spark, location)

    return opener


def storage_for(spark: SparkSession) -> StorageOf:
    def storage_of(location: str) -> Storage:
        if local_path(location) is not None:
            return LocalStorage()
        return ArrowStorage(location) if is_connect(spark) else HadoopStorage(spark, location)

    return storage_of


def spark_location(location: str) -> str:
    """For Spark alone, which takes it as it stands. Without a scheme it would mean the cluster's file system."""
    path = local_path(location)
    return location if path is None else "file://" + os.path.abspath(path)


class HadoopStorage:
    def __init__(self, spark: Any, location: str) -> None:
        self._spark, (jvm, self._conf) = spark, private.jvm_and_hadoop_conf(spark)
        self._hadoop, self._read = jvm.org.apache.hadoop.fs, jvm.org.apache.commons.io.IOUtils.toByteArray
        self._path = self._hadoop.Path
        self._files = self._path(location).getFileSystem(self._conf)

    def entry(self, name: str) -> Entry | None:
        try:
            return self._entry(name, self._files.getFileStatus(self._path(name)))
        except Py4JJavaError as error:
            if not _is_a(error, "FileNotFoundException"):
                raise
            return None

    def entries(self, folder: str) -> list[Entry]:
        statuses = self._files.listStatus(self._path(folder))
        return [self._entry(os.path.join(folder, status.getPath().getName()), status) for status in statuses]

    def _entry(self, name: str, status: Any) -> Entry:
        return Entry(name, status.getLen(), status.isDirectory(), self)

    def open(self, name: str) -> IO[bytes]:
        size = self._files.getFileStatus(self._path(name)).getLen()
        return io.BufferedReader(_HadoopFile(self._files.open(self._path(name)), size, self._read), _BUFFER_BYTES)


class _HadoopFile(io.RawIOBase):
    def __init__(self, stream: Any, size: int, read: Any) -> None:
        self._stream, self._size, self._read, self._position = stream, size, read, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._position), 0)
        if count:
            self._stream.seek(self._position)
            buffer[:count] = self._read(self._stream, count)
            self._position += count
        return count

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._stream.close()


class HadoopFolder(HadoopStorage):
    def __init__(self, spark: Any, location: str) -> None:
        super().__init__(spark, location)
        self.location = location.rstrip("/")
        self._is_object_store = location.split(":")[0] in _OBJECT_STORES

    def _at(self, name: str) -> Any:
        return self._path(f"{self.location}/{name}")

    def read(self, name: str) -> bytes | None:
        if not self._files.exists(self._at(name)):
            return None
        with closing(self._files.open(self._at(name))) as stream:
            return bytes(self._read(stream))

    def overwrite(self, name: str, data: bytes) -> None:
        _fill(self._files.create(self._at(name), True), data)

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        if self._is_object_store:
            self.overwrite(name, b"".join(parts))
            return
        partial, target = self._written_beside(name, b"".join(parts)), self._at(name)
        try:
            context = self._hadoop.FileContext.getFileContext(target.toUri(), self._conf)
        except Py4JJavaError as error:
            if not _is_a(error, "UnsupportedFileSystemException"):
                raise
            # Such a scheme has no rename that replaces, so for a moment there is no file.
            self.delete(name)
            self._rename(partial, name)
            return
        rename = getattr(self._hadoop, "Options$Rename")
        context.rename(partial, target, private.java_array(self._spark, rename, rename.OVERWRITE))

    def create(self, name: str, data: bytes) -> None:
        if not self._is_object_store:
            self._rename(self._written_beside(name, data), name)
            return
        # From Hadoop 3.4.2 the store itself refuses the second writer; before that, Hadoop looks first.
        file = self._files.createFile(self._at(name)).overwrite(False).recursive()
        try:
            _fill(file.opt("fs.option.create.conditional.overwrite", True).build(), data)
        except Py4JJavaError as error:
            if not _is_a(error, "FileAlreadyExistsException", "RemoteFileChangedException"):
                raise
            raise FileExistsError(name) from None

    def _written_beside(self, name: str, data: bytes) -> Any:
        partial = os.path.join(os.path.dirname(name), partial_name(os.path.basename(name)))
        self.overwrite(partial, data)
        return self._at(partial)

    def _rename(self, partial: Any, name: str) -> None:
        # HDFS refuses to rename over a file, in one step; a mounted disk does not.
        if self._files.exists(self._at(name)) or not self._files.rename(partial, self._at(name)):
            self._files.delete(partial, False)
            raise FileExistsError(name)

    def names(self, subfolder: str) -> list[str]:
        if not self._files.exists(self._at(subfolder)):
            return []
        return [status.getPath().getName() for status in self._files.listStatus(self._at(subfolder))]

    def delete(self, name: str) -> None:
        self._files.delete(self._at(name), False)


def _fill(stream: Any, data: bytes) -> None:
    with closing(stream):
        stream.write(data)


def _is_a(error: Py4JJavaError, *names: str) -> bool:
    return error.java_exception.getClass().getSimpleName() in names
