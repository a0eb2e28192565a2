"""A Delta table on the mock of S3, written and read with no Spark."""

import json

import pyarrow as pa
import pyarrow.parquet
from pyspark.sql.pandas.types import from_arrow_schema

from tests.examples import parquet


class DeltaFolder:
    def __init__(self, s3, folder):
        self.client = s3.client
        self.folder = folder
        self.uri = f"s3a://lake/{folder}"

    def append(self, table):
        version = len(self._commits())
        name = f"part-{version}.parquet"
        data = parquet(table)
        added = {"path": name, "size": len(data), "partitionValues": {}, "modificationTime": 0, "dataChange": True}
        actions = [{"add": added}] if version else [*_first_actions(table.schema), {"add": added}]
        commit = "".join(json.dumps(action) + "\n" for action in actions)
        self.client.put_object(Bucket="lake", Key=f"{self.folder}/{name}", Body=data)
        self.client.put_object(Bucket="lake", Key=f"{self.folder}/_delta_log/{version:020d}.json", Body=commit)

    def rows(self):
        actions = [json.loads(line) for commit in self._commits() for line in self._get(commit).splitlines()]
        added = {action["add"]["path"] for action in actions if "add" in action}
        removed = {action["remove"]["path"] for action in actions if "remove" in action}
        files = [pa.BufferReader(self._get(f"{self.folder}/{name}")) for name in added - removed]
        return [row for file in files for row in pyarrow.parquet.read_table(file).to_pylist()]

    def _commits(self):
        listing = self.client.list_objects_v2(Bucket="lake", Prefix=f"{self.folder}/_delta_log/")
        return [entry["Key"] for entry in listing.get("Contents", []) if entry["Key"].endswith(".json")]

    def _get(self, key):
        return self.client.get_object(Bucket="lake", Key=key)["Body"].read()


def _first_actions(schema):
    metadata = {
        "id": "orders",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": from_arrow_schema(schema).json(),
        "partitionColumns": [],
        "configuration": {},
    }
    return [{"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}, {"metaData": metadata}]
