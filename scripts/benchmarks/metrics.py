"""What a metric adds to a comparison: on many rows, for many small keys, and in finding the causes of incidents."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.measuring import (
    WORK,
    in_turn,
    public,
    ratio_row,
    ratio_table,
    repeated,
    row,
    rps,
    table,
    write_in_files,
)
from rps_spark import compare_rows

_FLIGHTS = ("--columns", "carrier,origin,dest,hour")
_REQUESTS = ("--columns", "country,device,browser,plan,channel,page,version")
_VALUES = {"country": 40, "device": 4, "browser": 8, "plan": 3, "channel": 6, "page": 200, "version": 12}


def flights() -> Path:
    path = WORK / "flights.parquet"
    if not path.exists():
        pd.read_csv(public("plain/flights.csv.zip")).to_parquet(path)
    return path


def requests(rows: int, stores: int) -> Path:
    """Synthetic requests of two weeks, with skewed columns. In the second week one slice has grown slow."""
    folder = WORK / f"synthetic-requests-{rows}-{stores}"
    if not folder.exists():
        rng = np.random.default_rng(1)
        codes = {name: (count * rng.random(rows) ** 2).astype(np.int32) for name, count in _VALUES.items()}
        week = rng.integers(2, size=rows)
        is_slow = (week == 1) & (codes["country"] == 1) & (codes["device"] == 0)
        columns = {name: pa.array([f"{name[0]}{n}" for n in range(_VALUES[name])]).take(codes[name]) for name in codes}
        latency = rng.lognormal(4, 0.5, rows) * np.where(is_slow, 1.5, 1)
        others = {"week": week, "latency": latency, "store": rng.integers(stores, size=rows)}
        write_in_files(pa.table(columns | others), folder)
    return folder


def _asking(*arguments: object) -> Callable[[], None]:
    return lambda: rps(*arguments, "--output", WORK / "found.jsonl")


def run() -> None:
    cases = {
        "flights 15 times": (repeated(flights(), 15), *_FLIGHTS, "--target", "month = 6", "mean(dep_delay)"),
        "synthetic requests": (requests(5_000_000, 1), *_REQUESTS, "--target", "week = 1", "mean(latency)"),
    }
    ratio_table()
    for name, (*question, metric) in cases.items():
        result = in_turn(_asking("compare", *question, "--metric", metric), _asking("compare", *question), rounds=3)
        ratio_row(f"`--metric` beside none, 5 million rows, {name}", result)
    by_store = (requests(100_000, 200), *_REQUESTS, "--by", "store")
    by_metric = _asking("compare", *by_store, "--target", "week = 1", "--metric", "mean(latency)")
    ratio_row("`--metric` beside `top`, 200 keys of 500 rows", in_turn(by_metric, _asking("top", *by_store), rounds=3))


def incidents() -> None:
    """Print in how many incidents a published cause is found."""
    listing = public("incidents/causes.jsonl")
    outcomes = []
    for incident in map(json.loads, listing.read_text().splitlines()):
        question = {"target": f"minute = {incident['minute']}", "metric": "sum(value) / sum(cnt)"}
        rows = pd.read_csv(listing.parent / incident["file"])
        found = compare_rows(rows, 5, columns="all", categories="all", **question)
        are_causes = [set(items) in map(set, incident["causes"]) for items in found["items"]]
        outcomes.append([are_causes[0], any(are_causes), (found["p_value"][are_causes] < 0.05).any()])
    table("Incidents", "A cause is first", "Among the first five", "Significant")
    row(len(outcomes), *np.sum(outcomes, axis=0))
