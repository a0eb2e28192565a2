"""Files as other tools write them: the right answer at once, or a refusal whose advice gives it."""

import json
import math
import re
import shlex
import uuid
from datetime import time

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rps_spark import PatternSampler, rows_containing, sample_dataframe, with_weights
from rps_spark.values.written_lists import parse_list
from tests import oracle
from tests.examples import spark_frame

BASKETS = [["tea", "jam", "rye"], ["tea", "jam"], ["oat", "tea"], ["rye"]]
LONG = "--group-by order --item-col sku"
PRICED = f"{LONG} --utility-col price"
VISITS = "--group-by customer --order-col day --item-col basket"
NESTED = (
    '{"order": {"skus": ["tea", "jam"]}, "lines": [{"sku": "tea", "qty": 2}, {"sku": "jam", "qty": 1}]}\n'
    '{"order": {"skus": ["tea"]}, "lines": [{"sku": "tea", "qty": 5}]}\n'
)
DEEP = [{"a": {"b": [{"c": {"d": [{"e": "x"}, {"e": "y"}]}}, {"c": {"d": [{"e": "x"}]}}]}}, {"a": None}]
TWO = [["tea", "jam"], ["tea"]]
WEIGHTED = [{"tea": 2, "jam": 1}, {"tea": 5}]
PIZZA = [['12" pizza', "cola"], ['ruler 6", steel', "cola"]]
PRICES = [{"tea": 3.5, "jam": 2}, {"tea": 1200}]
STEPS = [[["tea"], ["jam"]], [["jam"]]]
VISITED = [[["tea", "jam"], ["rye"]], [["tea"]]]
RECORDS = [{"items": basket} for basket in BASKETS]
ONE, OTHER = uuid.UUID(int=2**127 + 1), uuid.UUID(int=255)


def listed(*cells):
    return "id,items\n" + "".join(f'{row},"{cell.replace(chr(34), chr(34) * 2)}"\n' for row, cell in enumerate(cells))


def priced(*prices):
    return "order;sku;price\n" + "".join(map("{};{}\n".format, ("1;tea", "1;jam", "2;tea"), prices))


