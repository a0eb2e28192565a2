"""A column means the same to items, conditions, metrics and orders: on both engines, in a state and from Python."""

import json
import pickle

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rps_spark import InputError, PatternSampler, compare_rows, top_patterns

DAYS = {
    "ISO": ("2024-02-26", "2024-03-25", "2024-04-01"),
    "with T and a zone": ("2024-02-26T09:00:00Z", "2024-03-25T09:00:00+01:00", "2024-04-01T09:00:00Z"),
    "day first": ("26/02/2024", "25/03/2024", "01/04/2024"),
    "month first": ("2/26/24", "3/25/24", "4/1/24"),
    "unpadded": ("2024-2-26", "2024-3-25", "2024-4-1"),
    "SAS": ("26FEB2024", "25MAR2024:10:00:00", "01APR2024"),
    "named": ("Mon, 26 Feb 2024 10:00:00 GMT", "March 25th, 2024", "01/Apr/2024:10:00:00 +0200"),
    "far": ("1600-01-01", "9999-12-31 23:59:59", "2300-01-01"),
}


def singles(outcome):
    return {pattern["items"][0]: pattern["support"] for pattern in outcome.patterns if pattern["norm"] == 1}


def saved(write, kind, **columns):
    """Write columns of text as CSV, JSON Lines or Parquet."""
    frame = pd.DataFrame(columns)
    if kind == "parquet":
        path = write("in.parquet", b"")
        pq.write_table(pa.table(columns), path, row_group_size=1)
        return path
    return write(
        f"in.{kind}", frame.to_csv(index=False) if kind == "csv" else frame.to_json(orient="records", lines=True)
    )


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("literal", ["'2024-03-15'", "'15/03/2024'", "'15 Mar 2024'", "DATE '2024-03-15'", "'2024-03'"])
@pytest.mark.parametrize("form", DAYS)
def test_dates_in_text_are_compared_as_dates(rps, write, form, literal, kind):
    path = saved(write, kind, day=DAYS[form], shop=["a", "b", "c"])
    assert singles(rps.ok("top", path, "--columns", "shop", "--where", f"day >= {literal}")) == {
        "shop=b": 1,
        "shop=c": 1,
    }
    assert singles(rps.ok("top", path, "--columns", "shop", "--where", f"day < {literal}")) == {"shop=a": 1}


def test_text_in_a_stored_frame_is_compared_as_dates_and_numbers(spark, tmp_path):
    rows = [("01/04/2024", "2.400", "a"), ("02/02/2024", "80", "b"), ("25/03/2024", "12,50", "c")]
    spark.createDataFrame(rows, "day string, amount string, shop string").repartition(3).write.parquet(f"{tmp_path}/in")
    frame = spark.read.parquet(f"{tmp_path}/in")
    for where, shops in {"day >= '2024-03-15'": "ac", "amount > 50": "ab"}.items():
        found = top_patterns(frame, columns="shop", where=where)
        assert sorted(found["items"].sum()) == [f"shop={shop}" for shop in shops]


