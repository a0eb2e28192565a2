"""--from, --to, --last, --baseline and trends, of an input and of a state, against counts made here."""

import json
import random
from collections import Counter
from datetime import date, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import PatternSampler, compare_rows, pattern_trend, sketch_by, top_patterns
from rps_spark.answers.sql_functions import rps_support
from tests import oracle

ZONE = ("--time-zone", "America/New_York")
READING = ("--time-col", "at", *ZONE)


@pytest.fixture
def orders(rps, write):
    """Three weeks across a change of the clocks, with none on 12 March; as a file, and as a damped state."""
    rng = random.Random(0)
    times = [datetime(2024, 3, 1) + timedelta(hours=5 * number) for number in range(100)]
    rows = [
        {"at": at.isoformat(), "store": rng.choice("AB"), "items": sorted(rng.sample("abcde", 2))}
        for at in times
        if at.day != 12
    ]
    write("in.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    rps.ok(
        "sample",
        "in.jsonl",
        *READING,
        "--period",
        "1d",
        "--half-life",
        "2d",
        "--state",
        "state",
        "--keep-columns",
        "store",
    )
    return rows


def between(rows, first, last):
    return [row["items"] for row in rows if first <= int(row["at"][8:10]) <= last]


def supports(outcome):
    return {tuple(row["items"]): row.get("support", row.get("estimate")) for row in outcome.patterns}


def test_a_span_has_both_its_days_whole_and_is_not_damped(rps, orders, engine):
    span = ("--from", "2024-03-09", "--to", "2024-03-11")
    for source in (("state",), ("in.jsonl", *READING, *engine)):
        answer = rps.ok("top", *source, *span)
        assert supports(answer) == oracle.supports(between(orders, 9, 11))
        assert (answer.summary["exact"], answer.summary["damped"]) == (True, False)
        assert (answer.summary["earliest_at"], answer.summary["latest_at"][-6:]) == (
            "2024-03-09T03:00:00-05:00",
            "-04:00",
        )
        assert "2024-03-09 03:00 to 2024-03-11 20:00; not damped" in answer.err


def test_every_question_takes_the_time(rps, orders):
    last = between(orders, 15, 21)
    for command in ("top", "rules", "show"):
        assert rps.ok(command, "state", "--last", "7d").summary["rows"] == len(last)
    assert rps.ok("top", "state", "--last", "2d", "--to", "2024-03-10").summary["rows"] == len(between(orders, 9, 10))
    assert rps.ok("top", "state", "--from", "2024-03", "--to", "2024-03").summary["rows"] == len(orders)
    assert rps.ok("top", "in.jsonl", *READING, "--last", "10h").summary["rows"] == 2
    assert rps.ok("support", "state", "in.jsonl", *READING, "--from", "2024-03-15").summary["rows"] == len(last)
    assert rps.ok("outliers", "state", "in.jsonl", "--from", "2024-03-15").summary["kept_rows"] == len(last)
    assert top_patterns("state", since=date(2024, 3, 15), until=datetime(2024, 3, 21, 1)).attrs["rows"] == len(last)
    Path("job.toml").write_text("from = 2024-03-15\n")
    assert rps("report", "state", "--config", "job.toml", "-o", "page.html").status == 0
    page = Path("page.html").read_text()
    assert " rows; 2024-03-15 04:00 to 2024-03-21 15:00; not damped" in page and "latest" not in page


def test_a_damped_answer_says_so_and_is_never_called_exact(rps, orders):
    printed = rps("top", "state")
    assert "damped, with a half-life of 2d" in printed.err and "exact" not in printed.err + printed.out
    assert {name: top_patterns("state").attrs[name] for name in ("exact", "damped")} == {"exact": False, "damped": True}


def test_the_last_days_are_compared_with_a_baseline(rps, orders):
    of_state = rps.ok("compare", "state", "--last", "7d", "--baseline", "3d").summary
    assert (of_state["group_rows"], of_state["other_rows"]) == (
        len(between(orders, 15, 21)),
        len(between(orders, 12, 14)),
    )
    frame = pd.DataFrame({"at": range(10), "items": [["a"]] * 7 + [["b"]] * 3})
    found = compare_rows(frame, time_col="at", last=3, baseline=2).attrs
    assert (found["group_rows"], found["other_rows"], found["others"]) == (3, 2, "the 2 time steps before")