# A file's name, its contents, the options, and the rows that it holds.
ON_EVERY_ENGINE = {
    "nested JSON": ("in.jsonl", NESTED, "--items-col order.skus", TWO),
    "a list of objects": ("in.jsonl", NESTED, "--items-col lines.sku --utility-col lines.qty", WEIGHTED),
    "a list of structs": (
        "in.parquet",
        pa.Table.from_pylist([json.loads(line) for line in NESTED.splitlines()]),
        "--items-col Lines.SKU --utility-col lines.qty",
        WEIGHTED,
    ),
    "a null left out": (
        "in.jsonl",
        '{"id":1,"items":["tea"]}\n{"id":2}\n{"id":3,"items":["jam"]}\n',
        "",
        [["tea"], [], ["jam"]],
    ),
    "a JSON array": ("in.json", json.dumps(RECORDS, indent=2), "", BASKETS),
    "backslashes": ("in.csv", 'order,sku\n1,"12\\" pizza"\n1,cola\n2,"ruler 6\\", steel"\n2,cola\n', LONG, PIZZA),
    "Spark's arrays": ("in.csv", listed("[tea, jam, rye]", "[tea, jam]", "[oat, tea]", "[rye]"), "", BASKETS),
    "quantities": ("in.csv", "jam,oat,rye,tea\n2,0,1,3\n1,0,0,1\n0,4,0,1\n0,0,1,0\n", "--one-hot", BASKETS),
    "visits": (
        "in.csv",
        'customer,day,basket\n1,1,"tea,jam"\n1,2,rye\n2,1,tea\n',
        f"{VISITS} --item-separator ,",
        VISITED,
    ),
    "visits in arrays": (
        "in.parquet",
        pa.table({"customer": [1, 1, 2, 3], "day": [1, 2, 1, 1], "basket": [["tea", "jam"], ["rye"], ["tea"], None]}),
        VISITS,
        [*VISITED, []],
    ),
    "dollars": ("in.csv", priced("$3.50", "$2.00", "$1,200.00"), PRICED, PRICES),
    "a clock": (
        "in.csv",
        "order,at,sku\n1,10:05:34,jam\n1,09:58:11,tea\n2,9:01,jam\n",
        f"{LONG} --order-col at",
        STEPS,
    ),
    "UUIDs": (
        "in.parquet",
        pa.table({"order": pa.array([ONE.bytes, ONE.bytes, OTHER.bytes], pa.uuid()), "sku": ["tea", "jam", "tea"]}),
        LONG,
        TWO,
    ),
}
IN_PROCESS = {
    "deep JSON": ("in.jsonl", "\n".join(map(json.dumps, DEEP)), "--sequence-col a.b.c.d.e", [[["x", "y"], ["x"]], []]),
    "deep structs": ("in.parquet", pa.Table.from_pylist(DEEP), "--sequence-col a.b.c.d.e", [[["x", "y"], ["x"]], []]),
    "nested lines of a long table": (
        "in.jsonl",
        '{"o": {"id": 1}, "lines": [{"sku": "tea", "qty": 2}]}\n'
        '{"o": {"id": 1}, "lines": [{"sku": "jam", "qty": 1}]}\n',
        "--group-by o.id --item-col lines.sku --utility-col lines.qty",
        WEIGHTED[:1],
    ),
    "nested prices": (
        "in.jsonl",
        '{"lines": [{"sku": "tea", "price": "$2.00"}, {"sku": "jam", "price": "$1"}]}\n',
        "--items-col lines.sku --utility-col lines.price",
        WEIGHTED[:1],
    ),
    "nulls first": ("in.jsonl", '{"id":1}\n' * 30 + '{"id":2,"items":["tea"]}\n', "", [[]] * 30 + [["tea"]]),
    "a null item left out": ("in.jsonl", '{"order":1,"sku":"tea"}\n{"order":2}\n', LONG, [["tea"], []]),
    "an empty list among text": ("in.jsonl", '{"items":"tea,jam"}\n{"items":[]}\n', "", [TWO[0], []]),
    "JSON fields in two cases": (
        "in.jsonl",
        '{"order":1,"sku":"tea"}\n' * 25 + '{"ORDER":1,"sku":"jam"}\n',
        LONG,
        TWO[:1],
    ),
    "one-hot JSON": (
        "in.jsonl",
        '{"tea":1}\n' * 25 + '{"jam":1,"tea":1}\n{"rye":2}\n',
        "--one-hot",
        [["tea"]] * 25 + [TWO[0], ["rye"]],
    ),
    "pandas' records": ("in.json", pd.DataFrame(RECORDS).to_json(orient="records"), "", BASKETS),
    "jq's records": ("in.txt", "\n".join(json.dumps(record, indent=2) for record in RECORDS), "", BASKETS),
    "an array of arrays": ("in.json", json.dumps(BASKETS, indent=1), "", BASKETS),
    "brackets in strings": ("in.json", json.dumps([{"items": ['],"{', "\\"]}]), "", [['],"{', "\\"]]),
    "backslashes in baskets": ("in.csv", '"12\\" pizza",cola\n"ruler 6\\", steel",cola\n', "--format baskets", PIZZA),
    "escaped backslashes": ("in.csv", 'order,sku\n1,"a\\\\b\\"c"\n2,"6\\""\n', LONG, [['a\\b"c'], ['6"']]),
    "a path that ends a cell": ("in.csv", 'order,sku,note\n1,"C:\\dir\\","x"\n', LONG, [["C:\\dir\\"]]),
    "NumPy's arrays": (
        "in.csv",
        listed("['tea' 'jam'\n 'rye']", "['tea' 'jam']", "['oat' 'tea']", "['rye']"),
        "",
        BASKETS,
    ),
    "R's vectors": ("in.csv", listed('c("tea", "jam")', "tea", "rye", "NA"), "", [*TWO, ["rye"], []]),
    "Postgres' arrays": (
        "in.csv",
        listed('{tea,"green tea",NULL}', "{}") + "2,\\N\n",
        "",
        [["tea", "green tea"], [], []],
    ),
    "codes with and without letters": (
        "in.csv",
        listed("[71053, 007]", "[85123A]"),
        "",
        [["71053", "007"], ["85123A"]],
    ),
    "a separator within brackets": ("in.csv", listed("[tea, jam]", "[tea]"), "--item-separator ,", TWO),
    "Spark's maps": ("in.csv", listed("{tea -> 2, jam -> 1}", "{tea -> 5}"), "", WEIGHTED),
    "R's write.table": ("in.csv", '"order","sku"\n"1",1,"tea"\n"2",1,"jam"\n"3",2,"tea"\n', LONG, TWO),
    "Postgres' nulls": ("in.tsv", "order\tsku\n1\ttea\n1\t\\N\n", LONG, [["tea"]]),
    "missing one-hot cells": ("in.csv", "tea,jam\n1.5,2\n3,NA\n", "--one-hot", TWO),
    "euros": ("in.csv", priced("3,50 €", "2\u00a0€", "1.200,00 €"), PRICED, PRICES),
    "currency codes": ("in.csv", priced("USD 3.50", "2", "1200 USD"), PRICED, PRICES),
    "Excel's accounts": (
        "in.csv",
        priced(" $ 3.50 ", " $-   ", " $1,200.00 "),
        PRICED,
        [{"tea": 3.5, "jam": 0}, PRICES[1]],
    ),
    "a twelve-hour clock": (
        "in.csv",
        "order,at,sku\n1,1:05 PM,jam\n1,12:30 pm,tea\n2,12:01 AM,jam\n",
        f"{LONG} --order-col at",
        STEPS,
    ),
    "typed times of day": (
        "in.parquet",
        pa.table({"order": [1, 1, 2], "at": [time(10), time(9), time(9)], "sku": ["jam", "tea", "jam"]}),
        f"{LONG} --order-col at",
        STEPS,
    ),
    "UUIDs as items": (
        "in.parquet",
        pa.table({"order": [1], "sku": pa.array([ONE.bytes], pa.uuid())}),
        LONG,
        [[str(ONE)]],
    ),
}
ADVISED = {
    "quoted baskets": '"tea,jam,rye"\n"tea,jam"\n"oat,tea"\n"rye"\n',
    "quoted baskets with spaces": '"rye"\n"tea; jam; rye"\n"tea; jam"\n"oat; tea"\n',
    "lists with no header": "".join(f'"{basket}"\n' for basket in BASKETS),
    "a column of lists": 'bought\n"tea,jam,rye"\n"tea,jam"\n"oat,tea"\nrye\n',
    "row numbers": ",bought\n1,tea,jam,rye\n2,tea,jam\n3,oat,tea\n4,rye\n",
    "ids with no header": "536365,tea,jam,rye\n536368,tea,jam\n536370,oat,tea\n536371,rye\n",
    "pandas' padded rows": pd.DataFrame(BASKETS).to_csv(),
    "comments": "# Exported 2024-03-01\n# Till 4\ntea,jam,rye\ntea,jam\noat,tea\nrye\n",
    "comments with no space": "#Exported\n\ntea,jam,rye\ntea,jam\noat,tea\nrye\n",
}


