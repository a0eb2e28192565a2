import inspect
from typing import get_type_hints

import pandas as pd
import pytest

import rps_spark
from rps_spark import InputError, PatternSampler
from rps_spark.option_names import Interface, called_from, option
from rps_spark.tasks.keywords import Keywords
from rps_spark.tasks.options import READING, SETTINGS


def test_every_option_is_a_typed_and_documented_keyword():
    assert get_type_hints(Keywords).keys() == {*SETTINGS, *READING}
    for function in (PatternSampler.__init__, rps_spark.sample_stream, rps_spark.group_rows, rps_spark.with_support):
        assert inspect.signature(function).parameters["min_norm"].annotation == int | None
        assert "\n    half_life: The damping as a half-life" in function.__doc__


@pytest.mark.parametrize(
    ("arguments", "spellings"),
    [
        (["k"], ["-k", "k", "k"]),
        (["min_norm", 4], ["--min-norm 4", "min_norm=4", "minNorm=4"]),
        (["one_hot", True], ["--one-hot", "one_hot=True", "oneHot=True"]),
        (["currency", "$"], ["--currency '$'", "currency='$'", "currency='$'"]),
        (["id_col", "rm -k 1"], ["--id-col 'rm -k 1'", "id_col='rm -k 1'", "idCol='rm -k 1'"]),
    ],
)
def test_each_interface_spells_an_option_in_its_own_way(arguments, spellings):
    assert [called_from(interface)(option)(*arguments) for interface in Interface] == spellings


def test_a_message_leaves_the_users_text_as_it_is():
    with pytest.raises(InputError, match="no column '--max-norm 3' for items_col"):
        PatternSampler(items_col="--max-norm 3").update(pd.DataFrame({"y": [["a"]]}))


def test_executors_name_options_as_their_caller_does(spark):
    frame = spark.createDataFrame([({"a": -1.0},)], "items map<string, double>")
    with pytest.raises(InputError, match="on_bad_row='skip'"):
        rps_spark.sample_dataframe(frame)
    with pytest.raises(Exception, match="on_bad_row='skip'"):
        rps_spark.with_weights(frame).collect()


def test_the_public_functions_raise_such_errors():
    calls = [
        lambda: PatternSampler(min_norm=4),
        lambda: PatternSampler(items_col="x").update(pd.DataFrame({"y": [["a"]]})),
        lambda: rps_spark.with_support([["a"]], [{"a": -1}]),
        lambda: rps_spark.OnlineClassifier(learn=1),
        lambda: rps_spark.PatternFeatures(k=0).fit([["a"]]),
    ]
    for call, keyword in zip(
        calls, ("min_norm=4", "items_col", "on_bad_row='skip'", "learn and", "k must"), strict=True
    ):
        with pytest.raises(InputError) as caught:
            call()
        assert (keyword in str(caught.value), "--" in str(caught.value)) == (True, False)
