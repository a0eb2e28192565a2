"""Choose what opens a location: this machine's disk, Hadoop or pyarrow."""

import os
import re
from typing import TYPE_CHECKING

from rps_spark.cluster.hadoop_client import HadoopClient, is_connect
from rps_spark.cluster.hadoop_files import HadoopFileSystem
from rps_spark.cluster.object_store import ObjectStore
from rps_spark.reading.files.listing import FileSystemOf
from rps_spark.storage.arrow import ArrowFileSystem
from rps_spark.storage.file_system import FileSystem
from rps_spark.storage.folder import Folder, FolderOpener
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import host_of, is_object_store, local_path

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def is_on_hdfs(location: str) -> bool:
    """Tell whether only Hadoop can open a location. pyarrow would need libhdfs, which no pip package has."""
    return local_path(location) is None and bool(re.match(r"(hdfs|viewfs|s?webhdfs):", location))


def open_folder(location: str, spark: "SparkSession | None" = None) -> Folder:
    """Open a folder of states or results, with the credentials of `spark` if it is given."""
    path = local_path(location)
    if path is not None:
        return Folder(path)
    client = _hadoop_for(location, spark)
    file_system = HadoopFileSystem(client, location) if client else ArrowFileSystem(location)
    return Folder(with_host(location, spark).rstrip("/"), file_system)


def opener_for(spark: "SparkSession | None") -> FolderOpener:
    return lambda location: open_folder(location, spark)


def file_systems_for(spark: "SparkSession | None") -> FileSystemOf:
    """Return the function that finds where an input's files lie, with the credentials of `spark`.

    It may remember what it has listed, so each new look at an input needs a new one.
    """
    by_host: dict[str, FileSystem] = {}

    def file_system_of(location: str) -> FileSystem:
        if local_path(location) is not None:
            return LocalFileSystem()
        if host_of(location) not in by_host:
            by_host[host_of(location)] = _remote_file_system(location, spark)
        return by_host[host_of(location)]

    return file_system_of


def with_host(location: str, spark: "SparkSession | None") -> str:
    """Spell `hdfs:///path` with the default host, as Spark spells the files that it finds there."""
    host = host_of(location)
    if local_path(location) is not None or not re.fullmatch(r"[\w+.-]+:(//)?", host):
        return location
    client = _hadoop_for(location, spark) if location.startswith(host + "/") else None
    return HadoopFileSystem(client, location).host + location.removeprefix(host) if client else location


def spark_location(location: str) -> str:
    """Spell a location for Spark, to which a path with no scheme would mean the cluster's file system."""
    path = local_path(location)
    return location if path is None else "file://" + os.path.abspath(path)


def _remote_file_system(location: str, spark: "SparkSession | None") -> FileSystem:
    client = _hadoop_for(location, spark)
    if client is None:
        return ArrowFileSystem(host_of(location))
    return ObjectStore(client, location) if is_object_store(location) else HadoopFileSystem(client, location)


def _hadoop_for(location: str, spark: "SparkSession | None") -> HadoopClient | None:
    """Return the client for a remote location, or None if pyarrow is to open it."""
    if spark is not None and not is_connect(spark):
        return HadoopClient.of_session(spark)
    return HadoopClient.at_hand() if is_on_hdfs(location) else None
