"""What a condition costs on every line, and what it spares when it rules out most files."""

from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from benchmarks.measuring import WORK, in_turn, kddcup99, ratio_row, ratio_table, rps, synthetic

_DAYS = 365


def _sample(path: Path, *options: str) -> Callable[[], None]:
    return lambda: rps("sample", path, *options, "--output", WORK / "patterns.jsonl")


def _year_of_days() -> Path:
    """kddcup99 as Parquet, with a folder for each day."""
    folder = WORK / "kddcup99-days"
    if not folder.exists():
        rows = [line.split() for line in kddcup99().read_text().splitlines()]
        for day in range(_DAYS):
            (folder / f"day={day}").mkdir(parents=True)
            pa.parquet.write_table(pa.table({"items": rows[day::_DAYS]}), folder / f"day={day}" / "part.parquet")
    return folder


def run() -> None:
    susy = synthetic("susy", ".csv", "--format=csv", "--rows=1000000")
    plain = ("--no-header", "--columns", "all")
    year = _year_of_days()
    ratio_table()
    half = in_turn(_sample(susy, *plain, "--where", "c1 = 1 AND c2 + c3 > -100"), _sample(susy, *plain), rounds=5)
    ratio_row("half of Susy's CSV, over all of it", half)
    ratio_row("one day of 365, over all", in_turn(_sample(year, "--where", "day = 7"), _sample(year), rounds=5))
    alone = in_turn(_sample(year, "--where", "day = 7"), _sample(year / "day=7"), rounds=9)
    ratio_row("the same, over that day's folder alone", alone)
