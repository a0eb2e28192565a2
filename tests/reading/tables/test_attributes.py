"""Columns that describe a long table's groups."""

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, compare_rows, top_patterns

CLICKS = """id,event,at,platform,age,paid
1,7,2024-03-01 10:00,,31,1
1,8,2024-03-01 10:01,ios,,2
2,8,2024-03-01 10:00,web,55,4
2,9,2024-03-01 10:05,ios,55,8
3,7,2024-03-01 10:00,,,16
"""
LONG = ("--group-by", "id", "--item-col", "event")


def supports(rps, *arguments):
    lines = rps.ok("top", *arguments, "-n", 100).patterns
    return {str(line.get("items") or line["sequence"]): line.get("support", line.get("estimate")) for line in lines}


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.jsonl"])
def test_any_filled_line_describes_its_group(rps, write, engine, name):
    frame = pd.read_csv(write("in.csv", CLICKS))
    frame.to_parquet("in.parquet")
    frame.to_json("in.jsonl", orient="records", lines=True)
    found = supports(rps, name, *LONG, "--columns", "platform,age", "--cuts", "age=40", "--max-norm", 1, *engine)
    assert found == {"['7']": 2, "['8']": 2, "['9']": 1, "['platform=ios']": 2, "['platform=web']": 1} | {
        "['age<40']": 1,
        "['age>=40']": 1,
    }


def test_in_a_sequence_they_are_a_first_step(rps, write):
    found = supports(rps, write("in.csv", CLICKS), *LONG, "--order-col", "at", "--columns", "platform,age")
    assert found["[['platform=ios'], ['8']]"] == 2
    assert found["[['age=31', 'platform=ios'], ['7']]"] == 1
    assert not [pattern for pattern in found if "], ['platform" in pattern]


def test_they_have_no_utility(rps, write):
    lines = rps.ok("top", write("in.csv", CLICKS), *LONG, "--utility-col", "paid", "--columns", "platform").patterns
    assert {"items": ["8", "platform=ios"], "norm": 2, "support": 2, "utility": 6} in lines


@pytest.mark.parametrize("more", [(), ("--time-col", "at", "--session-gap", "30m")])
def test_a_stream_keeps_them_as_part_of_its_law(rps, write, spark, more):
    write("in/1.csv", CLICKS)
    stream = ("stream", "in", "--state", "state", "--available-now")
    rps.ok(*stream, *LONG, "--columns", "platform", *more)
    write("in/2.csv", CLICKS.splitlines()[0] + "\n4,7,2024-03-02 10:00,web,1,1\n5,7,2024-03-03 10:00,,1,1\n")
    rps.ok(*stream)
    assert supports(rps, "state")["['platform=web']"] == 2
    assert "columns was" in rps.refused(*stream, "--columns", "age")
    rps.ok(*stream, "--rebuild", "-k", 5)
    assert supports(rps, "state")["['platform=web']"] == 2


@pytest.mark.parametrize("source", ["input", "state"])
def test_the_platform_on_which_a_thing_happens_is_found(source):
    events = [(user, step, event) for user in range(200) for step, event in enumerate(["home", "pay", "leave"])]
    frame = pd.DataFrame(events, columns=["id", "step", "event"]).assign(platform=lambda frame: frame["id"] % 4)
    frame.loc[(frame["platform"] == 3) & (frame["event"] == "leave") & (frame["id"] < 150), "event"] = "error"
    reading = {"group_by": "id", "item_col": "event", "order_col": "step", "columns": "platform"}
    data, reading = (frame, reading) if source == "input" else (PatternSampler(k=1, **reading).update(frame), {})
    assert compare_rows(data, target_item="error", **reading)["sequence"][0] == [["platform=3"]]
    assert compare_rows(data, target_item="platform=3", **reading)["sequence"][0] in ([["error"]], [["leave"]])


@pytest.mark.parametrize("keywords", [{"columns": "all"}, {"columns": "age", "bins": 3}, {"except_columns": "age"}])
def test_they_must_be_named_and_their_ranges_given(keywords):
    with pytest.raises(InputError, match="each column that describes a whole group"):
        top_patterns(pd.DataFrame({"id": [1], "event": [1], "age": [1]}), group_by="id", item_col="event", **keywords)
