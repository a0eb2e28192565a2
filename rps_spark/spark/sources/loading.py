"""Hand Spark files that have been listed already, without having it look at each of them again.

Spark lists every path that it is given: a request for each on S3, and from 33 on a job with a task for each.
"""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import spark_location
from rps_spark.spark import private
from rps_spark.spark.resources import chosen_setting, cores, with_settings
from rps_spark.storage.file_system import Entry
from rps_spark.storage.paths import from_uri, full_name, is_hidden

FEW_FILES = 32
"""So many files are simply named one by one."""

_LISTING_TASKS = "spark.sql.sources.parallelPartitionDiscovery.parallelism"
# A cluster that is still growing has few cores.
_FEWEST_LISTING_TASKS = 32

Load = Callable[[list[str], Mapping[str, str]], DataFrame]
"""Calls Spark's reader on some paths, with some more options."""


def with_few_listing_tasks(spark: SparkSession) -> AbstractContextManager[None]:
    """Have Spark list many paths in about as many tasks as can run at once, unless the user has chosen."""
    count = cores(spark)
    if count is None or chosen_setting(spark, _LISTING_TASKS):
        return nullcontext()
    return with_settings(spark, {_LISTING_TASKS: str(max(2 * count, _FEWEST_LISTING_TASKS))})


def load_by_name(load: Load, files: Sequence[Entry]) -> DataFrame:
    return load([spark_location(file.name) for file in files], {})


def load_by_folder(
    load: Load, files: Sequence[Entry], folders: Mapping[str, list[Entry]], is_filtered: Callable[[Entry], bool]
) -> DataFrame | None:
    """Load files through the folders that hold nothing else, or return None if Spark finds other files there.

    `folders` has what each listed folder holds. `is_filtered` tells the files that the caller drops from the frame.
    """
    suffix = _common_suffix(files)

    def is_passed_over(file: Entry) -> bool:
        return not file.size or not file.name.endswith(suffix) or is_filtered(file)

    paths = _covering_paths(files, folders, is_passed_over)
    if len(paths) == len(files):
        return None
    frame = load([spark_location(path) for path in paths], {"pathGlobFilter": f"*{suffix}"} if suffix else {})
    # Files may have come or gone since they were listed.
    found = {from_uri(uri) for uri in private.input_files(frame)}
    wanted = {full_name(file.name) for file in files}
    listed = (entry for entries in folders.values() for entry in entries)
    harmless = {full_name(entry.name) for entry in listed if is_passed_over(entry)}
    return frame if found - harmless == wanted else None


def _common_suffix(files: Sequence[Entry]) -> str:
    """Return the suffix, such as `.parquet`, that all the files have, or "" if there is none."""
    suffix = re.search(r"\.\w+$", files[0].name)
    return suffix[0] if suffix and all(file.name.endswith(suffix[0]) for file in files) else ""


def _covering_paths(
    files: Sequence[Entry], folders: Mapping[str, list[Entry]], is_passed_over: Callable[[Entry], bool]
) -> list[str]:
    """Return the fewest files and folders within which Spark would read just these files."""
    wanted = {file.name for file in files}

    def is_fine(entry: Entry) -> bool:
        if is_hidden(os.path.basename(entry.name)):
            return True
        return is_covered(entry.name) if entry.is_folder else entry.name in wanted or is_passed_over(entry)

    @cache
    def is_covered(folder: str) -> bool:
        return folder in folders and all(map(is_fine, folders[folder]))

    def outermost(path: str) -> str:
        parent, name = os.path.split(path)
        return outermost(parent) if name and not is_hidden(name) and is_covered(parent) else path

    return list(dict.fromkeys(outermost(file.name) for file in files))
