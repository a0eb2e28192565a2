"""What releases 0.1.0 (6197d08) and 0.2.0 (e88d166) offered and stored. The files beside this one never change."""

import hashlib
import inspect
import json
import math
import shutil
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pytest

import rps_spark
from rps_spark.cli import main
from rps_spark.cli import rps as commands
from tests.examples import parquet

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface-0.1.0.json").read_text())
WRITTEN_AT = "/tmp/rps-lake"
WITH_OPTIONS = "PatternSampler OnlineClassifier sample_dataframe sample_stream with_weights"
WITH_OPTIONS += " with_support rows_containing group_rows"


@pytest.mark.parametrize("name", SURFACE["calls"])
def test_every_name_takes_the_arguments_that_it_took(name):
    function = reduce(getattr, name.split("."), rps_spark)
    parameters = {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}
    for place, (argument, kind, *default) in enumerate(SURFACE["calls"][name]):
        assert kind == "keyword" or list(parameters)[place] == argument
        assert default in ([], [parameters[argument].default])
    known = {argument for argument, *_ in SURFACE["calls"][name]}
    new = [each for name, each in parameters.items() if name not in known and each.kind != each.VAR_KEYWORD]
    assert all(each.default is not each.empty for each in new)


@pytest.mark.parametrize("name", WITH_OPTIONS.split())
def test_every_option_is_still_a_keyword(name):
    signature = inspect.signature(getattr(rps_spark, name))
    assert len(signature.bind_partial(**dict.fromkeys(SURFACE["options"])).kwargs) >= len(SURFACE["options"]) - 1
    assert rps_spark.PatternSampler(**dict.fromkeys(SURFACE["options"])).summary()["k"] == 10_000


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_flag_is_still_there(command):
    assert set(SURFACE["flags"][command]) <= {
        flag for param in commands.commands[command].params for flag in param.opts
    }


def test_the_errors_and_the_entry_point_are_as_documented():
    assert issubclass(rps_spark.StateError, rps_spark.InputError) and issubclass(rps_spark.InputError, ValueError)
    assert main(["--version"]) == 0
    with pytest.raises(TypeError, match="max_norm"):
        rps_spark.PatternSampler(max_nrom=2)
    (row,) = rps_spark.PatternSampler(on_bad_row="skip").update([{"a": -1}]).rejected
    assert row._fields == ("source", "place", "reason", "text")


def restore(name, folder, streams=HERE / "streams-0.1.0"):
    """A stream knows its input by its full path, so that alone is changed, with no code of the package."""
    state = shutil.copytree(streams / name, folder / "state")
    for path in state.glob("checkpoint/sources/0/*"):
        path.write_text(path.read_text().replace(WRITTEN_AT, str(folder)))
    for path in state.glob("snapshots/*"):
        line, _, body = path.read_bytes().partition(b"\n")
        table, sink = pa.ipc.open_stream(body).read_all(), pa.BufferOutputStream()
        facts = table.schema.metadata[b"rps"].decode().replace(WRITTEN_AT, str(folder))
        with pa.ipc.new_stream(sink, table.schema.with_metadata({"rps": facts})) as writer:
            writer.write_table(table)
        body = sink.getvalue().to_pybytes()
        header = json.loads(line) | {"sha256": hashlib.sha256(body).hexdigest()}
        path.write_bytes(json.dumps(header).encode() + b"\n" + body)
    return state


@pytest.mark.parametrize("is_committed", [True, False])
def test_a_stream_of_text_goes_on_from_its_checkpoint(rps, spark, write, tmp_path, is_committed):
    state = restore("text", tmp_path)
    if not is_committed:
        (state / "checkpoint/commits/1").unlink()
        (state / "snapshots/000000000001.rps").unlink()
    for number, content in enumerate(("a b\n", "b c d\n", "e\n")):
        write(f"text/{number}.txt", content)
    summary = rps.ok("stream", "text", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["k"]) == (3, 50)
    assert summary["log_total"] == pytest.approx(math.log(3 * math.exp(-2) + 7 / math.e + 1))


def test_a_stream_of_parquet_goes_on_and_takes_the_subfolder_that_it_had_missed(rps, spark, write, tmp_path):
    restore("orders", tmp_path)
    write("orders/0.parquet", parquet({"order": [1, 1, 2], "sku": [7, 8, 7]}))
    write("orders/late/1.parquet", parquet({"order": [3], "sku": [9]}))
    summary = rps.ok("stream", "orders", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["log_total"]) == (3, pytest.approx(math.log(4 / math.e + 1)))


def test_sessions_that_were_open_in_sparks_checkpoint_go_on(rps, spark, write, tmp_path, monkeypatch):
    """One session has closed, and one of `a` at 10:00 and `b` at 10:10 is open."""
    state = restore("sessions", tmp_path, HERE / "streams-0.2.0")
    command = ("stream", "clicks", "--state", "state", "--available-now")
    write("clicks/0.csv", "read already")
    assert "use a new --state" in rps.refused(*command, "--max-session-lines", 9)
    lines = "user,page,at\nann,c,2024-03-25 10:20\n"
    path = write("clicks/at 10:20.csv", lines)
    with monkeypatch.context() as patch:
        patch.setattr("rps_spark.spark.streaming.checkpointed_sessions.heap_per_task", lambda _: 100)
        assert "10:20.csv is too large" in rps.refused(*command)
        # The run ends between the snapshot and Spark's commit.
        patch.setattr("rps_spark.spark.streaming.checkpointed_sessions.heap_per_task", lambda _: 1 << 30)
        patch.setattr("rps_spark.spark.streaming.batch_sink.BatchSink.publish", None)
        assert rps(*command).status == 1
    path.unlink()
    assert "10:20.csv is gone" in rps.refused(*command)
    path.write_text(lines)
    write("clicks/2.csv", "user,page,at\nend,e,2024-03-25 23:00\n")
    summary = rps.ok(*command).summary
    assert (summary["rows"], summary["log_total"]) == (2, pytest.approx(math.log(1 + 7)))
    assert not (state / "sessions").exists()


def test_the_open_sessions_of_format_3_go_on(rps, spark, write, tmp_path):
    """From the same lines as those of release 0.2.0."""
    restore("v3-sessions", tmp_path, HERE.parent / "state" / "fixtures")
    write("clicks/0.csv", "read already")
    write("clicks/1.csv", "user,page,at\nann,c,2024-03-25 10:20\nend,e,2024-03-25 23:00\n")
    summary = rps.ok("stream", "clicks", "--state", "state", "--available-now").summary
    assert (summary["rows"], summary["log_total"]) == (2, pytest.approx(math.log(1 + 7)))
