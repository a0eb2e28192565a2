"""A value is one item and one label, whatever wrote it."""

import csv
import datetime
import io
import random
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings, strategies

from rps_spark import compare_rows, outlier_scores, sample_dataframe, top_patterns
from rps_spark.values.conventions import Conventions
from rps_spark.values.floats import as_floats
from rps_spark.values.spelling import spelled
from tests.examples import as_flags

ZONES = ("UTC", "Asia/Kolkata", "America/New_York")
ALL = ("--columns", "all")


def generated(seed):
    """A table with a column of each type. Most have three values and a null, and two have enough for ranges."""
    rng = random.Random(seed)

    def moment():
        # A day past the 12th shows whether days or months come first.
        day = datetime.datetime(rng.randint(1975, 2060), rng.randint(1, 12), rng.randint(13, 28))
        return day + datetime.timedelta(seconds=rng.choice([0, 60 * rng.randrange(1440), rng.randrange(86400)]))

    def cells(make, dtype=object, distinct=3):
        values = [make() for _ in range(distinct)] + [None]
        return pd.Series([values[row % len(values)] for row in range(48)], dtype=dtype)

    def length():
        return datetime.timedelta(rng.randint(0, 3), rng.choice([0, rng.randrange(86400)]))

    return pd.DataFrame(
        {
            "flag": cells(lambda: rng.random() < 0.5),
            "shop_id": cells(lambda: rng.randrange(10 ** rng.randint(1, 12)), float),
            "stars": cells(lambda: rng.randint(-3, 300), "Int64"),
            "single": cells(lambda: rng.random() * 10, np.float32),
            "amount": cells(lambda: round(rng.gauss(0, 1000), 3), float, distinct=40),
            "price": cells(lambda: Decimal(rng.randrange(100) * 10) / Decimal(100) + Decimal("0.00")),
            "day": cells(lambda: moment().date()),
            "clock": cells(lambda: moment().time()),
            "stamp": cells(moment, "datetime64[ns]"),
            "instant": cells(moment, "datetime64[ns]").dt.tz_localize("UTC").dt.tz_convert(rng.choice(ZONES)),
            "wait": cells(length, "timedelta64[ns]"),
            "age": cells(length, "timedelta64[ns]", distinct=40),
            "month": cells(lambda: pd.Period(moment(), "M"), "period[M]"),
            "band": cells(lambda: pd.Interval(rng.randint(0, 4), rng.randint(5, 9)), "interval"),
        }
    )


