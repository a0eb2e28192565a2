"""A state with keys on disk, and as a stream."""

import os
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import PatternSampler, StateError
from rps_spark.local.model_batches import open_batch
from rps_spark.state import segments, sketches
from rps_spark.state.store import Store
from rps_spark.storage.folder import Folder
from rps_spark.tasks.options import Options
from rps_spark.tasks.updating import update_state
from tests.keys.stores import as_jsonl, assert_each_store_follows_its_law, records


def step(store, state, number, keys):
    """What a stream does with a micro-batch."""
    batch = pd.DataFrame({"store": keys, "items": [["a", "b"]] * len(keys)})
    engine = open_batch(batch, Options(state.sample.settings, state.schema))
    return store.save(number, update_state(state, engine, read=store.with_contents))


def test_a_batch_reads_and_writes_only_the_keys_that_it_touches(tmp_path, monkeypatch):
    store = Store(Folder(str(tmp_path)))
    step(store, PatternSampler(100, by="store", damping=0.1)._snapshot, 0, range(200))
    state = store.load()
    calls = []
    for name in ("encode", "decode"):
        work = getattr(sketches, name)
        monkeypatch.setattr(sketches, name, lambda *given, work=work, **more: calls.append(1) or work(*given, **more))
    step(store, state, 1, [7, 300])
    first, second = (path.stat().st_size for path in sorted(tmp_path.glob("keys/*")))
    assert len(calls) == 3 and second < first / 10


def test_segments_stay_few_and_every_kept_snapshot_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "MOST_SMALL_SEGMENTS", 4)
    store = Store(Folder(str(tmp_path)))
    state = PatternSampler(5, by="store")._snapshot
    for number in range(30):
        state = step(store, state, number, [0, number + 1])
        assert [len(store.read(kept).keys.entries) for kept in store.numbers()][-1] == number + 2
        assert len(os.listdir(tmp_path / "keys")) <= 7
    assert [entry["rows"] for entry in PatternSampler.load(tmp_path).summary()["by_key"]] == [30] + [1] * 30


def test_a_large_key_that_changes_leaves_few_stale_bytes_beside_small_ones(tmp_path):
    store = Store(Folder(str(tmp_path)))
    state = PatternSampler(2000, by="store", keep_rows=2000)._snapshot
    for number in range(24):
        state = step(store, state, number, [-1] * 3000 + [3 * number, 3 * number + 1, 3 * number + 2])
    in_use = sum(entry.size for entry in state.keys.entries.values())
    assert sum(path.stat().st_size for path in tmp_path.glob("keys/*")) < 3 * in_use


def test_a_damaged_or_missing_segment_is_named(tmp_path):
    PatternSampler(by="store").update(pd.DataFrame(records(9))).save(tmp_path)
    (segment,) = tmp_path.glob("keys/*")
    segment.write_bytes(segment.read_bytes()[:-1])
    with pytest.raises(StateError, match=f"{segment.name} is damaged: its checksum"):
        PatternSampler.load(tmp_path)
    segment.unlink()
    with pytest.raises(StateError, match="it is missing"):
        PatternSampler.load(tmp_path)


def test_a_state_that_is_saved_elsewhere_takes_its_keys_along(tmp_path):
    sampler = PatternSampler(by="store").update(pd.DataFrame(records(9)))
    sampler.save(tmp_path / "one")
    PatternSampler.load(tmp_path / "one").save(tmp_path / "other")
    pd.testing.assert_frame_equal(PatternSampler.load(tmp_path / "other").patterns(), sampler.patterns())


def test_keys_come_and_go_and_a_replayed_batch_counts_once(rps, spark, arrive):
    batches = [[{**row, "at": at} for row in records(12, seed=at)] for at in range(3)]
    batches[0].append({"store": "closed", "at": 0, "items": ["a"]})
    batches[2].append({"store": "opened", "at": 2, "items": ["b"]})
    command = ("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1)
    for batch in batches[:2]:
        arrive(as_jsonl(batch), ".jsonl")
    first = rps.ok(*command, "--by", "store", "--window", 2, "--damping", 0.3, "-k", 20_000, "--seed", 1)
    assert "closed" in {row["store"] for row in first.patterns} and "keys, n_r=" in first.err

    # As after a kill between the segment and its snapshot.
    for path in ("checkpoint/commits/1", "checkpoint/commits/.1.crc", "snapshots/000000000001.rps"):
        Path("state", path).unlink(missing_ok=True)
    arrive(as_jsonl(batches[2]), ".jsonl")
    run = rps.ok(*command)
    rows = [row for batch in batches for row in batch]
    assert run.summary["rows"] == len(rows)
    assert_each_store_follows_its_law(run.patterns, rows, window=2, damping=0.3)
    assert "closed" not in Store(Folder("state")).load().keys.entries
    assert "--by was" in rps.refused(*command, "--by", "at")


@pytest.mark.slow
def test_sessions_stay_open_under_their_keys(rps, spark, arrive):
    shape = ("--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", 10, "--by", "site")
    arrive("user,site,page,at\nann,shop,a,1\nann,blog,x,2\n", ".csv")
    arrive("user,site,page,at\nann,shop,b,3\nbob,shop,z,900\n", ".csv")
    run = rps.ok("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1, *shape)
    found = {(row["site"], *row["items"]) for row in run.patterns}
    assert found == {("blog", "x"), ("shop", "a"), ("shop", "b"), ("shop", "a", "b")}
