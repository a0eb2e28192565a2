"""Rows of totals, units and dashes are named, and ordinary rows are not."""

import io

import pandas as pd
import pytest

from rps_spark import top_patterns

HEADER = "product,region,qty,price\n"
ROWS = "".join(f"item {row},{'NS'[row % 2]},{row + 10},{row}.5\n" for row in range(30))
SHEETS = {
    "Total,,735,450": ("totals", HEADER + ROWS + "Total,,735,450\n"),
    "GRAND TOTAL:,all,1,2": ("totals", HEADER + ROWS + "GRAND TOTAL:,all,1,2\n,,,\n"),
    ",,,450": ("totals", HEADER + ROWS + ",,,450\n"),
    ",N Subtotal,5,": ("totals", HEADER + ",N Subtotal,5,\n".join([ROWS, ROWS])),
    ",,pcs,EUR": ("units", HEADER + ",,pcs,EUR\n" + ROWS),
    "(name),-,(kg),[%]": ("units", HEADER + "(name),-,(kg),[%]\n" + ROWS),
    "-------,------,---,-----": ("dashes", HEADER + "-------,------,---,-----\n" + ROWS),
    "===,===,===,===": ("dashes", HEADER + "===,===,===,===\n".join([ROWS, ROWS])),
}


@pytest.mark.parametrize("row", SHEETS)
def test_such_a_row_is_named(rps, write, row):
    kind, text = SHEETS[row]
    summary = rps.ok("top", write("in.csv", text), "--columns", "all").summary
    (warning,) = summary["warnings"]
    assert f"in.csv: {row!r} looks like a row of {kind}" in warning and "price" in summary["cuts"]
    (warning,) = top_patterns(pd.read_csv(io.StringIO(text)), columns="all").attrs["warnings"]
    assert f"row of {kind}" in warning


def test_on_spark_and_in_a_streams_later_file(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now", "--columns", "all")
    arrive(HEADER + ROWS, ".csv")
    assert "looks like" not in rps.ok(*command).err
    arrive(SHEETS["Total,,735,450"][1], ".csv")
    assert rps.ok(*command).err.count("001.csv: 'Total,,735,450' looks like a row of totals") == 1
    assert "row of totals" in rps.ok("top", "in", "--columns", "qty", "--engine", "spark").err


def test_a_row_that_is_left_out_is_not_named(rps, write):
    write("in.csv", SHEETS["Total,,735,450"][1])
    summary = rps.ok("top", "in.csv", "--columns", "all", "--where", "product <> 'Total'").summary
    assert (summary["rows"], summary["warnings"]) == (30, [])


@pytest.mark.parametrize(
    "text",
    [
        "sex,n\n" + "".join(f"F,{n}\nM,{n}\nTotal,{2 * n}\n" for n in range(20)),
        HEADER + "item x,N,missing,missing\n" + ROWS,
        HEADER + "item x,--,3,4\n" + ROWS + "totally new,N,,1\n",
    ],
)
def test_ordinary_rows_are_not_named(rps, write, text):
    assert rps.ok("top", write("in.csv", text), "--columns", "all").summary["warnings"] == []


@pytest.mark.parametrize("columns", [("--columns", "region"), ("--columns", "all", "--except-columns", "product")])
def test_a_warning_quotes_no_cell_that_was_not_asked_for(rps, write, columns):
    outcome = rps.ok("top", write("in.csv", HEADER + ROWS + "ann@example.com,Total,,\n"), *columns)
    assert "'region=Total' looks like a row of totals" in outcome.err
    assert "ann@" not in outcome.err + str(outcome.summary)