def as_excel_does(value, is_german):
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        # Excel has no zones.
        value = value.astimezone(datetime.UTC) if value.tzinfo else value
        return f"{as_excel_does(value.date(), is_german)} {as_excel_does(value.time(), is_german)}"
    if isinstance(value, datetime.date):
        return f"{value:%d.%m.%Y}" if is_german else f"{value.month}/{value.day}/{value.year}"
    if isinstance(value, datetime.time):
        seconds = f":{value:%S}" if value.second else ""
        return f"{value:%H:%M}{seconds}" if is_german else f"{int(f'{value:%I}')}:{value:%M}{seconds} {value:%p}"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(int(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float | np.floating | Decimal):
        return str(value).removesuffix(".0").replace(".", "," if is_german else ".")
    return str(value)


def write_as_excel(frame, path, is_german):
    text = io.StringIO()
    columns = [[as_excel_does(value, is_german) for value in frame[name].array] for name in frame]
    csv.writer(text, delimiter=";" if is_german else ",").writerows([list(frame), *zip(*columns, strict=True)])
    Path(path).write_text(text.getvalue(), "utf-8-sig", newline="")


def write_json(frame, path):
    """pandas cannot write periods or intervals as JSON, and would write floats with ten digits."""
    as_text = {name: frame[name].astype(str).where(frame[name].notna()) for name in ("month", "band")}
    frame = frame.assign(**as_text, single=frame["single"].astype(str).astype(float))
    frame.to_json(path, orient="records", lines=True, date_format="iso", double_precision=12)


def in_other_units(frame):
    units = {"stamp": "datetime64[s]", "wait": "timedelta64[ms]", "age": "timedelta64[us]", "day": "datetime64[us]"}
    return frame.astype(units).assign(instant=frame["instant"].dt.tz_convert("Asia/Tokyo").dt.as_unit("ms"))


WRITERS = {
    "pandas.csv": lambda frame, path: frame.to_csv(path, index=False),
    "r.csv": lambda frame, path: frame.to_csv(path, index=False, na_rep="NA"),
    "excel.csv": lambda frame, path: write_as_excel(frame, path, is_german=False),
    "german.csv": lambda frame, path: write_as_excel(frame, path, is_german=True),
    "pandas.jsonl": write_json,
    "units.parquet": lambda frame, path: in_other_units(frame).to_parquet(path),
}


def differences(rps, *sides):
    outcome = rps.ok("compare", *sides, *ALL, "--max-norm", 1)
    assert "leaves out" not in outcome.err
    return outcome.patterns


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", WRITERS)
def test_a_table_differs_from_itself_in_nothing(rps, name, seed):
    frame = generated(seed)
    if name == "r.csv":
        # Among other words, NA may be one.
        frame = frame.drop(columns=["month", "band"])
    frame.to_parquet("own.parquet")
    WRITERS[name](frame, name)
    assert differences(rps, name, "--against", "own.parquet") == []
    assert rps("sample", "own.parquet", *ALL, "--state", "state").status == 0
    assert differences(rps, name, "--against", "state") == []
    WRITERS["pandas.csv"](frame, "later.csv")
    assert rps("sample", name, *ALL, "--state", "other").status == 0
    assert differences(rps, "own.parquet", "--against", "other") == []
    assert differences(rps, "later.csv", "--against", "other") == []


@pytest.mark.parametrize("seed", range(4))
def test_nor_does_a_frame(seed):
    frame = generated(seed)
    from_text = pd.read_csv(io.StringIO(frame.to_csv(index=False)), float_precision="round_trip")
    for other in (in_other_units(frame), pa.table(frame), frame.astype({"flag": "boolean"}), from_text):
        assert compare_rows(frame, against=other, columns="all").empty
    assert not compare_rows(frame, against=generated(seed + 1), columns="all").empty


def test_nor_on_spark(rps, spark, split_every_file):
    frame = generated(9)
    frame.to_parquet("own.parquet")
    typed = frame.drop(columns=["clock", "month", "band"])
    table = pa.table(typed)
    kinds = ["boolean", "double", "long", "float", "double", "decimal(9,2)", "date", "timestamp_ntz", "timestamp"]
    kinds += ["interval day to second"] * 2
    rows = [
        [cell.to_pytimedelta() if isinstance(cell, pd.Timedelta) else cell for cell in row.values()]
        for row in table.to_pylist()
    ]
    rows = [[cell.to_pydatetime() if isinstance(cell, pd.Timestamp) else cell for cell in row] for row in rows]
    distributed = spark.createDataFrame(rows, ", ".join(map(" ".join, zip(typed, kinds, strict=True)))).coalesce(1)

    sampler = sample_dataframe(distributed, columns="all")
    assert compare_rows(typed, against=sampler).empty
    on_spark = [row.score for row in outlier_scores(sampler, distributed).collect()]
    assert on_spark == pytest.approx(outlier_scores(sampler, typed)["score"].tolist())
    distributed.write.json(str(Path("spark-json").resolve()))
    distributed.write.csv(str(Path("spark-csv").resolve()), header=True)
    sampler.save("state")
    assert differences(rps, "spark-json", "--against", "state") == []
    assert differences(rps, "spark-csv", "--against", "state") == []

    WRITERS["excel.csv"](frame, "excel.csv")
    split_every_file()
    assert differences(rps, "excel.csv", "--against", "own.parquet", "--engine", "spark") == []


def test_months_on_spark_are_items(spark):
    frame = spark.sql("SELECT INTERVAL '1-2' YEAR TO MONTH AS term")
    assert top_patterns(frame, columns="all")["items"].tolist() == [["term=14 months"]]


@settings(max_examples=60)
@given(
    strategies.datetimes(datetime.datetime(1000, 1, 1))
    | strategies.times()
    | strategies.timedeltas(datetime.timedelta(-9000), datetime.timedelta(9000))
)
def test_text_is_spelled_as_its_value_and_a_spelling_is_its_own(value):
    (own,) = spelled(pa.array([value]), Conventions()).to_pylist()
    # Python matches a few words, and Arrow many.
    for copies in (1, 60):
        assert spelled(pa.array([str(value), own] * copies), Conventions()).unique().to_pylist() == [own]


@given(strategies.lists(strategies.floats(2.0**-40, 2.0**40, width=32), min_size=1))
def test_a_float_of_32_bits_is_the_number_that_numpy_writes(values):
    singles = np.array(values, np.float32)
    assert as_floats(pa.array(singles)).astype(np.float32).tolist() == values
    assert as_floats(pa.array(singles)) == pytest.approx([float(str(value)) for value in singles], rel=1e-7)


def test_other_text_stays_as_it_is():
    words = [
        "True story",
        "NA",
        "007",
        "3.10",
        "16:10",
        "1.2.24",
        "2024-02-30",
        "1E5",
        "P3",
        "P1D",
        "30 days net",
        "1.000",
    ]
    found = top_patterns(pd.DataFrame({"note": words}), columns="all")
    assert sorted(items[0] for items in found["items"]) == sorted(f"note={word}" for word in words)


def test_dates_in_doubt_stay_as_written_and_get_a_warning(rps, write):
    write("in.csv", "day\n01/02/2024\n")
    outcome = rps.ok("top", "in.csv", *ALL)
    assert outcome.patterns[0]["items"] == ["day=01/02/2024"] and "--time-format day-first" in outcome.err
    assert rps.ok("top", "in.csv", *ALL, "--time-format", "day-first").patterns[0]["items"] == ["day=2024-02-01"]


def test_labels_are_one_across_files(rps, engine, write):
    write("in/0.csv", "os,y\na,1.0\na,1.0\nb,\n")
    write("in/1.csv", "os,y\na,1\nb,0\n")
    summary = rps.ok("compare", "in", *ALL, "--label-col", "y", "--value", 1, *engine).summary
    assert (summary["group_rows"], summary["other_rows"]) == (3, 2)


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        ([True, False], [True, np.True_, "True", "TRUE"]),
        ([1.0, 2.5], [1, np.float32(1), "1.0", Decimal("1.00")]),
        ([Decimal("2.50"), Decimal("1.00")], [2.5, "2.50"]),
        (pd.to_datetime(["2024-01-01", "2024-01-02"]), [datetime.date(2024, 1, 1), "2024-01-01T00:00:00"]),
        (pd.to_timedelta([1, 2], "D"), [pd.Timedelta("1D"), "1 days"]),
        (pd.period_range("2024-01", periods=2, freq="M"), [pd.Period("2024-01"), "2024-01"]),
    ],
)
def test_a_value_names_its_label_in_any_spelling(labels, values):
    frame = pd.DataFrame({"os": ["a", "b"], "y": labels})
    for value in values:
        found = compare_rows(frame, columns="all", label_col="y", value=value).set_index("difference")
        assert found["items"][1.0] == ["os=a"]


