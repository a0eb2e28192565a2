"""A folder of states or results, written through Hadoop."""

import os
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

from py4j.protocol import Py4JJavaError

from rps_spark.cluster.hadoop_client import HadoopClient, java_class, python_errors
from rps_spark.cluster.hadoop_storage import HadoopStorage
from rps_spark.storage.folder import partial_name
from rps_spark.storage.paths import is_object_store


class HadoopFolder(HadoopStorage):
    """A `Folder` on any of Hadoop's file systems."""

    def __init__(self, client: HadoopClient, location: str) -> None:
        super().__init__(client, location)
        self.location = location.rstrip("/")
        # An object appears whole when it is closed, and its rename is a copy.
        self._is_object_store = is_object_store(location)

    def read(self, name: str) -> bytes | None:
        try:
            with python_errors(self._name(name)), closing(self._files.open(self._at(name))) as stream:
                return bytes(self._read_bytes(stream))
        except FileNotFoundError:
            return None

    def overwrite(self, name: str, data: bytes) -> None:
        self._fill(name, [data])

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        if self._is_object_store:
            self.overwrite(name, b"".join(parts))
            return
        partial = self._write_beside(name, parts)
        target = self._at(name)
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
        with python_errors(self._name(name)):
            context.rename(partial, target, self._client.array(rename, rename.OVERWRITE))

    def create(self, name: str, data: bytes) -> None:
        if not self._is_object_store:
            self._rename(self._write_beside(name, [data]), name)
            return
        # From Hadoop 3.4.2 the store itself refuses the second writer; before that, Hadoop looks first.
        builder = self._files.createFile(self._at(name)).overwrite(False).recursive()
        builder = builder.opt("fs.option.create.conditional.overwrite", True)
        with python_errors(self._name(name)), closing(builder.build()) as stream:
            stream.write(data)

    def move(self, name: str, new_name: str) -> None:
        with python_errors(self._name(name)):
            self._rename(self._at(name), new_name)

    def names(self, subfolder: str) -> list[str]:
        try:
            return [os.path.basename(entry.name) for entry in self.entries(self._name(subfolder))]
        except FileNotFoundError:
            return []

    def delete(self, name: str) -> None:
        with python_errors(self._name(name)):
            self._files.delete(self._at(name), False)

    def delete_folder(self, subfolder: str) -> None:
        with python_errors(self._name(subfolder)):
            self._files.delete(self._at(subfolder), True)

    def _name(self, name: str) -> str:
        return f"{self.location}/{name}"

    def _at(self, name: str) -> Any:
        return self._path(self._name(name))

    def _fill(self, name: str, parts: Iterable[bytes]) -> None:
        with python_errors(self._name(name)), closing(self._files.create(self._at(name), True)) as stream:
            for part in parts:
                stream.write(part)

    def _write_beside(self, name: str, parts: Iterable[bytes]) -> Any:
        """Write a hidden file in the folder of `name`, and return its path."""
        partial = os.path.join(os.path.dirname(name), partial_name(os.path.basename(name)))
        try:
            self._fill(partial, parts)
        except BaseException:
            with suppress(Exception):
                self.delete(partial)
            raise
        return self._at(partial)

    def _rename(self, partial: Any, name: str) -> None:
        # HDFS refuses to rename over a file, in one step; a mounted disk does not.
        if self._files.exists(self._at(name)) or not self._files.rename(partial, self._at(name)):
            self._files.delete(partial, False)
            raise FileExistsError(name)
