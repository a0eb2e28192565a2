"""Servers and jobs in processes of their own, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pyspark

ROOT = Path(__file__).parents[2]
SPARK_HOME = Path(pyspark.__path__[0])
RPS = [sys.executable, "-m", "rps_spark"]
# These JVMs live for seconds, which the optimising compiler would mostly spend on itself.
QUICK_JVM = "-XX:TieredStopAtLevel=1"
PATIENCE_SECONDS = 400


def environment(**changes):
    defaults = {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_SCALA_VERSION": "2.12" if pyspark.__version__.startswith("3.") else "2.13",
        "PYSPARK_PYTHON": sys.executable,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "JDK_JAVA_OPTIONS": QUICK_JVM,
    }
    return {name: str(value) for name, value in {**os.environ, **defaults, **changes}.items() if value is not None}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process:
    def __init__(self, command, log, **variables):
        self.log = Path(log)
        with self.log.open("wb") as file:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=self.log.parent,
                env=environment(**variables),
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            is_alive = self.popen.poll() is None
            if condition():
                return
            assert is_alive and time.monotonic() < deadline, self.output[-4000:]
            time.sleep(0.02)

    def wait_for_text(self, text):
        self.wait_until(lambda: text in self.output)

    def wait_for_port(self, port):
        def is_open():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        self.wait_until(is_open)

    def status(self):
        return self.popen.wait(PATIENCE_SECONDS)

    def descendants(self):
        found, pending = [], [self.popen.pid]
        while pending:
            for listing in Path(f"/proc/{pending.pop()}/task").glob("*/children"):
                with suppress(OSError):
                    children = [int(child) for child in listing.read_text().split()]
                    found, pending = found + children, pending + children
        return found

    def kill(self):
        descendants = self.descendants()
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        for pid in descendants:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.popen.wait()


@contextmanager
def running(command, log, **variables):
    process = Process(command, log, **variables)
    try:
        yield process
    finally:
        process.kill()


def run(command, log, **variables):
    """The output of a command that must succeed."""
    with running(command, log, **variables) as process:
        assert process.status() == 0, process.output[-4000:]
        return process.output


def jars(*names):
    return subprocess.check_output([ROOT / "scripts" / "fetch-jars", *names], text=True).strip()
