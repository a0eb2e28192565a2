"""Whole runs of spark-submit, each beside a job that does nothing with the same input."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import do_nothing_job
from benchmarks.measuring import ROOT, WORK, in_turn, medians, ratio_row, ratio_table, seconds, synthetic
from benchmarks.on_spark import small_files

_NIGHTS = 6


def submit(job: object, *arguments: object) -> None:
    tools = Path(sys.executable).parent
    local = ("--master", "local[2]", "--conf", "spark.ui.enabled=false")
    command = [tools / "spark-submit", *local, "--properties-file", ROOT / "conf/spark-defaults.conf", job, *arguments]
    variables = {"PATH": f"{tools}:{os.environ['PATH']}", "SPARK_LOCAL_IP": "127.0.0.1"}
    subprocess.run(list(map(str, command)), check=True, capture_output=True, env=os.environ | variables)


def nightly() -> None:
    work = WORK / "nightly"
    shutil.rmtree(work, ignore_errors=True)
    incoming = work / "incoming"
    incoming.mkdir(parents=True)
    ours = (ROOT / "jobs/stream.py", incoming, "--state", work / "state", "--available-now", "-o", work / "out.parquet")
    nights = []
    for file in sorted(small_files(15).iterdir())[:_NIGHTS]:
        shutil.copy(file, incoming)
        nothing = seconds(lambda: submit(do_nothing_job.__file__, "stream", incoming, work / "checkpoint"))
        nights.append((seconds(lambda: submit(*ours)), nothing))
    ratio_table()
    ratio_row("A nightly run with one new file of 1,000 rows", medians(nights[1:]))


def susy() -> None:
    path = synthetic("susy", ".csv", "--format=csv")
    ours = (ROOT / "jobs/sample.py", path, "--no-header", "--columns", "all", "--engine", "spark")
    result = in_turn(
        lambda: submit(*ours, "-o", WORK / "patterns.parquet"),
        lambda: submit(do_nothing_job.__file__, "csv", path),
        rounds=3,
    )
    ratio_table()
    ratio_row("synthetic, Susy's published CSV, 5 million rows", result)
