"""Start Spark's JVM with its settings in private files, since every user of a machine can read a command line."""

import os
import re
import shlex
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pyspark

from rps_spark.cluster.cluster_mode import is_submitted
from rps_spark.errors import InputError
from rps_spark.spark import private

_SUBMIT_ARGUMENTS = "PYSPARK_SUBMIT_ARGS"
_JAVA_OPTIONS = ("spark.driver.defaultJavaOptions", "spark.driver.extraJavaOptions")


def launch_jvm(settings: Mapping[str, str]) -> None:
    """Start the JVM, or join the one that is running, and refuse a Java on which this Spark cannot run a task."""
    if is_submitted() or private.has_jvm():
        private.start_jvm()
    else:
        with tempfile.TemporaryDirectory() as folder, _submitting(_write_properties(settings, Path(folder))):
            private.start_jvm()
    java = private.java_version()
    if java >= 25 and pyspark.__version__.startswith(("3.", "4.0.", "4.1.")):
        raise InputError(
            f"Spark {pyspark.__version__} does not run on Java {java}. Install Java 17 or 21, and set JAVA_HOME to it."
        )


def _write_properties(settings: Mapping[str, str], folder: Path) -> Path:
    """Write the settings after those of spark-defaults.conf, which Spark does not read beside another file."""
    settings = dict(settings)
    # Spark puts these on Java's command line, and Java reads them from a file whose name follows an @.
    for name in filter(settings.get, _JAVA_OPTIONS):
        (folder / name).write_text("\n".join(map(_java_argument, shlex.split(settings[name]))), "utf-8")
        settings[name] = shlex.quote(f"@{folder / name}")
    defaults = Path(os.environ.get("SPARK_CONF_DIR") or Path(private.spark_home(), "conf"), "spark-defaults.conf")
    lines = [defaults.read_text("utf-8") if defaults.is_file() else "", ""]
    lines += [f"{_escaped(name)}={_escaped(value)}" for name, value in settings.items()]
    path = folder / "spark.properties"
    path.write_text("\n".join(lines), "utf-8")
    return path


def _java_argument(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _escaped(text: str) -> str:
    """Write what has a meaning in a file of Java properties by its number."""
    return re.sub(r"[\\\s=:#!]", lambda found: f"\\u{ord(found[0]):04x}", text)


@contextmanager
def _submitting(properties: Path) -> Iterator[None]:
    """Have pyspark hand spark-submit a file of properties, beside any arguments that the user has set."""
    before = os.environ.get(_SUBMIT_ARGUMENTS)
    os.environ[_SUBMIT_ARGUMENTS] = f"--properties-file {shlex.quote(str(properties))} {before or 'pyspark-shell'}"
    try:
        yield
    finally:
        if before is None:
            del os.environ[_SUBMIT_ARGUMENTS]
        else:
            os.environ[_SUBMIT_ARGUMENTS] = before
