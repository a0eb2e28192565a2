"""Each line of a comparison says something new, and none is there for a dull reason."""

import numpy as np
import pandas as pd
import pytest

from rps_spark import PatternSampler, compare_rows

SOURCES = {
    "held": lambda frame, **reading: (frame, reading),
    "in passes": lambda frame, **reading: (frame, reading | {"keep_rows": 2}),
    "state": lambda frame, **reading: (PatternSampler(k=1, keep_columns=["week", "paid"], **reading).update(frame), {}),
}


@pytest.fixture(params=SOURCES)
def ask(request):
    def asking(frame, columns, **question):
        source, reading = SOURCES[request.param](frame, columns=columns)
        return compare_rows(source, **reading, **question)

    return asking


def orders(count=3000):
    """Synthetic orders of two weeks, in which towns lie within regions."""
    rng = np.random.default_rng(0)
    towns = rng.integers(0, 12, count)
    return pd.DataFrame(
        {
            "week": rng.integers(1, 3, count),
            "town": [f"t{town}" for town in towns],
            "region": [f"r{town // 3}" for town in towns],
            "plan": rng.choice(list("uvwxyz"), count),
            "size": rng.choice(list("sml"), count),
            "paid": rng.normal(10, 20, count),
        }
    )


COLUMNS = ["town", "region", "plan", "size"]


def significant(found):
    return found["items"][found["p_value"] < 0.05].tolist()


@pytest.mark.parametrize("metric", ["sum(paid)", "mean(paid)"])
def test_two_causes_take_two_lines_and_explain_the_change(ask, metric):
    frame = orders()
    frame["paid"] += (frame["week"] == 2) * (60 * (frame["region"] == "r1") + 40 * (frame["plan"] == "x"))
    found = ask(frame, COLUMNS, target="week = 2", metric=metric, n=2)
    assert found["items"].tolist() == [["region=r1"], ["plan=x"]]
    assert found.attrs["explained"] == pytest.approx(1, abs=0.07)
    assert found.attrs["explaining_rows"] == pytest.approx(((frame.region == "r1") | (frame.plan == "x")).mean())
    assert len(significant(ask(frame, COLUMNS, target="week = 2", metric=metric))) == 2


def test_a_shift_of_shares_is_listed_without_its_echoes(ask):
    frame = orders()
    moved = frame.index[frame["week"] == 2][::3]
    frame.loc[moved, ["town", "region"]] = ["t4", "r1"]
    frame.loc[frame.index[frame["week"] == 2][1::5], "plan"] = "x"
    found = ask(frame, COLUMNS, target="week = 2")
    assert significant(found) == [["town=t4"], ["plan=x"]]
    assert found.attrs["explained"] > 0.8


@pytest.mark.parametrize("metric", ["sum(paid)", "mean(paid)"])
def test_one_huge_row_is_named_once(ask, metric):
    frame = orders().assign(name=lambda frame: [f"n{row % 900}" for row in frame.index])
    frame.loc[0, ["week", "paid", "name", "region", "town"]] = [2, 9000, "whale", "r0", "t0"]
    frame.loc[(frame["week"] == 2) & (frame["region"] == "r3"), "paid"] += 5
    found = ask(frame, [*COLUMNS, "name"], target="week = 2", metric=metric)
    assert ["region=r3"] in found["items"][:3].tolist()
    of_the_row = {f"{name}={value}" for name, value in frame.iloc[0].items()}
    assert [items for items in found["items"] if set(items) <= of_the_row] == [["name=whale"]]


def alerts():
    """Synthetic alerts of three hours. In the last, one host has a burst, one has more, and one has none."""
    counts = {0: {"mail": 30, "dns": 60}, 1: {"mail": 30, "dns": 60}, 2: {"web": 5000, "mail": 45}}
    lines = [(hour, host) for hour, hosts in counts.items() for host, count in hosts.items() for _ in range(count)]
    return pd.DataFrame(lines, columns=["hour", "host"]).assign(at=lambda frame: frame["hour"] * 3600)


