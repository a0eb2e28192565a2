"""Comparisons find nothing in noise and find what is there, and a state's intervals hold the truth."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rps_spark import PatternSampler, compare_rows
from rps_spark.mining.rank_tests import permutation_log_tails

COLUMNS = ["shop", "plan", "size"]


def orders(rng, count=600):
    """Synthetic orders, whose amounts are skewed and depend on the shop, whose share depends on the week."""
    frame = pd.DataFrame(
        {"week": rng.integers(1, 3, count), "plan": rng.choice(list("xyz"), count), "items": rng.integers(1, 9, count)}
    )
    frame["shop"] = np.where(rng.random(count) < 0.2 * frame["week"] - 0.15, "a", rng.choice(list("bcdef"), count))
    frame["size"] = rng.choice(list("sml"), count)
    frame["paid"] = rng.lognormal(0, 2, count) * np.where(frame["shop"] == "a", 30, 1) - 1
    return frame


def alarms(ask, runs=20):
    return sum((ask(np.random.default_rng(seed))["p_value"] < 0.05).any() for seed in range(runs))


def test_the_bound_on_a_permutation_tail_holds_and_is_close():
    rng = np.random.default_rng(0)
    slacks = []
    for _ in range(60):
        scores = np.sort(rng.normal(size=5))
        levels = np.sort(rng.integers(0, 5, 14))
        drawn = rng.integers(1, 8)
        chosen = np.argsort(-levels - rng.normal(0, 0.6, 14))[:drawn]
        sums = np.array([sum(some) for some in combinations(scores[levels], drawn)])
        exact = np.mean(sums >= scores[levels[chosen]].sum() - 1e-9)
        counts = [np.bincount(some, minlength=5)[None].astype(float) for some in (levels[chosen], levels)]
        slacks.append(np.exp(permutation_log_tails(*counts, scores[None])[0]) / exact)
    assert min(slacks) > 1 - 1e-6
    assert np.median(slacks) < 4


@pytest.mark.parametrize(
    ("shuffled", "question"),
    [
        ("week", {"target": "week = 2", "sort": "evidence"}),
        ("week", {"target": "week = 2", "metric": "sum(paid)"}),
        ("week", {"target": "week = 2", "metric": "sum(paid) / sum(items)"}),
        ("week", {"target": "week = 2", "metric": "count(*)"}),
        ("paid", {"target": "week = 2", "metric": "mean(paid)"}),
        ("paid", {"metric": "mean(paid)"}),
    ],
)
def test_shuffled_rows_seldom_have_a_significant_finding(shuffled, question):
    def ask(rng, shuffles=True):
        frame = orders(rng)
        frame[shuffled] = rng.permutation(frame[shuffled]) if shuffles else frame[shuffled]
        return compare_rows(frame, columns=COLUMNS, **question)

    assert alarms(ask) <= 1
    assert alarms(lambda rng: ask(rng, shuffles=False), runs=3) == 3


@pytest.mark.parametrize("target", [None, "week = 2"])
@pytest.mark.parametrize("offset", [1.7e9, -1.7e9, 1.7e12])
def test_a_large_mean_with_a_small_spread_gives_the_same_slices(offset, target):
    rng = np.random.default_rng(0)
    frame = orders(rng, 4000)
    frame["at"] = offset + rng.normal(size=4000) + ((frame["plan"] == "x") & (frame["week"] == 2)) * 0.6
    found = compare_rows(frame, columns=COLUMNS, metric="mean(at)", target=target)
    assert found["items"][0] == ["plan=x"]
    assert found["p_value"][0] < 0.001
    assert not (found["p_value"][~found["items"].str[0].str.startswith("plan")] < 0.05).any()


def test_ten_rows_of_ten_are_significant():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"host": np.repeat(np.arange(30), 20), "week": [1, 2] * 300, "errors": rng.poisson(10, 600)})
    frame.loc[(frame["host"] == 7) & (frame["week"] == 2), "errors"] = 1000
    for metric in ("sum(errors)", "mean(errors)"):
        found = compare_rows(frame, columns="host", categories="host", target="week = 2", metric=metric)
        assert found["items"][0] == ["host=7"]
        assert (found["p_value"] < 0.001).tolist() == [True] + [False] * (len(found) - 1)


def sessions(rng, count=1500):
    """Synthetic sessions of many lengths, whose events depend on the length and on the place."""
    found = []
    for length in rng.integers(2, 14, count):
        found.append([["home"], *([f"e{event}"] for event in rng.integers(0, 2 + length // 2, length)), ["leave"]])
    return found


def bought_anywhere(rng):
    rows = sessions(rng)
    for row in rows[::3]:
        row.insert(rng.integers(len(row) + 1), ["buy"])
    return rows


def bought_at_any_step(rng):
    return [[each for step in row for each in [step, ["buy"]][: 1 + (rng.random() < 0.05)]] for row in sessions(rng)]


@pytest.mark.parametrize("rows", [bought_anywhere, bought_at_any_step])
def test_purchases_at_random_have_no_cause(rows):
    assert alarms(lambda rng: compare_rows(rows(rng), target_item="buy", max_norm=2)) <= 1


def test_what_leads_to_a_purchase_is_found_in_every_way(rps, write, engine):
    rng = np.random.default_rng(0)
    rows = bought_anywhere(rng)[:600]
    for row in rows[::6]:
        row.insert(row.index(["buy"]), ["cart"])
    expected = compare_rows(rows, 3, target_item="buy")
    assert expected[["sequence", "support", "other_support"]].iloc[0].tolist() == [[["cart"]], 100, 0]
    assert (expected["p_value"] < 0.05).tolist() == [True, False, False]
    from_state = compare_rows(PatternSampler(k=1).update(rows), 3, target_item="buy")
    assert from_state["sequence"][0] == [["cart"]]
    path = write("in.txt", "".join(" ".join(step[0] for step in row) + "\n" for row in rows))
    found = rps.ok("compare", path, "--format", "tokens", "--target-item", "buy", "-n", 3, *engine).patterns
    assert [line["other_support"] for line in found] == expected["other_support"].tolist()


SKEWED = {
    "lognormal": lambda rng, count: rng.lognormal(0, 2.5, count),
    "mostly zero": lambda rng, count: rng.lognormal(3, 1, count) * (rng.random(count) < 0.06),
    "normal": lambda rng, count: rng.normal(5, 3, count),
}


@pytest.mark.parametrize("target", [None, "week = 2"])
@pytest.mark.parametrize("values", SKEWED)
def test_a_states_intervals_hold_the_listed_sums(values, target):
    rng = np.random.default_rng(0)
    frame = orders(rng, 10_000).assign(paid=SKEWED[values](rng, 10_000))
    terms = frame["paid"] * (np.where(frame["week"] == 2, 1, -1) if target else 1)
    name = "change" if target else "metric"
    listed = []
    headlines = []
    for seed in range(12):
        sampler = PatternSampler(k=1, columns=COLUMNS, keep_columns=["paid", "week"], keep_rows=600, seed=seed)
        found = compare_rows(sampler.update(frame), metric="sum(paid)", target=target)
        for line in found.itertuples():
            is_in = np.all([frame[item[:4]] == item[5:] for item in line.items], axis=0)
            listed.append(line.low <= terms[is_in].sum() <= line.high)
        headlines.append(found.attrs[f"{name}_low"] <= terms.sum() <= found.attrs[f"{name}_high"])
    assert len(listed) > 50
    assert np.mean(listed) >= 0.92
    assert sum(headlines) >= 10


def test_too_few_values_give_no_interval_and_the_reason():
    frame = orders(np.random.default_rng(0), 5000).assign(paid=lambda frame: frame["paid"] * (frame.index < 30))
    sampler = PatternSampler(k=1, columns=COLUMNS, keep_columns="paid", keep_rows=500, seed=0).update(frame)
    found = compare_rows(sampler, metric="sum(paid)")
    assert len(found) and found["low"].isna().all() and "metric_low" not in found.attrs
    assert any("have no intervals" in warning for warning in found.attrs["warnings"])


def test_an_estimated_headline_has_intervals_and_an_exact_one_has_none(rps, write):
    path = write("orders.csv", orders(np.random.default_rng(0)).to_csv(index=False))
    reading = ("--columns", "shop", "--keep-columns", "paid,week")
    rps.ok("sample", path, *reading, "--keep-rows", 100, "--state", "some")
    rps.ok("sample", path, *reading, "--state", "all")
    for state, intervals in (("some", 5), ("all", 0)):
        headings = rps.ok("compare", state, "--target", "week = 2", "--metric", "mean(paid)").err.splitlines()[1:3]
        assert "".join(headings).count(" to ") == intervals
