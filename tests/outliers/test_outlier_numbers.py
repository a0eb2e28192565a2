"""Outliers among numbers and in logs, and what never happened before."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from rps_spark import PatternSampler, outlier_scores
from rps_spark.outliers.distances import distances

NOVELTY_SCORE = 100


def orders(count, seed=1):
    rng = np.random.default_rng(seed)
    os = rng.choice(["win", "mac"], count)
    weight = rng.uniform(1, 9, count).round(2)
    return pd.DataFrame(
        {
            "os": os,
            "store": np.where(os == "mac", "apple", "web"),
            "weight": weight,
            "amount": (10 * weight + rng.normal(0, 1, count)).round(2),
            "rating": rng.integers(1, 6, count),
        }
    )


def sessions(count, seed=1, spell=str):
    rng = np.random.default_rng(seed)
    return [[[spell(event)] for event in (1, *rng.integers(2, 5, rng.integers(1, 6)), 8, 9)] for _ in range(count)]


def scored(usual, new, **options):
    return outlier_scores(PatternSampler(columns="all", seed=1, **options).update(usual), new)


def changed(**cells):
    return pd.DataFrame([{"os": "win", "store": "web", "weight": 5.0, "amount": 50.0, "rating": 3} | cells])


@pytest.mark.parametrize("references", [4, 7, 100, 256])
def test_distances_equal_a_plain_computation(references):
    rng = np.random.default_rng(references)
    others = rng.normal(size=(references, 7)).astype(np.float32)
    points = np.vstack([rng.normal(size=(20, 7)).astype(np.float32), others[:2], others[:2]])
    table = cdist(points, others, "cityblock")
    table[table == 0] = np.inf
    blocks = [[place] for place in range(references)]
    by_size = []
    while len(blocks) > 1:
        half = (len(blocks) + 1) // 2
        blocks = [np.concatenate(blocks[place::half]) for place in range(half)]
        least = np.array([table[:, block].min(axis=1) for block in blocks])
        by_size.append(np.ma.masked_invalid(np.log2(least / 0.01 + 1)).mean(axis=0))
    found = distances(points, others.T.copy())
    assert found.nearest.tolist() == table.argmin(axis=1).tolist()
    expected = np.stack([np.mean(by_size[:3], axis=0), np.mean(by_size[-3:], axis=0)], axis=1)
    assert np.abs(found.wide_and_near - expected).max() < 0.09


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"amount": 1e9}, "amount=1000000000, usually 1"),
        ({"amount": -500.0}, "amount=-500, usually 1"),
        ({"amount": np.inf}, "amount=inf, usually 1"),
        ({"amount": None}, "amount is null"),
        ({"amount": "unknown"}, "amount=unknown"),
        ({"os": None}, "os is null"),
        ({"os": "beos"}, "os=beos"),
        ({"rating": 6}, "rating=6"),
        ({"rating": 99}, "rating=99, usually 1 to 5"),
    ],
)
def test_what_never_happened_is_odder_than_every_ordinary_row(cells, reason):
    usual = orders(1000)
    sampler = PatternSampler(columns="all", seed=1).update(usual)
    [row] = outlier_scores(sampler, changed(**cells)).itertuples()
    assert row.score >= NOVELTY_SCORE > outlier_scores(sampler, pd.concat([usual, orders(1000, seed=2)]))["score"].max()
    assert row.p_value < 0.002
    assert len(row.reason) == 1 and row.reason[0][0].startswith(reason)


def test_a_row_of_blanks_is_news_in_a_table_of_any_kind(rps, write):
    for columns in ("os,store", "weight,amount", "os,amount"):
        orders(200)[columns.split(",")].to_csv("usual.csv", index=False)
        state = columns.replace(",", "-")
        rps.ok("sample", "usual.csv", "--columns", "all", "--state", state)
        [row] = rps.ok("outliers", state, write("new.csv", f"id,{columns}\n1,,\n")).patterns
        assert row["score"] >= NOVELTY_SCORE
        assert sorted(row["reason"]) == sorted([f"{name} is null"] for name in columns.split(","))


def test_what_has_happened_before_is_no_news():
    usual = orders(1000).assign(city=[f"c{row // 2 if row < 800 else row % 300}x{row % 7 == 0}" for row in range(1000)])
    usual.loc[::10, ["os", "amount"]] = None
    new = pd.concat([changed(city="new"), changed(city="c1xFalse", os=None, amount=np.nan)])
    sampler = PatternSampler(columns=list(usual), seed=1).update(usual)
    assert outlier_scores(sampler, new)["score"].max() < NOVELTY_SCORE


def test_a_rare_value_that_was_seen_and_not_kept_is_no_news():
    usual = pd.DataFrame({"airport": [f"a{row % 8 if row < 8000 else row}" for row in range(8006)], "year": "x"})
    assert scored(usual, usual[8000:], keep_rows=4000)["score"].max() < NOVELTY_SCORE
    assert scored(usual, usual[:1].assign(airport="new"))["score"][0] >= NOVELTY_SCORE


def test_a_number_that_is_seldom_missing_is_odd_where_it_is():
    usual = orders(1000)[["weight", "amount"]]
    usual.loc[::200, "amount"] = None
    [row] = scored(usual, changed(amount=None)).itertuples()
    assert row.p_value < 0.02 and row.score < NOVELTY_SCORE and row.reason == [["amount is missing, usually present"]]


def test_a_mixed_table_uses_both_kinds_of_evidence():
    ordinary, by_pattern, by_numbers = scored(
        orders(2000), pd.concat([changed(), changed(os="mac"), changed(weight=2.0, amount=80.0)])
    ).itertuples()
    assert ordinary.p_value > 0.1 and max(by_pattern.p_value, by_numbers.p_value) < 0.005
    assert by_pattern.reason[0] == ["os=mac", "store=web"]
    assert any("in the nearest row" in items[0] for items in by_numbers.reason)


def test_a_billion_among_the_kept_rows_does_not_hide_its_column():
    usual = orders(1000)[["weight", "amount"]]
    usual.loc[0, "amount"] = 1e9
    assert scored(usual, changed(amount=500.0))["p_value"][0] < 0.005


def test_durations_and_names_with_signs_are_spoken_of_as_they_are():
    usual = pd.DataFrame({"wait": pd.to_timedelta(np.arange(200) % 50 + 10, "min"), "a=b": "x", "a": "y"})
    new = pd.DataFrame({"wait": pd.to_timedelta([9, 0.02], "D"), "a=b": ["x", None], "a": "y"})
    assert scored(usual, new)["reason"].tolist() == [[["wait=9 days, usually 00:11:00 to 00:58:00"]], [["a=b is null"]]]


def test_columns_and_items_that_are_left_out_are_not_missed():
    sampler = PatternSampler(columns="all", seed=1).update(orders(500))
    new = orders(200, seed=2)
    for options in ({"except_columns": ["os", "amount"]}, {"exclude": ["os=win"]}, {"columns": ["weight"]}):
        assert outlier_scores(sampler, new, **options)["score"].max() < NOVELTY_SCORE
    assert outlier_scores(sampler, changed(amount=1e9), where="rating > 1")["score"][0] >= NOVELTY_SCORE


def hard_tables(rng):
    size = (300, 3)
    yield np.ones(size)
    yield np.c_[np.ones(300), rng.normal(size=300).round()]
    yield rng.standard_cauchy(size) ** 5
    yield rng.normal(size=size) * [1e-300, 1, 1e307]
    yield np.where(rng.random(size) < 0.1, [np.inf, -np.inf, np.nan], rng.normal(size=size))
    yield rng.normal(size=(2, 3))
    yield rng.normal(size=(9, 3))
    yield rng.lognormal(0, 2, (100, 1500))


@pytest.mark.filterwarnings("error")
def test_hard_tables_give_finite_scores():
    for values in hard_tables(np.random.default_rng(1)):
        frame = pd.DataFrame(values).add_prefix("c")
        found = scored(frame[: len(frame) // 2], frame)
        assert np.isfinite(found["score"]).all() and found["p_value"].between(0, 1).all()
        assert len(frame) < 100 or (found["score"] >= NOVELTY_SCORE).mean() < 0.05


def test_a_score_depends_on_neither_the_other_rows_nor_the_order_of_the_kept_ones():
    usual = orders(3000)
    new = orders(2500, seed=2)
    cuts = {"weight": [3, 6], "amount": [30, 60]}
    together = scored(usual, new, cuts=cuts)
    apart = scored(usual[::-1], new[:2000:-1], cuts=cuts)
    pd.testing.assert_frame_equal(apart.drop(columns="row"), together[:2000:-1].drop(columns="row"))


def test_a_session_that_is_cut_short_names_what_is_missing():
    sampler = PatternSampler(seed=1).update(sessions(500))
    whole = [["1"], ["2"], ["3"], ["8"], ["9"]]
    new = [whole, whole[:-1], [*whole, ["7"], ["7"]], whole[:1] + [["2"]] * 30 + whole[-2:], []]
    found = outlier_scores(sampler, new)
    assert found["score"][0] < 3 and found["score"][1:].min() >= NOVELTY_SCORE
    assert found["reason"][1:4].tolist() == [
        [[["event 9 is missing, usually once"]]],
        [[["7"]]],
        [[["event 2 occurs 30 times, usually 0 to 3 times"]]],
    ]


def test_events_that_are_numbers_stay_numbers_in_a_reason():
    sampler = PatternSampler(seed=1).update(sessions(500, spell=int))
    [row] = outlier_scores(sampler, [[[1], [2], [8]]]).itertuples()
    assert row.reason == [[[9]]] and row.explanation == "event 9 is missing, usually once"


@pytest.mark.slow
def test_a_streams_state_scores_numbers(rps, spark, arrive):
    for seed in (1, 2):
        arrive(orders(200, seed).to_csv(index=False), ".csv")
    rps.ok("stream", "in", "--columns", "all", "--state", "state", "--available-now")
    new = pd.concat([changed(), changed(amount=1e9), changed(os=None)], ignore_index=True)
    expected = outlier_scores("state", new)
    new.to_csv("new.csv", index=False)
    by_engine = [rps.ok("outliers", "state", "new.csv", "--engine", name).patterns for name in ("local", "spark")]
    assert by_engine[0] == by_engine[1] and [row["score"] for row in by_engine[0]] == expected["score"].tolist()
    on_executors = outlier_scores("state", spark.createDataFrame(new.replace({np.nan: None}))).collect()
    assert [row.score >= NOVELTY_SCORE for row in on_executors] == [False, True, True]
    assert [(row.score, row.reason, row.p_value) for row in on_executors] == [
        (row.score, row.reason, row.p_value) for row in expected.itertuples()
    ]


def categories(count, rng):
    first = rng.zipf(1.5, count) % 40
    return pd.DataFrame({"a": first, "b": (first + rng.poisson(1, count)) % 9, "c": rng.poisson(3, count)}).map(
        "v{}".format
    )


def numbers(count, rng):
    return pd.DataFrame(np.c_[rng.normal(size=(count, 3)), rng.lognormal(0, 2, count)]).add_prefix("c")


def clicks(count, rng):
    return [[[f"p{page}"] for page in rng.zipf(1.6, 1 + rng.poisson(6)) % 30] for _ in range(count)]


def baskets(count, rng):
    return [sorted({page for [page] in row}) for row in clicks(count, rng)]


@pytest.mark.parametrize("law", [{}, {"damping": 0.3}, {"damping": 0.1, "keep_rows": 1500}, {"window": 4}], ids=str)
@pytest.mark.parametrize("make", [categories, numbers, clicks, baskets])
def test_a_twentieth_of_new_ordinary_rows_fall_under_0_05(make, law):
    shape = {"columns": "all"} if make in (categories, numbers) else {}

    def of_new_rows(seed):
        rng = np.random.default_rng(seed)
        sampler = PatternSampler(10, seed=seed, max_norm=1, **shape, **law)
        for _ in range(10):
            sampler.update(make(400, rng))
        return outlier_scores(sampler, make(2000, rng))["p_value"]

    p_values = pd.concat(map(of_new_rows, range(3)))
    assert 0.035 < (p_values < 0.05).mean() < 0.068
    assert 0.16 < (p_values < 0.2).mean() < 0.24


def test_p_values_follow_the_recent_rows_under_damping():
    rng = np.random.default_rng(1)
    sampler = PatternSampler(10, seed=1, columns="all", damping=0.7)
    for shift in [30] * 10 + [0] * 12:
        sampler.update(numbers(400, rng) + shift)
    assert 0.03 < (outlier_scores(sampler, numbers(3000, rng))["p_value"] < 0.05).mean() < 0.07
    assert outlier_scores(sampler, numbers(100, rng) + 30)["p_value"].max() < 0.05


@pytest.mark.slow
def test_public_tables_of_numbers_beside_an_isolation_forest(data):
    from_all = []
    from_half = []
    for path in sorted((data / "outliers").glob("*.npz")):
        arrays = np.load(path)
        order = np.random.default_rng(1).permutation(len(arrays["y"]))[:3000]
        frame = pd.DataFrame(arrays["X"][order]).add_prefix("c")
        is_outlier = arrays["y"][order] == 1
        is_known = ~is_outlier & (frame.index % 2 == 0)
        every = np.ones(len(frame), bool)
        for known, new, leads in ((every, every, from_all), (is_known, ~is_known, from_half)):
            ours = scored(frame[known], frame[new], k=1, max_norm=1)["score"]
            theirs = -IsolationForest(random_state=1).fit(frame[known]).score_samples(frame[new])
            leads.append(roc_auc_score(is_outlier[new], ours) - roc_auc_score(is_outlier[new], theirs))
    assert len(from_all) == 20 and np.mean(from_all) >= 0 and np.mean(from_half) >= 0.03


def test_the_anomalies_of_the_hdfs_logs_are_found(rps, data):
    normal = pd.read_csv(data / "events/hdfs-normal.csv.gz", header=None).sample(frac=1, random_state=1)
    normal[::2].to_csv("known.csv", header=False, index=False)
    normal[1::2].to_csv("new.csv", header=False, index=False)
    shape = ("--no-header", "--sequence-col", "c2", "--item-separator", " ")
    rps.ok("sample", "known.csv", *shape, "--max-norm", 1, "--state", "state")

    def scores(path):
        assert rps("outliers", "state", path, "--output", "scores.parquet").status == 0
        return pd.read_parquet("scores.parquet")["score"]

    assert (scores(data / "events/hdfs-abnormal.csv.gz") > scores("new.csv").quantile(0.99)).mean() >= 0.97
