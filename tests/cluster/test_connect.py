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
    home, port = tmp_path_factory.mktemp("connect"), free_port()
    source = Path(__file__).with_name("Serverless.java")
    run(["javac", "-proc:none", "-cp", f"{SPARK_HOME / 'jars'}/*", "-d", home, source], home / "javac.log")
    settings = ["spark.connect.grpc.binding.address=127.0.0.1", f"spark.connect.grpc.binding.port={port}"]
    settings += ["spark.ui.enabled=false", "spark.driver.host=127.0.0.1", "spark.sql.shuffle.partitions=2"]
    settings += ["spark.connect.grpc.interceptor.classes=Serverless"]
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]", "--driver-class-path", home]
    command += [part for setting in settings for part in ("--conf", setting)]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    with running(command, home / "log") as server:
        server.wait_for_port(port)
        yield f"sc://127.0.0.1:{port}"


@pytest.fixture
def serverless(remote):
    """The same server, for the user to whom it refuses what serverless platforms do."""
    return f"{remote}/;user_id=serverless"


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
    assert "batch 0: 1 row," in run(command, tmp_path / "log")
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
from rps_spark import PatternSampler, register_functions, sample_dataframe, sample_stream, sketch_by
spark = SparkSession.builder.remote({remote!r}).getOrCreate()
bounded = sample_dataframe(spark.read.json({str(tmp_path / "in")!r}))
frame = spark.readStream.schema("items array<long>").json({str(tmp_path / "in")!r})
sample_stream(frame, "state", available_now=True).awaitTermination()
print("patterns:", len(bounded.patterns()), len(PatternSampler.load("state").patterns()))
register_functions(spark)
orders = spark.sql("SELECT id % 3 AS store, array('tea', 'jam') AS items FROM range(9)")
sketch_by(orders, "store", k=10).createOrReplaceTempView("sketches")
print("best:", *spark.sql("SELECT inline(rps_top(rps_merge(sketch), 1, 2)) FROM sketches").first()[:3])
"""
    output = run([sys.executable, "-c", program], tmp_path / "log")
    assert "patterns: 3 3" in output and "best: ['jam', 'tea'] 2 9.0" in output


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


def test_python_works_on_a_session_that_refuses_caches_settings_and_timers(serverless, write, tmp_path):
    write("in/0.txt", "a b\n")
    program = f"""
import math, pytest
from pyspark.sql import SparkSession, functions as F
from rps_spark import InputError, sample_dataframe, sample_stream, top_patterns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.sources.row_order import pinned
spark = SparkSession.builder.remote({serverless!r}).getOrCreate()
for refused in (spark.range(1).persist, lambda: spark.conf.set("a", "b")):
    with pytest.raises(Exception, match="serverless"):
        refused()
frame = spark.range(20_000, numPartitions=3).select("id", F.sequence(F.lit(0), F.col("id") % 3).alias("items"))
frame = frame.orderBy(F.desc("id"))
with pinned(frame_source(frame, InputSchema())) as source:
    assert source.scans[0].frame.select(F.spark_partition_id()).distinct().count() == 1
total = sum((2 ** (row % 3 + 1) - 1) * math.exp(-0.5 * (row // 1000)) for row in range(20_000))
assert sample_dataframe(frame, batch_size=1000, damping=0.5).summary()["log_total"] == pytest.approx(math.log(total))
assert top_patterns(frame, sequence_col="items", max_gap=0, min_norm=3)["support"].tolist() == [6666]
with pytest.raises(InputError, match="available_now=True"):
    sample_stream(spark.readStream.text({str(tmp_path / "in")!r}), "state", format="itemsets")
print("all passed")
"""
    assert "all passed" in run([sys.executable, "-c", program], tmp_path / "log")


def test_sessions_and_gaps_keep_streaming_on_such_a_session(serverless, rps, arrive, tmp_path):
    shape = "--group-by user --item-col page --order-col at --time-col at --session-gap 10 --max-gap 0"
    # As UTF-16, which is piped once it is large.
    arrive(("user,page,at\nann,a,1\nann,b,2\n" + " " * 2**23 + "\n").encode("utf-16"), ".csv")
    with running(
        [*RPS, "stream", "in", "--state", "state", "--remote", serverless, *shape.split()], tmp_path / "log"
    ) as job:
        job.wait_for_text("batch 0:")
        arrive("user,page,at\nann,c,3\nend,e,99\n", ".csv")
        job.wait_for_text("batch 1:")
        job.popen.terminate()
        assert (job.status(), "no timed triggers" in job.output) == (0, True), job.output
    summary = rps.ok("show", "state").summary
    assert (summary["rows"], summary["log_total"]) == (1, pytest.approx(math.log(6)))
