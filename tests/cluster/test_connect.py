import json
import math
import sys
from pathlib import Path

import pytest

from tests.cluster.processes import RPS, SPARK_HOME, free_port, run, running
from tests.tasks import longest_row

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    port = free_port()
    settings = ["spark.connect.grpc.binding.address=127.0.0.1", f"spark.connect.grpc.binding.port={port}"]
    settings += ["spark.ui.enabled=false", "spark.driver.host=127.0.0.1", "spark.sql.shuffle.partitions=2"]
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]"]
    command += [part for setting in settings for part in ("--conf", setting)]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    with running(command, tmp_path_factory.mktemp("connect") / "log") as server:
        server.wait_for_port(port)
        yield f"sc://127.0.0.1:{port}"


def test_bounded_input_over_connect(remote, write, tmp_path):
    write("in.txt", "a b\nc\n")
    run(
        [*RPS, "sample", "in.txt", "--remote", remote, "--batch-size", 1, "--damping", 1, "--summary", "out.json"],
        tmp_path / "log",
    )
    assert json.loads((tmp_path / "out.json").read_text())["log_total"] == pytest.approx(math.log(3 / math.e + 1))


def test_a_stream_over_connect_reports_bad_rows_and_goes_on(remote, rps, arrive, tmp_path):
    command = [*RPS, "stream", "in", "--state", "state", "--available-now", "--remote", remote]
    arrive("a b\n")
    assert "batch 0: 1 rows" in run(command, tmp_path / "log")
    arrive(b"a\n\xff\n")
    with running(command, tmp_path / "log") as job:
        assert (job.status(), "001.txt, line 2" in job.output, "Traceback" in job.output) == (2, True, False), (
            job.output
        )
    run([*command, "--on-bad-row", "skip"], tmp_path / "log")
    summary = rps.ok("show", "state").summary
    assert (summary["rows"], summary["bad_rows"], summary["log_total"]) == (2, 1, pytest.approx(math.log(4)))


def test_connect_dataframes_in_python(remote, write, tmp_path):
    write("in/0.json", '{"items": [1, 2]}\n')
    program = f"""
from pyspark.sql import SparkSession
from rps_spark import PatternSampler, sample_dataframe, sample_stream
spark = SparkSession.builder.remote({remote!r}).getOrCreate()
bounded = sample_dataframe(spark.read.json({str(tmp_path / "in")!r}))
frame = spark.readStream.schema("items array<long>").json({str(tmp_path / "in")!r})
sample_stream(frame, "state", available_now=True).awaitTermination()
print("patterns:", len(bounded.patterns()), len(PatternSampler.load("state").patterns()))
"""
    assert "patterns: 3 3" in run([sys.executable, "-c", program], tmp_path / "log")


def test_a_query_that_outlives_its_client_is_taken_over_by_the_next(remote, rps, arrive, tmp_path):
    command = [*RPS, "stream", "in", "--state", "state", "--remote", remote, "--max-files-per-trigger", 1]
    arrive("a\n")
    with running(command, tmp_path / "log") as job:
        job.wait_for_text("batch 0:")
    for _ in range(8):
        arrive("a\n")
    with running(command, tmp_path / "log") as job:
        job.wait_until(lambda: rps.ok("show", "state").summary["rows"] == 9)
        arrive("a\n")
        job.wait_until(lambda: rps.ok("show", "state").summary["rows"] == 10)
    run([*command, "--available-now"], tmp_path / "log")
    assert rps.ok("show", "state").summary["log_total"] == pytest.approx(math.log(10))


def test_a_new_question_runs_over_connect(remote, tmp_path):
    program = f"""
from pyspark.sql import SparkSession
{Path(longest_row.__file__).read_text()}
frame = SparkSession.builder.remote({remote!r}).getOrCreate().sql("SELECT sequence(0, id) AS items FROM range(9)")
print("longest:", longest_row(frame))
"""
    assert "longest: (9, 9)" in run([sys.executable, "-c", program], tmp_path / "log")
