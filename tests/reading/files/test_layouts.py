"""An input is one set of files with one meaning: in process, on Spark, split by Spark's readers, and as a stream."""

import csv
import gzip
import io
import json
import math
import os
import random
import shutil
from collections import defaultdict
from pathlib import Path

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet
import pytest

from tests import oracle
from tests.examples import parquet

LAYOUTS = int(os.environ.get("RPS_LAYOUTS", "14"))
FOLDERS = ["", "late", "2024/03/01", "a b", "at 10:30", "job#2", "100%", "x%41", "[old]", "é"]
NAMES = ["part", "10:30", "a#b", "50%", "%41", "a b", "{a,b}", "why?"]
STORES = {"007": "007", "7": "7", "a%2Fb": "a/b", "10%3A30": "10:30", "a b": "a b"}
SUFFIXES = {"parquet": ".parquet", "csv": ".csv", "jsonl": ".jsonl", "itemsets": ".txt"}


def as_file(format, columns):
    if format == "parquet":
        return parquet(columns)
    rows = pa.table(columns).to_pylist()
    if format == "jsonl":
        return "".join(json.dumps(row, default=str) + "\n" for row in rows).encode()
    text = io.StringIO()
    csv.writer(text).writerows([list(columns), *(row.values() for row in rows)])
    return text.getvalue().encode()


def generate(seed, write):
    """A lake of order lines or baskets: its INPUT and options, and its rows or else the file to be refused."""
    rng = random.Random(seed)
    format = list(SUFFIXES)[seed % len(SUFFIXES)]
    is_long = format == "csv" or (format != "itemsets" and rng.random() < 0.6)
    root, files = rng.choice(["in", "lake 1", "lake#1", "lake:1", "lake%41", "lake[1]"]), rng.randint(4, 7)
    culprit = rng.randrange(files) if format != "itemsets" and rng.random() < 0.3 else None
    groups, refused = defaultdict(set), None
    for number in range(files):
        spelled = rng.choice(list(STORES))
        store, in_folder = STORES[spelled], is_long and rng.random() < 0.7
        folder = os.path.join(root, rng.choice(FOLDERS), f"store={spelled}" * in_folder)
        path = f"{folder}/{rng.choice(NAMES)}{number}{SUFFIXES[format]}"
        lines = [(rng.randint(1, 3) * 10**10 if is_long else rng.randint(1, 3), rng.randint(1, 5)) for _ in range(5)]
        baskets = defaultdict(set)
        for order, item in lines:
            baskets[order].add(item)
            groups[(store, order) if is_long else (number, order)].add(item)
        kinds = [pa.int32(), pa.int64(), pa.float64()] if format == "parquet" else [pa.int64()]
        if is_long:
            columns = {
                "order": pa.array([order for order, _ in lines], rng.choice(kinds[-2:])),
                "sku": pa.array([item for _, item in lines], rng.choice(kinds)),
                **({} if in_folder else {"store": [store] * len(lines)}),
            }
        else:
            columns = {"items": pa.array(map(sorted, baskets.values()), pa.list_(rng.choice(kinds)))}
        if rng.random() < 0.5:
            size = len(next(iter(columns.values())))
            columns["seen"] = pa.array([1000] * size, pa.timestamp("ns" if format == "parquet" else "s"))
        if number == culprit:
            refused, lost = path, rng.choice([name for name in columns if name != "seen"])
            columns[f"{lost} v2"] = columns.pop(lost)
        shuffled = {rng.choice([name, name.upper()]): columns[name] for name in rng.sample(list(columns), len(columns))}
        text = "".join(" ".join(map(str, basket)) + "\n" for basket in baskets.values()).encode()
        content = text if format == "itemsets" else as_file(format, shuffled)
        if format != "parquet" and number != culprit and rng.random() < 0.2:
            path, content = path + ".gz", gzip.compress(content)
        write(path, content)
        # What writers leave behind, and no reader may count.
        write(
            os.path.join(folder, rng.choice(["_SUCCESS", ".copy.crc", "_temporary/0/part", ".staging/part"])), content
        )
    write(f"{root}/empty{SUFFIXES[format]}", "")
    options = ["--group-by", "store,order", "--item-col", "sku"] * is_long
    return [rng.choice([root, root, f"{root}/*", f"{root}/**/*{SUFFIXES[format]}*"]), *options], groups, refused


@pytest.fixture
def every_way(rps, spark, split_every_file):
    """The commands that must agree on an input."""

    def commands(*arguments):
        yield ("sample", *arguments, "--engine", "local")
        yield ("sample", *arguments, "--engine", "spark")
        yield ("stream", *arguments, "--state", "state", "--available-now")
        split_every_file()
        yield ("sample", *arguments, "--engine", "spark")

    return commands


def totals(run):
    return run.summary["rows"], round(math.exp(run.summary["log_total"]), 9)


@pytest.mark.parametrize("seed", range(LAYOUTS))
def test_every_way_of_reading_a_generated_layout_agrees(rps, write, every_way, seed):
    arguments, groups, refused = generate(seed, write)
    for command in every_way(*arguments):
        if refused:
            assert os.path.normpath(refused) in rps.refused(*command), command
        else:
            expected = oracle.weights([[sorted(items) for items in groups.values()]]).total()
            assert totals(rps.ok(*command)) == (len(groups), expected), command


