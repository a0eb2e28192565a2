"""Plain tables: which items their cells become, in every format and on both engines."""

import gzip
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, strategies

from rps_spark import InputError, PatternSampler, rows_containing, sample_dataframe, top_patterns, with_support
from rps_spark.local import engine as local_engine
from rps_spark.reading.files.cutting import read_files
from rps_spark.reading.plain.ranges import Histogram
from rps_spark.tasks import engine as engines
from rps_spark.tasks.survey import profile_files
from rps_spark.values.cells import plain_numbers
from tests.examples import spark_frame


def people(count=400):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "customer_id": np.arange(count) + 1000,
            "note": [f"note number {row}" for row in range(count)],
            "age": np.sort(rng.integers(18, 90, count)),
            "gain": np.where(rng.random(count) < 0.9, 0, rng.integers(100, 9000, count)),
            "height": pd.Series(rng.normal(1.7, 0.1, count).round(2)).mask(rng.random(count) < 0.1),
            "town": rng.choice(["Bath", "NA", None], count),
            "stars": rng.integers(1, 8, count),
        }
    )


def supports(rows):
    return {row["items"][0]: row["support"] for row in (rows if isinstance(rows, list) else rows.to_dict("records"))}


def items_of(table, **options):
    return supports(top_patterns(table, 1000, max_norm=1, **{"columns": "all"} | options))


def expected(frame, cuts):
    counts = {
        f"{name}={value}": count for name in ("town", "stars") for value, count in frame[name].value_counts().items()
    }
    for name, at in cuts.items():
        for low, high in zip([-math.inf, *at], [*at, math.inf], strict=True):
            item = (
                f"{name}<{high:g}"
                if low == -math.inf
                else f"{name}>={low:g}"
                if high == math.inf
                else f"{low:g}<={name}<{high:g}"
            )
            counts[item] = frame[name].between(low, high, "left").sum()
    return counts


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_every_format_and_engine_gives_the_same_items_and_cuts(rps, engine, split_every_file, suffix):
    frame = people()
    Path("in").mkdir()
    for number, part in enumerate((frame[:150], frame[150:])):
        writers = {"csv": lambda path, part=part: part.to_csv(path, index=False), "parquet": part.to_parquet}
        writers["jsonl"] = lambda path, part=part: part.to_json(path, orient="records", lines=True)
        writers[suffix](f"in/{number}.{suffix}")
    split_every_file()
    outcome = rps.ok("top", "in", "--columns", "all", "-n", 99, "--max-norm", 1, *engine)
    assert outcome.summary["cuts"] == top_patterns(frame, columns="all").attrs["cuts"]
    assert supports(outcome.patterns) == expected(frame, outcome.summary["cuts"])
    assert "leaves out 'customer_id', 'note'" in outcome.err and "ranges at age=" in outcome.err


def test_a_spark_frame_gets_the_cuts_of_pandas_and_can_be_filtered(spark):
    frame = people()
    distributed = spark_frame(spark, pa.table(frame)).repartition(3)
    cuts = sample_dataframe(distributed, columns="all").summary()["cuts"]
    assert cuts == PatternSampler(columns="all").update(frame).summary()["cuts"]
    assert rows_containing(distributed, ["gain<1", "town=NA"], columns="all").count() == len(
        frame.query("gain == 0 and town == 'NA'")
    )


def test_ranges_are_even_round_and_set_a_common_value_apart():
    found = items_of(people(4000))
    assert all(abs(count - 800) < 100 for item, count in found.items() if "age" in item) and found["gain<1"] > 3500
    middle = items_of(pd.DataFrame({"x": [0.5] * 900 + list(np.linspace(0, 1, 100))}), bins=2)
    assert middle == {"x<0.5": 50, "0.5<=x<0.501": 900, "x>=0.501": 50}
    assert list(items_of(pd.DataFrame({"x": np.random.default_rng(1).random(9000)}), bins=2)) in (
        ["x<0.5", "x>=0.5"],
        ["x>=0.5", "x<0.5"],
    )


@given(
    strategies.lists(strategies.floats(-1e300, 1e300), min_size=2, max_size=40, unique=True), strategies.integers(2, 6)
)
def test_cuts_rise_and_leave_no_range_empty(values, bins):
    values = np.unique(np.array(values) + 0.0)
    cuts = Histogram.of(values, 1 + np.arange(len(values)) % 3 * 5).cuts(bins)
    assert set(np.digitize(values, cuts)) == set(range(len(cuts) + 1)) and 1 <= len(cuts) <= max(bins - 1, 2)


