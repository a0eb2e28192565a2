"""Comparisons by a condition, an item or a metric, against pandas and enumeration."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from rps_spark import InputError, PatternSampler, compare_rows

COLUMNS = ["shop", "plan", "size"]
METRICS = ["mean(delay)", "sum(delay)", "sum(errors * 2)", "sum(errors) / sum(calls)"]


def calls(seed=0, count=900):
    """Synthetic calls, of which the later ones go wrong for plan x in shop a."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "shop": rng.choice(list("abcd"), count),
            "plan": rng.choice(list("xyz"), count),
            "size": rng.choice(list("sl"), count),
            "week": rng.integers(1, 4, count),
            "calls": rng.integers(20, 60, count),
        }
    )
    is_hit = (frame["week"] == 3) & (frame["shop"] == "a") & (frame["plan"] == "x")
    frame["errors"] = rng.binomial(frame["calls"], np.where(is_hit, 0.5, 0.05))
    frame["delay"] = (rng.normal(2, 5, count) + 30 * is_hit).round(1)
    frame.loc[rng.random(count) < 0.05, "delay"] = np.nan
    return frame


def rows_with(frame, items):
    for item in items:
        name, value = item.split("=")
        frame = frame[frame[name] == value]
    return frame


def sums_of(rows, metric):
    """The numerator and the denominator. A sum has no denominator."""
    return {
        "mean(delay)": (rows["delay"].sum(), rows["delay"].count()),
        "sum(delay)": (rows["delay"].sum(), 1),
        "sum(errors * 2)": (2 * rows["errors"].sum(), 1),
        "sum(errors) / sum(calls)": (rows["errors"].sum(), rows["calls"].sum()),
    }[metric]


def all_slices(frame):
    for size in (1, 2, 3):
        for names in itertools.combinations(COLUMNS, size):
            for values in frame[list(names)].drop_duplicates().itertuples(index=False):
                yield sorted(f"{name}={value}" for name, value in zip(names, values, strict=True))


def test_evidence_is_half_of_g_and_the_first_slice_has_the_most():
    frame = calls()
    group = frame[frame["errors"] > 8]

    def evidence(items):
        inside = len(rows_with(group, items))
        outside = len(rows_with(frame, items)) - inside
        table = [[inside, outside], [len(group) - inside, len(frame) - len(group) - outside]]
        return chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic / 2

    found = compare_rows(frame, columns=COLUMNS, target="errors > 8", sort="evidence")
    assert found["items"][0] == max(all_slices(frame), key=evidence) == ["plan=x", "shop=a"]
    assert found["evidence"].tolist() == pytest.approx([evidence(items) for items in found["items"]])
    rates = [len(rows_with(group, items)) / len(rows_with(frame, items)) for items in found["items"]]
    assert found["rate"].tolist() == pytest.approx(rates)


def test_a_target_is_a_label_that_need_not_be_stored():
    frame = calls()
    by_target = compare_rows(frame[[*COLUMNS, "delay"]], columns="all", target="delay IS NULL")
    labelled = frame[COLUMNS].assign(lost=frame["delay"].isna())
    pd.testing.assert_frame_equal(by_target, compare_rows(labelled, columns="all", label_col="lost", value=True))


def test_a_target_item_is_no_finding_itself():
    found = compare_rows([["tea", "jam"]] * 20 + [["tea"]] * 20 + [["tea", "jam", "buy"]] * 20, target_item="buy")
    assert found[["items", "support", "other_support", "rate"]].to_numpy().tolist() == [[["jam"], 20, 20, 0.5]]


def test_a_sequence_is_cut_before_its_target_item():
    bought = [[["home"], ["cart"], ["buy", "coupon"], ["thanks"], ["buy"]]] * 30
    found = compare_rows(bought + [[["home"], ["help"]]] * 30, target_item="buy")
    seen = {item for pattern in found["sequence"] for step in pattern for item in step}
    assert "cart" in seen
    assert not seen & {"buy", "coupon", "thanks"}


@pytest.mark.parametrize("metric", METRICS)
def test_a_metrics_figures_are_those_of_pandas(metric):
    frame = calls().query("week > 1")
    sides = (frame[frame["week"] == 3], frame[frame["week"] < 3])
    found = compare_rows(frame, 30, columns=COLUMNS, target="week = 3", metric=metric)
    assert found["items"][0] == ["plan=x", "shop=a"]
    for line in found.to_dict("records"):
        slices = [rows_with(side, line["items"]) for side in sides]
        own, other = (sums_of(rows, metric) for rows in slices)
        whole, other_whole = (sums_of(side, metric)[1] for side in sides)
        assert [line["support"], line["other_support"]] == [len(rows) for rows in slices]
        assert [line["metric"], line["other_metric"]] == pytest.approx([own[0] / own[1], other[0] / other[1]])
        assert line["contribution"] == pytest.approx(own[0] / whole - other[0] / other_whole)


