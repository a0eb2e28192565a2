"""HDFS and YARN on loopback, with the environment that `scripts/package` packs as all that their nodes have."""

import os
import re
import shutil
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.cluster.processes import QUICK_JVM, SPARK_HOME, Process, jars, run, running

SPARK_JARS = "/spark-jars"
LOG_FOLDER = "target/test/data/yarn/*/*logDir*"
ARCHIVE = "/rps_env.tar.gz"


@dataclass
class Yarn:
    home: Path
    server: Process
    hdfs: str
    """The URI of HDFS, with its host and port."""

    @property
    def variables(self):
        return {"HADOOP_CONF_DIR": self.home / "conf", "SPARK_HOME": SPARK_HOME}

    def dfs(self, *arguments):
        """Run `hdfs dfs`, and return what it prints."""
        classes = f"{self.home / 'conf'}:{SPARK_HOME / 'jars'}/*"
        return run(["java", "-cp", classes, "org.apache.hadoop.fs.FsShell", *arguments], self.home / "dfs.log")

    def submit(self, mode):
        """The command of docs/guides/deployment.md, with the settings that keep this cluster small and on loopback."""
        python = self.home / "bare" / "bin" / "python"
        settings = {
            "spark.pyspark.python": python,
            "spark.pyspark.driver.python": python if mode == "cluster" else sys.executable,
            "spark.yarn.jars": f"hdfs://{SPARK_JARS}/*",
            "spark.executor.instances": 1,
            "spark.executor.cores": 2,
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.yarn.report.interval": "200ms",
        }
        in_containers = {
            "PYTHONPATH": "rps_env",
            "SPARK_LOCAL_IP": "127.0.0.1",
            "JAVA_HOME": Path(shutil.which("java")).resolve().parents[1],
            "JDK_JAVA_OPTIONS": QUICK_JVM,
            # Whatever a container has to compile shows up here.
            "NUMBA_CACHE_DIR": self.home / "compiled",
        }
        for name, value in in_containers.items():
            settings[f"spark.yarn.appMasterEnv.{name}"] = value
            settings[f"spark.executorEnv.{name}"] = value
        command = [SPARK_HOME / "bin" / "spark-submit", "--master", "yarn", "--deploy-mode", mode]
        command += ["--archives", f"hdfs://{ARCHIVE}#rps_env"]
        return command + [part for name, value in settings.items() for part in ("--conf", f"{name}={value}")]

    def attempts(self, output):
        """How often YARN has started the job whose spark-submit printed this."""
        application = re.search(r"application_\d+_\d+", output)[0]
        return len(list(self.home.glob(f"{LOG_FOLDER}/{application}/container_*_000001")))

    def driver_logs(self):
        return "".join(path.read_text() for path in self.home.glob(f"{LOG_FOLDER}/*/container_*_000001/stdout"))

    def drivers(self):
        """The ids of the Python processes that run a job in cluster mode."""
        found = []
        for pid in self.server.descendants():
            try:
                arguments = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")
            except OSError:
                continue
            if arguments[0].endswith(b"python") and arguments[1].endswith(b".py"):
                found.append(pid)
        return found


@contextmanager
def mini_cluster(home, archive):
    run([sys.executable, "-m", "venv", "--without-pip", home / "bare"], home / "venv.log")
    classes = os.pathsep.join([f"{SPARK_HOME / 'jars'}/*", *jars("minicluster").split(",")])
    java = ["java", "-Xmx1g", "--add-opens", "java.base/java.lang=ALL-UNNAMED", "-cp", classes]
    with running([*java, Path(__file__).with_name("MiniHadoop.java")], home / "hadoop.log") as server:
        server.wait_for_text("ready at ")
        yarn = Yarn(home, server, re.search(r"ready at (\S+)", server.output)[1])
        yarn.dfs("-put", SPARK_HOME / "jars", SPARK_JARS)
        yarn.dfs("-put", archive, ARCHIVE)
        yield yarn
