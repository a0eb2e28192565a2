"""Outlier scores beside those of IsolationForest, k-nearest-neighbours and HalfSpaceTrees."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from river.anomaly import HalfSpaceTrees
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

from benchmarks.measuring import in_turn, public, row, table
from rps_spark import PatternSampler, outlier_scores

_RIVER_ROWS = 10_000
_NEIGHBOURS = 5
# As many as a state keeps.
_NEIGHBOUR_ROWS = 20_000


class Case(NamedTuple):
    """The rows to learn from, those to score, and which of those are outliers."""

    known: pd.DataFrame
    new: pd.DataFrame
    truth: np.ndarray


class Outcome(NamedTuple):
    """The scores of rps_spark, IsolationForest and the neighbours, and our speed over IsolationForest's."""

    scores: list[np.ndarray]
    speed: float

    def areas(self, truth: np.ndarray) -> list[float]:
        return [roc_auc_score(truth, scores) for scores in self.scores]


def run() -> None:
    _numbers()
    _categories()
    _logs()


def _numbers() -> None:
    peers = ("rps_spark", "IsolationForest", "k-NN")
    table(
        "Table", "Rows", "Columns", *(f"All: {name}" for name in peers), *(f"Half: {name}" for name in peers), "Speed"
    )
    areas = []
    for path in sorted(public("outliers").glob("*.npz")):
        arrays = np.load(path)
        frame = pd.DataFrame(arrays["X"].astype(float)).add_prefix("c")
        truth = arrays["y"] == 1
        from_all = _scored(Case(frame, frame, truth), frame, frame, columns="all")
        half = _half_of_the_ordinary(frame, truth)
        from_half = _scored(half, half.known, half.new, columns="all")
        areas.append(from_all.areas(truth) + from_half.areas(half.truth))
        name = path.stem.partition("_")[2]
        row(name, f"{len(frame):,}", f"{frame.shape[1]:,}", *_figures(areas[-1]), f"{from_all.speed:.2f}")
    for name, chosen in (("mean", areas), ("the odd lines, for tuning", areas[::2]), ("the others", areas[1::2])):
        row(name, "", "", *_figures(np.mean(chosen, axis=0)), "")


def _categories() -> None:
    table("AUC", "rps_spark", "IsolationForest", "k-NN", "HalfSpaceTrees", "Speed")
    for name, case in _category_cases():
        known, new = _as_numbers(case)
        outcome = _scored(case, known, new, columns="all")
        areas = [*outcome.areas(case.truth), _half_space_area(known, new, case.truth)]
        row(name, *_figures(areas), f"{outcome.speed:.2f}")


def _logs() -> None:
    normal, abnormal = (
        pd.read_csv(public(f"events/hdfs-{name}.csv.gz"), header=None, names=["id", "events"])
        for name in ("normal", "abnormal")
    )
    frame = pd.concat([normal, abnormal], ignore_index=True)
    case = _half_of_the_ordinary(frame, frame.index >= len(normal))
    events = frame["events"].str.split().explode()
    counts = pd.crosstab(events.index, events)
    shape = {"sequence_col": "events", "item_separator": " ", "max_norm": 1}
    outcome = _scored(case, counts.loc[case.known.index], counts.loc[case.new.index], **shape)
    recalls = [(scores[case.truth] > np.quantile(scores[~case.truth], 0.99)).mean() for scores in outcome.scores]
    table("Recall at 1% false alarms", "rps_spark", "IsolationForest", "k-NN", "Speed")
    row("HDFS", *_figures(recalls), f"{outcome.speed:.2f}")


def _scored(case: Case, known: pd.DataFrame, new: pd.DataFrame, **options: Any) -> Outcome:
    """Score a case. The peers get its rows as the numbers `known` and `new`. Learning is not timed."""
    sampler = PatternSampler(seed=1, **options).update(case.known)
    forest = IsolationForest(random_state=1).fit(known)
    timing = in_turn(lambda: outlier_scores(sampler, case.new), lambda: forest.score_samples(new), rounds=3)
    ours = outlier_scores(sampler, case.new)["score"].to_numpy()
    return Outcome([ours, -forest.score_samples(new), _neighbour_distances(known, new)], 1 / timing.ratio)


def _neighbour_distances(known: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    some = known.sample(min(len(known), _NEIGHBOUR_ROWS), random_state=1)
    scaler = StandardScaler().fit(some)
    distances, _ = (
        NearestNeighbors(n_neighbors=_NEIGHBOURS).fit(scaler.transform(some)).kneighbors(scaler.transform(new))
    )
    return distances[:, -1]


def _half_space_area(known: pd.DataFrame, new: pd.DataFrame, truth: np.ndarray) -> float:
    """Return the AUC of HalfSpaceTrees. It takes a row at a time, so it gets only some."""
    trees = HalfSpaceTrees(seed=1)
    for record in known.sample(_RIVER_ROWS, random_state=1).to_dict("records"):
        trees.learn_one(record)
    some = np.random.default_rng(1).permutation(len(new))[: 3 * _RIVER_ROWS]
    return roc_auc_score(truth[some], [trees.score_one(record) for record in new.iloc[some].to_dict("records")])


def _half_of_the_ordinary(frame: pd.DataFrame, truth: np.ndarray) -> Case:
    ordinary = np.random.default_rng(1).permutation(np.flatnonzero(~truth))
    is_known = np.zeros(len(frame), bool)
    is_known[ordinary[: len(ordinary) // 2]] = True
    return Case(frame[is_known], frame[~is_known], truth[~is_known])


def _category_cases() -> Iterator[tuple[str, Case]]:
    kddcup = pd.read_csv(public("plain/kddcup.data_10_percent.gz"), header=None).add_prefix("c")
    kddcup = kddcup.sample(frac=1, random_state=1)
    is_attack = (kddcup.pop("c41") != "normal.").to_numpy()
    half = len(kddcup) // 2
    yield "kddcup", Case(kddcup[:half][~is_attack[:half]], kddcup[half:], is_attack[half:])
    for name in ("u2r", "king-rook"):
        frame = pd.read_csv(public(f"plain/{name}.csv.gz"))
        truth = frame.pop("class").to_numpy() == 1
        yield name, Case(frame, frame, truth)


def _as_numbers(case: Case) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn categories into one-hot columns, and scale all from 0 to 1, as HalfSpaceTrees needs."""
    both = pd.get_dummies(pd.concat([case.known, case.new])).astype(float)
    both = (both - both.min()) / (both.max() - both.min()).replace(0, 1)
    return both[: len(case.known)], both[len(case.known) :]


def _figures(values: Any) -> list[str]:
    return [f"{value:.3f}" for value in values]
