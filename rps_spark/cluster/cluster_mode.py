"""Cluster deploy mode, in which the driver runs in a container whose disk is deleted with it."""

import os
import re
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.storage.paths import is_within, local_path

YARN = "YARN"
KUBERNETES = "Kubernetes"

_MOUNTS = Path("/proc/self/mounts")
_SHARED_FILE_SYSTEMS = re.compile(r"nfs4?|cifs|smb3|lustre|ceph|gpfs|beegfs|glusterfs|wekafs|fuse(\.(?!.*overlay).+)?")
_VOLUME = re.compile(r"(spark\.kubernetes\.driver\.volumes\.(?:persistentVolumeClaim|nfs)\..+)\.mount\.path")


def is_submitted() -> bool:
    """Tell whether spark-submit started this process, so that its JVM is running already."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


@cache
def submitted_settings() -> Mapping[str, str]:
    """Return the settings that spark-submit was given, without starting Spark."""
    if not is_submitted():
        return {}
    from pyspark import SparkConf, SparkContext

    # Only with a gateway does SparkConf read the JVM's settings, and the public way to one starts Spark.
    SparkContext._ensure_initialized()
    return dict(SparkConf().getAll())


def container_manager() -> str | None:
    """Return the cluster manager in whose container this driver runs, or None in client mode."""
    settings = submitted_settings()
    # Within its pod, a driver is submitted once more, in client mode.
    if settings.get("spark.kubernetes.submitInDriver") == "true":
        return KUBERNETES
    if settings.get("spark.submit.deployMode") != "cluster":
        return None
    return YARN if settings.get("spark.master") == "yarn" else KUBERNETES


def check_lasts(name: str, location: str | None) -> None:
    """Refuse a path that the option of this name would have written on the disk of the driver's container."""
    if not location or location == "-" or not _is_in_container(location):
        return
    path = os.path.abspath(local_path(location) or location)
    if location.startswith("file:") and not is_within(path, os.getcwd()):
        log.warning("%s is on the driver's own node, unless every node mounts it.", option(name, location))
        return
    raise InputError(
        f"{option(name, location)} would be written in the driver's container, and be lost with it: this job runs in "
        f"cluster mode on {container_manager()}. Give a URI, such as hdfs:///path or s3a://bucket/path, or "
        "file:///path for a disk that every node mounts."
    )


def warn_unless_lasting(location: str) -> None:
    """Warn of a folder on the disk of the driver's container, which a program may yet copy elsewhere."""
    if _is_in_container(location):
        warnings.warn(
            f"{location} is in the driver's container, and will be lost with it. Save to a URI, such as hdfs:///path.",
            stacklevel=4,
        )


def _is_in_container(location: str) -> bool:
    path = local_path(location)
    if path is None or container_manager() is None:
        return False
    path = os.path.realpath(path)
    volumes = {folder: lasts for folder, lasts in _volumes().items() if is_within(path, folder)}
    if volumes:
        return not volumes[max(volumes, key=len)]
    # The working folder is deleted on whatever it lies.
    return is_within(path, os.getcwd()) or not _SHARED_FILE_SYSTEMS.fullmatch(_file_system_of(path))


def _volumes() -> dict[str, bool]:
    """Return the folders at which a pod mounts a claim or NFS, and whether each outlasts the application."""
    settings = submitted_settings()
    return {
        # Spark makes a claim of this name anew for each application.
        os.path.realpath(folder): "OnDemand" not in settings.get(f"{volume[1]}.options.claimName", "")
        for name, folder in settings.items()
        if (volume := _VOLUME.fullmatch(name))
    }


def _file_system_of(path: str) -> str:
    """Return the type of the innermost mount that holds a path, or "" where the system does not tell."""
    if not _MOUNTS.exists():
        return ""
    kinds = {}
    for line in _MOUNTS.read_text().splitlines():
        _, folder, kind, *_ = line.split()
        kinds[folder.replace("\\040", " ")] = kind
    holders = [folder for folder in kinds if is_within(path, folder)]
    return kinds[max(holders, key=len)] if holders else ""