@pytest.mark.parametrize("metric", METRICS)
def test_a_columns_contributions_add_up_to_the_change(metric):
    frame = calls()
    found = compare_rows(frame, columns="shop", target="week = 3", metric=metric)
    value, other_value = (np.divide(*sums_of(frame[is_in], metric)) for is_in in (frame.week == 3, frame.week < 3))
    assert len(found) == 4
    assert found["contribution"].sum() == pytest.approx(value - other_value)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("target", ["week = 3", "week = 1", None])
def test_the_bounds_lose_no_slice(metric, target, monkeypatch):
    monkeypatch.setattr("rps_spark.answers.by_metric._LEAST_LEFT", -math.inf)
    frame = calls(seed=3)
    one_by_one = []
    for names in (*itertools.combinations(COLUMNS, 2), COLUMNS):
        joined = frame.assign(slice=frame[list(names)].sum(axis=1))
        one_by_one.append(compare_rows(joined, 100, columns="slice", target=target, metric=metric)["evidence"].max())
    for name in COLUMNS:
        one_by_one.append(compare_rows(frame, 100, columns=name, target=target, metric=metric)["evidence"].max())
    found = compare_rows(frame, 100, columns=COLUMNS, target=target, metric=metric)
    assert found["evidence"].max() == pytest.approx(max(one_by_one))


@pytest.mark.parametrize(
    "question",
    [
        {"target": "week = 3", "metric": "mean(delay)"},
        {"metric": "sum(errors) / sum(calls)"},
        {"target": "errors > 8", "sort": "evidence"},
    ],
)
def test_an_input_too_large_to_hold_gives_the_same_answer(question):
    held = compare_rows(calls(), columns=COLUMNS, **question)
    pd.testing.assert_frame_equal(compare_rows(calls(), columns=COLUMNS, keep_rows=1, **question), held)


def test_with_no_groups_a_slice_is_set_against_the_rest():
    frame = calls()
    first = compare_rows(frame, columns=COLUMNS, metric="mean(delay)").iloc[0]
    inside = rows_with(frame, ["plan=x", "shop=a"])
    assert first["items"] == ["plan=x", "shop=a"]
    assert first["metric"] == pytest.approx(inside["delay"].mean())
    assert first["other_metric"] == pytest.approx(frame.drop(inside.index)["delay"].mean())


def test_one_huge_value_does_not_come_before_a_significant_slice():
    frame = calls(count=20_000).assign(day=lambda frame: (frame.index % 1000).astype(str) + "th")
    frame.loc[0, ["delay", "day"]] = (600, "odd")
    assert compare_rows(frame, columns=[*COLUMNS, "day"], metric="mean(delay)")["items"][0] == ["plan=x", "shop=a"]


@pytest.mark.parametrize("kind", ["inputs", "states", "one state"])
def test_a_metric_is_explained_between_any_two_sources(kind):
    frame = calls()
    expected = compare_rows(frame, columns=COLUMNS, target="week = 3", metric="mean(delay)")
    late, early = frame[frame["week"] == 3], frame[frame["week"] < 3]

    def state(rows):
        return PatternSampler(k=10, columns=COLUMNS, keep_columns=["delay", "week"]).update(rows)

    if kind == "inputs":
        found = compare_rows(late, against=early, columns=COLUMNS, metric="mean(delay)")
    elif kind == "states":
        found = compare_rows(state(late), against=state(early), metric="mean(delay)")
    else:
        found = compare_rows(state(frame), target="week = 3", metric="mean(delay)")
    assert found["items"].tolist() == expected["items"].tolist()
    assert found["contribution"].tolist() == pytest.approx(expected["contribution"].tolist())


def test_intervals_from_a_state_cover_the_contribution():
    frame = calls(count=6000)
    question = {"target": "week = 3", "metric": "mean(delay)", "max_norm": 1}
    exact = compare_rows(frame, columns="shop", **question)
    truth = dict(zip(exact["items"].str[0], exact["contribution"], strict=True))
    covered = []
    for seed in range(25):
        sampler = PatternSampler(k=10, columns="shop", keep_columns=["delay", "week"], keep_rows=1000, seed=seed)
        found = compare_rows(sampler.update(frame), **question)
        covered += [line.low <= truth[line.items[0]] <= line.high for line in found.itertuples()]
    assert len(covered) > 50
    assert np.mean(covered) >= 0.92