def test_a_histogram_does_not_depend_on_how_its_numbers_were_cut():
    values = np.random.default_rng(1).normal(1e6, 3, 30_000)
    whole, merged = Histogram.of(*np.unique(values, return_counts=True)), Histogram()
    for part in np.array_split(np.sort(values), 7):
        merged = merged.merge(Histogram.of(*np.unique(part, return_counts=True)))
    assert all(np.array_equal(one, two) for one, two in zip(whole, merged, strict=True)) and len(whole.cuts(5)) == 4


@given(strategies.lists(strategies.decimals(-(10**9), 10**9, places=7).map(lambda x: f"{x.normalize():f}"), min_size=1))
def test_short_decimals_are_read_as_python_reads_them(cells):
    assert plain_numbers(pa.array(cells)).tolist() == list(map(float, cells))


@pytest.mark.parametrize("name", ["sorted.csv", "sorted.csv.gz", "sorted.parquet"])
def test_the_cuts_of_a_large_sorted_file_come_from_all_over_it(rps, write, monkeypatch, name):
    monkeypatch.setattr("rps_spark.reading.files.file_samples.WHOLE_BYTES", 1000)
    monkeypatch.setattr("rps_spark.reading.files.file_samples.WHOLE_ROWS", 1000)
    monkeypatch.setattr("rps_spark.reading.files.file_samples._SPREAD_BYTES", 400_000)
    frame = pd.DataFrame({"x": np.arange(200_000) + 100_000.5})
    text = frame.to_csv(index=False).encode()
    path = write(name, frame.to_parquet() if "parquet" in name else gzip.compress(text, 1) if "gz" in name else text)
    outcome = rps.ok("top", path, "--columns", "all", "--bins", 4)
    assert outcome.summary["cuts"]["x"] == pytest.approx([150_000, 200_000, 250_000], abs=5000)
    assert sum(supports(outcome.patterns).values()) == 200_000


def test_a_stream_cuts_by_all_its_first_files_and_keeps_those_cuts(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now", "--max-files-per-trigger", 1, "--max-norm", 1)
    for ages in (range(50), range(50, 100)):
        arrive("age;x\n" + "".join(f"{age},250;\n{age},5;\n" for age in ages), ".csv")
    assert rps.ok(*command, "--columns", "all", "--bins", 2).summary["cuts"] == {"age": [50]}
    late = arrive("age;x;new\n900;;x\n901;;y\n", ".csv")
    assert {row["items"][0]: row["estimate"] for row in rps.ok(*command).patterns} == {"age<50": 100, "age>=50": 102}
    assert supports(rps.ok("support", "state", late).patterns) == {"age<50": 0, "age>=50": 2}
    from_file = rps.ok("support", Path("out.jsonl").rename("p.jsonl"), late, "--columns", "age")
    assert supports(from_file.patterns) == {"age<50": 0, "age>=50": 2}
    assert "--bins was 2" in rps.refused(*command, "--bins", 3)


def test_messages_of_json_become_items_whatever_fields_each_has(spark):
    records = [{"a": 1, "b": "x"}, {"b": "x", "c": True}, {"a": "one", "b": None, "d": [1]}]
    frame = spark.createDataFrame([(json.dumps(record),) for record in records], "value string")
    assert items_of(frame, format="jsonl") == items_of(records) == {"b=x": 2, "a=1": 1, "a=one": 1, "c=true": 1}


def test_cells_keep_their_meaning(rps, write):
    text = (
        "zip;size;flag\n"
        + "".join(f"0{row % 2}7; {row},5 ;{row % 2}.0\n" for row in range(30))
        + "007;big;\n007;NA;1\n"
    )
    found = supports(
        rps.ok(
            "top", write("in.csv", text.replace(".0", "")), "--columns", "all", "--cuts", "SIZE=10", "--max-norm", 1
        ).patterns
    )
    assert found == {
        "zip=007": 17,
        "zip=017": 15,
        "size<10": 10,
        "size>=10": 20,
        "size=big": 1,
        "flag=0": 15,
        "flag=1": 16,
    }
    assert items_of(pa.table({"x": pa.array([0.7, 0.6], pa.float32())}), cuts={"x": [0.7]}) == {"x<0.7": 1, "x>=0.7": 1}
    assert items_of(pd.DataFrame({"x": [2**60, 2**60 + 1]}), columns=["x"]).keys() == {f"x={2**60}", f"x={2**60 + 1}"}


def test_columns_can_be_named_or_excepted_and_samplers_with_other_cuts_do_not_merge():
    frame = people()
    assert {item.split("=")[0] for item in items_of(frame, columns="TOWN,note")} == {"town", "note"}
    assert not any("age" in item or "town" in item for item in items_of(frame, except_columns="age", label_col="town"))
    one, two = (
        PatternSampler(columns="all", seed=seed).update([]).update(part)
        for seed, part in enumerate((frame[:200], frame[200:]))
    )
    with pytest.raises(InputError, match="same cuts"):
        one.merge(two)
    with pytest.raises(InputError, match="except_columns was fixed"):
        top_patterns(one, except_columns="town")
    exact = with_support(one.patterns(), frame[:200], columns="all", cuts=one.summary()["cuts"])
    assert exact["support"].tolist() == exact["estimate"].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--columns", "agee"], "no column 'agee' for --columns. The columns are 'age', 'town'"),
        (["--except-columns", "agee"], "no column 'agee' for --except-columns"),
        (["--columns", "all", "--cuts", "town=1"], "holds text"),
        (["--columns", "all", "--cuts", "age=5,2"], "rising numbers"),
        (["--columns", "all", "--bins", 1], "--bins must be"),
        (["--bins", 3], "Add --columns all"),
        (["--columns", "all", "--one-hot"], "different shapes"),
    ],
)
def test_a_wrong_option_is_named(rps, write, options, message):
    assert message in rps.refused("sample", write("in.csv", "age,town\n1,a\n"), *options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("in.csv", "age,town\n" + "30,Bath\n41,York\n" * 9),
        ("in.data", "0,tcp,0.5\n1,udp,0.25\n" * 9),
        ("in.txt", "age\ttown\n" + "30\tBath\n41\tYork\n" * 9),
        ("sparse.csv", "kind,town,x,y\n" + "a,Bath,,\nb,York,1,\nc,Bath,2,3\n" * 9),
        ("in.jsonl", '{"age": 30, "town": "Bath"}\n'),
    ],
)
def test_a_plain_table_is_never_taken_for_baskets(rps, write, name, text):
    assert "--columns all" in rps.refused("sample", write(name, text))


