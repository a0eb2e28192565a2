import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import InputError, PatternSampler
from tests import oracle
from tests.examples import random_batches

ROWS = [["milk", "eggs"], ["milk"]]


@pytest.mark.parametrize(
    "batch",
    [
        [("milk", "eggs"), ("milk",)],
        [{"milk", "eggs"}, {"milk"}],
        (row for row in ROWS),
        [np.array(row) for row in ROWS],
        pd.Series(ROWS),
        pd.DataFrame({"items": ROWS, "other": [object(), 1]}),
        pa.array(ROWS),
        pa.table({"items": ROWS}),
        pa.record_batch({"items": pa.array(ROWS, pa.large_list(pa.large_string()))}),
        pa.table({"items": [["x"], *ROWS]})[1:],
    ],
    ids=lambda batch: type(batch).__name__,
)
def test_a_batch_may_come_in_any_container(batch):
    sampler = PatternSampler(k=2000, seed=1).update(batch)
    assert oracle.follows(oracle.counts_of(sampler), {("milk",): 2, ("eggs",): 1, ("eggs", "milk"): 1})
    assert sampler.summary()["log_total"] == pytest.approx(math.log(4))


def test_patterns_come_most_drawn_first_with_the_documented_columns():
    patterns = PatternSampler(k=1000, seed=1).update(ROWS).patterns()
    assert list(patterns.columns) == ["items", "norm", "count", "share", "estimate", "low", "high"]
    assert patterns["count"].sum() == 1000
    assert patterns["count"].is_monotonic_decreasing


def test_the_measure_is_hui_with_utilities_and_freq_ignores_them():
    batch = [{"a": 3, "b": 1}]
    assert PatternSampler().update(batch).summary()["log_total"] == pytest.approx(math.log(8))
    assert PatternSampler(measure="freq").update(batch).summary()["log_total"] == pytest.approx(math.log(3))


def test_a_seed_repeats_a_run_and_another_seed_does_not():
    (batch,) = random_batches("sequences", 1, 20)
    first, again, other = (PatternSampler(k=100, seed=seed).update(batch).patterns() for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("language", ["itemsets", "utilities", "sequences"])
def test_a_loaded_sampler_goes_on_as_if_it_had_never_been_saved(language, tmp_path):
    first, second = random_batches(language, 2)
    sampler = PatternSampler(k=500, damping=0.1, max_norm=math.inf).update(first)
    sampler.save(tmp_path)
    loaded = PatternSampler.load(tmp_path).update(second)
    assert loaded.patterns().equals(sampler.update(second).patterns())
    assert loaded.summary() == sampler.summary()


def test_a_refused_batch_leaves_the_sampler_as_it_was():
    sampler = PatternSampler(k=100).update([{"a": 1}])
    before = sampler.summary()
    with pytest.raises(InputError, match=r"row 2: the utility is -1.*negative"):
        sampler.update([{"a": 1}, {"b": -1}])
    assert sampler.summary() == before


def test_skipped_rows_are_kept_with_their_reason():
    sampler = PatternSampler(on_bad_row="skip").update([{"a": 1}, {"b": math.inf}])
    assert [(row.place, row.text) for row in sampler.rejected] == [("row 2", "{'b': inf}")]
    assert (sampler.summary()["rows"], sampler.summary()["bad_rows"]) == (1, 1)


def test_an_empty_sampler_has_no_patterns_and_says_so():
    sampler = PatternSampler().update([])
    assert sampler.patterns().empty
    assert sampler.summary()["log_total"] is None
    assert "no rows" in sampler.summary()["warnings"][0]


@pytest.mark.parametrize(
    ("second", "message"),
    [([[["a"], ["b"]]], "sequences, but the earlier"), ([[1, 2]], "of type string and others")],
)
def test_batches_of_another_kind_are_refused(second, message):
    with pytest.raises(InputError, match=message):
        PatternSampler().update(ROWS).update(second)


def test_samplers_with_different_laws_do_not_merge():
    with pytest.raises(InputError, match="max_norm is 3 in one and 2 in the other"):
        PatternSampler().merge(PatternSampler(max_norm=2))


def test_merging_samplers_with_one_seed_warns():
    with pytest.warns(UserWarning, match="same seed"):
        PatternSampler(seed=1).update(ROWS).merge(PatternSampler(seed=1).update(ROWS))


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'max_norm'"):
        PatternSampler(maxnorm=2)
