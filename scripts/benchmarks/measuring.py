"""Input files, timing and tables."""

import gzip
import json
import logging
import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet

from rps_spark.cli import main

ROOT = Path(__file__).parents[2]
WORK = ROOT / ".cache" / "benchmark"
PAPER_LAW = "--measure decay --alpha 0.001 --max-norm 10"

# The warnings about these samples are right, and beside the point here.
logging.getLogger("rps_spark").addFilter(lambda record: record.levelno > logging.WARNING)


class Ratio(NamedTuple):
    ratio: float
    ours: float
    yardstick: float


def public(name: str) -> Path:
    if "RPS_DATA_DIR" not in os.environ:
        sys.exit("Set RPS_DATA_DIR to the folder of public data; docs/internals/development.md lists its files.")
    return Path(os.environ["RPS_DATA_DIR"], name).resolve()


def kddcup99() -> Path:
    return unpacked(public("itemsets/kddcup99.txt.gz"), "kddcup99.txt")


def unpacked(packed: Path, name: str) -> Path:
    path = WORK / name
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path


def repeated(path: Path, times: int) -> Path:
    """A folder of links to one file, each of which is read in full."""
    folder = WORK / f"{path.name.replace('.', '-')}-x{times}"
    folder.mkdir(exist_ok=True)
    for index in range(times):
        if not (link := folder / f"{index:03d}{path.suffix}").exists():
            link.hardlink_to(path)
    return folder


def synthetic(shape: str, suffix: str = ".txt", *options: str) -> Path:
    path = WORK / f"synthetic-{shape}{''.join(options)}{suffix}"
    if not path.exists():
        rps("generate", "--shape", shape, "--seed", "1", "--output", path, *options)
    return path


def write_in_files(rows: pa.Table, folder: Path, files: int = 4) -> None:
    folder.mkdir()
    size = len(rows) // files
    for number in range(files):
        pyarrow.parquet.write_table(rows.slice(number * size, size), folder / f"{number}.parquet")


def rps(*arguments: object) -> None:
    if main([*map(str, arguments), "--quiet"]):
        sys.exit("rps failed")


def sample(path: Path, options: str) -> Callable[[], None]:
    """From reading the file to writing JSON Lines."""
    return lambda: rps("sample", path, *options.split(), "--output", WORK / "patterns.jsonl")


def split_lines(path: Path) -> Callable[[], None]:
    def yardstick() -> None:
        with open(path) as lines:
            for line in lines:
                set(line.split())

    return yardstick


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turn(ours: Callable[[], object], yardstick: Callable[[], object], rounds: int, warm_ups: int = 1) -> Ratio:
    """The median of ratios, each of two runs that follow each other, after warming both up."""
    pairs = [(seconds(ours), seconds(yardstick)) for _ in range(warm_ups + rounds)][warm_ups:]
    return medians(pairs)


def medians(pairs: Sequence[tuple[float, float]]) -> Ratio:
    return Ratio(statistics.median(a / b for a, b in pairs), *map(statistics.median, zip(*pairs, strict=True)))


def table(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def ratio_table(unit: str = "s") -> None:
    table("Case", f"Ours ({unit})", f"Yardstick ({unit})", "Ratio")


def ratio_row(case: str, result: Ratio) -> None:
    row(case, result.ours, result.yardstick, f"{result.ratio:.2f}")


def last_json_line(output: str) -> dict:
    return json.loads(output.splitlines()[-1])
