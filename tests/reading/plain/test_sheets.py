"""Rows of totals, units and dashes are left out and counted, and ordinary rows stay."""

import io

import pandas as pd
import pytest

from rps_spark import top_patterns

HEADER = "product,region,qty,price\n"
ROWS = "".join(f"item {row},{'NS'[row % 2]},{row + 10},{row}.5\n" for row in range(30))
SHEETS = {
    "Total,,735,450": ("totals", HEADER + ROWS + "Total,,735,450\n"),
    "a sum beside a mean": ("totals", HEADER + ROWS + "GRAND TOTAL:,all,735,15\n"),
    "a first row": ("totals", HEADER + "Total,,735,450\n" + ROWS),
    ",,,450": ("totals", HEADER + ROWS + ",,,450\n"),
    ",,pcs,EUR": ("units", HEADER + ",,pcs,EUR\n" + ROWS),
    "(name),-,(kg),[%]": ("units", HEADER + "(name),-,(kg),[%]\n" + ROWS),
    "-------,------,---,-----": ("dashes", HEADER + "-------,------,---,-----\n" + ROWS),
    "===,===,===,===": ("dashes", HEADER + "===,===,===,===\n".join([ROWS, ROWS])),
}


@pytest.mark.parametrize("row", SHEETS)
def test_such_a_row_is_left_out_and_counted(rps, write, row):
    kind, text = SHEETS[row]
    rows = text.count("item ")
    summary = rps.ok("top", write("in.csv", text), "--columns", "all").summary
    (warning,) = summary["warnings"]
    assert f"in.csv: rows of {kind} are left out" in warning and "price" in summary["cuts"]
    assert (summary["rows"], summary["filtered_rows"]) == (rows, 1)
    attrs = top_patterns(pd.read_csv(io.StringIO(text)), columns="all").attrs
    assert (attrs["rows"], attrs["filtered_rows"]) == (rows, 1)


@pytest.mark.parametrize("repeats", [1, 1500])
def test_subtotals_and_a_grand_total_are_left_out_of_a_file_of_any_length(rps, write, repeats):
    total = f"{735 * repeats},{450 * repeats}\n"
    grand = f"Grand Total,,{1470 * repeats},{900 * repeats}\n"
    text = HEADER + ROWS * repeats + "North Total,," + total + ROWS * repeats + "South Total,," + total + grand
    summary = rps.ok("top", write("in.csv", text), "--columns", "region").summary
    assert (summary["rows"], summary["filtered_rows"]) == (60 * repeats, 3)


def test_a_long_table_with_decimal_commas_loses_its_total(rps, write):
    write("in.csv", "order;item;price\n1;tea;1.200,50\n1;mug;2,5\n2;tea;3\nSumme;;1.206\n")
    outcome = rps.ok("top", "in.csv", "--group-by", "order", "--item-col", "item", "--utility-col", "price")
    assert (outcome.summary["rows"], outcome.summary["filtered_rows"]) == (2, 1)


def test_on_spark_and_in_a_streams_later_file(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now", "--columns", "all")
    arrive(HEADER + ROWS, ".csv")
    assert "left out" not in rps.ok(*command).err
    arrive(SHEETS["Total,,735,450"][1], ".csv")
    assert rps.ok(*command).err.count("001.csv: rows of totals are left out") == 1
    assert rps.ok("top", "in", "--columns", "qty", "--engine", "spark").summary["rows"] == 60


@pytest.mark.parametrize(
    "text",
    [
        "sex,n\n" + "".join(f"F,{n}\nM,{n}\nTotal,{3 * n}\n" for n in range(20)),
        HEADER + "item x,N,missing,missing\n" + ROWS,
        HEADER + "item x,N,pending,\n" + ROWS,
        HEADER + "item x,--,3,4\n" + ROWS + "totally new,N,,1\n",
    ],
)
def test_ordinary_rows_stay(rps, write, text):
    assert rps.ok("top", write("in.csv", text), "--columns", "all").summary["warnings"] == []


@pytest.mark.parametrize("columns", [("--columns", "region"), ("--columns", "all", "--except-columns", "product")])
def test_a_last_total_that_adds_nothing_up_stays_with_a_warning_that_quotes_no_cell(rps, write, columns):
    outcome = rps.ok("top", write("in.csv", HEADER + ROWS + "ann@example.com,Total,,\n"), *columns)
    assert "is called a total, but adds up no others" in outcome.err and outcome.summary["rows"] == 31
    assert "ann@" not in outcome.err + str(outcome.summary)
