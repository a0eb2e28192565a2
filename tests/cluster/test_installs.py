"""Other releases of pyspark and pandas, and installs from outside the checkout."""

import sys

import pytest

from rps_spark import __version__
from rps_spark.cli import rps as commands
from tests.cluster.processes import ROOT, run

pytestmark = pytest.mark.cluster
PIP_INTO = [sys.executable, "-m", "pip", "install", "--quiet", "--target"]
COMMANDS = [
    "generate --rows 10 --output shop.txt",
    "sample in --labeled --output patterns.jsonl",
    "stream in --labeled --state state --available-now",
    "show state",
    "top in --labeled",
    "trend in --labeled --batch-size 20",
    "changes in --labeled --batch-size 5",
    "rules state",
    "recommend state in",
    "compare state --value yes",
    "outliers state in",
    "support patterns.jsonl in --labeled",
    "classify in --batch-size 20 --max-norm 1",
    "report state --output report.html",
]


# Files, DataFrames, Kafka, Delta, Iceberg and S3, and streams with and without sessions.
WITH_CONNECTORS = [
    "tests/cluster/test_kafka.py::test_a_bad_json_value_is_named_by_its_offset_and_can_be_skipped",
    "tests/cluster/test_lake_tables.py::test_sessions_stay_open_past_a_tables_first_load",
    "tests/cluster/test_s3.py::test_input_state_and_output_live_on_s3",
]
WITHOUT_CONNECTORS = [
    "tests/spark/test_large_files.py::test_files_that_cannot_be_split_arrive_byte_for_byte",
    "tests/spark/test_large_files.py::test_types_that_spark_lacks_are_split_and_mean_the_same",
    "tests/spark/test_many_files.py::test_a_stream_takes_small_files_from_its_batch_and_lists_nothing_when_it_goes_on",
    "tests/spark/test_engine.py::test_with_weights_keeps_large_ids_apart_and_gives_null_for_rows_left_out",
    "tests/spark/streaming/test_streaming.py::test_sample_stream_runs_again_and_again_in_one_process",
    "tests/spark/streaming/test_sessions.py::test_a_frames_baskets_keep_their_numbers_and_utilities_even_before_1970",
    "tests/spark/streaming/test_sessions.py::test_times_in_microseconds_are_named_as_such_or_taken_as_numbers",
    "tests/keys/test_sketches.py::test_sketches_from_executors_merge_and_answer_in_sql",
    "tests/reading/files/test_layouts.py::test_every_orc_file_is_checked",
    "tests/reading/files/test_layouts.py::test_rows_keep_their_order_across_whole_and_split_files",
]
WITH_PANDAS = ["tests/answers/test_sampler.py", "tests/reading/tables/test_tables.py", "-k", "not spark"]


def run_tests_with(packages, tests, log):
    assert " passed" in run([ROOT / "scripts" / "test-with", packages, "-m", "", *tests], log)


# With this mark they go to the worker that has less to do.
@pytest.mark.spark
@pytest.mark.parametrize("line", ["3.5", "4.0"])
def test_the_sparks_of_managed_platforms_reach_every_source(line, tmp_path):
    # Those with connectors come first, since jars load only when the JVM starts.
    run_tests_with(f"pyspark-{line}", [*WITH_CONNECTORS, *WITHOUT_CONNECTORS], tmp_path / "log")


def test_the_newest_pyspark_runs_with_pandas_3(tmp_path):
    run_tests_with("pyspark-4.3,pandas-3", WITHOUT_CONNECTORS, tmp_path / "log")


def test_a_command_on_the_newest_pyspark_does_not_warn_of_pandas_3(write, tmp_path):
    releases = [ROOT / ".cache" / name for name in ("pyspark-4.3", "pandas-3")]
    run([ROOT / "scripts" / "test-with", "pyspark-4.3,pandas-3", "--version"], tmp_path / "log")
    write("in/0.txt", "a b\n")
    command = [sys.executable, "-m", "rps_spark", "stream", "in", "--state", "state", "--available-now"]
    said = run(
        command, tmp_path / "log", PYTHONPATH=":".join(map(str, [*releases, ROOT])), SPARK_HOME=releases[0] / "pyspark"
    )
    assert "{a, b}" in said and "Warning" not in said


def test_the_in_process_engine_runs_with_pandas_3(tmp_path):
    run_tests_with("pandas-3", WITH_PANDAS, tmp_path / "log")


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs_every_command(kind, write, tmp_path):
    source = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT], tmp_path / "log")
        (source,) = tmp_path.glob("*.whl")
    elif not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    run([*PIP_INTO, tmp_path / "site", "--no-deps", source], tmp_path / "log")
    installed = {"PYTHONPATH": tmp_path / "site"}
    assert str(tmp_path) in run(
        [sys.executable, "-c", "import rps_spark; print(rps_spark.__file__)"], tmp_path / "log", **installed
    )
    write("in/0.txt", "yes a b\nno b c\n" * 20)
    program = f"import sys; from rps_spark.cli import main; sys.exit(max(main(line.split()) for line in {COMMANDS}))"
    assert "{a, b}" in run([sys.executable, "-c", program], tmp_path / "log", **installed)
    assert {line.split()[0] for line in COMMANDS} == set(commands.commands)
    assert __version__ in run([tmp_path / "site" / "bin" / "rps", "--version"], tmp_path / "log", **installed)
