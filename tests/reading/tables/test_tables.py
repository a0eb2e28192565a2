"""Each shape of table, on both engines, against totals worked out with the csv module."""

import csv
import json
import math
from collections import Counter, defaultdict
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from rps_spark import group_rows
from tests import oracle

RETAIL = ("--group-by", "InvoiceNo", "--item-col", "StockCode", "--utility-col", "Quantity*UnitPrice")


def lines_of(*paths):
    return [line for path in paths for line in csv.DictReader(path.read_text().splitlines())]


def subsets_up_to_three(size):
    return sum(math.comb(size, norm) for norm in (1, 2, 3))


def assert_total(summary, rows, total):
    assert (summary["rows"], summary["log_total"]) == (rows, pytest.approx(math.log(total), abs=1e-9))


def test_a_long_table_gives_itemsets(rps, engine, data):
    path, baskets = data / "tables" / "Groceries_dataset.csv", defaultdict(set)
    for line in lines_of(path):
        baskets[line["Member_number"], line["Date"]].add(line["itemDescription"].strip())
    summary = rps.ok(
        "sample", path, "--group-by", "Member_number,Date", "--item-col", "itemDescription", *engine
    ).summary
    assert_total(summary, len(baskets), sum(subsets_up_to_three(len(basket)) for basket in baskets.values()))


def test_a_long_table_gives_sequences_by_its_day_first_dates(rps, engine, data):
    path, visits = data / "tables" / "Groceries_dataset.csv", defaultdict(lambda: defaultdict(set))
    for line in lines_of(path):
        visits[line["Member_number"]][datetime.strptime(line["Date"], "%d-%m-%Y")].add(line["itemDescription"].strip())
    total = 0
    for days in visits.values():
        seen, pairs = set(), set()
        for _, items in sorted(days.items()):
            pairs |= {(a, "then", b) for a in seen for b in items} | {(a, b) for a in items for b in items if a < b}
            seen |= items
        total += len(seen) + len(pairs)
    shape = ("--group-by", "member_number", "--item-col", "itemDescription", "--order-col", "Date")
    run = rps.ok("sample", path, *shape, "--max-norm", 2, *engine)
    assert_total(run.summary, len(visits), total)
    assert "day-first" in run.err


def retail_total(folder):
    invoices, times, returns = defaultdict(Counter), defaultdict(float), 0
    for line in lines_of(*folder.iterdir()):
        if int(line["Quantity"]) < 0:
            returns += 1
            continue
        invoice = line["InvoiceNo"]
        invoices[invoice][line["StockCode"]] += int(line["Quantity"]) * float(line["UnitPrice"])
        times[invoice] = max(
            times[invoice], datetime.fromisoformat(line["InvoiceDate"]).replace(tzinfo=UTC).timestamp()
        )
    latest = max(times.values())
    total = sum(
        items.total()
        * sum(math.comb(len(items) - 1, others) for others in range(3))
        * 0.5 ** ((latest - times[invoice]) / 604800)
        for invoice, items in invoices.items()
    )
    return len(invoices), total, returns


@pytest.mark.slow
def test_returns_are_named_and_skipped_alone(rps, engine, data):
    folder = data / "tables" / "online-retail"
    command = ("sample", folder, *RETAIL, "--time-col", "InvoiceDate", "--half-life", "7d", *engine)
    assert all(
        part in rps.refused(*command)
        for part in ("2010-12-01.csv, line 143", "negative", "returns", "--on-bad-row skip")
    )
    summary, (rows, total, returns) = rps.ok(*command, "--on-bad-row", "skip").summary, retail_total(folder)
    assert_total(summary, rows, total)
    assert summary["bad_rows"] == returns == len(Path("out.rejected.jsonl").read_text().splitlines())


def test_a_stream_of_retail_invoices_by_revenue(rps, spark, data):
    folder = data / "tables" / "online-retail"
    options = ("--time-col", "InvoiceDate", "--half-life", "7d", "--on-bad-row", "skip", "--max-files-per-trigger", 4)
    summary = rps.ok("stream", folder, "--state", "state", "--available-now", *RETAIL, *options).summary
    assert_total(summary, *retail_total(folder)[:2])


