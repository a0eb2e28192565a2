"""Frames of other libraries, and pandas' rarer columns."""

import datetime

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from rps_spark import (
    InputError,
    PatternSampler,
    compare_rows,
    group_rows,
    outlier_scores,
    rows_containing,
    top_patterns,
)
from tests.reading.plain.test_plain_tables import items_of, supports

LINES = pa.table(
    {
        "order": [1, 1, 2, 3],
        "sku": ["tea", "jam", "tea", None],
        "items": [["a", "b"], ["a"], [], ["b"]],
        "wait": [datetime.timedelta(1), datetime.timedelta(1), None, datetime.timedelta(1)],
        "at": pa.array([0, 0, 3600, None], pa.timestamp("s", "Asia/Tokyo")),
        "user": [{"town": "Bath"}] * 4,
    }
)


class OnlyAStream:
    def __init__(self, table):
        self._reader = table.to_reader()

    def __arrow_c_stream__(self, requested_schema=None):
        return self._reader.__arrow_c_stream__(requested_schema)


FRAMES = {
    "polars": pl.DataFrame,
    "polars categories": lambda table: pl.DataFrame(table).cast(
        {"sku": pl.Categorical, "items": pl.List(pl.Categorical)}
    ),
    "duckdb": duckdb.from_arrow,
    "views": lambda table: pa.table(pl.DataFrame(table)),
    "reader": pa.Table.to_reader,
    "stream": OnlyAStream,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_any_frame_is_read_as_arrows(kind):
    def frame():
        return FRAMES[kind](LINES)

    for options in (
        {},
        {"columns": "sku,wait,at,user.town"},
        {"group_by": "order", "item_col": "sku"},
        {"where": "sku = 'tea'"},
    ):
        pd.testing.assert_frame_equal(top_patterns(frame(), **options), top_patterns(LINES, **options))
    assert compare_rows(frame(), against=LINES, columns="all").empty
    sampler = PatternSampler(columns="all").update(frame())
    assert outlier_scores(sampler, frame())["score"].equals(outlier_scores(sampler, LINES)["score"])

    own_kind = pl.DataFrame if "polars" in kind else pa.Table
    some = rows_containing(frame(), ["b"])
    groups = group_rows(frame(), group_by="order", item_col="sku")
    assert isinstance(some, own_kind) and pa.table(some)["order"].to_pylist() == [1, 3]
    assert isinstance(groups, own_kind) and pa.table(groups)["items"].to_pylist() == [["tea", "jam"], ["tea"], []]


def test_a_polars_series_is_a_column_and_a_lazy_frame_is_named():
    assert supports(top_patterns(pl.DataFrame(LINES)["items"], max_norm=1)) == {"a": 2, "b": 2}
    with pytest.raises(InputError, match="collect"):
        top_patterns(pl.DataFrame(LINES).lazy())


def test_duckdbs_own_types():
    rows = duckdb.sql(
        "SELECT INTERVAL 14 MONTH AS term, 'a'::ENUM('a') AS kind, 1.50::DECIMAL(4, 2) AS price, 7::HUGEINT AS n"
    )
    assert items_of(rows).keys() == {"term=14 months", "kind=a", "price=1.5", "n=7"}


def test_string_views_in_parquet(rps, engine, split_every_file):
    pyarrow.parquet.write_table(pa.table({"os": pa.array(list("aba"), pa.string_view())}), "in.parquet")
    split_every_file()
    assert supports(rps.ok("top", "in.parquet", "--columns", "all", *engine).patterns) == {"os=a": 2, "os=b": 1}


def test_bins_and_mixed_categories_are_items():
    frame = pd.DataFrame(
        {"age": pd.cut([5, 30, 40, float("nan")], [0, 18, 65]), "rooms": pd.Categorical([1, 2, "3+", None])}
    )
    expected = {"age=(0, 18]": 1, "age=(18, 65]": 2, "rooms=1": 1, "rooms=2": 1, "rooms=3+": 1}
    assert items_of(frame) == expected
    assert items_of(pd.DataFrame({"q": pd.qcut(range(4), 2)})) == {"q=(-0.001, 1.5]": 2, "q=(1.5, 3]": 2}
    assert compare_rows(frame, columns="all", label_col="age", value=pd.Interval(18, 65)).attrs["group_rows"] == 2
    long_table = frame.assign(order=1)
    assert top_patterns(long_table, group_by="order", item_col="rooms", min_norm=3)["items"][0] == ["1", "2", "3+"]


def test_the_columns_of_a_pivot_table_are_joined():
    pivot = LINES.to_pandas().assign(qty=1).pivot_table(index="order", columns="sku", values=["qty"], aggfunc="sum")
    assert items_of(pivot) == {"qty_tea=1": 2, "qty_jam=1": 1}
    assert items_of(pivot.reset_index(), columns="order").keys() == {"order<2", "order>=2"}
    assert supports(top_patterns(pivot, one_hot=True, max_norm=1)) == {"qty_tea": 2, "qty_jam": 1}
    assert isinstance(pivot.columns, pd.MultiIndex)


@pytest.mark.parametrize("index", [[2, 1, 0], list("xxy"), pd.MultiIndex.from_tuples([(1, 1), (0, 2), (0, 1)])])
def test_scores_have_the_frames_index(index):
    sampler = PatternSampler(columns="all").update(pd.DataFrame({"os": ["win"] * 50}))
    frame = pd.DataFrame({"os": ["bsd", "win", "win"]}, index=index)
    scored = frame.assign(score=outlier_scores(sampler, frame)["score"])
    assert scored["score"].argmax() == 0 and scored["score"].iloc[1] == 0
    assert outlier_scores(sampler, frame, where="os = 'win'").index.equals(frame.index[1:])
