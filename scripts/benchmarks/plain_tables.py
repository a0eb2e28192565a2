"""Plain tables: reading them, comparing two groups, and finding outliers, each beside its usual tool."""

from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pyarrow.csv
from river.anomaly import HalfSpaceTrees
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from benchmarks.measuring import WORK, in_turn, public, row, rps, sample, seconds, synthetic, table, unpacked
from rps_spark import PatternSampler, outlier_scores

_RIVER_ROWS = 10_000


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


def _outlier_cases() -> dict[str, tuple[pd.DataFrame, pd.DataFrame, np.ndarray]]:
    """The rows to learn from, those to score, and which of those are outliers."""
    kddcup = pd.read_csv(public("plain/kddcup.data_10_percent.gz"), header=None).add_prefix("c")
    kddcup = kddcup.sample(frac=1, random_state=1)
    is_attack, half = (kddcup.pop("c41") != "normal.").to_numpy(), len(kddcup) // 2
    cases = {"kddcup": (kddcup[:half][~is_attack[:half]], kddcup[half:], is_attack[half:])}
    for name in ("u2r", "king-rook"):
        frame = pd.read_csv(public(f"plain/{name}.csv.gz"))
        cases[name] = frame.drop(columns="class"), frame.drop(columns="class"), frame["class"].to_numpy() == 1
    return cases


def _as_numbers(known: pd.DataFrame, new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Categories as one-hot columns, and all from 0 to 1, as HalfSpaceTrees needs."""
    both = pd.get_dummies(pd.concat([known, new])).astype(float)
    both = (both - both.min()) / (both.max() - both.min()).replace(0, 1)
    return both[: len(known)], both[len(known) :]


def _judged(name: str, known: pd.DataFrame, new: pd.DataFrame, truth: np.ndarray) -> None:
    scores: dict[str, np.ndarray] = {}

    def cell(key: str, elapsed: float, rows: np.ndarray) -> str:
        return f"{roc_auc_score(truth[rows], scores[key]):.3f} ({round(len(rows) / elapsed, -2):,.0f})"

    sampler, every = PatternSampler(columns="all", seed=1).update(known), np.arange(len(new))
    ours = min(seconds(lambda: scores.update(ours=outlier_scores(sampler, new)["score"])) for _ in range(2))
    known, new = _as_numbers(known, new)
    forest = IsolationForest(random_state=1).fit(known)
    isolating = seconds(lambda: scores.update(forest=-forest.score_samples(new)))
    # It takes a row at a time, so it gets only some.
    trees, some = HalfSpaceTrees(seed=1), np.random.default_rng(1).permutation(len(new))[: 3 * _RIVER_ROWS]
    for record in known.sample(_RIVER_ROWS, random_state=1).to_dict("records"):
        trees.learn_one(record)
    records = new.iloc[some].to_dict("records")
    halving = seconds(lambda: scores.update(trees=np.array([trees.score_one(record) for record in records])))
    row(name, cell("ours", ours, every), cell("forest", isolating, every), cell("trees", halving, some))


def outliers() -> None:
    table("AUC (rows a second)", "rps_spark", "IsolationForest", "HalfSpaceTrees")
    for name, case in _outlier_cases().items():
        _judged(name, *case)