@pytest.mark.parametrize("way", ["last", "periods", "target", "against"])
def test_a_fall_that_is_only_dilution_is_not_listed(way):
    frame = alerts()
    later = frame.query("hour > 0")
    reading = {"columns": "host", "time_col": "hour"}
    found = {
        "last": lambda: compare_rows(frame, **reading, last=1),
        "periods": lambda: compare_rows(PatternSampler(k=1, **reading, period=1).update(frame), last=1),
        "target": lambda: compare_rows(later, columns="host", target="hour = 2"),
        "against": lambda: compare_rows(later.query("hour == 2"), against=later.query("hour == 1"), columns="host"),
    }[way]()
    assert found["items"].tolist() == [["host=web"], ["host=dns"]]
    assert found["rows_ratio"].fillna(-1).tolist() == [-1, 0]
    assert (found["p_value"] < 0.001).all()


def test_rows_are_compared_for_each_unit_of_time():
    found = compare_rows(alerts(), columns="host", time_col="hour", last=1, metric="count(*)")
    assert (found["items"][0], found["p_value"][0] < 0.001) == (["host=web"], True)
    assert found["rows_ratio"][found["items"].str[0] == "host=mail"].item() == 1.5
    assert found.attrs["exposure"] == 0.5


def test_a_burst_leads_though_the_longer_past_has_more_rows():
    frame = pd.DataFrame({"hour": np.repeat(np.arange(50), 20), "host": ["mail", "dns"] * 500})
    frame = pd.concat([frame, pd.DataFrame({"hour": 49, "host": ["web"] * 200})])
    assert compare_rows(frame, columns="host", time_col="hour", last=1, metric="count(*)")["items"][0] == ["host=web"]


def test_a_column_that_went_empty_is_the_finding(ask):
    frame = orders()
    frame.loc[frame["week"] == 2, "plan"] = None
    found = ask(frame, COLUMNS, target="week = 2")
    assert found[["items", "share", "other_share"]].iloc[0].tolist() == [["plan is null"], 1, 0]
    assert not found.attrs["warnings"]


def test_a_column_that_is_empty_in_one_file_is_the_finding(rps, write):
    frame = orders(300)[COLUMNS]
    before, after = write("a.csv", frame.to_csv(index=False)), write("b.csv", frame.assign(plan="").to_csv(index=False))
    rps.ok("sample", before, "--columns", "all", "--state", "state")
    for others in (before, "state"):
        assert rps.ok("compare", after, "--against", others, "--columns", "all").patterns[0]["items"] == [
            "plan is null"
        ]


def test_dates_that_only_restate_the_groups_are_left_out(ask):
    frame = orders().assign(
        shipped=lambda frame: [f"2024-03-{7 * week + row % 8:02}" for row, week in frame.week.items()]
    )
    found = ask(frame, [*COLUMNS, "shipped"], target="week = 2")
    assert not significant(found)
    assert "the dates of 'shipped' are left out" in found.attrs["warnings"][0]


def test_the_superstores_fall_in_profit(rps, data):
    path = data / "plain/superstore.csv.gz"
    reading = (path, "--encoding", "cp1252", "--columns", "all")
    late = "`Order Date` >= '2020-10-01'"
    quarters = ("--where", f"`Order Date` BETWEEN '2019-10-01' AND '2019-12-31' OR {late}", "--target", late)
    found = rps.ok("compare", *reading, *quarters, "--metric", "sum(Profit)").patterns
    assert [round(line["contribution"]) for line in found[:3]] == [-8400, -21672, -12688]
    assert [line["items"] for line in found[1:3]] == [["Region=Central"], ["Sub-Category=Binders"]]
    found = rps.ok("compare", *reading, "--metric", "mean(Profit)").patterns
    assert [line["p_value"] < 0.001 for line in found if line["items"] == ["Discount>=0.7"]] == [True]


def test_a_rare_new_item_is_not_buried_under_larger_noise():
    rng = np.random.default_rng(0)
    group, others = ([np.flatnonzero(row).tolist() for row in rng.random((3000, 60)) < 0.5] for _ in range(2))
    for row in group[:25]:
        row.append(99)
    assert compare_rows(group, against=others)["items"][1] == [99]
