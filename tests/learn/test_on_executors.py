"""Bounded input on Spark: the driver learns, and executors predict."""

import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

from rps_spark.learn import numbered_batches, on_executors
from rps_spark.learn.batch_loop import BatchLoop
from rps_spark.local.engine import LocalEngine
from rps_spark.reading.files.listing import list_files
from rps_spark.tasks.options import make_options


def predictions():
    return [json.loads(line) for line in Path("predicted.jsonl").read_text().splitlines()]


def test_models_that_travel_one_by_one_predict_what_the_in_process_engine_does(rps, spark, monkeypatch):
    monkeypatch.setattr(on_executors, "SHIPMENT_BYTES", 1000)
    rps("generate", "--labeled", "--rows", 500, "--files", 2, "--seed", 1, "--output", "in")
    command = ("classify", "in", "--batch-size", 150, "--seed", 1, "--predictions", "predicted.jsonl", "-k", 500)
    here, there = ((rps.ok(*command, "--engine", engine).summary, predictions()) for engine in ("local", "spark"))
    assert here == there


def test_the_driver_sees_only_some_rows_and_all_are_predicted_scored_and_sampled(rps, spark, write, monkeypatch):
    rng, shown, step = random.Random(1), [], BatchLoop.step
    monkeypatch.setattr(BatchLoop, "step", lambda run, at, rows: (shown.append(len(rows)), step(run, at, rows)))
    # Two batches have labels, of which a tenth are wrong, and then come rows with none.
    items = rng.choices("ab", k=2 * 30_000 + 25_000)
    labels = [item if rng.random() < 0.9 else "ab"[item == "a"] for item in items[:60_000]] + ["?"] * 25_000
    lines = [
        f"{label} {item} {row % 7}\n".encode() for row, (label, item) in enumerate(zip(labels, items, strict=True))
    ]
    for name, part in enumerate(([*lines[:9], b"a \xff\n", *lines[9:50_000]], lines[50_000:60_000], lines[60_000:])):
        write(f"in/{name}.txt", b"".join(part))
    command = ("classify", "in", "--batch-size", 30_000, "--damping", 0.5, "--max-norm", 1, "--on-bad-row", "skip")
    there = rps.ok(*command, "--engine", "spark", "--predictions", "predicted.jsonl", "--rejected", "bad.jsonl").summary
    assert shown == pytest.approx([numbered_batches.TRAINING_ROWS] * 2, rel=0.05)

    rows = predictions()
    assert [(row["batch"], row["items"][0]) for row in rows] == [(at // 30_000, item) for at, item in enumerate(items)]
    assert [row["prediction"] for row in rows] == [None] * 30_000 + items[30_000:]
    assert there["accuracy"] == [np.mean(np.array(labels[30_000:60_000]) == items[30_000:60_000])]
    assert len(Path("bad.jsonl").read_text().splitlines()) == 1
    here = rps.ok(*command, "--engine", "local").summary
    for name in ("rows", "bad_rows", "batches", "log_total", "latest_time"):
        assert there[name] == pytest.approx(here[name])


def test_a_model_is_unpickled_once_for_all_its_chunks(write, monkeypatch):
    files = list_files([str(write(f"{name}.txt", "yes a\nno b\n")) for name in range(4)])
    engine = LocalEngine(make_options({"format": "itemsets", "labeled": True}), files)
    numbering = numbered_batches.Numbering.of(engine.run(numbered_batches.Counting()), batch_size=4)
    models = {first: numbered_batches.pack_model(None, [first]) for first in (0, 1)}
    opened, loads = [], pickle.loads
    monkeypatch.setattr(pickle, "loads", lambda data: opened.append(data) or loads(data))
    chunks = engine.run(numbered_batches.BatchPredicting(numbering, models, until=2, with_lines=True))
    assert [part.batch for parts in chunks for part in parts] == [0, 0, 1, 1]
    assert [data for data in opened if data in models.values()] == list(models.values())
