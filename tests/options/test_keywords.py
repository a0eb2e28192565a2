import inspect
from typing import get_type_hints

import pandas as pd
import pytest

import rps_spark
from rps_spark import InputError, PatternSampler
from rps_spark.cli import rps as commands
from rps_spark.option_names import Interface, called_from, option
from rps_spark.options.law import Settings
from rps_spark.options.table import OPTIONS, Keywords, Stored
from rps_spark.options.time_range import TimeRange
from rps_spark.schema.inferred import INFERRED
from rps_spark.schema.input_schema import InputSchema


def test_every_option_of_the_table_is_in_one_group():
    in_groups = [*Settings().as_options(), *InputSchema().as_options(), *vars(TimeRange())]
    # Under local steps, the zone is part of the law too.
    assert sorted(in_groups) == sorted([*OPTIONS, "time_zone", *INFERRED])
    assert get_type_hints(Keywords).keys() == OPTIONS.keys()


def test_the_table_names_only_commands_and_functions_that_exist():
    users = {user for entry in OPTIONS.values() for user in entry.taken_by}
    assert users <= {*commands.commands, *dir(rps_spark)}


def test_a_stream_may_change_just_what_the_table_says():
    fixed = {name for name, entry in OPTIONS.items() if entry.stored is Stored.FIXED}
    # A half-life is compared as the damping that it stands for.
    assert {*Settings().law(), *InputSchema().law(), "half_life"} == {*fixed, "time_zone"}


def test_a_signature_shows_the_keywords_that_its_function_honours():
    for function in (PatternSampler.__init__, rps_spark.sample_stream):
        assert inspect.signature(function).parameters["min_norm"].annotation == int | None
        assert "\n    half_life: The damping as a half-life" in function.__doc__
    shown = inspect.signature(rps_spark.with_support).parameters
    assert {"max_gap", "window", "exclude"} <= shown.keys()
    assert not {"k", "measure", "damping", "min_norm", "max_delay"} & shown.keys()


def test_a_keyword_that_cannot_change_the_answer_is_refused():
    with pytest.raises(TypeError, match="with_support makes no use of k, min_norm"):
        rps_spark.with_support([["a"]], [["a", "b"]], k=5, min_norm=2)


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
