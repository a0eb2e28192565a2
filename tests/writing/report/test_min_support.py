"""A report names nothing that only a few rows have."""

import json
from pathlib import Path

import pytest

PERSON = "ann@example.com"


@pytest.fixture
def orders(write):
    """Tea and milk are common. One order is huge, and has an address in two spellings. One store has four orders."""
    rows = [{"store": "big", "items": ["tea", "milk"] if row % 2 else ["beer"], "t": row % 7} for row in range(3000)]
    rows += [{"store": "ann's", "items": ["rare", "tea"], "t": 6}] * 4
    rows += [{"store": "big", "items": [PERSON, PERSON + "\u200b", "tea", *"abcdefghijklmnopqrst"], "t": 6}]
    lines = [json.dumps(row | {"worth": [9999 if len(row["items"]) > 2 else 1] * len(row["items"])}) for row in rows]
    return write("orders.jsonl", "\n".join(lines))


def page(rps, stored, *options):
    outcome = rps("report", stored, "--output", "report.html", *options)
    assert outcome.status == 0, outcome.err
    return Path("report.html").read_text()


def is_discreet(text):
    return not any(secret in text for secret in (PERSON, "{rare", "rare}", ">rare", "ann&#x27;s"))


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--keep-rows", 100),
        ("--keep-rows", 0),
        ("--by", "store"),
        ("--time-col", "t", "--damping", 0.1),
        ("--utility-col", "worth"),
    ],
)
def test_a_states_report_leaves_rare_patterns_out_unless_asked(rps, orders, options):
    rps.ok("sample", orders, "--state", "state", "--seed", 1, *options)
    text = page(rps, "state")
    assert is_discreet(text) and "tea}" in text and 'id="left-out"' in text
    assert PERSON in page(rps, "state", "--min-support", 1)


@pytest.mark.parametrize(
    ("command", "shows_common"),
    [
        (("sample",), True),
        (("sample", "--keep-rows", 100), True),
        (("sample", "--keep-rows", 0), False),
        (("sample", "--utility-col", "worth"), False),
        (("top", "-n", 500), True),
        (("rules", "-n", 500, "--sort", "support"), True),
        (("compare", "--target", "t = 6"), None),
    ],
)
def test_a_files_report_shows_what_its_figures_vouch_for(rps, orders, command, shows_common):
    rps.ok(command[0], orders, "--seed", 1, *command[1:])
    text = page(rps, "out.jsonl")
    assert is_discreet(text)
    assert shows_common in (None, "tea}" in text)
    assert not is_discreet(page(rps, "out.jsonl", "--min-support", 1))


def test_the_bound_is_a_number_of_rows(rps, orders):
    rps.ok("sample", orders, "--state", "state", "--seed", 1)
    assert ["{rare, tea}" in page(rps, "state", "--min-support", rows) for rows in (4, 5)] == [True, False]


def test_a_rule_about_sequences_needs_rows_with_both_its_sides(rps, write):
    rps.ok("sample", write("in.txt", "a b\n" * 9 + "x y\n" * 4 + "x\n" * 2), "--format", "tokens", "--state", "state")
    text = page(rps, "state")
    assert "{a} =&gt; {b}" in text and "{y}" not in text


def test_a_report_says_when_every_key_is_too_small(rps, write):
    rps.ok("sample", write("in.csv", "store,items\nA,tea|milk\nB,beer\n"), "--by", "store", "--state", "state")
    assert "None has 5 rows or more" in page(rps, "state")
