"""Find or start the Spark session that a command runs on."""

import os
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from rps_spark.cluster.cluster_mode import is_submitted
from rps_spark.cluster.hadoop_client import active_session, is_connect, java_command
from rps_spark.errors import InputError
from rps_spark.spark import private
from rps_spark.spark.launch import launch_jvm
from rps_spark.spark.resources import with_settings

NO_JAVA = (
    "Spark needs Java 17 or 21, and none was found. Install it (apt install openjdk-17-jre-headless, or "
    "brew install openjdk@17) or set JAVA_HOME. `rps sample --engine local` needs no Java."
)
_JVM_VARIABLES = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS", "SPARK_SUBMIT_OPTS")
_QUIET_LOGGING = Path(__file__).with_name("log4j2.properties")
# From 4.1, Spark would read all the files that are piped one by one in a single task.
_UNIONS_IN_PARALLEL = {"spark.sql.unionOutputPartitioning": "false"}

_starting = threading.Lock()
_users: WeakKeyDictionary[SparkSession, int] = WeakKeyDictionary()
"""How many commands are using each session that was started here."""


def embedded_defaults() -> dict[str, str]:
    """Return the settings of a Spark within this process. conf/spark-defaults.conf has those for clusters."""
    # A JVM that is told of two collectors does not start.
    has_collector = any(re.search(r"\+Use\w+GC", os.environ.get(name, "")) for name in _JVM_VARIABLES)
    return {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.driver.maxResultSize": "0",
        "spark.driver.extraJavaOptions": "" if has_collector else "-XX:+UseParallelGC",
        "spark.ui.enabled": "false",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "50000",
        "spark.sql.execution.arrow.maxBytesPerBatch": "4m",
        "spark.sql.shuffle.partitions": str(os.cpu_count() or 1),
    }


@contextmanager
def open_session(
    master: str | None, remote: str | None, conf: Mapping[str, str], log_level: str | None
) -> Iterator[SparkSession]:
    """Use the process's session, and leave it running. If there is none, start one that ends with its last user."""
    with _starting:
        spark = active_session()
        if spark is not None and (is_connect(spark) or not remote):
            if spark in _users:
                _users[spark] += 1
        elif private.has_context() and not remote:
            # The session is new, but its context is the user's.
            spark = SparkSession.builder.getOrCreate()
        else:
            spark = _connect(remote, conf) if remote else _start(master or conf.get("spark.master"), conf, log_level)
            _users[spark] = 1
            conf = {}
    try:
        with with_settings(spark, conf):
            yield spark
    finally:
        _leave(spark)


def _leave(spark: SparkSession) -> None:
    """Stop a session that was started here, if no other command is using it."""
    with _starting:
        if spark not in _users:
            return
        _users[spark] -= 1
        if not _users[spark]:
            # The JVM may be gone already, as when a scheduler signals the whole process group.
            with suppress(Exception):
                spark.stop()


def _connect(remote: str, conf: Mapping[str, str]) -> SparkSession:
    return SparkSession.builder.remote(remote).config(map=dict(conf)).create()


def _start(master: str | None, conf: Mapping[str, str], log_level: str | None) -> SparkSession:
    log_level = log_level or "OFF"
    settings = {"spark.log.level": log_level, "spark.ui.showConsoleProgress": "false", **_UNIONS_IN_PARALLEL}
    # Under spark-submit the JVM is running already, with its own master and settings.
    if not is_submitted():
        if java_command() is None:
            raise InputError(NO_JAVA)
        master = master or "local[*]"
        settings["spark.app.name"] = "rps_spark"
        if log_level == "OFF":
            settings["spark.driver.defaultJavaOptions"] = f"-Dlog4j2.configurationFile={_QUIET_LOGGING.as_uri()}"
            del settings["spark.log.level"]
        if master.startswith("local"):
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            settings |= embedded_defaults()
    settings |= {**conf, **({"spark.master": master} if master else {})}
    launch_jvm(settings)
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def task_counts(spark: SparkSession) -> tuple[int, int | None]:
    """Return how many tasks of the running stages have finished, and of how many. Spark Connect does not tell."""
    if is_connect(spark):
        return 0, None
    tracker = spark.sparkContext.statusTracker()
    stages = [stage for number in tracker.getActiveStageIds() if (stage := tracker.getStageInfo(number))]
    return sum(stage.numCompletedTasks for stage in stages), sum(stage.numTasks for stage in stages) or None
