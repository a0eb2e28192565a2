"""How a command starts Spark's JVM, in a process of its own."""

import json
import os
import subprocess
import sys

import pytest

from rps_spark import InputError
from rps_spark.spark import launch, private

SETTINGS = {
    "spark.hadoop.fs.s3a.secret.key": "hunter22 #=\\é",
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 '-Dstore.password=hunter22 \"x\"'",
    "spark.driver.memory": "700m",
}
PROGRAM = """
import json, pathlib, sys
from rps_spark.spark.session import open_session

with open_session("local[1]", None, json.load(sys.stdin), None) as spark:
    java = spark._jvm.java.lang
    print(json.dumps({
        "command": pathlib.Path(f"/proc/{java.ProcessHandle.current().pid()}/cmdline").read_text(),
        "key": spark._jsc.hadoopConfiguration().get("fs.s3a.secret.key"),
        "password": java.System.getProperty("store.password"),
        "default": spark.conf.get("spark.from.defaults"),
    }))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_settings_reach_the_jvm_and_not_its_command_line(spark, write):
    defaults = write("conf/spark-defaults.conf", "spark.from.defaults yes\nspark.driver.memory 900m")
    variables = os.environ | {"SPARK_CONF_DIR": str(defaults.parent)}
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, input=json.dumps(SETTINGS), env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert "hunter22" not in seen["command"] and "-Xmx700m" in seen["command"]
    assert (seen["key"], seen["password"], seen["default"]) == ("hunter22 #=\\é", 'hunter22 "x"', "yes")


def test_a_java_that_is_too_new_is_named(spark, monkeypatch):
    monkeypatch.setattr(private, "java_version", lambda: 25)
    monkeypatch.setattr("pyspark.__version__", "4.1.1")
    with pytest.raises(InputError, match="does not run on Java 25"):
        launch.launch_jvm({})
