import json
import math
import time
from pathlib import Path

import pytest
from py4j.java_gateway import JavaMember
from py4j.protocol import STATIC_PREFIX
from pyspark.sql import functions as F

from tests import oracle
from tests.cluster.processes import free_port, jars, run, running
from tests.examples import SEPSIS, sepsis_in_time_order

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    home, port, controller = tmp_path_factory.mktemp("kafka"), free_port(), free_port()
    settings = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "log.dirs": home / "logs",
        "num.partitions": 2,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
    }
    (home / "server.properties").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    java = ["java", "-Xmx512m", "-cp", jars("broker").replace(",", ":")]
    run(
        [*java, "kafka.tools.StorageTool", "format", "-t", "cnBzLXNwYXJrLXRlc3RzAA", "-c", "server.properties"],
        home / "format.log",
    )
    with running([*java, "kafka.Kafka", "server.properties"], home / "broker.log") as server:
        server.wait_for_port(port)
        yield f"127.0.0.1:{port}"


@pytest.fixture
def send(spark, broker):
    def send_values(topic, *values):
        frame = spark.createDataFrame([(b"key", value) for value in values], "key binary, value binary").coalesce(1)
        frame.write.format("kafka").options(topic=topic, **{"kafka.bootstrap.servers": broker}).save()
        return f"kafka://{broker}/{topic}"

    return send_values


def test_text_values_are_damped_by_the_records_own_times(rps, spark, broker, send):
    topic = send("text", b"a b\n", b"a", None)
    command = ("stream", topic, "--state", "state", "--available-now", "--time-col", "timestamp", "--half-life", "2s")
    assert rps.ok(*command).summary["rows"] == 2
    time.sleep(1)
    send("text", b"a b c")
    summary = rps.ok(*command).summary

    records = spark.read.format("kafka").options(subscribe="text", **{"kafka.bootstrap.servers": broker}).load()
    rows = records.dropna(subset="value").select("value", F.col("timestamp").cast("double")).collect()
    latest = max(stamp for _, stamp in rows)
    total = sum((2 ** len(value.split()) - 1) * 0.5 ** ((latest - stamp) / 2) for value, stamp in rows)
    assert (summary["rows"], summary["log_total"]) == (3, pytest.approx(math.log(total), abs=1e-6))
    assert summary["latest_time"] == pytest.approx(latest, abs=1e-3)


def test_a_bad_json_value_is_named_by_its_offset_and_can_be_skipped(rps, send):
    topic = send("json", b'{\n "items": [1, 2]\n}', b'{"items": [1]}', b"\xff{", b'{"items": [3]}')
    command = ("stream", topic, "--state", "state", "--available-now", "--format", "jsonl", "--time-col", "timestamp")
    assert "offset 2" in rps.refused(*command)
    summary = rps.ok(*command, "--on-bad-row", "skip").summary
    assert (summary["rows"], summary["bad_rows"], summary["log_total"]) == (3, 1, pytest.approx(math.log(5)))
    (kept,) = map(json.loads, Path("state/rejected/000000000000.jsonl").read_text().splitlines())
    assert kept["source"].startswith("topic json, partition")


def test_a_topic_can_be_sampled_once(rps, send):
    assert rps.ok("sample", send("once", b'{"sequence": [["a"], ["b"]]}')).summary["log_total"] == pytest.approx(
        math.log(3)
    )


def test_an_aborted_transaction_is_not_counted(rps, spark, broker):
    java = spark._jvm
    kafka = java.Thread.currentThread().getContextClassLoader()
    settings = java.java.util.Properties()
    serializer = "org.apache.kafka.common.serialization.StringSerializer"
    for name, value in {"bootstrap.servers": broker, "transactional.id": "tests"}.items():
        settings.put(name, value)
    for name in ("key.serializer", "value.serializer"):
        settings.put(name, kafka.loadClass(serializer))
    producers = java.org.apache.kafka.clients.producer
    producer = producers.KafkaProducer(settings)
    producer.initTransactions()
    for value, end in (("aborted", producer.abortTransaction), ("committed", producer.commitTransaction)):
        producer.beginTransaction()
        for _ in range(10):
            producer.send(producers.ProducerRecord("orders", "key", value))
        producer.flush()
        end()
    producer.close()
    topic = f"kafka://{broker}/orders"
    for run_once in (rps.ok("sample", topic), rps.ok("stream", topic, "--state", "state", "--available-now")):
        assert (run_once.summary["rows"], [row["items"] for row in run_once.patterns]) == (10, [["committed"]])


