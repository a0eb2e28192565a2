import errno
import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path

import pytest

from rps_spark import PatternSampler, StateError
from rps_spark.state import locks, snapshot
from rps_spark.state.store import Store
from rps_spark.storage.arrow import ArrowFileSystem
from rps_spark.storage.folder import Folder

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture
def saved(tmp_path):
    PatternSampler(k=50, seed=1).update([["a", "b"]]).save(tmp_path / "state")
    (path,) = (tmp_path / "state" / "snapshots").iterdir()
    return path


@pytest.mark.parametrize(
    "state", sorted(path for path in FIXTURES.iterdir() if path.is_dir()), ids=lambda path: path.name
)
def test_states_of_every_released_version_open_whole(rps, state):
    expected = json.loads(state.with_suffix(".json").read_text())
    shown = rps.ok("show", state)
    assert [
        {name: row[name] for name in stored} for row, stored in zip(shown.patterns, expected["patterns"], strict=True)
    ] == expected["patterns"]
    assert {name: shown.summary[name] for name in expected["summary"]} == pytest.approx(expected["summary"])
    assert len(rps("show", state, "--history", "--output", "-").out.splitlines()) == expected["history"]


def test_stored_periods_answer_by_time(rps):
    """Two orders with tea are of 1 March, and one is of 3 March."""
    trend = rps.ok("trend", FIXTURES / "v4-periods", "--contains", "tea").patterns
    assert [line["estimate"] for line in trend] == [2, 0, 1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:100],
        lambda data: data[:-1],
        lambda data: data + b"\0",
        lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:],
        lambda data: data.replace(b"rps-state", b"something"),
        lambda data: b"[]\n" + data,
    ],
    ids=["empty", "header cut", "end cut", "longer", "one bit", "foreign", "no header"],
)
def test_damage_is_refused_by_name(rps, saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    assert f"{saved.name} is damaged" in rps.refused("show", "state")


def test_a_newer_version_is_refused(rps, saved):
    saved.write_bytes(saved.read_bytes().replace(b'"version": 4', b'"version": 5', 1))
    assert "Upgrade rps_spark" in rps.refused("show", "state")


def test_codes_that_point_outside_the_vocabulary_are_refused_even_with_a_right_checksum(saved):
    stored = snapshot.decode(saved.read_bytes(), "")
    slots = stored.sample.reservoir.slots
    object.__setattr__(
        slots, "compacted", lambda: replace(slots, pieces=(replace(slots.pieces[0], codes=slots.pieces[0].codes + 9),))
    )
    with pytest.raises(StateError, match="do not fit together"):
        snapshot.decode(snapshot.encode(stored), "")


def test_a_snapshot_reads_with_json_and_arrow_alone(saved):
    import pyarrow as pa

    header, _, body = saved.read_bytes().partition(b"\n")
    assert json.loads(header) == {"format": "rps-state", "version": 4, "sha256": hashlib.sha256(body).hexdigest()}
    table = pa.ipc.open_stream(body).read_all()
    assert (json.loads(table.schema.metadata[b"rps"])["tally"]["rows"], len(table["rows"][0])) == (1, 50)


def test_a_folder_with_no_state_is_refused(rps):
    assert "holds no snapshot" in rps.refused("show", "nowhere")


def test_only_three_snapshots_are_kept(saved):
    for _ in range(5):
        PatternSampler.load(saved.parents[1]).save(saved.parents[1])
    assert sorted(path.name[-5:] for path in saved.parent.iterdir()) == ["3.rps", "4.rps", "5.rps"]


def test_a_full_disk_leaves_the_state_as_it_was(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        PatternSampler().save(saved.parents[1])
    assert list(saved.parent.iterdir()) == [saved]


def test_a_second_writer_is_refused_until_the_first_lets_go(saved):
    lock = locks.acquire(Store(Folder(str(saved.parents[1]))).folder)
    with pytest.raises(StateError, match="another writer"):
        PatternSampler().save(saved.parents[1])
    lock.release()
    PatternSampler().save(saved.parents[1])


def test_a_lease_shuts_others_out_while_it_beats_and_is_taken_over_once_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.03)
    folder = Folder(tmp_path.as_uri(), ArrowFileSystem(tmp_path.as_uri()))
    first = locks.acquire(folder)
    with pytest.raises(StateError, match="another writer"):
        locks.acquire(folder)
    with first._busy:
        first._released.set()
    monkeypatch.setattr(locks, "SILENCE_SECONDS", 0.1)
    second = locks.acquire(folder)
    with pytest.raises(StateError, match="another writer"):
        first.check()
    first.release()
    second.check()
    second.release()
    assert folder.read(locks.LEASE_FILE) is None


@pytest.mark.parametrize("lead", [1, 5])
@pytest.mark.parametrize(
    "open_folder", [Folder, lambda path: Folder(f"file://{path}", ArrowFileSystem(f"file://{path}"))]
)
def test_a_writer_that_has_fallen_behind_is_fenced_off_with_no_lock(saved, tmp_path, open_folder, lead):
    stored, store = snapshot.decode(saved.read_bytes(), ""), Store(open_folder(str(tmp_path / "job#2")))
    for number in range(lead):
        store.save(number, stored)
    before = {path: path.read_bytes() for path in (tmp_path / "job#2" / "snapshots").iterdir()}
    with pytest.raises(StateError, match="another writer"):
        store.save(0, replace(stored, model=b"other"))
    assert {path: path.read_bytes() for path in (tmp_path / "job#2" / "snapshots").iterdir()} == before
