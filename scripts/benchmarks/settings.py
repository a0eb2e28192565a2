"""What single Spark settings change. Each has a JVM of its own, and they take turns with a plain one."""

import statistics
import subprocess
import sys
import time

from benchmarks.measuring import kddcup99, medians, repeated, row, sample, seconds, table
from benchmarks.on_spark import micro_batch_seconds, small_files
from rps_spark.spark.session import open_session

PLAIN = {
    "spark.driver.extraJavaOptions": "",
    "spark.python.unix.domain.socket.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "10000",
    "spark.sql.execution.arrow.maxBytesPerBatch": "64m",
}
VARIANTS = [
    "spark.driver.extraJavaOptions=-XX:+UseParallelGC",
    "spark.python.unix.domain.socket.enabled=true",
    "spark.sql.execution.arrow.maxRecordsPerBatch=50000 spark.sql.execution.arrow.maxBytesPerBatch=4m",
]
_ROUNDS = 4


def _serve(variant: str) -> None:
    """Measures once for each line on standard input."""
    with open_session("local[2]", None, PLAIN | dict(each.split("=", 1) for each in variant.split()), None) as spark:
        for _ in sys.stdin:
            bulk = seconds(sample(repeated(kddcup99(), 2), "--engine spark --max-norm inf"))
            print(bulk, statistics.median(micro_batch_seconds(spark, small_files(5), ours=True)), flush=True)


def run() -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = {name: subprocess.Popen([sys.executable, "-m", __name__, name], **pipes) for name in ("", *VARIANTS)}
    times: dict[str, list[list[float]]] = {name: [] for name in servers}
    for _ in range(1 + _ROUNDS):
        for name, server in servers.items():
            server.stdin.write("\n")
            times[name].append([float(part) for part in server.stdout.readline().split()])
            # Let its compiler threads go quiet.
            time.sleep(1)
    table("Setting, as a ratio to the time without it", "2 million rows", "A micro-batch")
    for name in VARIANTS:
        pairs = list(zip(times[name], times[""], strict=True))[1:]
        row(f"`{name}`", *(f"{medians([(ours[at], plain[at]) for ours, plain in pairs]).ratio:.2f}" for at in (0, 1)))
    for server in servers.values():
        server.communicate()


if __name__ == "__main__":
    _serve(sys.argv[1])
