"""After any run, a state has the law of a fresh run over its Delta or Iceberg table as that then stands."""

import os
from itertools import count
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from tests import histories
from tests.cluster.test_lake_tables import expire

pytestmark = pytest.mark.cluster
SEEDS = int(os.environ.get("RPS_HISTORIES", "1"))
COLUMNS = "line INT, id INT, store INT, item STRING, qty INT, at TIMESTAMP, day DATE"
_MERGE_ON_READ = ", ".join(f"'write.{verb}.mode' = 'merge-on-read'" for verb in ("delete", "update", "merge"))
TABLES = {
    "delta": ("delta", "'delta.columnMapping.mode' = 'name', 'delta.checkpointInterval' = '3'"),
    "deletion vectors": ("delta", "'delta.enableDeletionVectors' = 'true', 'delta.checkpointPolicy' = 'v2'"),
    "iceberg": ("iceberg", "'format-version' = '2'"),
    "position deletes": ("iceberg", _MERGE_ON_READ),
}
_NUMBERS = count()


class TableLake:
    kinds = ("delete", "update", "merge", "overwrite")

    def __init__(self, spark, kind):
        self.spark = spark
        self.provider, properties = TABLES[kind]
        self.name = f"{'ice.' * (self.provider == 'iceberg')}lines{next(_NUMBERS)}"
        self.location = f"table:{self.name}"
        layout = f"USING {self.provider} PARTITIONED BY (day) TBLPROPERTIES ({properties})"
        spark.sql(f"CREATE TABLE {self.name} ({COLUMNS}) {layout}")

    def _values(self, lines):
        cells = "({line}, {id}, {store}, '{item}', {qty}, TIMESTAMP '{at}', DATE '{at:%F}')"
        rows = (cells.format(**line) for line in lines)
        return f"SELECT * FROM VALUES {', '.join(rows)} AS new(line, id, store, item, qty, at, day)"

    def append(self, lines):
        self.spark.sql(f"INSERT INTO {self.name} {self._values(lines)}")

    def change(self, kind, removed, added):
        numbers = ", ".join(str(line["line"]) for line in removed)
        if kind == "delete":
            self.spark.sql(f"DELETE FROM {self.name} WHERE line IN ({numbers})")
        elif kind == "update":
            (line,) = added
            cells = f"qty = {line['qty']}, at = TIMESTAMP '{line['at']}', day = DATE '{line['at'].date()}'"
            self.spark.sql(f"UPDATE {self.name} SET {cells} WHERE line = {numbers}")
        elif kind == "merge":
            self.spark.sql(
                f"MERGE INTO {self.name} old USING ({self._values(added)}) new ON old.line = new.line "
                "WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *"
            )
        else:
            self.spark.sql(self._values(added)).writeTo(self.name).overwritePartitions()

    def compact(self):
        if self.provider == "delta":
            self.spark.sql(f"OPTIMIZE {self.name}")
        else:
            options = "map('rewrite-all', 'true')"
            self.spark.sql(f"CALL ice.system.rewrite_data_files(table => '{self.name}', options => {options})")

    def vacuum(self):
        if self.provider == "iceberg":
            expire(self.spark, self.name)
            return
        # What VACUUM does, which takes half a minute to list a few files.
        folder = Path(urlparse(self.spark.sql(f"DESCRIBE DETAIL {self.name}").first().location).path)
        live = {Path(unquote(urlparse(name).path)) for name in self.spark.table(self.name).inputFiles()}
        for path in set(folder.rglob("part-*.parquet")) - live:
            path.unlink()


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("kind", TABLES)
def test_a_state_follows_a_random_history_of_a_table(rps, spark, monkeypatch, kind, seed):
    number = list(TABLES).index(kind) + seed
    law = list(histories.LAWS.values())[number % len(histories.LAWS)]
    histories.follow(rps, monkeypatch, TableLake(spark, kind), law, 10 * seed + number, runs=4)


@pytest.mark.parametrize("kind", TABLES)
def test_a_delete_reads_only_its_own_day(rps, spark, kind):
    lake = TableLake(spark, kind)
    lines = "id, id, 0, 'tea', 1, timestamp_seconds(1709294400 + id DIV 2 * 86400), DATE '2024-03-01' + int(id DIV 2)"
    spark.sql(f"INSERT INTO {lake.name} SELECT {lines} FROM range(10)")
    command = ("stream", lake.location, "--state", "state", "--available-now", *histories.SHAPE, "--period", "1d")
    first = rps.ok(*command).summary
    others = spark.sql(f"SELECT input_file_name() FROM {lake.name} WHERE day != '2024-03-03'").collect()
    spark.sql(f"DELETE FROM {lake.name} WHERE line = 4 AND day = '2024-03-03'")
    for name in {row[0] for row in others}:
        Path(unquote(urlparse(name).path)).unlink()
    summary = rps.ok(*command).summary
    assert (first["rows"], summary["rows"], summary["rebuilt_periods"]) == (10, 9, 1)
    assert None is not summary["source_version"] != first["source_version"]


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_a_batch_that_joins_a_group_loses_none_of_its_other_lines(rps, spark, kind):
    histories.join_a_group_among_other_lines(rps, TableLake(spark, kind))
