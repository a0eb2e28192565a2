"""Folders reached through Hadoop, which shares Spark's credentials and file systems."""

import os
from collections.abc import Iterable
from typing import Any

from pyspark.sql import SparkSession

from rps_spark.formats.paths import local_path
from rps_spark.spark.session import is_connect
from rps_spark.state.folders import Folder, Opener, open_folder, partial_name

# Their objects appear whole when closed, and their rename is a copy.
_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "oss")


def opener_for(spark: SparkSession | None) -> Opener:
    """Spark Connect has no Hadoop within reach, so pyarrow serves there."""

    def opener(location: str) -> Folder:
        if spark is None or is_connect(spark) or local_path(location) is not None:
            return open_folder(location)
        return HadoopFolder(spark, location)

    return opener


def spark_location(location: str) -> str:
    """A path without a scheme would mean the cluster's default file system to Spark."""
    path = local_path(location)
    return location if path is None else "file://" + os.path.abspath(path)


class HadoopFolder:
    def __init__(self, spark: Any, location: str) -> None:
        self.location = location.rstrip("/")
        self._gateway, self._hadoop = spark.sparkContext._gateway, spark._jvm.org.apache.hadoop.fs
        self._io = spark._jvm.org.apache.commons.io.IOUtils
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        self._files = self._path("").getFileSystem(self._conf)

    def _path(self, name: str) -> Any:
        return self._hadoop.Path(f"{self.location}/{name}")

    def read(self, name: str) -> bytes | None:
        if not self._files.exists(self._path(name)):
            return None
        stream = self._files.open(self._path(name))
        try:
            return bytes(self._io.toByteArray(stream))
        finally:
            stream.close()

    def write(self, name: str, parts: Iterable[bytes]) -> None:
        data, target = b"".join(parts), self._path(name)
        in_place = self.location.split(":")[0] in _OBJECT_STORES
        first = target if in_place else self._hadoop.Path(target.getParent(), partial_name(target.getName()))
        stream = self._files.create(first, True)
        try:
            stream.write(data)
        finally:
            stream.close()
        if not in_place:
            # FileSystem's rename will not replace a file; FileContext's does, atomically.
            rename = getattr(self._hadoop, "Options$Rename")
            options = self._gateway.new_array(rename, 1)
            options[0] = rename.OVERWRITE
            self._hadoop.FileContext.getFileContext(target.toUri(), self._conf).rename(first, target, options)

    def names(self, subfolder: str) -> list[str]:
        if not self._files.exists(self._path(subfolder)):
            return []
        return [status.getPath().getName() for status in self._files.listStatus(self._path(subfolder))]

    def delete(self, name: str) -> None:
        self._files.delete(self._path(name), False)