def test_items_of_another_type_or_language_are_refused_by_file(rps, write, every_way):
    write("in/a.parquet", parquet({"items": [["x"]], "o": [1], "i": ["007"]}))
    write("in/b.parquet", parquet({"items": [[1]], "o": [1], "i": [7]}))
    for options in ((), ("--group-by", "o", "--item-col", "i")):
        shutil.rmtree("state", ignore_errors=True)
        for command in every_way("in", *options):
            assert "b.parquet" in rps.refused(*command), command


def test_times_and_orders_mean_the_same_in_every_unit_and_type(rps, write, every_way):
    def lines(unit, kind, item):
        at = pa.array([86400], pa.timestamp("s", "UTC")).cast(pa.timestamp(unit, "Asia/Tokyo"))
        return parquet({"day": at, "at": at, "step": pa.array([5], kind), "sku": [item]})

    for item, (unit, kind) in enumerate([("ms", pa.int32()), ("ns", pa.float64()), ("us", pa.int64())]):
        write(f"in/{item}.parquet", lines(unit, kind, item))
    for order in ("step", "at"):
        shutil.rmtree("state", ignore_errors=True)
        for command in every_way("in", "--group-by", "day", "--item-col", "sku", "--order-col", order):
            run = rps.ok(*command)
            assert (run.summary["rows"], {len(row["sequence"]) for row in run.patterns}) == (1, {1}), command


def test_rows_keep_their_order_across_whole_and_split_files(rps, spark, write, monkeypatch):
    monkeypatch.setattr("rps_spark.spark.sources.files.WHOLE_BYTES", 10)
    sizes = [1, 9, 2, 7, 1, 8]
    for number, size in enumerate(sizes):
        write(f"in/{number}.txt", (" ".join("abc"[: number % 3 + 1]) + "\n") * size)
    command = ("sample", "in", "--batch-size", 2, "--damping", 0.3)
    assert totals(rps.ok(*command, "--engine", "spark")) == totals(rps.ok(*command))


def test_every_orc_file_is_checked(rps, spark, write):
    for name, items in (("a", pa.array([[1, 2]], pa.list_(pa.int32()))), ("day=1/b", pa.array([[1]]))):
        pyarrow.orc.write_table(pa.table({"items": items}), write(f"in/{name}.orc", ""))
    assert totals(rps.ok("stream", "in", "--state", "state", "--available-now")) == (2, 4)
    pyarrow.orc.write_table(pa.table({"goods": [[1]]}), "in/c.orc")
    assert "c.orc: there is no column 'items'" in rps.refused("sample", "in")


def test_a_sinks_log_says_which_files_count_wherever_the_folder_lies(rps, spark, write, every_way, tmp_path):
    write("source/0.json", '{"items": ["a", "b"], "day": 1}\n{"items": ["a"], "day": 2}\n')
    frame = spark.readStream.schema("items array<string>, day int").json(str(tmp_path / "source"))
    writer = frame.writeStream.partitionBy("day").option("checkpointLocation", str(tmp_path / "checkpoint"))
    writer.trigger(availableNow=True).start(str(tmp_path / "first")).awaitTermination()
    write("first/day=1/failed-attempt.parquet", parquet({"items": [["a", "b"]]}))
    shutil.move("first", "lake/sink")
    for command in every_way("lake/sink"):
        assert totals(rps.ok(*command)) == (2, 4), command
    shutil.rmtree("state")
    for location in ("lake", "lake/sink/*", "lake/sink/day=1"):
        for command in every_way(location):
            assert "output of a Spark stream" in rps.refused(*command), command


@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi")]
)
def test_a_tables_files_are_not_read_past_its_log(rps, write, log, kind):
    write(f"lake/table/{log}", "{}")
    files = [write(f"lake/table/data/{number}.parquet", parquet({"items": [["a"]]})) for number in range(2)]
    for inputs in (
        ["lake"],
        ["lake/*"],
        ["lake/**/*.parquet"],
        ["lake/table/data"],
        files,
        ["lake/table", "--format", "parquet"],
    ):
        assert f"0.parquet lies in the {kind} table" in rps.refused("sample", *inputs)
    assert rps.ok("sample", files[0]).summary["rows"] == 1


@pytest.mark.parametrize(
    ("location", "rows"),
    [("in/*.txt", 1), ("in/{a,b}", 6), ("in/[!a]/*", 4), ("in/**/[0-9].txt", 7), ("in/*/*", 6), ("in/_kept/*.txt", 8)],
)
def test_a_glob_names_the_same_files_in_a_stream(rps, spark, write, location, rows):
    for name, count in (("0.txt", 1), ("a/1.txt", 2), ("b/c/2.txt", 4), ("_kept/3.txt", 8)):
        write(f"in/{name}", "x\n" * count)
    assert rps.ok("sample", location).summary["rows"] == rows
    assert rps.ok("stream", location, "--state", "state", "--available-now").summary["rows"] == rows


def test_a_link_to_nothing_is_refused_by_name(rps, write):
    write("in/a.txt", "a\n")
    Path("in/b.txt").symlink_to("gone")
    assert "b.txt cannot be opened" in rps.refused("sample", "in")
