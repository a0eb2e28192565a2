"""Many files reach Spark as few paths, and still exactly those that were listed are read."""

from pathlib import Path

import pytest
from pyspark.sql.readwriter import DataFrameReader

from rps_spark.spark.sources import inputs

pytestmark = pytest.mark.slow

FILES = 40
STREAM = ("--state", "state", "--available-now")


@pytest.fixture
def loaded(spark, write, monkeypatch):
    """Makes a lake with a row in each file, and gives the numbers of paths in each call of Spark's reader."""
    for number in range(FILES):
        write(f"in/day={number % 4}/at 10:{number} #%41.txt", "a\n")
    for name, content in (("in/day=0/_SUCCESS", "x\n"), ("in/_staging/0.txt", "x\n"), ("in/day=1/empty.txt", "")):
        write(name, content)
    counts = []
    load = DataFrameReader.load
    monkeypatch.setattr(DataFrameReader, "load", lambda reader, paths: counts.append(len(paths)) or load(reader, paths))
    return counts


def rows(rps, *arguments):
    return rps.ok("sample", *arguments, "--engine", "spark").summary["rows"]


def test_a_folder_is_loaded_as_one_path_whatever_else_a_glob_or_a_size_leaves_out(rps, write, loaded, monkeypatch):
    assert (rows(rps, "in"), loaded) == (FILES, [1])
    write("in/day=2/README.md", "not to be read\n")
    assert (rows(rps, "in/*/*.txt"), loaded[1:]) == (FILES, [1])
    monkeypatch.setattr("rps_spark.spark.sources.files.WHOLE_BYTES", 10)
    write("in/day=3/large.txt", "a\n" * 10)
    assert (rows(rps, "in/*/*.txt"), loaded[2:]) == (FILES + 10, [1, 1])


def test_a_folder_that_also_holds_other_input_is_not_loaded_whole(rps, write, loaded):
    write("in/day=2/other.txt", "x\n")
    assert (rows(rps, "in/*/at*"), loaded) == (FILES, [3 + FILES // 4])


@pytest.mark.parametrize("change", ["comes", "goes"])
def test_a_file_that_comes_or_goes_after_the_listing_is_noticed(rps, write, loaded, monkeypatch, change):
    infer_format = inputs.infer_format

    def after_the_listing(files, *arguments, **keywords):
        write("in/day=0/new.txt", "x\n") if change == "comes" else Path(files[-1].name).unlink()
        return infer_format(files, *arguments, **keywords)

    monkeypatch.setattr(inputs, "infer_format", after_the_listing)
    if change == "comes":
        assert rows(rps, "in") == FILES
    else:
        assert "at 10:" in rps.refused("sample", "in", "--engine", "spark")


def test_a_stream_takes_small_files_from_its_batch_and_lists_nothing_when_it_goes_on(rps, write, loaded, monkeypatch):
    assert (rps.ok("stream", "in", *STREAM).summary["rows"], loaded) == (FILES, [])
    monkeypatch.setattr("rps_spark.spark.streaming.inputs.list_files", None)
    write("in/new.txt", "a\n")
    assert rps.ok("stream", "in", *STREAM).summary["rows"] == FILES + 1


def test_a_stream_does_not_take_a_batch_that_has_other_files(rps, write, loaded):
    write("in/README.md", "not to be read\n")
    assert rps.ok("stream", "in/**/*.txt", *STREAM).summary["rows"] == FILES


def test_a_stream_counts_a_large_file_among_many_small_ones_once(rps, write, loaded, monkeypatch):
    monkeypatch.setattr("rps_spark.spark.sources.files.WHOLE_BYTES", 10)
    write("in/large.txt", "a\n" * 10)
    assert rps.ok("stream", "in", *STREAM).summary["rows"] == FILES + 10
