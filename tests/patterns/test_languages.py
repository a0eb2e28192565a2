"""One contract, run over every language."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rps_spark.patterns.distinct import count_distinct
from rps_spark.patterns.language import language_of
from rps_spark.patterns.measures import Measure
from rps_spark.reading.decode import decode
from rps_spark.reading.python_batches import batch_chunk
from rps_spark.schema.input_schema import InputSchema
from tests import oracle

items = st.sampled_from("abcde")
ROWS = {
    "freq itemsets": st.lists(items, min_size=1, max_size=7),
    "hui itemsets": st.dictionaries(items, st.sampled_from([0, 0.25, 1, 7]), min_size=1),
    "freq sequences": st.lists(st.lists(items, min_size=1, max_size=4), min_size=1, max_size=4),
    "freq tokens": st.lists(st.lists(st.sampled_from("abc"), min_size=1, max_size=1), min_size=1, max_size=11),
}


def rows_of(rows):
    return decode(batch_chunk(rows, InputSchema()), InputSchema()).rows


@pytest.mark.parametrize("kind", ROWS)
@given(data=st.data(), max_norm=st.sampled_from([1, 2, 4, math.inf]))
def test_weights_and_tables_match_enumeration(kind, data, max_norm):
    rows = data.draw(st.lists(ROWS[kind], min_size=1, max_size=3))
    flat = rows_of(rows)
    measure = Measure(kind.split()[0], max_norm=max_norm)
    language = language_of(flat, measure)
    offsets, tables = language.log_tables(flat, measure)
    for index, row in enumerate(rows):
        by_norm = Counter()
        for pattern, utility in oracle.patterns_of(row).items():
            by_norm[oracle.norm_of(pattern)] += utility
        expected = [by_norm[norm] for norm in sorted(by_norm) if norm <= max_norm]
        assert np.exp(tables[offsets[index] : offsets[index + 1]]) == pytest.approx(expected, rel=1e-12)
        assert math.exp(language.log_weights(flat, measure)[index]) == pytest.approx(sum(expected), rel=1e-12)


@pytest.mark.parametrize(
    ("row", "name"),
    [
        (list("abcdefg"), "area"),
        ({"a": 5, "b": 0, "c": 1, "d": 0.5, "e": 9}, "haui"),
        ([[item] for item in "abacbbaca"], "freq"),
        ([list("ab"), list("abc"), list("c"), list("bc"), list("abc")], "freq"),
        ([list("abc"), list("abd"), list("acd"), list("abcd")], "area"),
        ([list("ab")] * 5, "freq"),
    ],
)
def test_draws_from_one_row_follow_the_law(row, name):
    flat = rows_of([row])
    measure = Measure(name, max_norm=math.inf)
    drawn = language_of(flat, measure).draw(flat, np.array([200_000]), measure, np.random.default_rng(1))
    patterns, counts = count_distinct(drawn)
    observed = Counter(dict(zip(map(oracle.as_pattern, patterns.to_arrow().to_pylist()), counts, strict=True)))
    assert oracle.follows(observed, oracle.weights([[row]], measure=name, max_norm=math.inf))
