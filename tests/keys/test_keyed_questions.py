"""Each key's answer is that of a run with a condition on that key."""

import random

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, StateError, association_rules, compare_rows, top_patterns
from rps_spark.answers import by_key
from rps_spark.local.engine import LocalEngine
from tests.keys.stores import STORES, as_jsonl, by_store, frame, records


def condition(store):
    return "store IS NULL" if store is None else f"store = '{store}'"


def labelled(count, language="itemsets", seed=1):
    rng = random.Random(seed)
    return frame(count, language, seed, steps=6).assign(
        label=[rng.choice("yn") for _ in range(count)], delay=[rng.randrange(9) for _ in range(count)]
    )


def assert_each_store_has_its_own(found, answer_where):
    assert found.columns[0] == "store" and found["store"].unique().tolist() == ["=c", "a", "b", None]
    for store in STORES:
        own = found[found["store"].isna() if store is None else found["store"] == store]
        expected = answer_where(condition(store))
        pd.testing.assert_frame_equal(own.drop(columns="store").reset_index(drop=True), expected)


QUESTIONS = {
    "top": (top_patterns, {"n": 7, "min_norm": 2}),
    "closed": (top_patterns, {"closed": True, "contains": "a"}),
    "rules": (association_rules, {"sort": "support", "min_confidence": 0.2, "min_lift": 0}),
    "label": (compare_rows, {"label_col": "label", "value": "y"}),
    "target": (compare_rows, {"target": "delay > 4", "sort": "evidence"}),
    "metric": (compare_rows, {"target": "at > 2", "metric": "mean(delay)"}),
    "last": (compare_rows, {"time_col": "at", "last": 2}),
}


@pytest.mark.parametrize("keep_rows", [None, 1], ids=["held", "reread"])
@pytest.mark.parametrize("language", ["itemsets", "sequences"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_key_of_an_input_gets_its_own_answer(eager, monkeypatch, name, language, keep_rows):
    monkeypatch.setattr(by_key, "HELD_CELLS", 900)
    monkeypatch.setattr(by_key, "KEYS_A_PASS", 3)
    question, keywords = QUESTIONS[name]
    data = labelled(400, language)
    found = question(data, by="store", keep_rows=keep_rows, **keywords)
    assert_each_store_has_its_own(found, lambda where: question(data, where=where, **keywords))
    assert found.attrs["exact"] and found.attrs["rows"] == 400 and found.attrs["keys"] == 4


def test_two_sources_are_compared_key_by_key():
    one, other = labelled(300), labelled(300, seed=2)
    for keep_rows in (None, 1):
        found = compare_rows(one, against=other, by="store", keep_rows=keep_rows)
        assert_each_store_has_its_own(found, lambda where: compare_rows(one, against=other, where=where))
    sampler = PatternSampler(by="store", seed=1).update(one)
    assert compare_rows(sampler, against=other)["difference"].tolist() == pytest.approx(found["difference"].tolist())


def test_many_large_keys_share_their_passes(monkeypatch):
    passes = []
    run = LocalEngine._total
    monkeypatch.setattr(LocalEngine, "_total", lambda *arguments: passes.append(1) or run(*arguments))
    rng = random.Random(1)
    data = pd.DataFrame({"store": list(range(40)) * 200, "items": [rng.sample(range(12), 6) for _ in range(8000)]})
    assert len(top_patterns(data, 3, by="store", keep_rows=3)) == 120
    assert len(passes) < 12


@pytest.mark.parametrize("keep_rows", [20_000, 1], ids=["held", "reread"])
def test_both_engines_agree(rps, write, spark, keep_rows):
    path = write("in.jsonl", as_jsonl(records(300, "utilities")) + "bad\n")
    command = ("top", path, "--by", "store", "-n", 3, "--keep-rows", keep_rows, "--on-bad-row", "skip")
    here, there = (rps.ok(*command, "--engine", engine) for engine in ("local", "spark"))
    assert here.patterns == there.patterns and here.summary == there.summary
    assert (len(here.patterns), here.summary["bad_rows"]) == (12, 1)


def test_a_window_ends_at_the_latest_row_of_all_keys():
    data = pd.DataFrame({"store": ["a", "a", "b", "c"], "at": [1, 8, 9, 2], "items": [["old"], ["new"], ["x"], ["y"]]})
    found = top_patterns(data, by="store", time_col="at", time_unit=1, window=3)
    assert list(zip(found["store"], found["items"], strict=True)) == [("a", ["new"]), ("b", ["x"])]


def test_a_key_with_nothing_to_compare_is_named_and_passed_over():
    data = labelled(200)
    data.loc[data["store"] == "b", "label"] = "n"
    found = compare_rows(data, by="store", label_col="label", value="y")
    assert set(found["store"]) == {"a", "=c", None}
    assert any(warning.startswith("for store=b: no row has the label 'y'") for warning in found.attrs["warnings"])
    with pytest.raises(InputError, match="no key has an answer"):
        compare_rows(data, by="store", label_col="label", value="z")


def test_a_state_answers_for_each_key_for_some_or_for_fewer_columns():
    data = labelled(300)
    sampler = PatternSampler(by="store,label", keep_columns="delay", seed=1).update(data)

    def estimates(found):
        return found.rename(columns={"estimate": "support"}).drop(columns=["norm", "low", "high"], errors="ignore")

    for by, where in [
        (None, None),
        ("store", None),
        ("label,store", "label = 'y'"),
        (None, "delay > 3 AND label = 'n'"),
    ]:
        exact = top_patterns(data, 3, by=by or "store,label", where=where)
        pd.testing.assert_frame_equal(
            estimates(top_patterns(sampler, 3, by=by, where=where)), estimates(exact), check_dtype=False
        )
    assert association_rules(sampler, where="store IS NULL").attrs["rows"] == data["store"].isna().sum()
    with pytest.raises(StateError, match="cannot answer by 'at'"):
        top_patterns(sampler, by="at")
    with pytest.raises(StateError, match="has no keys"):
        top_patterns(PatternSampler().update(data), by="store")


def test_show_and_report_read_a_state_whole_or_for_one_key(rps, write, tmp_path):
    rows = records(100)
    sampled = rps.ok("sample", write("in.jsonl", as_jsonl(rows)), "--by", "store", "--state", "state").patterns
    assert rps.ok("show", "state").patterns == sampled
    one = rps.ok("show", "state", "--where", "store = 'b'")
    assert one.patterns == by_store(sampled)["b"] and one.summary["rows"] == len(by_store(rows)["b"])
    assert [row["store"] for row in rps.ok("show", "state", "--top", 1).patterns] == ["=c", "a", "b", None]
    assert "may only name 'store'" in rps.refused("show", "state", "--where", "at = 0")
    assert "no key" in rps.refused("show", "state", "--where", "store = 'z'")
    for where, words in (((), "4 keys together"), (("--where", "store = 'b'"), "1 key together")):
        assert rps("report", "state", *where, "-o", "page.html").status == 0
        assert words in (tmp_path / "page.html").read_text()


def test_a_rollup_warns_that_groups_stay_split():
    lines = pd.DataFrame({"order": 1, "sku": ["milk", "tea"], "store": "a", "shelf": ["cold", "dry"]})
    sampler = PatternSampler(by="store,shelf", group_by="order", item_col="sku").update(lines)
    assert "several values of 'shelf'" in top_patterns(sampler, by="store").attrs["warnings"][0]
    assert top_patterns(sampler).attrs["warnings"] == []
