"""What Spark has written, or reads in its own way, means the same on both engines."""

import datetime

import pyarrow as pa
import pyarrow.parquet
import pytest

from rps_spark import InputError, sample_dataframe, top_patterns
from rps_spark.reading.files.listing import list_files
from rps_spark.schema.input_schema import InputSchema
from rps_spark.spark.resources import with_settings
from rps_spark.spark.sources.files import FileReader
from tests.examples import parquet


@pytest.fixture
def rows_passing(rps, spark, split_every_file):
    """Gives how many rows of a file pass a condition: in process, and through Spark's own reader."""

    def count(path, where, *options):
        split_every_file()
        runs = (rps.ok("top", path, "--where", where, *options, "--engine", name) for name in ("local", "spark"))
        return [run.summary["rows"] for run in runs]

    return count


@pytest.mark.slow
def test_a_char_column_matches_without_its_padding(rps, spark, rows_passing, tmp_path):
    columns = "items ARRAY<INT>, code CHAR(5), ship STRUCT<note: VARCHAR(5), mode: CHAR(4)>"
    spark.sql(f"CREATE TABLE padded ({columns}) USING parquet LOCATION '{tmp_path}/t'")
    try:
        spark.sql("INSERT INTO padded VALUES (array(1), 'ab', ('x ', 'air')), (array(2), 'abc', ('x', 'sea'))")
        spark.table("padded").write.parquet(str(tmp_path / "copy"))
        for where in ("code = 'ab'", "code IN ('ab', 'z')", "code <= 'ab'", "ship.mode = 'air'", "ship.note = 'x'"):
            in_table = rps.ok("top", "table:padded", "--where", where).summary["rows"]
            assert [in_table, *rows_passing("copy", where)] == [1, 1, 1], where
        assert "Leave the spaces out" in rps.refused("top", "table:padded", "--where", "code = 'ab   '")
    finally:
        spark.sql("DROP TABLE padded")


def test_a_column_with_a_collation_is_not_compared_letter_by_letter(rps, spark, tmp_path):
    if spark.version.startswith("3."):
        pytest.skip("collations came with Spark 4.0")
    frame = spark.sql("SELECT array(1) AS items, 'DE' COLLATE UTF8_LCASE AS country")
    frame.write.parquet(str(tmp_path / "in"))
    with pytest.raises(InputError, match="'country' has the collation"):
        top_patterns(frame, where="country = 'de'")
    assert "'country' has the collation" in rps.refused("top", "in", "--by", "country")
    assert rps.ok("top", "in").summary["rows"] == 1


def test_a_nested_int96_is_an_instant(spark, rows_passing, tmp_path):
    noon = "TIMESTAMP '2024-03-01 12:00:00Z'"
    frame = spark.sql(
        f"SELECT map('a', {noon}) AS seen, array(1) AS items, named_struct('id', 1, 'at', {noon}) AS event"
    )
    with with_settings(spark, {"spark.sql.parquet.outputTimestampType": "INT96"}):
        frame.write.parquet(str(tmp_path / "in"))
    assert rows_passing("in", "event.at = '2024-03-01 21:00'", "--time-zone", "Asia/Tokyo") == [1, 1]


@pytest.mark.parametrize("where", ["at < '2024-03-01 12:00:00.0005'", "at != '2024-03-01 12:00:00.0005'", "x = 0"])
def test_spark_skips_no_row_group_that_passes(rows_passing, write, where):
    at = pa.array([datetime.datetime(2024, 3, 1, 12)] * 50, pa.timestamp("ms", "UTC"))
    assert rows_passing(write("in.parquet", parquet({"items": [[1]] * 50, "at": at, "x": [-0.0] * 50})), where) == [
        50,
        50,
    ]


@pytest.mark.parametrize(
    "stored", [{"compression": "brotli"}, {"use_byte_stream_split": ["x"], "use_dictionary": False}, {}]
)
def test_a_large_file_is_read_however_it_is_stored(rows_passing, stored):
    items = pa.array([[1], [2]], pa.large_list(pa.int64()))
    at = pa.array([datetime.datetime(1850, 1, 1)] * 2, pa.timestamp("us", "UTC"))
    table = pa.table({"items": items, "x": [0.5, 2.0], "day": [datetime.date(1500, 1, 1)] * 2, "at": at})
    pyarrow.parquet.write_table(table, "in.parquet", **stored)
    assert rows_passing("in.parquet", "x < 1 AND day = '1500-01-01' AND at < '1900-01-01'") == [1, 1]


def test_piped_files_with_no_suffix_get_a_task_each(spark, write, split_every_file):
    split_every_file()
    files = list_files([str(write(name, "a b\n".encode("utf-16"))) for name in "xyz"])
    source = FileReader(spark, InputSchema.of(format="itemsets"), {}, False).source(files)
    assert source.partitions() == 3


def test_a_messages_timestamp_is_read_under_sparks_legacy_parser(spark):
    frame = spark.sql("SELECT 'a' AS value, timestamp_micros(id * 1709294400250000) AS at FROM range(2)")
    with with_settings(spark, {"spark.sql.legacy.timeParserPolicy": "LEGACY"}):
        summary = sample_dataframe(frame, format="itemsets", time_col="at", time_zone="Asia/Tokyo").summary()
    assert (summary["rows"], summary["latest_time"]) == (2, 1709294400.25)
