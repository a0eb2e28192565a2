import json
import math
from pathlib import Path

import pyarrow as pa
import pytest

from rps_spark.cluster.hadoop_client import HadoopClient
from rps_spark.cluster.hadoop_files import HadoopFileSystem
from rps_spark.reading.files.listing import list_files
from rps_spark.spark.session import open_session
from rps_spark.storage.arrow import ArrowFileSystem
from rps_spark.storage.folder import Folder
from tests.cluster.s3 import SECRET, mock_s3
from tests.examples import parquet

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("spark")]


@pytest.fixture
def s3_server(tmp_path, monkeypatch):
    with mock_s3(tmp_path / "moto.log") as server:
        for name, value in server.variables.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def lake(s3_server):
    """A client with an empty bucket, and Spark's settings for it."""
    return s3_server.client, s3_server.flags


def test_input_state_and_output_live_on_s3(rps, lake):
    s3, conf = lake
    command = [
        "stream",
        "s3a://lake/in",
        "--state",
        "s3a://lake/state",
        "--available-now",
        "--on-bad-row",
        "skip",
        *conf,
    ]
    for number, content in enumerate((b"a b\n", b"a\n\xff\n")):
        s3.put_object(Bucket="lake", Key=f"in/{number}.txt", Body=content)
        outcome = rps(*command, "--output", "s3a://lake/out/patterns.jsonl")
        assert (outcome.status, SECRET in outcome.err) == (0, False), outcome.err

    keys = [entry["Key"] for entry in s3.list_objects_v2(Bucket="lake")["Contents"]]
    stored = {key: s3.get_object(Bucket="lake", Key=key)["Body"].read() for key in keys}
    assert "state/rejected/000000000001.jsonl" in stored
    assert "state/lease.json" not in stored
    assert not any(SECRET.encode() in content for content in stored.values())
    shown = rps.ok("show", "s3a://lake/state")
    assert shown.patterns == [json.loads(line) for line in stored["out/patterns.jsonl"].splitlines()]
    assert (shown.summary["rows"], shown.summary["log_total"]) == (2, pytest.approx(math.log(4)))
    assert rps.ok("sample", "s3a://lake/in", "--on-bad-row", "skip", *conf).summary["rows"] == 2
    assert "s3a://lake/in/1.txt" in Path("out.rejected.jsonl").read_text()


def test_every_remote_file_is_checked_whole_or_split(rps, lake, split_every_file):
    s3, conf = lake
    for day in range(5):
        content = "sku,order\ntea,1\njam,1\n" if day == 3 else "order,sku\n1,tea\n1,jam\n"
        s3.put_object(Bucket="lake", Key=f"csv/day={day}/10:30 #1 100%.csv", Body=content)
        table = pa.table({"order": [1, 1], "sku": pa.array([1, 2], pa.int32() if day else pa.int64())})
        s3.put_object(Bucket="lake", Key=f"parquet/day={day}/p.parquet", Body=parquet(table))
    options = ("--group-by", "day,order", "--item-col", "sku", *conf)
    stream = rps.ok("stream", "s3a://lake/csv/day=*", "--state", "s3a://lake/job#2", "--available-now", *options)
    assert stream.summary == rps.ok("show", "s3a://lake/job#2").summary
    split_every_file()
    for run in (stream, *(rps.ok("sample", f"s3a://lake/{format}", *options) for format in ("csv", "parquet"))):
        assert (run.summary["rows"], len(run.patterns)) == (5, 3)
    s3.put_object(Bucket="lake", Key="parquet/day=9/p.parquet", Body=parquet({"order": [1], "item": [1]}))
    assert "day=9/p.parquet: there is no column 'sku'" in rps.refused("sample", "s3a://lake/parquet", *options)
    s3.put_object(Bucket="lake", Key="parquet/_delta_log/0.json", Body="{}")
    assert "lies in the Delta table" in rps.refused("sample", "s3a://lake/parquet/day=1", *options)
    listed = list_files(["s3a://lake/csv/*/*.csv"], lambda _: ArrowFileSystem("s3a://lake"))
    assert [file.open().read(3) for file in listed] == [b"ord", b"ord", b"ord", b"sku", b"ord"]


@pytest.mark.parametrize("location", ["s3a://lake/state", "file://{}/state"])
def test_hadoop_creates_a_snapshot_only_once(spark, lake, tmp_path, location):
    with open_session(None, None, dict(setting.split("=") for setting in lake[1][1::2]), None):
        folder = Folder(
            location.format(tmp_path), HadoopFileSystem(HadoopClient.of_session(spark), location.format(tmp_path))
        )
        folder.create("snapshots/0", b"first")
        with pytest.raises(FileExistsError):
            folder.create("snapshots/0", b"second")
        for content in (b"one", b"two"):
            folder.write("out", [content])
        assert (folder.read("snapshots/0"), folder.names("snapshots"), folder.read("out")) == (b"first", ["0"], b"two")


@pytest.mark.parametrize(
    ("key", "location"),
    [("in/{}.parquet", "in"), ("in/day={}/0.parquet", "in"), ("in/day={}/0.parquet", "in/*/*.parquet")],
)
def test_many_files_take_at_most_twice_the_listings_of_plain_spark(rps, spark, s3_server, key, location):
    for number in range(60):
        s3_server.client.put_object(Bucket="lake", Key=key.format(number), Body=parquet({"items": [[number]]}))
    with open_session(None, None, s3_server.settings, None):
        assert spark.read.parquet("s3a://lake/in").count() == 60
    by_spark = s3_server.listings()
    assert rps.ok("sample", f"s3a://lake/{location}", *s3_server.flags).summary["rows"] == 60
    assert s3_server.listings() - by_spark <= 2 * by_spark
