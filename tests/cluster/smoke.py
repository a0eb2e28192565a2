"""Every way into Spark once, on whichever pyspark is first on the path."""

import json
import math
from pathlib import Path

from rps_spark import sample_dataframe, with_weights
from rps_spark.cli import main
from rps_spark.spark.session import open_session
from rps_spark.spark.sources import files as file_sources


def total(*arguments):
    assert main([*arguments, "--summary", "out.json"]) == 0
    return round(math.exp(json.loads(Path("out.json").read_text())["log_total"]), 9)


def smoke(spark):
    Path("in").mkdir()
    Path("in/0.txt").write_bytes(b"a b\n\xff\nc\n")
    Path("long.csv").write_text("order,item\n1,a\n2,a\n1,b\n")
    frame = spark.createDataFrame([([1, 2],), ([3],)], "items array<long>")
    frame.write.parquet(str(Path("table").absolute()))

    assert main(["sample", "in", "--engine", "spark"]) == 2
    assert (
        total("sample", "in", "--engine", "spark", "--on-bad-row", "skip", "--batch-size", "2", "--half-life", "1")
        == 2.5
    )
    assert total("sample", "long.csv", "--engine", "spark", "--group-by", "order", "--item-col", "item") == 4
    assert total("sample", "table", "--engine", "spark") == 4
    stream = ("stream", "in", "--state", "state", "--available-now", "--on-bad-row", "skip")
    assert total(*stream) == 4
    Path("in/1.txt").write_text("d\n")
    assert total(*stream) == 5
    file_sources.WHOLE_BYTES = 0
    assert (
        total("sample", "in", "--engine", "spark", "--on-bad-row", "skip", "--batch-size", "9", "--damping", "1") == 5
    )
    assert total("sample", "table", "--engine", "spark") == 4
    assert len(sample_dataframe(frame).patterns()) == 4
    assert sorted(round(math.exp(row.log_weight)) for row in with_weights(frame).collect()) == [1, 3]


if __name__ == "__main__":
    with open_session("local[2]", None, {}, None) as session:
        smoke(session)
        print("passed on", session.version)
