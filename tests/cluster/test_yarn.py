"""The jobs under spark-submit on YARN, with their input and state on HDFS."""

import json
import math
import os
import signal
import sys
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from tests.cluster.delta_log import DeltaFolder
from tests.cluster.processes import ROOT, RPS, free_port, jars, run, running
from tests.cluster.s3 import mock_s3
from tests.cluster.yarn import mini_cluster
from tests.examples import SEPSIS, sepsis_in_time_order

pytestmark = pytest.mark.cluster
STREAM = ROOT / "jobs" / "stream.py"
INVOICES = ("--group-by", "InvoiceNo", "--item-col", "StockCode")


@pytest.fixture(scope="module")
def yarn(tmp_path_factory, archive):
    with mini_cluster(tmp_path_factory.mktemp("hadoop"), archive) as cluster:
        yield cluster


def stored_summary(yarn, state, folder):
    run([*RPS, "show", state, "--summary", "shown.json"], folder / "show.log", **yarn.variables)
    return json.loads((folder / "shown.json").read_text())


def test_in_cluster_mode_a_stream_outlives_a_kill_and_a_second_run_goes_on(yarn, rps, data, tmp_path):
    days = sorted((data / "tables" / "online-retail").iterdir())
    job = [*yarn.submit("cluster"), STREAM, "hdfs:///retail", "--state", "hdfs:///rps/retail", "--available-now"]
    yarn.dfs("-mkdir", "/retail")
    yarn.dfs("-put", *days[:6], "/retail")
    with running([*job, *INVOICES, "--max-files-per-trigger", 1], tmp_path / "log", **yarn.variables) as first:
        first.wait_until(lambda: "batch 0:" in yarn.driver_logs())
        (driver,) = yarn.drivers()
        os.kill(driver, signal.SIGKILL)
        assert "batch 5:" not in yarn.driver_logs()
        assert (first.status(), yarn.attempts(first.output)) == (0, 2), first.output[-4000:]
    assert stored_summary(yarn, "hdfs:///rps/retail", tmp_path)["batches"] == 6

    yarn.dfs("-put", *days[6:], "/retail")
    run([*job, "--output", "hdfs:///rps/patterns.jsonl"], tmp_path / "log", **yarn.variables)
    stored = stored_summary(yarn, f"{yarn.hdfs}/rps/retail", tmp_path)
    bounded = rps.ok("sample", *days, *INVOICES).summary
    assert (stored["batches"], stored["rows"]) == (7, bounded["rows"])
    assert stored["log_total"] == pytest.approx(bounded["log_total"], abs=1e-9)
    assert '"items"' in yarn.dfs("-head", "/rps/patterns.jsonl")
    assert [path.name for path in yarn.home.glob("compiled/**/*.nbi")] == []


def test_in_client_mode_sessions_stay_open_on_hdfs(yarn, data, write, tmp_path):
    lines, totals = sepsis_in_time_order(data)
    yarn.dfs("-mkdir", "/sepsis")
    for number, part in enumerate((lines[:7000], lines[7000:])):
        yarn.dfs("-put", write(f"{number}.csv", part.to_csv(index=False)), "/sepsis")
    job = [STREAM, f"{yarn.hdfs}/sepsis", "--state", "hdfs:///rps/sepsis", "--available-now", *SEPSIS]
    run([*yarn.submit("client"), *job, "--max-files-per-trigger", 1], tmp_path / "log", **yarn.variables)
    stored = stored_summary(yarn, "hdfs:///rps/sepsis", tmp_path)
    assert (stored["rows"], stored["late_rows"], stored["log_total"]) == totals


def order_of(number, product):
    noon = datetime(2024, 3, 25, 12, tzinfo=UTC)
    lines = {"product_id": ["tea", product], "quantity": [2, 1], "price": [1.5, 4.0]}
    return pa.table({"order_id": [number] * 2, **lines, "ordered_at": [noon] * 2})


