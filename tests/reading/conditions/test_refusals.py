"""A condition that cannot be applied is refused with its place, and a cell that cannot be read is a bad row."""

import json
from pathlib import Path

import pytest

from rps_spark import InputError, PatternSampler
from tests.examples import parquet


@pytest.fixture
def orders(write):
    return write("orders.parquet", parquet({"items": [["a"]], "qty": [1], "country": ["DE"], "member": [True]}))


@pytest.mark.parametrize(
    ("condition", "character", "cause"),
    [
        ("qty > 0 AND contry = 'DE'", 13, "there is no column 'contry'"),
        ("country = DE", 11, "Text goes in 'quotes'"),
        ("qty > 0 AND member > 3", 13, "cannot be compared with a number"),
        ("qty > 'many'", 7, "a number is wanted here"),
        ("qty", 1, "true or false is wanted here"),
        ("member + 1 > 0", 1, "a number is wanted here"),
        ("member LIKE 't%'", 1, "text is wanted here"),
        ("items = 'a'", 1, "cannot be compared"),
        ("qty > 0 AND lower(country) = 'de'", 13, "is not supported"),
        ("qty > 0 AND reflect('java.lang.System', 'exit', 1)", 13, "is not supported"),
        ("qty IN (SELECT 1)", 1, "is not supported"),
        ("qty > 0; DROP TABLE orders", 8, "no semicolon"),
        ("qty > 0 & member", 9, "Write AND"),
        ("WHERE qty > 0", 1, "has no WHERE"),
        ("0 < qty < 9", 1, "use BETWEEN"),
        ("member AND \"country\" != 'DE'", 12, "`backticks`"),
        ('"qty" IS NULL', 1, "`backticks`"),
        ("country = 'DE", 11, "not closed"),
        ("qty > = 0", 7, "not valid SQL"),
        ("qty > 1e999", 7, "too large"),
        ("country LIKE country", 14, "pattern in quotes"),
        ("qty > 0 OR DATE '2024-13-01' > '2024-01-01'", 17, "no date or time"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(rps, orders, condition, character, cause):
    error = rps.refused("sample", orders, "--where", condition)
    assert f"--where, at character {character} (" in error
    assert cause in error


@pytest.mark.parametrize("condition", ["contry = 'DE'", "member > 3"])
def test_spark_refuses_in_the_same_words(rps, spark, orders, condition):
    errors = [rps.refused("sample", orders, "--where", condition, "--engine", name) for name in ("local", "spark")]
    assert errors[0].partition("--where")[2] == errors[1].partition("--where")[2] != ""


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        (" ", "is empty"),
        ("qty > 0" + " " * 100_000, "the limit is 100,000"),
        ("(" * 5000 + "member" + ")" * 5000, "nested too deeply"),
        ("NOT " * 5000 + "member", "nested too deeply"),
        ("qty" + " + 1" * 5000 + " > 0", "nested too deeply"),
        ("- " * 5000 + "qty > 0", "nested too deeply"),
        (" OR ".join(["member"] * 5000), "more than 1,000 operators"),
        ("(" * 15 + "member" + " BETWEEN true AND true)" * 15, "more than 1,000 operators"),
    ],
    ids=["blank", "long", "brackets", "negations", "sums", "signs", "operators", "doubling"],
)
def test_a_condition_of_absurd_size_is_refused_in_a_short_message(rps, orders, condition, cause):
    error = rps.refused("sample", orders, "--where", condition)
    assert cause in error
    assert len(error) < 300


def test_a_long_list_is_one_test(rps, orders):
    assert rps.ok("sample", orders, "--where", f"qty IN {tuple(range(10_000))}").summary["rows"] == 1


def test_python_names_its_keyword_before_any_row_is_read():
    with pytest.raises(InputError, match=r"^where, at character 7"):
        PatternSampler(where="qty > = 0")
    with pytest.raises(InputError, match="where"):
        PatternSampler(where=3)


def test_a_cell_that_decides_and_is_no_number_makes_a_bad_row(rps, write, engine):
    path = write("in.csv", "items,qty,country\na|b,many,FR\na|b,,DE\na|b,n/a,DE\na|b,many,DE\na|b, 2 ,DE\n")
    command = ("sample", path, "--where", "qty > 0 AND country = 'DE'", *engine)
    error = rps.refused(*command)
    assert "line 5" in error and "'many'" in error
    summary = rps.ok(*command, "--on-bad-row", "skip", "--rejected", "bad.jsonl").summary
    assert (summary["rows"], summary["bad_rows"], summary["filtered_rows"]) == (1, 1, 3)
    assert json.loads(Path("bad.jsonl").read_text())["text"] == "a|b,many,DE"


def test_dates_in_cells_are_compared_as_dates_or_refused(rps, write):
    path = write("in.csv", "items,day\na|b,01/02/2024\nc|d,03/01/2024\n")
    command = ("top", path, "--where", "day >= '2024-02-01'", "-n", 1, "--min-norm", 2)
    assert "--time-format" in rps.refused(*command)
    assert rps.ok(*command, "--time-format", "day-first").patterns[0]["items"] == ["a", "b"]
    assert rps.ok(*command, "--time-format", "month-first").patterns[0]["items"] == ["c", "d"]


@pytest.mark.parametrize(
    ("early", "late", "format"),
    [(45365, 45376, "excel"), (20240314, 20240325, "%Y%m%d"), (1710374400, 1711324800, "seconds")],
)
def test_numbers_in_cells_are_not_compared_with_a_date_as_text(rps, write, early, late, format):
    path = write("in.csv", f"items,day\na|b,{early}\nc|d,{late}\n")
    command = ("top", path, "--where", "day >= '2024-03-20'", "--min-norm", 2)
    assert "--time-format" in rps.refused(*command)
    assert [row["items"] for row in rps.ok(*command, "--time-format", format).patterns] == [["c", "d"]]
