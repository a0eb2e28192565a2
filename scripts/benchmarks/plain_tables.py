"""Plain tables: reading them and comparing two groups, each beside its usual tool."""

from contextlib import redirect_stdout

import pandas as pd
import pyarrow.csv

from benchmarks.measuring import WORK, in_turn, public, row, rps, sample, synthetic, table, unpacked


def reading() -> None:
    kddcup = public("plain/kddcup.data_10_percent.gz")
    files = {
        "kddcup": unpacked(kddcup, "kddcup.csv"),
        "kddcup, gzipped": kddcup,
        "synthetic, Susy's published form, a million rows": synthetic("susy", ".csv", "--format=csv", "--rows=1000000"),
    }
    names = pyarrow.csv.ReadOptions(autogenerate_column_names=True)
    table("Plain table", "rps sample (s)", "pyarrow.csv.read_csv (s)", "Ratio")
    for name, path in files.items():
        ours = sample(path, "--no-header --columns all")
        result = in_turn(ours, lambda path=path: pyarrow.csv.read_csv(path, names), rounds=9)
        row(name, result.ours, result.yardstick, f"{result.ratio:.2f}")


def compare() -> None:
    import pysubgroup as ps

    path = public("plain/adult.csv.gz")

    def exhaustive(search: object) -> None:
        frame = pd.read_csv(path)
        selectors, target = ps.create_selectors(frame, ignore=["income"]), ps.BinaryTarget("income", ">50K")
        search.execute(ps.SubgroupDiscoveryTask(frame, target, selectors, ps.WRAccQF(), result_set_size=10, depth=3))

    def ours() -> None:
        rps("compare", path, "--columns", "all", "--label-col", "income", "--value", ">50K", "-o", WORK / "found.jsonl")

    table("adult, depth 3", "rps compare (s)", "pysubgroup (s)", "Times as fast")
    for search in (ps.SimpleDFS(), ps.DFS(ps.BitSetRepresentation), ps.Apriori()):
        with redirect_stdout(None):
            result = in_turn(ours, lambda search=search: exhaustive(search), rounds=3)
        row(type(search).__name__, result.ours, result.yardstick, f"{1 / result.ratio:.1f}")