def assert_holds(run, rows):
    law = oracle.weights([[row for row in rows if row]], **({"measure": "hui"} if isinstance(rows[0], dict) else {}))
    assert (run.summary["rows"], run.summary["log_total"]) == (len(rows), pytest.approx(math.log(law.total())))
    assert oracle.follows(oracle.counts_of(run.patterns), law)


def written(write, name, content):
    if isinstance(content, pa.Table):
        pyarrow.parquet.write_table(content, write(name, ""))
        return name
    return write(name, content)


@pytest.mark.parametrize("case", ON_EVERY_ENGINE | IN_PROCESS)
def test_a_file_gives_its_rows(rps, write, case):
    name, content, flags, rows = (ON_EVERY_ENGINE | IN_PROCESS)[case]
    assert_holds(rps.ok("sample", written(write, name, content), *flags.split(), "--seed", 1), rows)


@pytest.mark.parametrize("case", ON_EVERY_ENGINE)
def test_a_stream_and_sparks_own_readers_give_the_same_rows(rps, spark, write, case, split_every_file):
    name, content, flags, rows = ON_EVERY_ENGINE[case]
    options = (written(write, name, content), *flags.split(), "--seed", 1)
    assert_holds(rps.ok("stream", *options, "--state", "state", "--available-now"), rows)
    split_every_file()
    assert_holds(rps.ok("sample", *options, "--engine", "spark"), rows)