def test_susys_published_form_has_no_header(rps, engine, split_every_file):
    rps("generate", "--shape", "susy", "--format", "csv", "--rows", 300, "--seed", 1, "--output", "susy.csv")
    assert "--no-header" in rps.refused("sample", "susy.csv", "--columns", "all")
    split_every_file()
    summary = rps.ok("sample", "susy.csv", "--config", Path(__file__).parents[3] / "conf/susy.toml", *engine).summary
    assert (summary["rows"], len(summary["cuts"])) == (300, 18) and summary["log_total"] == pytest.approx(
        math.log(300 * (2**19 - 1))
    )


def test_kddcup_as_it_is_published(rps, data):
    summary = rps.ok("sample", data / "plain/kddcup.data_10_percent.gz", "--no-header", "--columns", "all").summary
    assert summary["log_total"] == pytest.approx(math.log(494_021 * sum(math.comb(42, norm) for norm in (1, 2, 3))))


def test_a_line_of_empty_cells_is_a_row_and_a_blank_line_is_not(rps, write):
    assert rps.ok("top", write("in.csv", "a,b\nx,y\n,\n\n , \n"), "--columns", "all").summary["rows"] == 3


@pytest.mark.parametrize("name", ["small.csv.gz", "small.parquet"])
def test_an_input_that_the_survey_has_read_whole_is_not_read_again(rps, write, monkeypatch, name):
    frame = pd.DataFrame({"id": np.arange(3000), "x": np.arange(3000) % 50 / 2, "kind": ["a", "b", "c"] * 1000})
    path = write(name, frame.to_parquet() if "parquet" in name else gzip.compress(frame.to_csv(index=False).encode()))
    command = ("sample", path, "--columns", "all", "--where", "id >= 100", "--seed", 1)
    passes = []
    monkeypatch.setattr(local_engine, "read_files", lambda *given: passes.append(1) or read_files(*given))
    once = rps.ok(*command)
    passes_if_held = len(passes)
    monkeypatch.setattr(engines, "profile_files", lambda *given, may_hold: profile_files(*given, may_hold=False))
    assert rps.ok(*command).patterns == once.patterns
    assert len(passes) == 2 * passes_if_held + 1


@pytest.mark.parametrize("rows_with_commas", [100, 5000])
def test_files_that_differ_in_their_decimal_mark_get_a_warning(rps, write, rows_with_commas):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.uniform(10, 99, 3000 + rows_with_commas), "n": 1})
    write("in/1.csv", frame[:3000].to_csv(index=False, float_format="%.3f"))
    assert rps.ok("sample", "in", "--columns", "all").summary["warnings"] == []
    write("in/2.csv", frame[3000:].to_csv(index=False, float_format="%.3f", sep=";", decimal=","))
    (warning,) = rps.ok("sample", "in", "--columns", "all").summary["warnings"]
    assert "column 'x'" in warning and "--decimal" in warning
