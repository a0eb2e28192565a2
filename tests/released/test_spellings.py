"""What release 0.2.0 stored goes on with one spelling for each value."""

import io
from pathlib import Path

import pandas as pd

from rps_spark import OnlineClassifier, PatternSampler, outlier_scores, top_patterns
from tests.released import spellings
from tests.released.restoring import restore

STORED = Path(__file__).parent / "spellings-0.2.0"


def estimates(sampler):
    return {row.items[0]: row.estimate for row in top_patterns(sampler, 99, max_norm=1).itertuples()}


def test_typed_rows_do_not_turn_odd_and_add_to_their_own_items():
    sampler = PatternSampler.load(STORED / "typed")
    before = estimates(sampler)
    assert outlier_scores(sampler, spellings.typed())["score"].max() < 1
    assert estimates(sampler.update(spellings.typed())) == {item: 2 * rows for item, rows in before.items()}
    assert len(before) == 16 and {"day=2024-01-13", "at=2024-01-13 09:00:00"} < set(before)


def test_two_spellings_in_a_state_become_one(rps, write):
    sampler = PatternSampler.load(STORED / "csv")
    expected = {"member=true": 40, "member=false": 40, "shop_id=1": 39, "shop_id=2": 40}
    assert estimates(sampler) == expected | {"day=2024-01-13": 40, "day=2024-01-14": 40}
    slots = {item for items in sampler.patterns()["items"] for item in items}
    assert slots == estimates(sampler).keys() == estimates(sampler.update(spellings.typed())).keys()

    assert rps.ok("top", STORED / "csv", "--contains", "member=True", "-n", 1).patterns[0]["estimate"] == 40
    assert rps.ok("compare", STORED / "csv", "--value", "True").summary["group_rows"] == 40
    scores = rps.ok("outliers", STORED / "csv", write("own.csv", spellings.as_csv(has_blank=False))).patterns
    assert max(row["score"] for row in scores) < 1


def test_a_migrated_state_is_stored_as_it_was_opened(tmp_path):
    sampler = PatternSampler.load(STORED / "csv")
    sampler.save(tmp_path)
    pd.testing.assert_frame_equal(PatternSampler.load(tmp_path).patterns(), sampler.patterns())


def test_a_pattern_file_still_matches(rps):
    spellings.typed().to_parquet("in.parquet")
    found = rps.ok("support", STORED / "typed.jsonl", "in.parquet", "--columns", "all").patterns
    assert [row["support"] for row in found] == [20] * 16


def test_the_items_of_a_long_table_become_one():
    assert estimates(PatternSampler.load(STORED / "long")) == {"1": 6, "2": 5}


def test_a_classifier_keeps_its_labels_and_its_features(rps, spark, write, tmp_path):
    rows = pd.read_csv(io.StringIO(spellings.as_csv(has_blank=False)))
    predicted = OnlineClassifier.load(STORED / "classifier").predict(rows.drop(columns="paid"))
    assert predicted.tolist() == rows["paid"].astype(str).tolist()

    restore("classifier", tmp_path, STORED)
    for number in range(3):
        write(f"in/{number}.csv", spellings.as_csv(has_blank=False).upper())
    summary = rps.ok("classify", "in", "--state", "state", "--available-now").summary
    assert (sorted(summary["labels"]), summary["rows"], summary["accuracy"][-1]) == (["False", "True"], 120, 1)
