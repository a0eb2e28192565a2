"""Messages start with a place that is known, and count in good English."""

import re

import pytest

SESSIONS = ("--group-by", "user", "--item-col", "page", "--order-col", "at", "--time-col", "at", "--session-gap", "30m")


def test_a_group_with_a_time_in_microseconds_is_named_by_its_file(rps, engine, write):
    write("clicks.csv", "user,at,page\n7,1700000000000000,home\n")
    error = rps.refused("top", "clicks.csv", *SESSIONS, *engine)
    assert re.match(r"error: \S*clicks.csv: its time .* --time-format microseconds.*the group 7", error)


def test_a_group_with_two_labels_is_named_by_its_files_column_and_key(rps, engine, write):
    for number in (0, 1):
        write(f"in/{number}.csv", f"user,at,page,bought\nann,2024-03-01 10:0{number},home,{number}\n")
    error = rps.refused("compare", "in", *SESSIONS, "--label-col", "bought", "--value", 1, *engine)
    assert re.match(r"error: \S*0.csv and 1 other file: .* labels in 'bought'.*the group ann", error)


def test_a_skipped_group_is_named_too(rps, write):
    write("clicks.csv", "user,at,page\n7,1700000000000000,home\n")
    assert "The first: clicks.csv: its time" in rps.ok("top", "clicks.csv", *SESSIONS, "--on-bad-row", "skip").err


@pytest.mark.parametrize(
    "command",
    [
        "sample one.csv --columns all -k 1",
        "top one.csv --columns all",
        "top state",
        "support state one.csv",
        "outliers state one.csv",
        "compare one.csv --against one.csv --columns all",
        "generate --rows 1 --output made.txt",
    ],
)
def test_one_of_a_thing_has_no_plural(rps, write, command):
    write("one.csv", "town\nBath\n")
    rps("sample", "one.csv", "--columns", "all", "--state", "state")
    messages = rps(*command.split()).err
    assert re.search(r"\b1 (synthetic row|row|other)\b", messages)
    assert not re.search(r"\b1 (distinct |kept |synthetic )?[a-z]+s\b", messages)
