"""Synthetic files of a gigabyte, under spark-submit's default heap of the same size."""

import json
import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.cluster.processes import SPARK_HOME, run

pytestmark = pytest.mark.cluster
GIGABYTE = 10**9
NOTE = "lorem, ipsum " * 40
PROGRAM = """
import sys
from rps_spark.cli import main
from rps_spark.spark.session import open_session
with open_session(None, None, {}, None) as spark:
    assert spark._jvm.Runtime.getRuntime().maxMemory() <= 1 << 30
    assert main(["sample", "in", "--engine", "spark", "--summary", "bounded.json", *sys.argv[1:]]) == 0
    assert main(["stream", "in", "--state", "state", "--available-now", "--summary", "stream.json", *sys.argv[1:]]) == 0
"""


def repeated(path, header, line):
    """Write one row of two items over and over, and return how often."""
    block = line.encode() * 10_000
    count = GIGABYTE // len(block) + 1
    with path.open("wb") as file:
        file.write(header.encode())
        file.writelines([block] * count)
    return 10_000 * count


def quoted_csv(folder):
    return repeated(folder / "0.csv", "a,b,note\n", f'"x, 1","y","{NOTE}""end"""\n'), ["--columns", "a,b"]


def csv_with_line_breaks(folder):
    return repeated(folder / "0.csv", "a,b,note\r\n", f'"x\n1","y","{NOTE}\n1,2,3\nend"\r\n'), ["--columns", "a,b"]


def json_lines(folder):
    return repeated(folder / "0.jsonl", "", json.dumps({"items": ["x", "y"], "note": NOTE}) + "\n"), []


def wide_parquet(folder):
    """In one row group, with times in nanoseconds."""
    rows = 500_000
    noise = pa.array(np.random.default_rng(1).random(rows))
    columns = {"items": pa.array([[1, 2]] * rows), "at": pa.array(np.arange(rows), pa.timestamp("ns"))}
    columns |= {f"c{number}": noise for number in range(GIGABYTE // noise.nbytes)}
    pyarrow.parquet.write_table(pa.table(columns), folder / "0.parquet", compression="none", use_dictionary=False)
    return rows, ["--time-col", "at"]


@pytest.mark.parametrize("make", [quoted_csv, csv_with_line_breaks, json_lines, wide_parquet])
def test_a_gigabyte_is_read_bounded_and_as_a_stream(make, write, tmp_path):
    (tmp_path / "in").mkdir()
    rows, options = make(tmp_path / "in")
    (file,) = (tmp_path / "in").iterdir()
    submit = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]", "--conf", "spark.ui.enabled=false"]
    try:
        assert file.stat().st_size >= GIGABYTE
        run([*submit, write("job.py", PROGRAM), *options], tmp_path / "log", JDK_JAVA_OPTIONS=None)
    finally:
        file.unlink()
    for name in ("bounded.json", "stream.json"):
        summary = json.loads((tmp_path / name).read_text())
        assert (summary["rows"], summary["log_total"]) == (rows, pytest.approx(math.log(3 * rows)))
