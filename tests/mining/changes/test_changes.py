import numpy as np
import pandas as pd
import pytest

from rps_spark import find_changes
from tests.changes.shops import TIMED, findings, sales, with_more

OSLO = "city == 'Oslo'"
OSLO_TEA = "city == 'Oslo' and product == 'tea'"


def found_in(rps, frame, *options):
    frame.to_parquet("sales.parquet")
    return findings(rps.ok("changes", "sales.parquet", *TIMED, *options).patterns)


@pytest.mark.parametrize("growth", [0, 0.02])
def test_weekends_a_trend_and_a_day_that_is_not_over_are_no_news(rps, growth):
    assert found_in(rps, sales(growth=growth), "--from", "2024-01-15") == []


def test_a_lasting_shift_is_reported_once_by_its_cause(rps, engine):
    frame = with_more(sales(), range(30, 61), OSLO_TEA, times=4)
    assert found_in(rps, frame, *engine) == [(30, ["city=Oslo", "product=tea"], "up")]


@pytest.mark.parametrize("period", [(), ("--period", "1d")])
@pytest.mark.parametrize("end", ["2024-01-31", "2024-01-31 23:59", "2024-01-31T23:59:59", "2024-01"])
def test_the_last_day_that_is_asked_for_is_judged(rps, end, period):
    with_more(sales(), [30], OSLO, times=5).to_parquet("sales.parquet")
    options = ("--columns", "city,product", "--time-col", "at", "--from", "2024-01-31", "--to", end, *period)
    assert findings(rps.ok("changes", "sales.parquet", *options).patterns) == [(30, ["city=Oslo"], "up")]


def test_the_end_of_a_spike_is_no_news_and_it_does_not_hide_the_next_change(rps):
    frame = with_more(with_more(sales(), [30, 31], OSLO, times=20), [35], OSLO_TEA, times=5)
    assert found_in(rps, frame) == [(30, ["city=Oslo"], "up"), (35, ["city=Oslo", "product=tea"], "up")]


def test_lost_rows_and_a_day_with_none_take_one_line_each(rps):
    frame = sales().query("day != 44 and (day != 30 or index % 4 == 0)")
    assert found_in(rps, frame) == [(30, [], "down"), (44, [], "gone")]


def test_new_products_do_not_hide_a_day_with_no_rows(rps):
    frame = sales().query("day != 44").copy()
    is_launched = (frame["day"] % 3 == 0) & (frame.index % 5 == 0)
    frame.loc[is_launched, "product"] = "novelty " + frame.loc[is_launched, "day"].astype(str)
    assert (44, [], "gone") in found_in(rps, frame)


def test_a_shop_that_grows_is_still_shut_on_sundays(rps):
    frame = sales(growth=0.05).query("day % 7 != 6")
    assert found_in(rps, frame, "--from", "2024-01-15") == []


def test_values_that_are_new_or_gone_are_named(rps):
    frame = sales().query("day < 44 or product != 'fig'").copy()
    frame.loc[(frame["day"] >= 30) & (frame.index % 20 == 0), "city"] = "Kyiv"
    assert found_in(rps, frame) == [(30, ["city=Kyiv"], "new"), (44, ["product=fig"], "gone")]


def test_a_column_that_went_empty_takes_one_line(rps):
    frame = sales()
    frame.loc[frame["day"] >= 30, "product"] = None
    assert found_in(rps, frame) == [(30, ["product is null"], "new")]


def test_a_metric_is_watched_in_each_slice(rps, engine):
    frame = sales()
    frame.loc[(frame["day"] >= 30) & (frame["city"] == "Rome"), "price"] += 3
    assert found_in(rps, frame, "--metric", "mean(price)", *engine) == [(30, ["city=Rome"], "up")]


def test_each_key_is_judged_by_its_own_past(rps):
    with_more(sales(), [30], OSLO_TEA, times=5).to_parquet("sales.parquet")
    lines = rps.ok("changes", "sales.parquet", "--columns", "product", *TIMED[2:], "--by", "city").patterns
    of_the_day = [(line["city"], line["items"]) for line in lines if findings([line])[0][0] == 30]
    assert of_the_day == [("Oslo", ["product=tea"])]


def test_an_order_of_steps_is_watched_where_every_step_is_as_common_as_before():
    rng = np.random.default_rng(0)
    turned = rng.random(4000) < np.repeat([0.05, 0.5], [3000, 1000])
    found = find_changes([[["ship"], ["pay"]] if each else [["pay"], ["ship"]] for each in turned], batch_size=200)
    assert (found["since"][0], found["change"][0]) == (15, "up")
    assert [list(step) for step in found["sequence"][0]] == [["ship"], ["pay"]]


@pytest.mark.parametrize("kept", [100, 10_000])
def test_a_state_finds_the_same_and_says_how_small_a_change_it_could_see(rps, kept):
    with_more(sales(), range(30, 61), OSLO, times=4).to_parquet("sales.parquet")
    rps.ok("sample", "sales.parquet", *TIMED, "--state", "state", "--keep-rows", kept, "--seed", 1)
    run = rps.ok("changes", "state")
    assert (30, ["city=Oslo"], "up") in findings(run.patterns)
    assert (run.summary["exact"], "least_visible_rows" in run.summary) == (kept > 100, kept == 100)


def test_a_scheduler_gets_status_3_for_the_time_that_it_asks_about(rps):
    with_more(sales(), [30], OSLO).to_parquet("sales.parquet")
    run = rps("changes", "sales.parquet", *TIMED, "--fail-on-change")
    assert run.status == 3 and "{city=Oslo}" in run.out and "█" in run.out
    assert rps("changes", "sales.parquet", *TIMED, "--fail-on-change", "--last", "7d").status == 0


@pytest.mark.parametrize("read", [pd.read_csv, pd.read_parquet])
def test_a_file_of_findings_has_plain_columns(rps, read):
    with_more(sales(), [30], OSLO).to_parquet("sales.parquet")
    name = "found." + read.__name__.removeprefix("read_")
    assert rps("changes", "sales.parquet", *TIMED, "--output", name).status == 0
    assert list(read(name)) == ["period", "since", "items", "change", "observed", "expected", "score"]
    assert list(read(name)["change"]) == ["up"]


def test_too_little_history_is_said(rps):
    sales(days=5).to_parquet("sales.parquet")
    run = rps.ok("changes", "sales.parquet", *TIMED)
    assert not run.patterns and "too little history" in run.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [((*TIMED, "--false-alarms", 0), "above 0"), ((*TIMED, "--min-norm", 2), "--min-norm"), (TIMED[:2], "need times")],
)
def test_what_cannot_be_judged_is_refused(rps, options, cause):
    sales(days=2).to_parquet("sales.parquet")
    assert cause in rps.refused("changes", "sales.parquet", *options)
