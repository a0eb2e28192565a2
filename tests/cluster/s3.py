"""A mock of S3 on loopback, with one bucket, `lake`."""

import os
import sys
from contextlib import contextmanager

import boto3

from tests.cluster.processes import free_port, running

SECRET = "not-a-real-secret-4711"


class MockS3:
    def __init__(self, server, endpoint):
        self._server = server
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=endpoint, aws_access_key_id="tester", aws_secret_access_key=SECRET
        )
        # With all of these set, no client looks for credentials or a region anywhere else.
        self.variables = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "tester",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
        }
        self.settings = {
            "fs.s3a.endpoint": endpoint,
            "fs.s3a.endpoint.region": "us-east-1",
            "fs.s3a.path.style.access": "true",
            "fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "fs.s3a.access.key": "tester",
            "fs.s3a.secret.key": SECRET,
            # Each test has a server of its own.
            "fs.s3a.impl.disable.cache": "true",
        }
        self.flags = [part for name, value in self.settings.items() for part in ("--conf", f"{name}={value}")]

    def listings(self):
        """How many LIST requests it has answered."""
        return self._server.output.count("list-type=2")


@contextmanager
def mock_s3(log):
    port = free_port()
    with running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], log) as server:
        server.wait_for_port(port)
        s3 = MockS3(server, f"http://127.0.0.1:{port}")
        s3.client.create_bucket(Bucket="lake")
        yield s3
