"""What users of FPGrowth, PrefixSpan and mlxtend run into."""

import io
import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet
import pytest

from rps_spark import InputError, PatternSampler, association_rules, compare_rows, top_patterns
from tests import oracle


def sampled(batch, **options):
    return PatternSampler(seed=1, **options).update(batch)


def total(sampler):
    return pytest.approx(math.exp(sampler.summary()["log_total"]))


def test_an_item_twice_in_a_basket_counts_once_and_its_utilities_add_up():
    assert total(sampled([["a", "b", " a"]])) == 3
    assert total(sampled(pd.DataFrame({"items": [["a", "a"]], "utilities": [[1, 2.5]]}))) == 3.5


@pytest.mark.parametrize("padding", [None, math.nan, pd.NA, "", "  "])
def test_padding_is_no_item(padding):
    assert oracle.counts_of(sampled([["a", padding], [padding, padding]])).keys() == {("a",)}


def test_nan_padding_leaves_large_integers_exact():
    assert oracle.counts_of(sampled([[2**60 + 1, math.nan]])).keys() == {(2**60 + 1,)}
    assert oracle.counts_of(sampled(np.array([[1.0, np.nan]]))).keys() == {(1.0,)}


def test_a_flat_array_as_a_sequence_has_one_item_a_step():
    assert oracle.counts_of(sampled(pd.DataFrame({"sequence": [["a", "a"]]}))).keys() == {(("a",),), (("a",), ("a",))}


def test_a_sequence_where_itemsets_are_wanted_is_refused():
    with pytest.raises(InputError, match="sequence_col='items'"):
        sampled(pd.DataFrame({"items": [[["a"], ["b"]]]}))


@pytest.mark.parametrize(
    "batch",
    [
        [["a"], ["b", 1]],
        [[1], [1.5]],
        [[1], [True]],
        [["a"], [["b"]]],
        [["a"], {"b": 1}],
        [[1], [2**70]],
        [[1], [object]],
    ],
    ids=str,
)
def test_mixed_item_types_are_refused_by_row(batch):
    with pytest.raises(InputError, match="row 2"):
        sampled(batch)


@pytest.mark.parametrize("batch", [["milk", "eggs"], {"milk": 1}, [1, 2]], ids=str)
def test_one_row_passed_as_a_batch_is_refused(batch):
    with pytest.raises(InputError, match="list"):
        sampled(batch)


def test_a_long_table_passed_as_it_is_gets_the_options_that_fix_it():
    lines = pd.DataFrame({"order": [1, 1], "product": ["a", "b"]})
    for options in ({}, {"items_col": "product"}, {"items_col": "order"}):
        with pytest.raises(InputError, match="group_by='COL' item_col='COL'"):
            sampled(lines, **options)
    assert total(sampled(lines, group_by="order", item_col="product")) == 3


def test_a_missing_column_lists_those_there_are():
    with pytest.raises(InputError, match=r"no column 'basket' for items_col\. The columns are 'order', 'goods'"):
        sampled(pd.DataFrame({"order": [1], "goods": [["a"]]}), items_col="basket")


def test_mlxtends_one_hot_frame_is_read_dense_or_sparse():
    frame = pd.DataFrame({"a": [True, True], "b": [True, False]})
    for table in (frame, frame.astype(int), frame.astype(pd.SparseDtype(bool, False))):
        assert total(sampled(table, one_hot=True)) == 4


def test_one_basket_of_60_among_thousands_of_3_neither_explodes_nor_goes_unmentioned():
    sampler = sampled([[1, 2, 3]] * 5000 + [list(range(60))], max_norm=math.inf)
    assert total(sampler) == 2**60 - 1 + 35_000
    assert "one row of 60 items" in sampler.summary()["warnings"][0]


def test_rows_of_one_item_give_items_or_say_why_there_is_nothing():
    assert oracle.follows(oracle.counts_of(sampled([["a"], ["a"], ["b"]])), {("a",): 2, ("b",): 1})
    assert "--min-norm 2" in sampled([["a"], ["b"]], min_norm=2).summary()["warnings"][0]