def test_a_long_tables_metric_adds_up_the_lines_of_each_group():
    lines = pd.DataFrame({"order": [1, 1, 2, 3, 3], "sku": list("abaac"), "paid": [1.0, 2.0, 4.0, 8.0, 16.0]})
    found = compare_rows(lines, group_by="order", item_col="sku", metric="sum(paid)", max_norm=1)
    assert dict(zip(found["items"].str[0], found["metric"], strict=True)) == {"b": 3, "c": 24}


def test_a_column_that_restates_the_label_is_named():
    frame = calls().assign(period=lambda frame: np.where(frame["week"] == 3, "late", "early"))
    (warning,) = compare_rows(frame, columns=[*COLUMNS, "period"], target="week = 3").attrs["warnings"]
    assert "'period' tells the groups apart all by itself" in warning
    assert "except_columns='period'" in warning


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"metric": "sum(errors) / sum(calls - calls)", "target": "week = 3"}, "its denominator is 0"),
        ({"metric": "mean(delay)", "target": "delay IS NULL"}, "every value is null"),
        ({"metric": "median(delay)"}, "mean"),
        ({"metric": "count(*)"}, "every row adds the same"),
        ({"metric": "mean(1)"}, "every row adds the same"),
        ({"metric": "mean(dleay)"}, "dleay"),
        ({"metric": "mean(delay)", "sort": "difference"}, "ranked by evidence"),
        ({"target": "week = 3", "target_item": "shop=a"}, "in one way"),
        ({"label_col": "week", "value": 3, "cuts": "week=2"}, "target='week >= 2'"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        compare_rows(calls(), columns=COLUMNS, **keywords)


def test_utilities_are_refused_in_favour_of_a_metric():
    lines = pd.DataFrame({"order": [1], "sku": ["a"], "paid": [1.0]})
    with pytest.raises(InputError, match=r"metric='sum\(paid\)'"):
        compare_rows(lines, against=lines, group_by="order", item_col="sku", utility_col="paid")


def test_a_cell_that_is_no_number_is_named(rps, write):
    path = write("calls.csv", "shop,delay\na,1\nb,soon\na,3\n")
    message = rps.refused("compare", path, "--columns", "shop", "--metric", "mean(delay)")
    assert all(part in message for part in ("calls.csv", "line 3", "soon"))


def test_both_engines_explain_a_metric_alike_and_name_the_groups(rps, write, engine):
    frame = calls()
    question = ["--columns", ",".join(COLUMNS), "--target", "week = 3", "--metric", "mean(delay)"]
    result = rps.ok("compare", write("calls.csv", frame.to_csv(index=False)), *question, *engine)
    expected = compare_rows(frame, columns=COLUMNS, target="week = 3", metric="mean(delay)")
    assert [line["items"] for line in result.patterns] == expected["items"].tolist()
    assert [line["evidence"] for line in result.patterns] == pytest.approx(expected["evidence"].tolist())
    assert (result.patterns[0]["group"], result.patterns[0]["others"]) == ("rows where week = 3", "all other rows")


def test_the_flights_blizzard_and_junes_delays(data):
    flights = pd.read_csv(data / "plain" / "flights.csv.zip")
    columns = ["month", "day", "carrier", "origin", "dest"]
    found = compare_rows(flights, 2, columns=columns, categories="all", target="dep_time IS NULL", sort="evidence")
    assert sorted(found["items"]) == [["day=8", "month=2"], ["day=9", "month=2"]]
    months = {"where": "month IN (5, 6)", "target": "month = 6"}
    found = compare_rows(flights, 20, columns="carrier", metric="mean(dep_delay)", **months)
    assert math.isclose(found["contribution"][found["items"].str[0] == "carrier=B6"].item(), 1.85, abs_tol=0.005)


def test_published_causes_of_real_incidents_come_first(data):
    listing = data / "incidents" / "causes.jsonl"
    firsts = 0
    among_five = 0
    significant = 0
    for incident in map(json.loads, listing.read_text().splitlines()):
        question = {"target": f"minute = {incident['minute']}", "metric": "sum(value) / sum(cnt)"}
        found = compare_rows(
            pd.read_csv(listing.parent / incident["file"]), 5, columns="all", categories="all", **question
        )
        are_causes = [set(items) in map(set, incident["causes"]) for items in found["items"]]
        firsts += are_causes[0]
        among_five += any(are_causes)
        significant += (found["p_value"][are_causes] < 0.05).any()
    assert firsts >= 43
    assert among_five >= 60
    assert significant >= 34
