import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rps_spark import InputError
from rps_spark.patterns.matching.matcher import Matcher
from tests import oracle
from tests.patterns.test_languages import rows_of

steps = st.lists(st.sampled_from("abcde"), min_size=1, max_size=3)


def matched(patterns, rows):
    offsets, found, utilities = Matcher.of(rows_of(patterns)).match(rows_of(rows))
    amounts = utilities if len(utilities) else [1] * len(found)
    return [sorted(zip(found[a:b], amounts[a:b], strict=True)) for a, b in pairwise(offsets)]


def naive(patterns, rows):
    def utility(row, pattern):
        return sum(row[item] for item in set(pattern)) if isinstance(row, dict) else 1

    return [
        [(index, utility(row, pattern)) for index, pattern in enumerate(patterns) if oracle.contains(row, pattern)]
        for row in rows
    ]


@given(
    st.lists(steps, min_size=1),
    st.lists(st.dictionaries(st.sampled_from("abcdxy"), st.integers(0, 9), min_size=1), min_size=1),
)
def test_itemsets_match_as_a_naive_check_does(patterns, rows):
    assert matched(patterns, rows) == naive(patterns, rows)


@given(st.lists(st.lists(steps, min_size=1, max_size=3), min_size=1), st.lists(st.lists(steps, min_size=1), min_size=1))
def test_sequences_match_as_a_naive_check_does(patterns, rows):
    assert matched(patterns, rows) == naive(patterns, rows)


@pytest.mark.parametrize(("alphabet", "row_steps"), [(6, 12), (40, 2), (40, 30)])
def test_many_patterns_match_short_and_long_rows(alphabet, row_steps):
    rng = random.Random(1)

    def sequence(length):
        return [rng.sample(range(alphabet), rng.choice([1, 1, 2, 3])) for _ in range(rng.randint(1, length))]

    patterns = [sequence(2) for _ in range(3000)]
    rows = [sequence(row_steps) for _ in range(60)]
    assert matched(patterns, rows) == naive(patterns, rows)


def test_ids_match_whether_they_are_text_or_integers():
    assert matched([["1", "2"], ["01"]], [[2, 1]]) == [[(0, 1)]]


def test_patterns_of_another_language_are_refused():
    with pytest.raises(InputError, match="patterns are itemsets, but the rows are sequences"):
        matched([["a"]], [[["a"]]])


@pytest.mark.parametrize("words_a_move", [0, 10**9], ids=["walk", "bitmaps"])
@pytest.mark.parametrize("kinds_of_weight", [1, 3, 10**6])
def test_sums_are_the_same_by_the_walk_and_by_bitmaps(monkeypatch, words_a_move, kinds_of_weight):
    monkeypatch.setattr("rps_spark.patterns.matching.matcher._WORDS_A_MOVE", words_a_move)
    monkeypatch.setattr("rps_spark.patterns.matching.matcher._FEW_WORDS", 0)
    rng = random.Random(2)
    patterns = [rng.sample(range(14), rng.randint(1, 6)) for _ in range(150)]
    # More than one block of bitmaps, and a last word that is not full.
    rows = [rng.sample(range(2, 16), rng.randint(0, 10)) for _ in range(4200)]
    weights = np.array([[rng.randint(1, kinds_of_weight), 2] for _ in rows], float)
    holds = np.array([[oracle.contains(row, pattern) for row in rows] for pattern in patterns])
    matcher = Matcher.of(rows_of(patterns))
    assert (matcher.sums(rows_of(rows), weights) == holds @ weights).all()
    assert (matcher.totals(rows_of(rows))[0] == holds.sum(axis=1)).all()


def test_equal_rows_are_counted_once_with_all_their_utilities():
    rows = rows_of([{"a": 1, "b": 2}, {"a": 10, "b": 20}, {"a": 100}])
    supports, utilities = Matcher.of(rows_of([["a"], ["a", "b"]])).totals(rows)
    assert supports.tolist() == [3, 2]
    assert utilities.tolist() == [111, 33]
    same_items = rows_of([[["a"], ["b"]], [["a", "b"]], [["a"], ["b"]]])
    assert Matcher.of(rows_of([[["a"], ["b"]], [["a", "b"]]])).totals(same_items)[0].tolist() == [2, 1]
