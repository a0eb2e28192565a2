"""What cannot pass a condition is not read. The files and row groups that must stay unread are damaged here."""

import datetime
import math
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest

from rps_spark import sample_dataframe
from tests.examples import parquet

ONE_DAY = "day = '2024-03-02'"
CONTENTS = {"parquet": parquet({"items": [["a", "b"]]}), "csv": "items\na|b\n", "jsonl": '["a", "b"]\n', "txt": "a b\n"}


@pytest.mark.parametrize("suffix", CONTENTS)
def test_one_day_of_a_table_opens_only_that_days_files(rps, write, engine, suffix):
    for day in ("2024-03-01", "2024-03-03", "__HIVE_DEFAULT_PARTITION__"):
        write(f"in/day={day}/part.{suffix}", b"PAR1\xff\0 damaged")
    write(f"in/day=2024-03-02/part.{suffix}", CONTENTS[suffix])
    summary = rps.ok("sample", "in", "--where", ONE_DAY, *engine).summary
    assert (summary["rows"], summary["filtered_rows"]) == (1, 0)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("shop > 9", 2),
        ("shop > 9 AND qty = 1", 1),
        ("shop > 9 OR qty = 1", 4),
        ("NOT (shop = 9 AND qty = 1)", 4),
        ("shop IS NULL", 2),
        ("shop + qty = 11", 2),
        ("shop = 99", 0),
    ],
)
def test_folders_and_cells_decide_together(rps, write, condition, rows):
    for shop in (9, 10, "__HIVE_DEFAULT_PARTITION__"):
        write(f"in/shop={shop}/part.csv", "items,qty\na|b,1\na|b,2\n")
    assert rps.ok("sample", "in", "--where", condition).summary["rows"] == rows


def test_a_files_own_column_wins_over_its_folder(rps, write, engine):
    write("in/shop=1/part.csv", "items,shop\na|b,2\na|b,1\n")
    write("in/shop=2/part.csv", "items,shop\na|b,2\n")
    assert rps.ok("sample", "in", "--where", "shop = 2", *engine).summary["rows"] == 2


def test_a_stream_passes_over_other_days(rps, spark, write):
    command = ("stream", "in", "--state", "state", "--available-now")
    write("in/day=2024-03-01/0.parquet", b"damaged")
    write("in/day=2024-03-02/0.parquet", CONTENTS["parquet"])
    assert rps.ok(*command, "--where", ONE_DAY).summary["rows"] == 1
    write("in/day=2024-03-03/1.parquet", b"damaged")
    assert rps.ok(*command).summary["rows"] == 1
    write("in/day=2024-03-02/1.parquet", CONTENTS["parquet"])
    assert rps.ok(*command).summary["rows"] == 2


def with_damaged_groups(path, values, sound):
    """Write a row group for each value, and overwrite the items of all but the `sound` one."""
    table = pa.table({"items": [["a", "b"]] * len(values), "key": values})
    pa.parquet.write_table(table, path, row_group_size=1, use_dictionary=False)
    metadata = pa.parquet.read_metadata(path)
    data = bytearray(Path(path).read_bytes())
    for group in set(range(len(values))) - {sound}:
        items = metadata.row_group(group).column(0)
        start = items.data_page_offset
        data[start : start + items.total_compressed_size] = b"\xff" * items.total_compressed_size
    Path(path).write_bytes(data)


MOMENTS = [datetime.datetime(2024, 3, day, 12) for day in (1, 2, 3)]
THAT_DAY = "key >= '2024-03-02' AND key < '2024-03-03'"


@pytest.mark.parametrize("reader", ["ours", "spark's"])
@pytest.mark.parametrize(
    ("values", "condition"),
    [
        ([1, 2, None], "key IN (2, 5)"),
        (["DE", "FR", "IT"], "key = 'FR'"),
        ([0.5, None, 2.5], "key IS NULL"),
        (pa.array([moment.date() for moment in MOMENTS]), THAT_DAY),
        (pa.array(MOMENTS, pa.timestamp("us", "UTC")), THAT_DAY),
        ([{"shop": 1}, {"shop": 2}, {"shop": 3}], "key.shop = 2"),
    ],
    ids=["integers", "text", "nulls", "dates", "timestamps", "nested"],
)
def test_row_groups_are_passed_over(rps, spark, split_every_file, values, condition, reader):
    with_damaged_groups("in.parquet", values, sound=1)
    assert "in.parquet" in rps.refused("sample", "in.parquet")
    if reader == "spark's":
        split_every_file()
    engine = "local" if reader == "ours" else "spark"
    assert rps.ok("sample", "in.parquet", "--where", condition, "--engine", engine).summary["rows"] == 1


def test_times_in_nanoseconds_select_the_same_lines_for_sparks_reader(rps, spark, write, split_every_file):
    moments = pa.array(MOMENTS, pa.timestamp("ns"))
    with_damaged_groups("damaged.parquet", moments, sound=1)
    assert rps.ok("sample", "damaged.parquet", "--where", THAT_DAY).summary["rows"] == 1
    split_every_file()
    path = write("in.parquet", parquet({"items": [["a"], ["b"], ["c"]], "key": moments}))
    assert [row["items"] for row in rps.ok("top", path, "--where", THAT_DAY, "--engine", "spark").patterns] == [["b"]]


def test_a_row_group_whose_statistics_hide_a_nan_is_read(rps, write):
    path = write("in.parquet", parquet({"items": [["a"], ["b"]], "price": [1.0, math.nan]}))
    assert [row["items"] for row in rps.ok("top", path, "--where", "price > 5").patterns] == [["b"]]


def test_a_dataframe_hands_the_condition_to_its_source(spark, write, tmp_path):
    write("in/day=2024-03-02/0.parquet", CONTENTS["parquet"])
    write("in/day=2024-03-03/0.parquet", b"damaged")
    frame = spark.read.schema("items array<string>, day date").parquet(str(tmp_path / "in"))
    assert sample_dataframe(frame, where=ONE_DAY).summary()["rows"] == 1