def test_a_one_hot_table(rps, engine, data):
    path = data / "tables" / "basket_analysis_onehot.csv"
    sizes = [list(line.values()).count("TRUE") for line in lines_of(path)]
    assert_total(
        rps.ok("sample", path, "--one-hot", "--id-col", "Id", *engine).summary,
        len(sizes),
        sum(map(subsets_up_to_three, sizes)),
    )


def test_items_are_shown_by_their_spmf_names(rps, engine, data):
    assert rps.ok("sample", data / "itemsets" / "fruithut.txt", "--max-norm", 1, *engine).patterns[0]["items"] == [
        "Banana Cavendish"
    ]


def test_spmf_times_damp_weighted_itemsets(rps, engine, data):
    path = data / "utilities" / "foodmart_utility_timestamp.txt"
    fields = [line.split(":") for line in path.read_text().splitlines()]
    latest = max(int(time) // 86400 for *_, time in fields)
    total = sum(
        sum(map(int, amounts.split())) * math.exp(0.1 * (int(time) // 86400 - latest)) for _, _, amounts, time in fields
    )
    options = ("--time-col", "time", "--time-unit", "1d", "--damping", 0.1, "--max-norm", 1)
    assert_total(rps.ok("sample", path, *options, *engine).summary, len(fields), total)


BIG = 2**62 + 1
TWO_ROWS = {("a",): 2, ("b",): 1, ("a", "b"): 1}
WEIGHTED = {("a",): 4, ("b",): 2, ("a", "b"): 3}
SHAPES = {
    "padded baskets": ("in.csv", "a,b,,\n,,,\n a ,,,\n", "--format baskets", TWO_ROWS),
    "a delimited list": ("in.csv", "id,Items\n1,a|b\n2,a\n", "", TWO_ROWS),
    "a quoted list": ("in.csv", 'id,tags\n1,"a, b"\n2,a\n', "--items-col tags", TWO_ROWS),
    "lists from pandas": ("in.csv", ",items\n0,\"['a', 'b']\"\n1,['a']\n", "", TWO_ROWS),
    "one-hot words": ("in.csv", "key;a;b\nx;Yes;1\ny;TRUE;no\n", "--one-hot --id-col key", TWO_ROWS),
    "groups apart": ("in.csv", "o,i\n1,a\n2,a\n1,b\n1,a\n2,\n", "--group-by o --item-col i", TWO_ROWS),
    "decimal commas": (
        "in.csv",
        "o;i;q;p\n1;a;2;0,5\n1;b;1;2\n2;a;1.000;0,003\n",
        "--group-by o --item-col i --utility-col q*p",
        WEIGHTED,
    ),
    "equal orders": (
        "in.csv",
        "o,i,t\n1,c,10\n1,a,9\n1,b,9.0\n",
        "--group-by o --item-col i --order-col t",
        oracle.weights([[[["a", "b"], ["c"]]]]),
    ),
    "orders a float cannot tell": (
        "in.csv",
        f"o,i,t\n1,b,{BIG + 1}\n1,a,{BIG}\n",
        "--group-by o --item-col i --order-col t",
        oracle.weights([[[["a"], ["b"]]]]),
    ),
    "JSON maps": ("in.jsonl", '{"utilities": {"a": 1, "b": 2}}\n\n{"utilities": {"a": 3.0}}', "", WEIGHTED),
    "JSON ids": ("in.jsonl", f'{{"items": [{BIG}, null]}}\n{{"items": [{BIG + 1}]}}\n', "", {(BIG,): 1, (BIG + 1,): 1}),
    "JSON dates": ("in.jsonl", '{"items": ["2020-01-01"]}\n', "", {("2020-01-01",): 1}),
    "JSON lines of a long table": (
        "in.jsonl",
        '{"o": 1, "i": 7}\n{"o": 1, "i": 7}\n',
        "--group-by o --item-col i",
        {(7,): 1},
    ),
    "Parquet ids": (
        "in.parquet",
        {"the.items": [[BIG, None], None, [BIG + 1]]},
        "--items-col the.items",
        {(BIG,): 1, (BIG + 1,): 1},
    ),
    "Parquet arrays": (
        "in.parquet",
        {"items": [["a", "b", None], ["a", "a"]], "utilities": [[1, 2, None], [1, 2]]},
        "",
        WEIGHTED,
    ),
    "Parquet maps": (
        "in.parquet",
        {
            "items": [["a", "b"], ["a"]],
            "utilities": pa.array([[("b", 2), ("a", 1)], [("a", 3)]], pa.map_(pa.string(), pa.int32())),
        },
        "",
        WEIGHTED,
    ),
    "Parquet lines": (
        "in.parquet",
        {"o": [BIG, BIG + 1, BIG], "i": [1, 1, 2]},
        "--group-by o --item-col i",
        {(1,): 2, (2,): 1, (1, 2): 1},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_small_tables_of_every_shape(rps, engine, write, shape):
    name, content, flags, law = SHAPES[shape]
    pyarrow.parquet.write_table(pa.table(content), name) if isinstance(content, dict) else write(name, content)
    run = rps.ok("sample", name, *flags.split(), "--seed", 1, *engine)
    assert run.summary["log_total"] == pytest.approx(math.log(sum(law.values())))
    assert oracle.follows(oracle.counts_of(run.patterns), law)


def test_partition_folders_give_parquet_a_time_column(rps, engine):
    for day in (1, 2):
        Path(f"in/day=2024-01-0{day}").mkdir(parents=True)
        pyarrow.parquet.write_table(pa.table({"items": [["a"]]}), f"in/day=2024-01-0{day}/part.parquet")
    assert_total(rps.ok("sample", "in", "--time-col", "day", "--half-life", "1d", *engine).summary, 2, 1.5)


def test_a_large_csv_is_split_into_lines(rps, spark, write, split_every_file):
    split_every_file()
    write("in.csv", 'order,item\n1,"a, b"\n2,c\n1,c\n')
    write("one.csv", "items\na|b\nc\n")
    assert_total(
        rps.ok("sample", "in.csv", "--group-by", "order", "--item-col", "item", "--engine", "spark").summary, 2, 4
    )
    assert_total(rps.ok("sample", "one.csv", "--engine", "spark").summary, 2, 4)


def test_bad_lines_of_a_csv_keep_their_numbers_and_spare_their_neighbours(rps, engine, write):
    write("in.csv", 'Sales\n\no,i,note\n1,a,"two\nlines"\n1,b\n2,"c,x\n2,d,\n,e,\n3,f,"ok"\n')
    summary = rps.ok("sample", "in.csv", "--group-by", "o", "--item-col", "i", "--on-bad-row", "skip", *engine).summary
    kept = [json.loads(line) for line in Path("out.rejected.jsonl").read_text().splitlines()]
    assert [(row["place"], row["text"]) for row in kept] == [("line 6", "1,b"), ("line 7", '2,"c,x'), ("line 9", ",e,")]
    assert_total(summary, 3, 3)


LINES = pd.DataFrame({"order": [1, 2, 1, 1], "item": [7, 8, 9, 7], "at": [2, 1, 1, 1], "price": [1.0, 2.0, 3.0, 4.0]})
GROUPED = [
    ({"order_col": "at"}, [{"order": "1", "sequence": [[7, 9], [7]]}, {"order": "2", "sequence": [[8]]}]),
    (
        {"utility_col": "price"},
        [{"order": "1", "items": [7, 9], "utilities": [5, 3]}, {"order": "2", "items": [8], "utilities": [2]}],
    ),
]


@pytest.mark.parametrize(("options", "expected"), GROUPED)
def test_group_rows_reshapes_pandas_and_spark_alike(spark, options, expected):
    def plain(rows):
        return [row | ({"sequence": list(map(sorted, row["sequence"]))} if "sequence" in row else {}) for row in rows]

    shape = {"group_by": "order", "item_col": "item", **options}
    assert plain(group_rows(LINES, **shape).to_dict("records")) == expected
    assert (
        plain(row.asDict() for row in sorted(group_rows(spark.createDataFrame(LINES), **shape).collect())) == expected
    )
