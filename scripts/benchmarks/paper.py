"""The paper's two timing tables, in short, with its baselines in the second."""

import json
import random
import statistics
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from benchmarks import baselines
from benchmarks.measuring import PAPER_LAW, WORK, kddcup99, public, row, sample, seconds, synthetic, table

DAMPINGS = (0, 0.5)


def _median(work: Callable[[], None]) -> float:
    return statistics.median(seconds(work) for _ in range(3))


def _sequences() -> None:
    files = {
        "Reuters8": (public("labeled/Reuters8.num"), "--labeled"),
        "webkb": (public("labeled/webkb.num"), "--labeled"),
        **{f"synthetic, {shape}'s shape": (synthetic(shape), "") for shape in ("books", "reuters52", "cade")},
    }
    settings = ((1000, 1000, 0), (3000, 1500, 0.1), (5000, 2000, 0.5))
    table("Milliseconds a batch", *(f"k={k:,}, {size:,} rows, damping {damping}" for k, size, damping in settings))
    for name, (path, flags) in files.items():
        rows, cells = len(path.read_bytes().splitlines()), []
        for k, size, damping in settings:
            time = _median(sample(path, f"{flags} {PAPER_LAW} -k {k} --batch-size {size} --damping {damping}"))
            cells.append(f"{1000 * time * size / rows:.1f}")
        row(name, *cells)


def _baseline(path: Path, method: Callable[..., list[list[str]]], *options: float, rows: int | None = None) -> float:
    def work() -> None:
        with path.open() as lines:
            patterns = method(islice(lines, rows), 10_000, *options, random.Random(1))
        (WORK / "patterns.jsonl").write_text("".join(json.dumps({"items": items}) + "\n" for items in patterns))

    return seconds(work)


def _respat(path: Path, damping: float) -> float:
    """Under damping every batch costs about the same, so the first 200 stand for all."""
    if not damping:
        return _baseline(path, baselines.respat, damping, 1000)
    return _baseline(path, baselines.respat, damping, 1000, rows=200_000) * path.read_bytes().count(b"\n") / 200_000


def _itemsets() -> None:
    files = {
        "kddcup99": kddcup99(),
        **{f"synthetic, {shape}'s shape": synthetic(shape) for shape in ("oretail", "powerc", "susy")},
    }
    table(
        "Seconds, at damping 0 / 0.5",
        "rps_spark in process",
        "ResPat (ours)",
        "Two-step (ours), damping 0",
    )
    for name, path in files.items():
        ours = (
            _median(sample(path, f"--format itemsets --max-norm inf --batch-size 1000 --damping {damping}"))
            for damping in DAMPINGS
        )
        respat = (_respat(path, damping) for damping in DAMPINGS)
        row(
            name,
            *(" / ".join(f"{time:.3g}" for time in times) for times in (ours, respat)),
            _baseline(path, baselines.two_step),
        )


def run() -> None:
    _sequences()
    _itemsets()