def test_a_million_distinct_items(rps, write):
    write("in.txt", "".join(f"{item} item-number-{item}\n" for item in range(500_000)))
    run = rps.ok("sample", "in.txt", "--min-norm", 2)
    assert run.summary["log_total"] == pytest.approx(math.log(500_000))
    assert all(f"item-number-{number}" == name for number, name in (row["items"] for row in run.patterns))


def test_a_one_hot_array_is_not_taken_for_the_items_true_and_false():
    matrix = np.array([[False, True], [True, True]])
    with pytest.raises(InputError, match="one_hot=True"):
        sampled(matrix)
    assert total(sampled(matrix, one_hot=True)) == 4


def test_records_and_empty_frames_are_batches_too():
    sampler = sampled([{"items": ["a", "b"]}]).update(pd.DataFrame({"items": []})).update(pd.DataFrame())
    assert (total(sampler), sampler.summary()["batches"]) == (3, 3)


def binary_table(format):
    stored = io.BytesIO()
    write_table = pyarrow.parquet.write_table if format == "parquet" else pyarrow.orc.write_table
    write_table(pa.table({"a": [1, 2], "b": ["x", "y"]}), stored)
    return stored.getvalue()


@pytest.mark.parametrize("format", ["parquet", "orc"])
@pytest.mark.parametrize(
    ("text", "options"), [("a,b\n1,x\n", "--columns all"), ("1 2\n", ""), ('{"items": [1]}\n', "--on-bad-row skip")]
)
def test_a_binary_table_among_text_files_is_named(rps, write, format, text, options):
    paths = [write("in/a", text), write("in/b", binary_table(format))]
    message = rps.refused("sample", *paths, *options.split())
    assert f"{paths[1]} is stored as {format}" in message and f"--format {format}" in message


def test_a_binary_table_among_text_files_is_named_by_either_engine(rps, write, engine):
    paths = [write("in/a", "1 2\n"), write("in/b", binary_table("parquet"))]
    assert "in/b is stored as parquet" in rps.refused("sample", *paths, *engine)


@pytest.mark.parametrize("first_word", ["PAR1", "ORC", "Obj"])
def test_text_may_start_as_a_binary_format_does(rps, write, first_word):
    found = rps.ok("sample", write("genes.txt", f"{first_word} ORC1\n"), "--min-norm", 2)
    assert [set(pattern["items"]) for pattern in found.patterns] == [{first_word, "ORC1"}]


@pytest.mark.parametrize(
    ("usual", "twin"),
    [("oat milk", "oat\u00a0milk"), ("tea", "\u200btea"), ("\u00e9 x", "\u00e9\u2009 x")],
)
def test_every_question_names_items_that_only_look_alike(usual, twin):
    rows = [[usual, "jam"]] * 50 + [["egg", "\u00e8"]] * 50
    answers = [
        top_patterns([*rows, [twin]], n=1),
        top_patterns(PatternSampler().update([*rows, [twin]]), n=1),
        association_rules([*rows, [twin]], n=1),
        compare_rows(rows, against=[[twin, "jam"]] * 50),
    ]
    for answer in answers:
        (warning,) = [each for each in answer.attrs["warnings"] if "look the same" in each]
        assert ascii(usual) in warning and ascii(twin) in warning and "more pairs" not in warning
    assert top_patterns(rows, n=1).attrs["warnings"] == []
    assert top_patterns([*rows, [twin]], n=1, exclude=[twin]).attrs["warnings"] == []
    lines = pd.DataFrame({"items": [[usual], [twin]], "shop": [1, 2]})
    assert top_patterns(lines, n=1, where="shop = 1").attrs["warnings"] == []


@pytest.mark.parametrize("first_word", ["PAR1", "ORCHID", "Obj"])
def test_hives_text_may_start_as_a_binary_format_does(rps, write, first_word):
    path = write("part-0", f"{first_word}\x01rose\n")
    found = rps.ok("sample", path, "--format", "baskets", "--delimiter", "\x01", "--min-norm", 2)
    assert [set(pattern["items"]) for pattern in found.patterns] == [{first_word, "rose"}]
