"""Nulls as items, and the warning where they are none."""

import numpy as np
import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, compare_rows, rows_containing
from tests.reading.plain.test_plain_tables import items_of

BY_DEFAULT = {"columns": "all", "label_col": "default", "value": "yes"}


def loans():
    income = np.where(np.arange(200) < 36, np.nan, np.arange(200) * 100.5)
    return pd.DataFrame({"income": income, "town": ["Bath", None] * 100, "default": ["yes"] * 40 + ["no"] * 160})


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl"])
def test_nulls_that_set_a_group_apart_are_the_finding(rps, engine, name):
    loans().to_csv("in.csv", index=False)
    loans().to_json("in.jsonl", orient="records", lines=True)
    command = ("compare", name, "--columns", "all", "--label-col", "default", "--value", "yes", *engine)
    outcome = rps.ok(*command)
    first = outcome.patterns[0]
    assert (first["items"], first["share"], first["other_share"]) == (["income is null"], 0.9, 0)
    assert outcome.summary["warnings"] == []


def test_a_state_has_its_nulls_compared_whatever_it_was_sampled_with():
    plain, kept = (
        PatternSampler(columns="all", keep_missing=keeps, seed=keeps + 1).update(loans()) for keeps in (0, 1)
    )
    for state in (plain, kept):
        assert compare_rows(state, **BY_DEFAULT)["items"][0] == ["income is null"]
        assert compare_rows(loans(), against=state).empty
    assert compare_rows(plain, against=kept).empty
    with pytest.raises(InputError, match="keep_missing"):
        plain.merge(kept)


def test_an_excluded_item_does_not_pass_for_a_null():
    frame = loans().assign(income=loans()["default"])
    state = PatternSampler(columns="all", exclude="income=yes").update(frame)
    for found in (compare_rows(frame, **BY_DEFAULT, exclude="income=yes"), compare_rows(state, **BY_DEFAULT)):
        assert found["items"][0] == ["income=no"] and "null" not in str(found["items"].tolist())


def test_every_way_to_be_missing_is_one_item():
    records = [{"n": 1, "t": "NA"}, {"n": None, "t": " "}, {"n": "NA"}, {"n": float("nan"), "t": "x"}]
    assert items_of(records, keep_missing=True) == {"n is null": 3, "t is null": 2, "n=1": 1, "t=NA": 1, "t=x": 1}
    assert len(rows_containing(loans(), ["income is null"], columns="all")) == 36
