"""A file gives the result of its clean form, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import math
import zipfile
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.times import to_times

ITEMS = {"NA", "null", "007", "café"}
CLEAN = {
    "itemsets": ("in.txt", "NA null 007\ncafé NA\n007\n", []),
    "sequences": ("in.txt", "NA null -1 007 -1 -2\ncafé -1 NA -1 -2\n", []),
    "baskets": ("in.csv", "NA,null,007\ncafé,NA\n007\n", []),
    "long table": (
        "in.csv",
        "order,item\n1,NA\n1,null\n2,café\n1,007\n2,NA\n",
        ["--group-by", "order", "--item-col", "item"],
    ),
}


def zipped(*contents):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        for index, content in enumerate(contents):
            file.writestr(zipfile.ZipInfo(f"{index}.txt"), content)
    return archive.getvalue()


def cells(text, spell):
    return "".join(",".join(map(spell, line.split(","))) + "\n" for line in text.splitlines())


ANY_FILE = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no final newline": lambda text: text.rstrip(),
    "no final -2": lambda text: text.replace(" -1 -2", ""),
    "tabs for spaces": lambda text: text.replace(" ", "\t"),
    "gz": lambda text: gzip.compress(text.encode()),
    "bz2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zst": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "zip": zipped,
}
ANY_CSV = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "quotes": lambda text: cells(text, '"{}"'.format),
    "spaces": lambda text: cells(text, " {}\u00a0".format),
    "spaces before quotes": lambda text: cells(text, ' "{}"'.format),
    "empty rows": lambda text: text.replace("\n", "\n,\n"),
    "Excel's hint": lambda text: "sep=;\n" + text.replace(",", ";"),
}
TABLE_ONLY = {
    "capitals": lambda text: text.replace("order,item", "ORDER,Item"),
    "a title": lambda text: "Sales, by item\nExported today\n\n" + text,
    "another column order": lambda text: "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines()),
    "joined files": lambda text: text.replace("2,café", "order,item\n2,café"),
}
SPELLINGS = {
    "itemsets": ANY_FILE,
    "sequences": ANY_FILE,
    "baskets": ANY_FILE | ANY_CSV,
    "long table": ANY_FILE | ANY_CSV | TABLE_ONLY,
}


def result(rps, write, kind, spell=str, suffix="", more=()):
    name, text, flags = CLEAN[kind]
    run = rps.ok("sample", write(name + suffix, spell(text)), *flags, "--seed", 1, *more)
    patterns = sorted(str(row.get("items") or row["sequence"]) for row in run.patterns)
    assert all(repr(item) in "".join(patterns) for item in ITEMS)
    return run.summary["rows"], round(run.summary["log_total"], 12), patterns


@pytest.mark.parametrize(("kind", "spelling"), [(kind, name) for kind in SPELLINGS for name in SPELLINGS[kind]])
def test_a_spelling_gives_the_clean_result(rps, write, kind, spelling):
    assert result(rps, write, kind, SPELLINGS[kind][spelling]) == result(rps, write, kind)


@pytest.mark.parametrize(
    ("spelling", "suffix"),
    [
        ("byte-order mark", ""),
        ("UTF-16", ""),
        ("CR", ""),
        ("gz", ""),
        *((name, f".{name}") for name in ("gz", "bz2", "xz", "zst", "zip")),
    ],
)
def test_spark_reads_a_spelling_as_the_local_engine_does(rps, write, spark, spelling, suffix):
    assert result(rps, write, "itemsets", ANY_FILE[spelling], suffix, ["--engine", "spark"]) == result(
        rps, write, "itemsets"
    )


@pytest.mark.parametrize("kind", ["itemsets", "long table"])
def test_a_code_page_is_never_guessed(rps, write, engine, kind):
    name, text, flags = CLEAN[kind]
    assert "--encoding cp1252" in rps.refused("sample", write(name, text.encode("cp1252")), *flags, *engine)
    declared = result(rps, write, kind, lambda text: text.encode("cp1252"), more=["--encoding", "cp1252", *engine])
    assert declared == result(rps, write, kind)


LONG = "--group-by o --item-col i"


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"),
    [
        ("in.txt", "1 -1 2 -1 -2\n", "--format itemsets", "--format sequences"),
        ("in.txt", "1 -1 -2 2 -1 -2\n", "", "a line of its own"),
        ("in.txt", "a b a\n" * 9, "", "--format tokens"),
        ("in.txt", "order,item\n1,a\n1,b\n", "", "--group-by COL --item-col COL"),
        ("in.csv", "Item 1,Item 2,Item 3\na,b\nc\nd,e,f\n", "", "--skip-lines 1"),
        ("in.csv", "0,1,2\na,b,\nc,,\n", "--format baskets", "looks like a header"),
        ("in.csv", "order_id,product\n1,a\n1,b\n", "--format baskets", "looks like a header"),
        ("in.csv", "a b c\nd e\n", "", "--format itemsets"),
        ("in.csv", 'a,"b\nc\n', "--format baskets", "line 1: a quote is opened"),
        ("in.csv", "n,items\n1,whole milk\n", "", "--item-separator"),
        ("in.csv", "row,a\n7,1\n", "--one-hot", "--id-col"),
        ("in.csv", 'o,i,u\n1,a,"1,234"\n', f"{LONG} --utility-col u", "--decimal"),
        ("in.csv", "o,i,t\n1,a,01/02/2020\n1,b,03/02/2020\n", f"{LONG} --order-col t", "--time-format day-first"),
        ("in.csv", "o,i,t\n1,a,13/02/2020\n1,b,02/13/2020\n", f"{LONG} --order-col t", "written both ways"),
        ("in.csv", "o,i,t\n1,a,20200102\n", f"{LONG} --time-col t --half-life 1d", "%Y%m%d"),
        ("in.csv", "o,i,t\n1,a,44259.6\n", f"{LONG} --time-col t --half-life 1d", "--time-format excel"),
        ("in.csv", "o,i,t\n1,a,1600000000000\n", f"{LONG} --time-col t --half-life 1d", "--time-format milliseconds"),
        ("in.csv", "o,i,t\n1,a,2020-01-02\n", f"{LONG} --time-col t --damping 0.1", "--time-unit"),
        ("in.jsonl", '{"items": ["a"]}\n{"items": [\n', "", "line 2: it is not valid JSON"),
        ("in.jsonl", '{"items": ["a"]}\n{"goods": ["a"]}\n', "", "line 2: there is no column"),
        ("in.jsonl", '{"items": ["a"]}\n{"items": [1]}\n', "", "line 2: items of different types"),
        (
            "in.jsonl",
            '{"goods": ["a"]}\n',
            "",
            "in.jsonl: there is no column 'items' or 'sequence'. The columns are 'goods'",
        ),
        ("in.txt.gz", gzip.compress(b"a b\n" * 999, mtime=0)[:-20], "", "damaged or incomplete gz"),
        ("in.zip", zipped("a", "b"), "", "zip of 2 files"),
        ("in.parquet", "a b\n", "", "cannot be read as Parquet"),
        ("in.bin", bytes(range(256)), "", "is no text"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_way_out(rps, write, name, content, flags, message):
    assert message in rps.refused("sample", write(name, content), *flags.split())


@pytest.mark.parametrize(
    ("content", "flags", "warning"),
    [
        ("a,b\nc,d\n", "--format itemsets", "looks like --format baskets"),
        ("yes 1 2\n" * 6, "", "--labeled"),
        ("Sales\n\na,b\nc\nd,e,f\n", "", "--skip-lines 2"),
    ],
)
def test_a_reading_that_the_file_contradicts_is_not_silent(rps, write, content, flags, warning):
    assert warning in rps.ok("sample", write("in.txt", content), *flags.split()).err


def test_the_one_date_that_tells_may_lie_anywhere_in_the_input(rps, engine, write):
    write("in/1.csv", "o,i,t\n1,a,01/02/2020\n")
    write("in/2.csv", "o,i,t\n2,b,02/01/2020\n3,c,01/13/2020\n")
    summary = rps.ok("sample", "in", *LONG.split(), "--time-col", "t", "--half-life", "1d", *engine).summary
    assert summary["log_total"] == pytest.approx(math.log(1 + 2**-19 + 2**-30), abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2021-03-04T15:06:07Z", {}),
        ("2021-03-04 15:06:07.000", {}),
        ("2021-03-04T17:36:07+02:30", {"time_zone": "Asia/Tokyo"}),
        ("2021-03-04 10:06:07 -0500", {}),
        ("2021/3/4 15:06:07 UTC", {}),
        ("20210304T150607Z", {}),
        ("2021-03-04 16:06:07", {"time_zone": "Europe/Paris"}),
        ("04.03.2021 15:06:07", {"time_format": "day-first"}),
        ("3/4/21 3:06:07 PM", {"time_format": "month-first"}),
        ("Thu, 04 Mar 2021 15:06:07 GMT", {}),
        ("March 4, 2021 3:06:07 pm", {}),
        ("04-Mar-2021 15:06:07", {}),
        ("1614870367", {}),
        ("44259.62924768519", {"time_format": "excel"}),
        ("1614870367000", {"time_format": "milliseconds"}),
        ("210304150607", {"time_format": "%y%m%d%H%M%S"}),
    ],
)
def test_times_in_the_usual_spellings(text, options):
    times = to_times(pa.array([text]), "t", InputSchema.of(**options).conventions())
    assert times.values.tolist() == pytest.approx([datetime(2021, 3, 4, 15, 6, 7, tzinfo=UTC).timestamp()], abs=1e-5)


@pytest.mark.parametrize(
    "text", ["15:06", "2021-13-04", "03/25/2021", "21-03-04", "2021-03-04 15:06 EST", "March", "31/02/2021", ""]
)
def test_a_time_that_would_need_a_guess_is_a_bad_row(text):
    assert list(
        to_times(pa.array(["2021-03-04", text]), "t", InputSchema.of(time_format="day-first").conventions()).problems
    ) == [1]
