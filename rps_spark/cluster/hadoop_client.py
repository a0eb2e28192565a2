"""Hadoop's Java client, in a Spark session's JVM or else in a small one of its own."""

import importlib.util
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway
from py4j.protocol import Py4JJavaError

from rps_spark.errors import InputError, NotPermitted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_starting = threading.Lock()


class HadoopClient(NamedTuple):
    """A py4j gateway to a JVM that has Hadoop's classes, and the Hadoop configuration to use there."""

    gateway: Any
    conf: Any

    @staticmethod
    def of_session(spark: Any) -> "HadoopClient":
        """Return the client that has a session's credentials and file systems. pyspark has no public way to it."""
        return HadoopClient(spark.sparkContext._gateway, spark._jsparkSession.sessionState().newHadoopConf())

    @staticmethod
    def at_hand() -> "HadoopClient":
        """Return the client of this process's Spark session, or start a JVM that serves until the process ends."""
        spark = active_session()
        if spark is not None and not is_connect(spark):
            return HadoopClient.of_session(spark)
        with _starting:
            return _start_client(_conf_folder())

    @property
    def fs(self) -> Any:
        """The Java package `org.apache.hadoop.fs`."""
        return self.gateway.jvm.org.apache.hadoop.fs

    def array(self, kind: Any, *values: Any) -> Any:
        """Make a Java array, which is all that py4j passes for variable arguments."""
        array = self.gateway.new_array(kind, len(values))
        array[:] = values
        return array

    def as_texts(self, array: Any) -> list[str]:
        """Return each element of a Java array as it prints itself, in a few round trips however many they are."""
        jvm = self.gateway.jvm
        count = len(array)
        # py4j passes only an Object[] for an Object[].
        objects = self.gateway.new_array(jvm.java.lang.Object, count)
        jvm.java.lang.System.arraycopy(array, 0, objects, 0, count)
        joined: str = jvm.org.apache.commons.lang3.StringUtils.join(objects, "\0")
        return joined.split("\0") if count else []


def is_connect(spark: object) -> bool:
    """Tell whether a session is Spark Connect's, which has no JVM within reach."""
    return type(spark).__module__.startswith("pyspark.sql.connect")


def active_session() -> "SparkSession | None":
    """Return this process's running Spark session, whichever thread started it."""
    if "pyspark.sql" not in sys.modules:
        return None
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    with suppress(PySparkException):
        return SparkSession.active()
    return None


def java_command() -> str | None:
    """Return the path of the Java that Spark would run, or None if there is none."""
    home = os.environ.get("JAVA_HOME")
    return shutil.which(os.path.join(home, "bin", "java") if home else "java")


def _conf_folder() -> str:
    """Return the folder of core-site.xml and hdfs-site.xml, found as Hadoop's own commands find it."""
    if os.environ.get("HADOOP_CONF_DIR"):
        return os.environ["HADOOP_CONF_DIR"]
    if os.environ.get("HADOOP_HOME"):
        return os.path.join(os.environ["HADOOP_HOME"], "etc", "hadoop")
    return "/etc/hadoop/conf"


def _spark_jars() -> str:
    """Return the folder of Spark's jars, among which is Hadoop's client."""
    if os.environ.get("SPARK_HOME"):
        return os.path.join(os.environ["SPARK_HOME"], "jars")
    package = importlib.util.find_spec("pyspark")
    assert package and package.origin
    return os.path.join(os.path.dirname(package.origin), "jars")


@cache
def _start_client(conf_folder: str) -> HadoopClient:
    java = java_command()
    if java is None:
        raise InputError("HDFS is reached through Java, and none was found. Install Java 17 or 21, or set JAVA_HOME.")
    # Not pyspark's own gateway, whose heap and jars a session that starts later could no longer choose.
    port, token = launch_gateway(
        classpath=os.pathsep.join([conf_folder, os.path.join(_spark_jars(), "*")]),
        java_path=java,
        javaopts=["-XX:TieredStopAtLevel=1", "-Dlog4j2.level=OFF"],
        die_on_exit=True,
        enable_auth=True,
    )
    gateway = JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=token))
    return HadoopClient(gateway, gateway.jvm.org.apache.hadoop.conf.Configuration())


def java_class(error: Py4JJavaError) -> str:
    """Return the simple name of the Java exception behind an error."""
    return str(error.java_exception.getClass().getSimpleName())


@contextmanager
def python_errors(location: str) -> Iterator[None]:
    """Raise what Hadoop throws about `location` as Python's own error, in one line. Other faults pass unchanged."""
    try:
        yield
    except Py4JJavaError as error:
        kind = java_class(error)
        cause = str(error.java_exception.getMessage()).partition("\n")[0].partition("; For more details")[0]
        # To all but its superuser, HDFS reports a name below a file as a lack of permission.
        if kind == "FileNotFoundException" or (kind == "AccessControlException" and "is not a directory" in cause):
            raise FileNotFoundError(f"{location}: there is no such file or folder.") from None
        if kind in ("FileAlreadyExistsException", "RemoteFileChangedException"):
            raise FileExistsError(f"{location} exists already.") from None
        if kind in ("AccessControlException", "AccessDeniedException"):
            raise NotPermitted(f"{location} is closed to this user ({cause}). Check its permissions.") from None
        if "Incomplete HDFS URI" in cause or "UnknownHostException" in cause:
            raise InputError(
                f"{location} names no host that is known here ({cause}). "
                "Write it as hdfs://host:port/path, or set HADOOP_CONF_DIR to the cluster's settings."
            ) from None
        if kind in ("ConnectException", "ConnectTimeoutException", "NoRouteToHostException"):
            raise ConnectionError(f"{location} cannot be reached ({cause}). Check its host and port.") from None
        raise