@pytest.mark.parametrize("case", ADVISED)
def test_following_the_first_advice_gives_the_rows(rps, write, case):
    path, flags = write("in.csv", ADVISED[case]), []
    while (outcome := rps("sample", path, *flags)).status:
        assert outcome.status == 2 and len(flags) < 8, outcome.err
        advice = re.findall(r"(?:[Gg]ive|with) (--.*?)(?:\. |\.$|, which)", outcome.err.split("error: ")[1].strip())
        flags += shlex.split(next(option for option in advice if "COL" not in option and "--one-hot" not in option))
    assert flags
    assert_holds(rps.ok("sample", path, *flags, "--seed", 1), BASKETS)


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"),
    [
        ("in.txt", "1[2] 2[4] -1 3[10] -1 -2\n1[1] -1 3[5] -1 -2\n", "", "sequences with utilities"),
        ("in.txt", "1[2] -1 3[10] -1 -2 SUtility:12\n", "", "sequences with utilities"),
        ("in.txt", "1:2 2:4 -1 3:10 -1 -2\n", "", "sequences with utilities"),
        ("in.csv", priced("$3.50", "€2.00", "$1"), PRICED, "currencies are mixed"),
        ("in.csv", priced("$3.50", "€2.00", "$1"), f"{PRICED} --currency $", "line 3: price '€2.00' is not in $"),
        ("in.csv", priced("$3.50", "($2.00)", "$1"), PRICED, "line 3: price is ($2.00), and a utility cannot be neg"),
        ("in.csv", priced("3 PCS", "2", "1"), PRICED, "not a finite number"),
        ("in.csv", "order,at,sku\n1,09:58,tea\n", f"{LONG} --time-col at", "a time of day with no date"),
        ("in.csv", "n,tea\n1,1\n2,0\n3,1\n4,0\n", "--one-hot", "--id-col n"),
        ("in.csv", "tea,CustomerID\n1,17850\n", "--one-hot", "--id-col CustomerID"),
        ("in.csv", listed("[1 2 3 ... 998 999]"), "", "cut short"),
        ("in.csv", listed("[tea]", "[jam]", "[tea, jam"), "", "line 4: '[tea, jam' is a list that is not closed"),
        ("in.csv", "tea,jam\n# Till 4\nrye\n", "", "line 2: it looks like a comment"),
        ("in.jsonl", '{"id":1}\n{"id":2}\n', "", "in.jsonl: there is no column 'items'"),
        ("in.jsonl", NESTED, "--items-col lines.name", "'lines.sku', 'lines.qty'"),
        ("in.jsonl", NESTED, "--items-col lines", "as in lines.sku"),
        ("in.json", json.dumps(RECORDS)[:-9], "", "its JSON is not closed"),
        ("in.json", '[{"items": ["a"]},\n{"items": [a]}]', "", "record 2: it is not valid JSON"),
        ("in.txt", "a b\nc\0d\n", "", "line 2: it holds a NUL byte"),
        ("in.csv", "order,sku\n1,a\n\0\n", LONG, "line 3: it holds a NUL byte"),
        ("in.csv", priced("1", "2\0", "3"), PRICED, "line 3: it holds a NUL byte"),
        ("in.jsonl", '{"items": ["a"]}\n\0{"items": ["a"]}\n', "", "line 2: it holds a NUL byte"),
    ],
)
def test_a_refusal_names_the_cause(rps, write, name, content, flags, message):
    error = rps.refused("sample", write(name, content), *flags.split())
    assert message in error
    assert "UTF-16" not in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("k = 5\n".encode("utf-16-le"), "not valid TOML"),
        (b"k = 5\nseed = 1\0\n", "at line 2"),
        ("k = 5\n# café\n".encode("cp1252"), "line 2: it is not UTF-8"),
    ],
)
def test_a_job_file_that_is_not_utf8_says_so(rps, write, content, message):
    assert message in rps.refused("sample", write("in.txt", "a\n"), "--config", write("job.toml", content))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_is_read_as_its_byte_order_mark_says(rps, write, encoding):
    job = write("job.toml", "k = 5\n".encode(encoding))
    assert rps.ok("sample", write("in.txt", "a\n"), "--config", job).summary["k"] == 5


