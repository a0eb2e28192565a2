"""An answer for each key beside one for all rows, and sketches beside an `applyInArrow` that does nothing."""

import resource
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from benchmarks.measuring import WORK, in_turn, ratio_row, ratio_table, rps, sample, synthetic, write_in_files
from benchmarks.on_spark import session
from rps_spark import sketch_by


def keyed(keys: int, hot_share: float = 0.0) -> Path:
    """Five million synthetic rows of Susy's shape in Parquet, each with a random store."""
    folder = WORK / f"synthetic-susy-{keys}-keys-{hot_share:g}"
    if not folder.exists():
        rows = pyarrow.parquet.read_table(synthetic("susy", ".parquet"), columns=["items"])
        rng = np.random.default_rng(1)
        stores = np.where(rng.random(len(rows)) < hot_share, 0, rng.integers(keys, size=len(rows)))
        write_in_files(rows.append_column("store", pa.array(stores)), folder)
    return folder


def _beside_no_key(engine: str) -> None:
    cases = {
        "100 keys": (keyed(100), ""),
        "90% of the rows in one of them": (keyed(100, 0.9), ""),
        "100 keys, `--keep-rows 200`": (keyed(100), "--keep-rows 200"),
    }
    for name, (path, more) in cases.items():
        options = f"-k 1000 --engine {engine} {more}"
        ratio_row(
            f"`sample`, {name}, {engine}", in_turn(sample(path, f"{options} --by store"), sample(path, options), 3)
        )
    top = ("top", keyed(100), "-n", 10, "--engine", engine, "--output", WORK / "top.jsonl")
    ratio_row(f"`top -n 10`, 100 keys, {engine}", in_turn(lambda: rps(*top, "--by", "store"), lambda: rps(*top), 3))


def in_process() -> None:
    ratio_table()
    _beside_no_key("local")


def on_spark() -> None:
    ratio_table()
    with session():
        _beside_no_key("spark")


def sketches() -> None:
    ratio_table()
    path = keyed(100_000)
    with session() as spark:
        frame = spark.read.parquet(str(path))

        def sketch(rows: int | None = None) -> None:
            some = frame if rows is None else frame.limit(rows)
            sketch_by(some, "store", k=1000).write.format("noop").mode("overwrite").save()

        def do_nothing() -> None:
            nothing = frame.groupBy("store").applyInArrow(lambda rows: rows.select(["store"])[:1], "store long")
            nothing.write.format("noop").mode("overwrite").save()

        sketch(rows=1000)
        before = _peak_megabytes()
        ratio_row("100,000 keys to sketches", in_turn(sketch, do_nothing, rounds=1, warm_ups=0))
        print(f"\nThe peak memory of the driver's Python grew by {_peak_megabytes() - before:.0f} MB.")


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
