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
def test_nulls_that_set_a_group_apart_are_named_and_can_be_kept(rps, engine, name):
    loans().to_csv("in.csv", index=False)
    loans().to_json("in.jsonl", orient="records", lines=True)
    command = ("compare", name, "--columns", "all", "--label-col", "default", "--value", "yes", *engine)
    (warning,) = rps.ok(*command).summary["warnings"]
    assert "'income' in 90% against 0%" in warning and "--keep-missing" in warning and "town" not in warning
    outcome = rps.ok(*command, "--keep-missing")
    first = outcome.patterns[0]
    assert (first["items"], first["share"], first["other_share"]) == (["income is null"], 0.9, 0)
    assert outcome.summary["warnings"] == []


def test_a_state_warns_too_and_keeps_its_choice():
    plain, kept = (
        PatternSampler(columns="all", keep_missing=keeps, seed=keeps + 1).update(loans()) for keeps in (0, 1)
    )
    assert "sample again with keep_missing=True" in compare_rows(plain, **BY_DEFAULT).attrs["warnings"][0]
    assert compare_rows(kept, **BY_DEFAULT)["items"][0] == ["income is null"]
    assert compare_rows(loans(), against=kept).empty
    for mix in (lambda: plain.merge(kept), lambda: compare_rows(plain, against=kept)):
        with pytest.raises(InputError, match="keep_missing"):
            mix()


def test_nulls_by_chance_or_by_exclusion_get_no_warning():
    rng = np.random.default_rng(1)
    warned = 0
    for _ in range(40):
        frame = loans().assign(default=rng.permutation(loans()["default"]))
        warned += any("nulls" in warning for warning in compare_rows(frame, **BY_DEFAULT).attrs["warnings"])
    assert warned <= 2
    frame = loans().assign(income=loans()["default"])
    assert not any(
        "nulls" in each for each in compare_rows(frame, **BY_DEFAULT, exclude="income=yes").attrs["warnings"]
    )


def test_every_way_to_be_missing_is_one_item():
    records = [{"n": 1, "t": "NA"}, {"n": None, "t": " "}, {"n": "NA"}, {"n": float("nan"), "t": "x"}]
    assert items_of(records, keep_missing=True) == {"n is null": 3, "t is null": 2, "n=1": 1, "t=NA": 1, "t=x": 1}
    assert len(rows_containing(loans(), ["income is null"], columns="all")) == 36
