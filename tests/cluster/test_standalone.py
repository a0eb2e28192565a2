"""A master and two workers whose Python has nothing installed and nowhere to cache compiled code."""

import json
import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests import oracle
from tests.cluster.processes import ROOT, SPARK_HOME, free_port, run, running
from tests.examples import as_text, random_batches

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, archive):
    home, port = tmp_path_factory.mktemp("cluster"), free_port()
    run([sys.executable, "-m", "venv", "--without-pip", home / "bare"], home / "venv.log")
    locked_down = {
        "SPARK_HOME": SPARK_HOME,
        "XDG_CACHE_HOME": os.devnull,
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator",
    }

    def daemon(name, role, *arguments):
        command = [SPARK_HOME / "bin" / "spark-class", f"org.apache.spark.deploy.{role}", "--host", "127.0.0.1"]
        no_rest = "-Dspark.master.rest.enabled=false"
        return running(
            [*command, "--webui-port", free_port(), *arguments],
            home / f"{name}.log",
            SPARK_MASTER_OPTS=no_rest,
            **locked_down,
        )

    with ExitStack() as stack:
        stack.enter_context(daemon("master", "master.Master", "--port", port)).wait_for_port(port)
        url = f"spark://127.0.0.1:{port}"
        workers = [
            stack.enter_context(
                daemon(name, "worker.Worker", "--cores", 1, "--memory", "1g", "--work-dir", home / name, url)
            )
            for name in ("one", "two")
        ]
        for worker in workers:
            worker.wait_for_text("Successfully registered")
        submit = [
            SPARK_HOME / "bin" / "spark-submit",
            "--master",
            url,
            "--properties-file",
            ROOT / "conf" / "spark-defaults.conf",
        ]
        settings = {
            "spark.executorEnv.PYTHONPATH": "rps_env",
            "spark.pyspark.python": home / "bare" / "bin" / "python",
            "spark.pyspark.driver.python": sys.executable,
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
        }
        submit += [part for name, value in settings.items() for part in ("--conf", f"{name}={value}")]
        yield [*submit, "--archives", f"{archive}#rps_env"], workers


def executors(worker):
    return [pid for pid in worker.descendants() if b"ExecutorBackend" in Path(f"/proc/{pid}/cmdline").read_bytes()]


def test_the_sample_job_runs_on_shipped_code(cluster, data, tmp_path):
    submit, _ = cluster
    job = [ROOT / "jobs" / "sample.py", data / "itemsets" / "retail.txt", "--summary", "out.json"]
    output = run([*submit, *job], tmp_path / "log")
    assert json.loads((tmp_path / "out.json").read_text())["log_total"] == pytest.approx(17.919400253446533, abs=1e-9)
    # Under spark-submit, Spark states its versions before a job can set the level.
    assert {line.split()[3] for line in output.splitlines() if " INFO " in line} <= {"SparkContext:"}


def test_the_stream_job_outlives_an_executor(cluster, rps, arrive, tmp_path):
    submit, workers = cluster
    batches = random_batches("itemsets", 24)
    for batch in batches:
        arrive(as_text(batch))
    options = "in --state state --available-now --max-files-per-trigger 4 -k 200000 --seed 1"
    with running([*submit, ROOT / "jobs" / "stream.py", *options.split()], tmp_path / "log") as job:
        job.wait_for_text("batch 1:")
        (victim,) = executors(workers[0])
        os.kill(victim, signal.SIGKILL)
        assert "batch 5:" not in job.output
        assert job.status() == 0, job.output
    result = rps.ok("show", "state")
    assert (result.summary["rows"], result.summary["log_total"]) == (
        72,
        pytest.approx(oracle.log_total(batches), abs=1e-12),
    )
    assert oracle.follows(oracle.counts_of(result.patterns), oracle.weights(batches))
