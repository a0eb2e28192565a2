import inspect
from typing import get_type_hints

import pandas as pd
import pytest

import rps_spark
from rps_spark import InputError, PatternSampler
from rps_spark.tasks.keywords import Keywords, in_python_spelling
from rps_spark.tasks.options import READING, SETTINGS


def test_every_option_is_a_typed_and_documented_keyword():
    assert get_type_hints(Keywords).keys() == {*SETTINGS, *READING}
    for function in (PatternSampler.__init__, rps_spark.sample_stream, rps_spark.group_rows, rps_spark.with_support):
        assert inspect.signature(function).parameters["min_norm"].annotation == int | None
        assert "\n    half_life: The damping as a half-life" in function.__doc__


@pytest.mark.parametrize(
    ("message", "in_python"),
    [
        ("--min-norm 4 is above --max-norm 3. Raise --max-norm.", "min_norm=4 is above max_norm=3. Raise max_norm."),
        ("-k must be a whole number", "k must be a whole number"),
        ("--measure decay needs --alpha, a number", "measure='decay' needs alpha, a number"),
        ("use --on-bad-row skip to set it aside", "use on_bad_row='skip' to set it aside"),
        ("give --group-by and --item-col instead.", "give group_by and item_col instead."),
        ("give --group-by COL --item-col COL (and", "give group_by=COL item_col=COL (and"),
        ("Read it with --sequence-col items, or flatten it.", "Read it with sequence_col='items', or flatten it."),
        ("Add --time-unit (such as 1h), or use --half-life 7d.", "Add time_unit (such as 1h), or use half_life='7d'."),
        ("with --decimal . or --decimal ,", "with decimal='.' or decimal=','"),
        ("Give --time-format %Y%m%d or --time-format seconds.", "Give time_format='%Y%m%d' or time_format='seconds'."),
        ("--format 'xml' is unknown. Drop --one-hot, or", "format='xml' is unknown. Drop one_hot=True, or"),
        ("Spark's row is 'rm --force -k 1' in a/--seed. Use --jars.",) * 2,
    ],
)
def test_an_error_spells_options_as_python_does(message, in_python):
    with pytest.raises(InputError) as caught, in_python_spelling():
        raise InputError(message)
    assert str(caught.value) == in_python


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