@pytest.mark.parametrize("pair", [("green tea", "green\u00a0tea"), ("tea", "te\u200ba")])
def test_items_that_look_the_same_are_named(rps, write, pair):
    (warning,) = rps.ok("sample", write("in.csv", "{},jam\n{}\n".format(*pair))).summary["warnings"]
    assert all(ascii(item) in warning for item in pair)
    assert rps.ok("sample", write("in.csv", f"{pair[1]},thé\nthe\n")).summary["warnings"] == []


def test_a_stream_remembers_its_currency(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now", *PRICED.split())
    arrive(priced("$1", "$2", "$3"), ".csv")
    rps.ok(*command)
    arrive(priced("£1", "£2", "£3"), ".csv")
    assert "001.csv, line 2: price '£1' is not in $" in rps.refused(*command)


def test_nested_fields_serve_in_python(spark):
    records = [json.loads(line) for line in NESTED.splitlines()]
    frame = spark_frame(spark, pa.Table.from_pylist(records))
    options = {"items_col": "lines.sku", "utility_col": "lines.qty"}
    samplers = [PatternSampler(**options).update(rows) for rows in (records, pa.Table.from_pylist(records))]
    for sampler in (*samplers, sample_dataframe(frame, **options)):
        assert sampler.summary()["log_total"] == pytest.approx(math.log(11))
    assert sum(math.exp(row.log_weight) for row in with_weights(frame, **options).collect()) == pytest.approx(11)
    assert rows_containing(frame, ["jam"], items_col="order.skus").count() == 1
    deep = sample_dataframe(spark_frame(spark, pa.Table.from_pylist(DEEP)), sequence_col="a.b.c.d.e")
    assert deep.summary()["log_total"] == pytest.approx(math.log(6))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("['a', \"it's\", 'b\\'c\\n']", ["a", "it's", "b'c\n"]),
        ("('a',)", ["a"]),
        ("(1, 2)", [1, 2]),
        ("frozenset({'a', 'b'})", ["a", "b"]),
        ("set()", []),
        ("{'a': 1, 'b': 2.5}", {"a": 1, "b": 2.5}),
        ("{1: 3, 2: 4}", {1: 3, 2: 4}),
        ("[ 1  2 30]", [1, 2, 30]),
        ("[1.  2.5 nan]", [1.0, 2.5, None]),
        ("[['a' 'b']\n ['c' 'd']]", [["a", "b"], ["c", "d"]]),
        ("[[1 2] [3 4]]", [[1, 2], [3, 4]]),
        ("[array(['a', 'b'], dtype=object) array(['c'], dtype=object)]", [["a", "b"], ["c"]]),
        ("[np.str_('a'), np.str_('b')]", ["a", "b"]),
        ("[np.int64(1), np.int64(2)]", [1, 2]),
        (
            "[whole milk, milk (2%), (blank), null, it's, 12\" pizza]",
            ["whole milk", "milk (2%)", "(blank)", None, "it's", '12" pizza'],
        ),
        ("[[new] tea, jam]", ["[new] tea", "jam"]),
        ("[[tea, jam], [rye]]", [["tea", "jam"], ["rye"]]),
        ("WrappedArray(tea, jam)", ["tea", "jam"]),
        ('{{a,b},{"c\\"d",NULL}}', [["a", "b"], ['c"d', None]]),
        ('{"NULL",NA}', ["NULL", "NA"]),
        ('c("a", NA)', ["a", None]),
        ('list(c("a", "b"), c("c", "d"))', [["a", "b"], ["c", "d"]]),
        ("c(1L, 5L)", [1, 5]),
        ("2:4", [2, 3, 4]),
        ("character(0)", None),
    ],
)
def test_a_written_list_reads_back(cell, value):
    assert parse_list(cell, as_text=False) == value


LIST_PIECES = [*"[]{}()'\",: \\1x", "c(", "array(", "'a'", " -> ", "null", "np.str_(", "1:3", "9" * 25, "..."]


@given(st.lists(st.sampled_from(LIST_PIECES), max_size=7).map("".join), st.sampled_from(["[]", "{}", "()"]))
@example("[)", "()")
@example("c()", "[]")
def test_noise_in_brackets_is_a_list_or_a_bad_row(noise, brackets):
    cells = pd.DataFrame({"items": ["['z']", noise.join(brackets)]})
    summary = PatternSampler(k=5, item_separator="brackets", on_bad_row="skip").update(cells).summary()
    assert summary["rows"] + summary["bad_rows"] == 2