def test_the_nightly_job_follows_a_delta_table_on_s3(yarn, rps, tmp_path, monkeypatch):
    with mock_s3(tmp_path / "moto.log") as s3:
        for name, value in s3.variables.items():
            monkeypatch.setenv(name, value)
        lines, patterns = DeltaFolder(s3, "order_lines"), DeltaFolder(s3, "order_patterns")
        job = [*yarn.submit("cluster"), "--files", ROOT / "conf" / "nightly-lake.toml"]
        # The nodes are this machine, which spares them a copy of the connectors.
        job += ["--jars", ",".join(f"local:{jar}" for jar in jars("delta", "s3").split(","))]
        job += [f"--conf=spark.hadoop.{name}={value}" for name, value in s3.settings.items()]
        job += ["--conf", "spark.databricks.delta.snapshotPartitions=1"]
        # With no metastore here, the tables are given as folders.
        job += [STREAM, lines.uri, "--config", "nightly-lake.toml", "-o", patterns.uri, "--output-format", "delta"]
        job += ["--changes", "s3a://lake/order_changes.jsonl"]
        for number, product in enumerate(["milk", "jam"]):
            lines.append(order_of(number, product))
            run(job, tmp_path / "log", **yarn.variables)
        written = patterns.rows()
        asked = rps.ok("top", "s3a://lake/rps/order-patterns", "--min-norm", 2).patterns
    expected = {("milk", "tea"): pytest.approx(7), ("jam", "tea"): pytest.approx(7)}
    assert {tuple(row["items"]): row["estimate"] for row in written} == expected
    assert {(row["rank"], f"{row['as_of']:%F}") for row in written} == {(1, "2024-03-25"), (2, "2024-03-25")}
    assert {tuple(row["items"]): row["estimate"] for row in asked} == expected


def test_a_refusal_reaches_the_submitter_and_is_not_tried_again(yarn, tmp_path):
    job = [*yarn.submit("cluster"), STREAM, "hdfs:///in", "--state", "state", "--available-now"]
    with running(job, tmp_path / "log", **yarn.variables) as refused:
        assert (refused.status(), yarn.attempts(refused.output)) == (1, 1)
        assert "rps_spark refused (status 2): --state state would be written in the driver's" in refused.output


def test_a_failure_reaches_the_submitter_as_one(yarn, tmp_path):
    state = f"hdfs://127.0.0.1:{free_port()}/state"
    job = [*yarn.submit("cluster"), "--conf", "spark.yarn.maxAppAttempts=1", STREAM, "hdfs:///in", "--state", state]
    with running(job, tmp_path / "log", **yarn.variables) as failed:
        assert failed.status() == 1
        assert f"rps_spark failed (status 1): {state}/lease.json cannot be reached" in failed.output


def test_every_command_opens_hdfs_with_only_the_pip_packages_and_java(yarn, write, tmp_path):
    write("local.txt", "yes a b\nno b c\n" * 20)
    yarn.dfs("-mkdir", "/all")
    yarn.dfs("-put", tmp_path / "local.txt", "/all/in.txt")
    yarn.dfs("-chmod", "777", "/all")
    without_spark = [
        "sample local.txt --labeled --state hdfs:///all/state --output hdfs:///all/patterns.parquet",
        "show hdfs:///all/state",
        "show hdfs:///all/patterns.parquet",
        "top hdfs:///all/state",
        "rules hdfs:///all/state",
        "compare hdfs:///all/state --value yes",
        "outliers hdfs:///all/state local.txt --output hdfs:///all/scores.csv",
        "support hdfs:///all/state local.txt --labeled",
        "report hdfs:///all/state --output hdfs:///all/report.html",
        "generate --rows 5 --output hdfs:///all/shop.txt",
    ]
    on_spark = ["top hdfs:///all/in.txt --labeled", "classify hdfs:///all/in.txt --batch-size 20 --max-norm 1"]
    program = f"""
from rps_spark import PatternSampler
from rps_spark.cli import main
from rps_spark.spark.private import has_context
assert [main(line.split()) for line in {without_spark}] == [0] * {len(without_spark)}
PatternSampler.load("hdfs:///all/state").save("hdfs:///all/later")
assert not has_context() and main(["show", "hdfs:///nothing"]) == 2
assert main(["sample", "local.txt", "--state", "hdfs:///closed"]) == 2
assert [main(line.split()) for line in {on_spark}] == [0, 0]
assert main(["sample", "hdfs:///all/in.txt", "--output", "{yarn.hdfs}/all/in.txt"]) == 2
"""
    # Not as the superuser, to whom HDFS answers differently.
    settings = {"HADOOP_CONF_DIR": yarn.home / "conf", "HADOOP_USER_NAME": "analyst"}
    assert "is closed to this user" in run([sys.executable, "-c", program], tmp_path / "log", **settings)
    assert stored_summary(yarn, "hdfs:///all/later", tmp_path)["log_total"] == pytest.approx(math.log(120))
    with running([*RPS, "show", "hdfs:///all/state"], tmp_path / "log", HADOOP_CONF_DIR=tmp_path) as unconfigured:
        assert (unconfigured.status(), "set HADOOP_CONF_DIR" in unconfigured.output) == (2, True)
