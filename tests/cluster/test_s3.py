import json
import math
import os
import sys
from pathlib import Path

import boto3
import pytest

from tests.cluster.processes import free_port, running

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("spark")]
SECRET = "not-a-real-secret-4711"


@pytest.fixture
def endpoint(tmp_path, monkeypatch):
    port = free_port()
    # With all of these set, no client looks for credentials or a region anywhere else.
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "tester",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], tmp_path / "moto.log") as server:
        server.wait_for_port(port)
        yield variables["AWS_ENDPOINT_URL"]


def test_input_state_and_output_live_on_s3(rps, endpoint):
    s3 = boto3.client("s3", endpoint_url=endpoint)
    s3.create_bucket(Bucket="lake")
    settings = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "tester",
        "secret.key": SECRET,
    }
    conf = [part for name, value in settings.items() for part in ("--conf", f"fs.s3a.{name}={value}")]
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
