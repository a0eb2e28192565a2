"""Recommendations that are learnt from rows, against a plain loop and against item-to-item cosine."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from rps_spark import InputError, PatternSampler, recommend


def baskets(seed, count=300):
    rng = np.random.default_rng(seed)
    chances = 1 / np.arange(1, 13)
    sizes = rng.integers(1, 6, count)
    return [[f"i{item}" for item in rng.choice(12, size, replace=False, p=chances / chances.sum())] for size in sizes]


def by_loop(learnt, row, n):
    weights, counts = Counter(), Counter()
    for basket in learnt:
        for key in [*basket, *permutations(basket, 2)]:
            weights[key] += 1 / len(basket)
            counts[key] += 1
    prior = 10 * np.mean([1 / len(basket) for basket in learnt])
    held = [item for item in row if counts[item]]
    found = []
    for item in {item for basket in learnt for item in basket} - set(row):
        votes = sum(
            (weights[own, item] / (weights[own] + prior) / (weights[item] + prior) ** 0.25) ** 2 for own in held
        )
        confidence = max((counts[own, item] / counts[own] for own in held), default=0) or counts[item] / len(learnt)
        found.append((-votes, -counts[item], item, pytest.approx(confidence)))
    return [line[2:] for line in sorted(found)[:n]]


@pytest.mark.parametrize("source", ["held", "in passes", "state", "state as rules"])
def test_the_lists_are_those_of_a_plain_loop_and_none_is_short(source, monkeypatch):
    if source == "in passes":
        monkeypatch.setattr("rps_spark.patterns.limits.held_items", lambda keep_rows: 1)
    learnt = baskets(0)
    rows = [*baskets(1, 40), [], ["unseen"]]
    if source == "state as rules":
        found = recommend(PatternSampler(k=1).update(learnt), rows)
    elif source == "state":
        found = recommend(rows, learn_from=PatternSampler(k=1).update(learnt))
    else:
        found = recommend(rows, learn_from=learnt)
    lists = [list(zip(line["items"], line["confidences"], strict=True)) for line in found.to_dict("records")]
    assert lists == [by_loop(learnt, row, 5) for row in rows]
    assert set(map(len, lists)) == {5}


def test_a_long_table_is_learnt_from_up_to_a_time_on_both_engines(rps, write, engine):
    orders = write(
        "orders.csv", "id,sku,at\n1,7,2024-01-01\n1,8,2024-01-01\n2,9,2024-01-02\n3,7,2024-02-01\n3,5,2024-02-01\n"
    )
    carts = write("carts.csv", "id,sku\nc1,7\nc2,9\n")
    reading = ("--group-by", "id", "--item-col", "sku", "--time-col", "at", "--to", "2024-01")
    found = rps.ok("recommend", "--learn-from", orders, carts, *reading, *engine).patterns
    assert {line["id"]: line["items"] for line in found} == {"c1": ["8", "9"], "c2": ["7", "8"]}


def test_display_names_are_recommended(rps, write):
    orders = write("orders.txt", "@ITEM=1=tea\n@ITEM=2=jam\n1 2\n1\n")
    carts = write("carts.txt", "@ITEM=1=jam\n@ITEM=2=tea\n2\n")
    assert rps.ok("recommend", "--learn-from", orders, carts).patterns[0]["items"] == ["jam"]


def test_a_plain_tables_row_gets_one_value_of_each_column_that_it_lacks():
    people = pd.DataFrame({"age": [20, 21, 70, 71] * 25, "drink": ["beer", "beer", "tea", "tea"] * 25})
    new = pd.DataFrame({"age": [80, 18, None], "drink": [None, "tea", "beer"]})
    found = recommend(new, learn_from=people, columns="all", cuts="age=50")
    assert found["items"].tolist() == [["drink=tea"], [], ["age<50"]]


def test_sequences_are_continued_by_their_rules():
    learnt = [[["a"], ["b"]], [["c"], ["a"]], [["c"]], [["d"], ["c"]]] * 40
    assert recommend([[["a"]]], learn_from=learnt)["items"].tolist() == [["b"]]


def test_what_is_missing_or_would_be_overwritten_is_named(rps, write):
    orders = write("orders.txt", "a b\n")
    assert "--learn-from SOURCE and INPUT" in rps.refused("recommend", "--learn-from", orders)
    assert "orders.txt" in rps.refused("recommend", "--learn-from", orders, write("in.txt", "a\n"), "-o", orders)
    with pytest.raises(InputError, match="rules and rows, or rows and learn_from"):
        recommend([["a"]])
    with pytest.warns(UserWarning, match="nothing is recommended"):
        recommend([["a"]], learn_from=[[]])


def hits_of_cosine(learnt, rows, hidden):
    places = {item: place for place, item in enumerate({item for basket in learnt for item in basket})}

    def table(some):
        cells = [(row, places[item]) for row, basket in enumerate(some) for item in basket if item in places]
        return sparse.csr_array((np.ones(len(cells)), np.array(cells).T), shape=(len(some), len(places)))

    unit = table(learnt) / np.sqrt(table(learnt).sum(axis=0))
    scores = (table(rows) @ (unit.T @ unit)).toarray()
    scores[table(rows).nonzero()] = -1
    return sum(places.get(item) in best for item, best in zip(hidden, np.argsort(-scores)[:, :5], strict=True))


@pytest.mark.parametrize("name", ["groceries", pytest.param("online retail", marks=pytest.mark.slow)])
def test_later_baskets_are_completed_as_often_as_by_cosine(data, name):
    if name == "groceries":
        shop = [line.split(",") for line in (data / "tables/groceries.csv").read_text().splitlines()]
    else:
        lines = pd.read_parquet(data / "tables/online-retail-year.parquet")
        shop = [sorted(set(codes)) for _, codes in lines.groupby("InvoiceNo", sort=False)["StockCode"]]
    learnt = shop[: len(shop) * 4 // 5]
    rows = [basket for basket in shop[len(learnt) :] if len(basket) > 1]
    rng = np.random.default_rng(0)
    hidden = [basket.pop(rng.integers(len(basket))) for basket in rows]
    lists = recommend(rows, learn_from=learnt)["items"]
    assert sum(item in own for item, own in zip(hidden, lists, strict=True)) >= hits_of_cosine(learnt, rows, hidden)