@pytest.mark.parametrize(
    ("cells", "where", "shops"),
    [
        (["9:30", "10:15", "21:00"], "x > '10:00'", "bc"),
        (["9", "10", "200"], "x > '9'", "bc"),
        (["$9.00", "$1,200.00", "$10.50"], "x > 10", "bc"),
        (["9%", "10%", "20%"], "x >= 10", "bc"),
        (["1.200", "12,50", "80"], "x = '12,50'", "b"),
        (["Ann", "Zoe", "Max"], "x >= 'M'", "bc"),
        (["cafe\u0301", "caf\u00e9", "cafe"], "x = 'caf\u00e9'", "ab"),
        (["2024-03-01T12:00:00Z", "2024-03-01 12:00", "soon"], "x = '2024-03-01 12:00:00'", "ab"),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_only_words_are_in_alphabetical_order(rps, write, kind, cells, where, shops):
    path = saved(write, kind, x=cells, shop=["a", "b", "c"])
    assert set(singles(rps.ok("top", path, "--columns", "shop", "--where", where))) == {f"shop={s}" for s in shops}


@pytest.mark.parametrize(
    ("cells", "where", "advice"),
    [
        (["01/02/2024", "03/04/2024"], "x > '2024-03-01'", "--time-format day-first"),
        (["1709251200", "1709337600"], "x > '2024-03-01'", "--time-format seconds"),
        (["2024-03-01", "2024-04-01"], "x > 'Easter'", "such as '2024-03-25'"),
        (["week 9", "week 10"], "x > '2024-03-01'", "--time-format"),
        (["9", "10"], "x > 'nine'", "a number is wanted"),
    ],
)
def test_text_that_cannot_be_put_in_order_is_refused(rps, write, cells, where, advice):
    path = saved(write, "csv", x=cells, shop=["a", "b"])
    assert advice in rps.refused("top", path, "--columns", "shop", "--where", where)


def test_numbers_compared_with_a_date_ask_for_their_unit(rps, write):
    command = (
        "top",
        write("in.jsonl", '{"t": 1709337600, "s": "a"}\n'),
        "--columns",
        "s",
        "--where",
        "t > '2024-03-01'",
    )
    assert "--time-format seconds" in rps.refused(*command)
    assert singles(rps.ok(*command, "--time-format", "seconds")) == {"s=a": 1}


def test_two_columns_of_dates_keep_their_own_day_orders(rps, write):
    path = saved(write, "csv", sent=["25/03/2024", "01/04/2024"], came=["03/26/2024", "03/30/2024"], shop=["a", "b"])
    assert singles(rps.ok("top", path, "--columns", "shop", "--where", "came > sent")) == {"shop=a": 1}


AMOUNTS = "shop;day;amount\nA;25.03.2024;1.200\nA;01.04.2024;12,50\nB;02.02.2024;2.400\nB;03.04.2024;80\n"


def test_a_metric_reads_amounts_as_items_do(rps, write, engine):
    outcome = rps.ok("compare", write("in.csv", AMOUNTS), "--columns", "shop", "--metric", "sum(amount)", *engine)
    assert outcome.summary["metric"] == 3692.5


def test_a_state_answers_as_its_input_does(rps, write):
    rps.ok("sample", write("in.csv", AMOUNTS), "--columns", "shop", "--keep-columns", "amount,day", "--state", "state")
    question = {"metric": "sum(amount)", "where": "day >= '2024-04-01'"}
    assert compare_rows("state", **question).attrs["metric"] == 92.5
    assert compare_rows("in.csv", columns="shop", **question).attrs["metric"] == 92.5
    assert compare_rows(pickle.loads(pickle.dumps(PatternSampler.load("state"))), **question).attrs["metric"] == 92.5


FILES = {
    "comma": "order;item;kg\n1;sand;2,5\n1;lead;1.000\n",
    "point": "order,item,kg\n2,gold,1.250\n",
    "another column shows it": "order;item;kg;price\n3;iron;1.500;9,90\n",
}
LONG = ("--group-by", "order", "--item-col", "item", "--utility-col", "kg", "--max-norm", 1)


@pytest.mark.parametrize("first", FILES)
def test_each_file_has_its_own_decimal_mark(rps, write, first):
    for name, text in FILES.items():
        write(f"in/{'a' if name == first else name}.csv", text)
    found = {each["items"][0]: each["utility"] for each in rps.ok("top", "in", *LONG).patterns}
    assert found == {"sand": 2.5, "lead": 1000, "gold": 1.25, "iron": 1500}


def test_a_streams_later_file_has_its_own_decimal_mark(rps, spark, arrive):
    for text in FILES.values():
        arrive(text, ".csv")
        outcome = rps.ok("stream", "in", "--state", "state", "--available-now", *LONG)
    found = {each["items"][0]: each["estimate"] for each in rps.ok("top", "state", "--max-norm", 1).patterns}
    assert found == pytest.approx({"sand": 2.5, "lead": 1000, "gold": 1.25, "iron": 1500}), outcome.err


def test_digit_groups_alone_among_semicolons_are_refused(rps, write):
    path = write("in.csv", "order;item;kg\n1;sofa;1.200\n2;lamp;80\n")
    assert "Give --decimal '.' or --decimal ','." in rps.refused("top", path, *LONG)
    assert rps.ok("top", path, *LONG, "--decimal", ",").patterns[0]["utility"] == 1200


def test_the_superstore_needs_no_decimal_option(rps, data):
    outcome = rps.ok("compare", data / "plain/superstore.csv.gz", "--columns", "Region", "--metric", "sum(Profit)")
    assert outcome.summary["metric"] == pytest.approx(286_397.02, abs=0.01)


def test_prices_and_percents_are_numbers():
    frame = pd.DataFrame({"price": [f"{n},50 €" for n in range(40)], "off": [f"{n}%" for n in range(40)]})
    found = top_patterns(frame, 1, columns="all", cuts={"price": [30], "off": [30]}, min_norm=2)
    assert (found["items"][0], found["support"][0]) == (["off<30", "price<30"], 30)


def test_a_frequent_value_keeps_its_column_among_rare_ones():
    frame = pd.DataFrame(
        {"city": ["Bath"] * 30 + [f"town {n}" for n in range(70)], "note": [f"n{n}" for n in range(100)]}
    )
    found = top_patterns(frame, 200, columns="all", max_norm=1)
    assert (found["items"][0], found["support"][0], len(found)) == (["city=Bath"], 30, 71)


@pytest.mark.parametrize(
    ("cells", "item"),
    [(["3.10", "3.11", "3.12"], "x=3.10"), (["20.10", "22.04"], "x=20.10"), (["1.10", "2.50"], "x=1.1")],
)
def test_releases_stay_as_written_and_prices_do_not(cells, item):
    assert [item] in top_patterns(pd.DataFrame({"x": cells * 10}), columns="x")["items"].tolist()


@pytest.mark.parametrize(
    "orders",
    [
        [f"2020-03-10 15:40:54.088249{nanoseconds}" for nanoseconds in ("188", "088", "288")],
        [f"1583854854.088249{nanoseconds}" for nanoseconds in ("188", "088", "288")],
    ],
)
def test_nanoseconds_in_text_order_lines(rps, write, engine, orders):
    path = saved(write, "csv", case=["1"] * 3, step=["check", "open", "close"], at=orders)
    long = ("--group-by", "case", "--item-col", "step", "--order-col", "at", "--min-norm", 3)
    assert rps.ok("top", path, *long, *engine).patterns[0]["sequence"] == [["open"], ["check"], ["close"]]


def test_a_second_column_decides_where_the_first_is_equal(rps, write, engine):
    lines = [("c", "2024-03-02", "9:00"), ("b", "2024-03-01", "10:00"), ("a", "2024-03-01", "9:30")]
    records = [json.dumps({"user": 1, "event": event, "day": day, "clock": clock}) for event, day, clock in lines]
    long = ("--group-by", "user", "--item-col", "event", "--order-col", "day,clock", "--min-norm", 3)
    outcome = rps.ok("top", write("in.jsonl", "\n".join(records)), *long, *engine)
    assert outcome.patterns[0]["sequence"] == [["a"], ["b"], ["c"]]


def test_small_numbers_under_a_unit_of_days_must_be_named():
    rows = pd.DataFrame({"items": [["tea"], ["mug"]], "day": [19800, 19840]})
    options = {"time_col": "day", "time_unit": "1d", "window": "7d"}
    with pytest.raises(InputError, match="time_format='days'"):
        top_patterns(rows, **options)
    assert top_patterns(rows, time_format="days", **options)["items"].tolist() == [["mug"]]


@pytest.mark.parametrize(
    "rows",
    [
        {"data": [["caf\u00e9"], ["cafe\u0301", "caf\u00e9"]]},
        {"data": ["caf\u00e9", "cafe\u0301"], "format": "itemsets"},
        {"data": pd.DataFrame({"g": [1, 2], "i": ["caf\u00e9", "cafe\u0301"]}), "group_by": "g", "item_col": "i"},
        {"data": pd.DataFrame({"cafe\u0301": [True, True]}), "one_hot": True},
    ],
)
def test_two_forms_of_an_accent_are_one_item(rows):
    found = top_patterns(**rows, contains="cafe\u0301")
    assert (found["items"].tolist(), found["support"].tolist()) == ([["caf\u00e9"]], [2])
