"""Plain and one-hot tables: reading them and comparing two groups, each beside its usual tool."""

from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.parquet

from benchmarks.measuring import (
    WORK,
    in_turn,
    public,
    ratio_row,
    ratio_table,
    row,
    rps,
    sample,
    synthetic,
    table,
    unpacked,
)

_NO_HEADER = pyarrow.csv.ReadOptions(autogenerate_column_names=True)


def susy_csv() -> Path:
    return synthetic("susy", ".csv", "--format=csv", "--rows=1000000")


def susy_parquet() -> Path:
    path = WORK / "synthetic-susy-table.parquet"
    if not path.exists():
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(susy_csv(), _NO_HEADER), path)
    return path


def _written(name: str, make_cells: Callable[[np.random.Generator], np.ndarray]) -> Path:
    path = WORK / f"synthetic-{name}.csv"
    if not path.exists():
        cells = make_cells(np.random.default_rng(1))
        pd.DataFrame(cells).add_prefix("column").to_csv(path, index=False)
    return path


def one_hot(columns: int, rows: int) -> Path:
    """True and False, as mlxtend's encoder gives them, with ten items in a row on average."""
    return _written(f"one-hot-{columns}-{rows}", lambda rng: rng.random((rows, columns)) < 10 / columns)


def digits(columns: int, rows: int) -> Path:
    return _written(f"digits-{columns}-{rows}", lambda rng: rng.integers(10, size=(rows, columns)))


def reading() -> None:
    kddcup = public("plain/kddcup.data_10_percent.gz")
    files = {
        "kddcup": unpacked(kddcup, "kddcup.csv"),
        "kddcup, gzipped": kddcup,
        "synthetic, Susy's published form, a million rows": susy_csv(),
    }
    ratio_table()
    for name, path in files.items():
        read_csv = partial(pyarrow.csv.read_csv, path, _NO_HEADER)
        ratio_row(name, in_turn(sample(path, "--no-header --columns all"), read_csv, rounds=7))
    read_table = partial(pyarrow.parquet.read_table, susy_parquet())
    ratio_row("the same as Parquet", in_turn(sample(susy_parquet(), "--columns all"), read_table, rounds=9))


def wide() -> None:
    cases = {
        "one-hot, 100 columns by 10,000 rows": (one_hot(100, 10_000), "--one-hot"),
        "one-hot, 1,000 columns by 10,000 rows": (one_hot(1000, 10_000), "--one-hot"),
        "one-hot, 10,000 columns by 10,000 rows": (one_hot(10_000, 10_000), "--one-hot"),
        "digits, 300 columns by 3,000 rows": (digits(300, 3000), "--columns all"),
        "digits, 3,000 columns by 3,000 rows": (digits(3000, 3000), "--columns all"),
    }
    ratio_table()
    for name, (path, options) in cases.items():
        ratio_row(name, in_turn(sample(path, options), partial(pyarrow.csv.read_csv, path), rounds=3))


def compare() -> None:
    import pysubgroup as ps

    path = public("plain/adult.csv.gz")

    def exhaustive(search: object) -> None:
        frame = pd.read_csv(path)
        selectors = ps.create_selectors(frame, ignore=["income"])
        target = ps.BinaryTarget("income", ">50K")
        search.execute(ps.SubgroupDiscoveryTask(frame, target, selectors, ps.WRAccQF(), result_set_size=10, depth=3))

    def ours() -> None:
        rps("compare", path, "--columns", "all", "--label-col", "income", "--value", ">50K", "-o", WORK / "found.jsonl")

    table("adult, depth 3", "rps compare (s)", "pysubgroup (s)", "Ratio")
    for search in (ps.SimpleDFS(), ps.DFS(ps.BitSetRepresentation), ps.Apriori()):
        rounds = 1 if isinstance(search, ps.SimpleDFS) else 7
        with redirect_stdout(None), np.errstate(invalid="ignore"):
            result = in_turn(ours, partial(exhaustive, search), rounds)
        row(type(search).__name__, result.ours, result.yardstick, f"{result.ratio:.2f}")
