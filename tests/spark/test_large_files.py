"""Each way of reading a large file, on small ones. tests/cluster/test_gigabytes.py has the real sizes."""

import codecs
import gzip
import io
import json
import lzma
import uuid
import zipfile
from pathlib import Path

import pyarrow as pa
import pytest

from rps_spark.reading.files.listing import list_files
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.sources.files import FileReader
from tests.examples import parquet

pytestmark = pytest.mark.slow

SMALL_SPLITS = ("--conf", "spark.sql.files.maxPartitionBytes=100k")
LONG = ("--group-by", "order", "--item-col", "sku")
LINES = "".join(f"é{row % 5} {row % 7} x{row % 3}\n" for row in range(30_000))


@pytest.fixture(autouse=True)
def every_file_is_large(spark, split_every_file):
    split_every_file()


def agree(rps, *arguments):
    """Check that Spark finds the rows and the items of the in-process engine, and return its outcome."""
    local, on_spark = (
        rps.ok("top", *arguments, "-n", 100, *engine) for engine in ((), ("--engine", "spark", *SMALL_SPLITS))
    )
    assert on_spark.summary["rows"] == local.summary["rows"] > 0
    assert sorted(on_spark.patterns, key=str) == sorted(local.patterns, key=str)
    return on_spark


def layout_of(spark, path, **schema):
    (scan,) = FileReader(spark, InputSchema.of(**schema), {}, False).source(list_files([str(path)])).scans
    return scan.layout


def zipped(text):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        archive.writestr("rows.txt", text)
    return sink.getvalue()


def test_files_that_cannot_be_split_arrive_byte_for_byte(rps, write):
    files = {
        "wide.TXT": LINES.encode("utf-16"),
        "no-suffix": LINES.encode("utf-16"),
        "a: #1.xz": lzma.compress(LINES.encode()),
        "b.zip": zipped(LINES),
        "not-gzip.gz": LINES.encode(),
        "marked.txt": codecs.BOM_UTF8 + LINES.encode().rstrip(),
        "marked-too.txt": codecs.BOM_UTF8 + LINES.encode(),
        "old-mac.txt": LINES.replace("\n", "\r").encode(),
    }
    for name, content in files.items():
        write(f"in/{name}", content)
    options = ("--format", "itemsets", "--skip-lines", 1, "--encoding", "cp1252")
    assert agree(rps, "in", *options, "--max-norm", 1).summary["rows"] == 29_999 * len(files)


def test_a_json_array_on_one_line_is_cut_between_its_records(rps, spark, write):
    path = write("in.json", "[\n" + json.dumps([{"items": [row % 3, 9]} for row in range(20_000)])[1:])
    assert layout_of(spark, path, format="jsonl").pipe.separator == "}"
    agree(rps, path)


def test_a_piece_that_is_too_long_refuses_its_file_by_name(rps, arrive, monkeypatch):
    monkeypatch.setattr("rps_spark.spark.sources.pipes.MAX_LINE_BYTES", 1000)
    path = arrive(("a\n" + "b " * 1000 + "\nc\n").encode("utf-16"))
    assert f"{path.name} cannot be split" in rps.refused("sample", "in", "--engine", "spark")
    summary = rps.ok("stream", "in", "--state", "state", "--available-now", "--on-bad-row", "skip").summary
    assert (summary["rows"], summary["bad_rows"]) == (0, 1)


def orders(first, count, sku):
    return "".join(f'{row // 3},"{sku(row)}"\r\n' for row in range(first, first + count))


def test_a_csv_file_is_split_unless_its_head_has_a_line_break_in_a_cell(spark, write):
    shape = {"format": "csv", "group_by": "order", "item_col": "sku"}
    plain = "order,sku\n" + orders(0, 9, lambda row: "a, b")
    assert layout_of(spark, write("plain.csv", plain), **shape).kind == "lines"
    assert layout_of(spark, write("broken.csv", plain + '4,"a\nb"\n'), **shape).pipe
    assert layout_of(spark, write("plain.csv.gz", gzip.compress(plain.encode())), **shape).pipe


@pytest.mark.parametrize(("broken_rows", "is_read_again"), [(1, False), (3000, True)])
def test_line_breaks_in_cells_past_the_head_are_read_rightly(rps, write, broken_rows, is_read_again):
    # The lines within such a cell would pass for rows.
    cell = "a\r\n" + "7,b\r\n" * 20 + "8,c"
    text = orders(0, 30_000, lambda row: f"sku {row % 5}") + orders(30_000, broken_rows, lambda row: cell)
    path = write("in.csv", "order,sku\r\n" + text + orders(40_000, 10, str))
    assert ("in one task" in agree(rps, path, *LONG, "--on-bad-row", "skip").err) == is_read_again


def test_results_for_each_row_wait_until_the_splits_are_known_to_hold(rps, write):
    cell = "a\n" * 50 + "b"
    path = write("in.csv", "order,sku\n" + orders(0, 30_000, lambda row: "x") + orders(0, 3000, lambda row: cell))
    rps.ok("sample", path, "--columns", "sku", "--state", "state")
    assert rps("outliers", "state", path, "--engine", "spark", *SMALL_SPLITS, "-o", "scores.jsonl").status == 0
    assert len(Path("scores.jsonl").read_text().splitlines()) == 33_000


def test_types_that_spark_lacks_are_split_and_mean_the_same(rps, spark, write):
    ticks = pa.array([1_700_000_000_000_000_000 + step for step in (1, 2, 2, 3)])
    columns = {
        "order": pa.array([uuid.UUID(int=row // 3).bytes for row in range(4)], pa.uuid()),
        "sku": pa.array([2**63 - 1, 1, 2, 1], pa.uint64()),
        "meta": pa.StructArray.from_arrays([ticks.cast(pa.timestamp("ns", "UTC"))], ["at"]),
        "clock": pa.array([3, 2, 1, 0], pa.time64("ns")),
        "items": pa.array([[2**32 - 1, 1], [1], [], None], pa.list_(pa.uint32())),
        "small": pa.array([255, 0, 255, 1], pa.uint8()),
    }
    path = write("in.parquet", parquet(columns))
    layout = layout_of(spark, path, format="parquet", group_by="order", item_col="sku", order_col="meta.at")
    assert (layout.kind, set(layout.own_types)) == ("columns", {"order", "sku", "meta.at"})
    agree(rps, path, *LONG, "--order-col", "meta.at")
    agree(rps, path, "--group-by", "order", "--item-col", "small", "--order-col", "clock")
    agree(rps, path)


def test_a_row_group_that_would_not_fit_is_piped(rps, spark, write, monkeypatch):
    path = write("in.parquet", parquet({"items": [[1, 2], [2]] * 10, "unused": [str(row) * 999 for row in range(20)]}))
    for heap, is_piped in ((1000, False), (100, True)):
        monkeypatch.setattr("rps_spark.spark.sources.files.heap_per_task", lambda _, heap=heap: heap)
        assert bool(layout_of(spark, path, format="parquet").pipe) == is_piped
    agree(rps, path)