def test_tombstones_are_no_rows_and_no_time_step(rps, send):
    command = (
        "stream",
        send("compacted", *[None] * 250, b"a b"),
        "--state",
        "state",
        "--available-now",
        "--damping",
        1,
    )
    first = rps.ok(*command).summary
    send("compacted", None)
    assert (first["rows"], rps.ok(*command).summary) == (1, first)


def test_the_sepsis_log_has_the_sessions_of_a_bounded_run(rps, data, send):
    lines, totals = sepsis_in_time_order(data)
    for part in (lines[:5000], lines[5000:11_000], lines[11_000:]):
        topic = send("sepsis", *part.to_json(orient="records", lines=True).encode().splitlines())
        summary = rps.ok("stream", topic, "--state", "state", "--available-now", *SEPSIS).summary
    assert (summary["rows"], summary["late_rows"], summary["log_total"]) == totals


def test_the_job_file_for_clicks_has_sessions_a_window_and_a_gap(rps, send):
    def clicks(user, day, pages):
        return [
            json.dumps({"user": user, "page": page, "at": f"2024-03-{day:02d}T10:{minute:02d}:00Z"}).encode()
            for minute, page in enumerate(pages)
        ]

    visit, job = clicks("ann", 20, "abcd"), Path(__file__).parents[2] / "conf/clicks.toml"
    for values in (
        [*clicks("old", 1, "xy"), *visit[:2]],
        [*visit[2:], *clicks("bob", 2, "z"), *clicks("end", 21, "e")],
    ):
        outcome = rps.ok("stream", send("clicks", *values), "--config", job, "--available-now")
    # Bob's click comes a run late, and touches no other. His session and the old one lie before the window.
    assert (outcome.summary["rows"], outcome.summary["late_rows"]) == (3, 0)
    truth = oracle.gapped_patterns_of([[page] for page in "abcd"], max_gap=1)
    assert oracle.follows(oracle.counts_of(outcome.patterns), {pattern: 1 for pattern in truth if len(pattern) > 1})


def test_messages_that_expired_unread_are_refused_with_the_way_to_go_on(rps, spark, broker, send):
    command = ("stream", send("short", b"a"), "--state", "state", "--available-now")
    rps.ok(*command)
    send("short", b"lost", b"b")
    java = spark._jvm
    settings = java.java.util.Properties()
    settings.put("bootstrap.servers", broker)
    admin = java.org.apache.kafka.clients.admin
    records = spark.read.format("kafka").options(subscribe="short", **{"kafka.bootstrap.servers": broker}).load()
    # The class also has an instance method of this name, and py4j goes by whichever the JVM happens to list first.
    records_to_delete = STATIC_PREFIX + "org.apache.kafka.clients.admin.RecordsToDelete"
    before_offset = JavaMember("beforeOffset", None, records_to_delete, java._gateway_client)
    expired = java.java.util.HashMap()
    expired.put(java.org.apache.kafka.common.TopicPartition("short", records.first().partition), before_offset(2))
    client = admin.AdminClient.create(settings)
    client.deleteRecords(expired).all().get()
    client.close()
    assert "failOnDataLoss=false" in rps.refused(*command)
    outcome = rps.ok(*command, "--source-option", "failOnDataLoss=false")
    assert (outcome.summary["rows"], "passed over" in outcome.err) == (2, True)


def test_a_topic_is_never_rebuilt_so_a_long_table_needs_a_gap(rps, spark):
    command = ("stream", "kafka://127.0.0.1:1/lines", "--format", "jsonl", "--state", "state", "--available-now")
    assert "Add --time-col and --session-gap" in rps.refused(*command, "--group-by", "id", "--item-col", "item")
    assert "can be read again" in rps.refused(*command, "--rebuild")
