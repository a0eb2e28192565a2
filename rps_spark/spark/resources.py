"""What a session has to work with: its cores, its heap, and the settings that its user has chosen."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from rps_spark.cluster.hadoop_client import is_connect

_SHUFFLE_PARTITIONS = "spark.sql.shuffle.partitions"
_UNIT_BITS = {"k": 10, "m": 20, "g": 30, "t": 40}
# Assumed where the session does not tell.
_USUAL_HEAP_PER_TASK = 1 << 30


def cores(spark: SparkSession) -> int | None:
    """Return how many tasks can run at once just now, or None over Spark Connect."""
    return None if is_connect(spark) else spark.sparkContext.defaultParallelism


def heap_per_task(spark: SparkSession) -> int:
    """Return about how many bytes of an executor's heap fall to each of its tasks."""
    if is_connect(spark):
        return _USUAL_HEAP_PER_TASK
    context = spark.sparkContext
    settings = context.getConf()
    is_local = (context.master or "").startswith("local")
    heap = settings.get("spark.driver.memory" if is_local else "spark.executor.memory") or "1g"
    tasks = context.defaultParallelism if is_local else int(settings.get("spark.executor.cores") or 1)
    size = re.fullmatch(r"(\d+)([kmgt]?)b?", heap.strip().lower())
    if size is None:
        return _USUAL_HEAP_PER_TASK
    return (int(size[1]) << _UNIT_BITS[size[2] or "m"]) // tasks


def chosen_setting(spark: SparkSession, name: str) -> str | None:
    """Return a setting, or None if it was left at its default or the session does not tell."""
    with suppress(PySparkException):
        return spark.conf.get(name, None)
    return None


def chosen_partitions(spark: SparkSession) -> int | None:
    """Return the number of shuffle partitions that the user has chosen, if any."""
    setting = chosen_setting(spark, _SHUFFLE_PARTITIONS) or ""
    return int(setting) if setting.isdigit() else None


@contextmanager
def with_settings(spark: SparkSession, conf: Mapping[str, str]) -> Iterator[None]:
    """Change a session's settings for a while."""
    before = {name: spark.conf.get(name, None) for name in conf}
    changed = [name for name in conf if before[name] != conf[name]]
    try:
        for name in changed:
            spark.conf.set(name, conf[name])
        yield
    finally:
        for name in changed:
            with suppress(Exception):
                _restore(spark, name, before[name])


def _restore(spark: SparkSession, name: str, value: str | None) -> None:
    if value is None:
        spark.conf.unset(name)
    else:
        spark.conf.set(name, value)