def test_a_trend_has_every_period_for_each_key(rps, orders, engine):
    pair = ("--contains", "b", "--contains", "a")
    days = range(1, 22)
    expected = [(len(between(orders, day, day)), between(orders, day, day).count(["a", "b"])) for day in days]
    for source, figure in ((("state",), "estimate"), (("in.jsonl", *READING, *engine), "support")):
        lines = rps.ok("trend", *source, *pair).patterns
        assert [(line["rows"], line[figure]) for line in lines] == expected
        assert list(lines[0])[:5] == ["period", "items", "rows", "share", figure]
        assert (lines[11]["period"], lines[11]["share"]) == ("2024-03-12T00:00:00-04:00", None)
    of_store = Counter((row["store"], row["at"][:10]) for row in orders if "a" in row["items"])
    rps.ok("sample", "in.jsonl", *READING, "--period", "1d", "--by", "store", "--state", "keyed", *engine)
    for source in (("keyed",), ("in.jsonl", *READING, "--by", "store")):
        lines = rps.ok("trend", *source, "--contains", "a").patterns
        found = Counter(
            {(line["store"], line["period"][:10]): line.get("support", line.get("estimate")) for line in lines}
        )
        assert (len(lines), +found) == (2 * len(days), of_store)
    for state in ("state", "keyed"):
        lines = rps.ok("trend", state, "--contains", "a", "--where", "store = 'A'").patterns
        assert [line["estimate"] for line in lines] == [of_store["A", f"2024-03-{day:02}"] for day in days]


def test_a_trend_follows_the_top_five_or_a_file_and_is_drawn(rps, orders, write):
    assert len(rps.ok("trend", "state", "--last", "2d", "--plot", "trend.svg").patterns) == 10
    assert "share of rows" in Path("trend.svg").read_text()
    write("patterns.jsonl", '{"items": ["a"]}\n{"items": ["nothing"]}\n')
    rps("trend", "in.jsonl", *READING, "--period", "1mo", "--patterns", "patterns.jsonl", "-o", "trend.csv")
    found = pd.read_csv("trend.csv")
    assert found["support"].tolist() == [sum("a" in row["items"] for row in orders), 0]
    assert found["period"][0] == "2024-03-01T00:00:00-05:00"
    assert pattern_trend("state", "a")["period"][0] == pd.Timestamp("2024-03-01", tz=ZONE[1])


def test_among_sequences_the_items_follow_one_another():
    rows = [[[1], [2]], [[2], [1]], [[1], [3], [2]]]
    assert pattern_trend(rows, [1, 2], batch_size=2)[["sequence", "support"]].to_numpy().tolist() == [
        [[["1"], ["2"]], 1],
        [[["1"], ["2"]], 1],
    ]
    sketch = PatternSampler().update(rows).to_bytes()
    assert [rps_support(sketch, items) for items in (["1", "2"], [[2], [1]], [9], None)] == [2, 1, 0, None]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("top", "plain", "--from", "2024-03-01"), "has no periods"),
        (("trend", "plain"), "has no periods"),
        (("top", "in.jsonl", "--last", "1d"), "Add --time-col"),
        (("top", "state", "--from", "soon"), "cannot be read as a time"),
        (("top", "state", "--from", "2024-03-05", "--to", "2024-03-01"), "lies after"),
        (("top", "state", "--from", "2024-03-05", "--last", "1d"), "Give one of them"),
        (("top", "state", "--last", "7"), "needs a unit"),
        (("top", "state", "--from", "20240305"), "holds dates"),
        (("top", "in.jsonl", *READING, "--from", "2024"), "holds dates"),
        (("compare", "state", "--target", "store = 'A'", "--baseline", "7d"), "Add that too"),
        (("trend", "state", "--period", "1h"), "was fixed"),
    ],
)
def test_a_time_that_cannot_be_answered_is_refused(rps, orders, arguments, cause):
    rps.ok("sample", "in.jsonl", *READING, "--state", "plain")
    assert cause in rps.refused(*arguments)


def test_sketches_answer_as_a_state_and_a_run_replaces_only_its_own_keys(rps, write, engine):
    for day, stores in ((1, "AAB"), (2, "BC")):
        write("in.csv", "store,items\n" + "".join(f"{store},day{day}|tea\n" for store in stores))
        assert rps("sample", "in.csv", "--by", "store", "--sketches", "sketches.parquet", *engine).status == 0
    top = rps.ok("top", "sketches.parquet", "--min-norm", 2).patterns
    assert [(row["store"], row["items"][0], row["estimate"]) for row in top] == [
        ("A", "day1", 2),
        ("B", "day2", 1),
        ("C", "day2", 1),
    ]
    assert rps.ok("show", "sketches.parquet", "--where", "store != 'A'").summary["keys"] == 2
    write("in.csv", "shop,items\nA,tea|jam\n")
    assert "cannot be added" in rps.refused(
        "sample", "in.csv", "--by", "shop", "--sketches", "sketches.parquet", *engine
    )


def test_a_frame_of_sketches_is_rolled_up():
    frame = pd.DataFrame({"store": [1, 1, 2], "day": [1, 2, 2], "items": [["tea"]] * 3})
    sketches = sketch_by(frame, ["store", "day"])
    found = top_patterns(pd.concat([sketches, sketches[:1]]), by="store")
    assert found[["store", "estimate"]].to_numpy().tolist() == [[1, 3], [2, 1]]