def test_named_items_are_read_in_any_spelling():
    frame = pd.DataFrame({"member": [True, False], "stars": [4, 4], "day": pd.to_datetime(["2024-01-01"] * 2)})
    found = top_patterns(frame, columns="all", contains=["member=True", "stars=4.0"], exclude="day=2024-01-01 00:00:00")
    assert found["items"].tolist() == [["member=true", "stars=4"]] and not found.attrs["warnings"]


def test_a_long_tables_items_and_keys_are_one_across_files(rps, engine, write):
    write("in/0.csv", "order,sku\n1.0,5.0\n2.0,\n")
    write("in/1.csv", "order,sku\n1,6\n2,5\n")
    pd.DataFrame({"order": [1, 1, 2], "sku": [5, 6, 5]}).to_parquet("typed.parquet")
    assert (
        rps.ok(
            "compare", "in", "--against", "typed.parquet", "--group-by", "order", "--item-col", "sku", *engine
        ).patterns
        == []
    )


def test_a_long_tables_words_stay_as_they_are(rps, write):
    write("in.csv", "doc,word\n1,True\n1,1.0\n1,story\n")
    found = rps.ok("top", "in.csv", "--group-by", "doc", "--item-col", "word", "--min-norm", 3).patterns
    assert found[0]["items"] == ["1.0", "True", "story"]


@pytest.mark.parametrize("column", ["day", "stamp", "instant", "wait", "month", "flag"])
def test_a_long_tables_typed_items_equal_their_text(rps, column):
    frame = generated(0).assign(order=np.arange(48) // 2)
    frame.to_parquet("own.parquet")
    WRITERS["pandas.csv"](frame, "pandas.csv")
    shape = {"group_by": "order", "item_col": column}
    assert rps.ok("compare", "pandas.csv", "--against", "own.parquet", *as_flags(shape)).patterns == []
    assert compare_rows(frame, against=in_other_units(frame), **shape).empty
