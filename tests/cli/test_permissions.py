"""What holds input rows is no more open than the input."""

import os
import stat
from pathlib import Path

import pytest

from rps_spark import PatternSampler

SALES = "store,label,items\nA,yes,tea|milk\nB,no,beer\nB,no,beer,bad\n"
SKIP = ("--on-bad-row", "skip")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def shared(*names):
    """The permissions that the group or others have on anything at or within these paths."""
    bits = 0
    for path in (path for name in names for path in (Path(name), *Path(name).rglob("*"))):
        bits |= mode(path) & 0o077
    return bits


@pytest.mark.parametrize(
    ("of_file", "of_folder", "expected"),
    [(0o600, 0o755, 0), (0o644, 0o700, 0), (0o640, 0o755, 0o050), (0o644, 0o755, 0o055)],
)
def test_the_results_of_a_bounded_run_follow_the_input(rps, write, of_file, of_folder, expected):
    write("in/0.csv", SALES).chmod(of_file)
    write("in/1.csv", SALES)
    Path("in").chmod(of_folder)
    rps.ok("sample", "in", "--by", "store", "--state", "state", "--sketches", "sketches.parquet", *SKIP)
    rps.ok("classify", "in", "--predictions", "predicted.jsonl", *SKIP)
    assert rps("outliers", "state", "in", "--output", "scores.csv", *SKIP).status == 0
    assert shared("state") == expected
    for name in ("sketches.parquet", "predicted.jsonl", "out.rejected.jsonl", "scores.csv"):
        assert shared(name) == expected & 0o066, name


def test_an_input_of_another_group_is_not_opened_to_ours(rps, write):
    path = write("in.txt", "a\n")
    path.chmod(0o640)
    try:
        os.chown(path, -1, os.getegid() + 1)
    except PermissionError:
        pytest.skip("it takes root to give a file to any group")
    rps.ok("sample", "in.txt", "--state", "state")
    assert shared("state") == 0


@pytest.mark.parametrize("before", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode(rps, write, before):
    write("out.jsonl", "").chmod(before)
    rps.ok("sample", write("in.txt", "a\n"))
    assert (mode("out.jsonl"), mode("out.json")) == (before, 0o644)


def test_a_state_of_rows_from_elsewhere_is_private_until_its_owner_opens_it(tmp_path):
    state = tmp_path / "state"
    sampler = PatternSampler().update([["a"]])
    sampler.save(state)
    assert shared(state) == 0
    for folder in (state, state / "snapshots"):
        folder.chmod(0o750)
    sampler.save(state)
    assert (mode(state), mode(max(state.glob("snapshots/*")))) == (0o750, 0o640)


def test_a_folder_that_holds_more_than_the_state_keeps_its_own_mode(rps, write):
    write("in.txt", "a\n").chmod(0o600)
    notes = write("work/notes.txt", "")
    rps.ok("sample", "in.txt", "--state", "work")
    assert (mode("work"), mode(notes), shared("work/snapshots")) == (0o755, 0o644, 0)


@pytest.mark.slow
def test_a_stream_closes_its_state_when_a_private_file_arrives(rps, spark, write):
    command = ("stream", "in", "--state", "state", "--available-now", *SKIP)
    write("in/0.csv", "user,page,at\nann,a,1\nbad\n")
    rps.ok(*command, "--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", 9)
    assert shared("state") == 0o055
    write("in/1.csv", "user,page,at\nann,b,99\nbad\n").chmod(0o600)
    rps.ok(*command)
    assert shared("state") == 0


@pytest.mark.slow
def test_what_executors_write_follows_the_input(rps, spark, write):
    write("in/0.csv", SALES).chmod(0o600)
    rps.ok("classify", "in", "--state", "state", "--available-now", "--predictions", "predicted", *SKIP)
    assert rps("sample", "in", "--by", "store", "--sketches", "sketches", "--engine", "spark", *SKIP).status == 0
    assert shared("state", "predicted", "sketches") == 0
