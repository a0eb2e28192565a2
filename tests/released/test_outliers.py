"""A state of format 2 holds no numbers. What is in outliers-0.2.0 was made by that release."""

import json
from pathlib import Path

import pandas as pd

from rps_spark import PatternSampler, outlier_scores

STORED = Path(__file__).parent / "outliers-0.2.0"


def test_it_scores_as_it_did_and_says_so(rps):
    released = [json.loads(line) for line in (STORED / "scores.jsonl").read_text().splitlines()]
    outcome = rps.ok("outliers", STORED / "state", STORED / "new.csv")
    assert [list(row.items())[:4] for row in outcome.patterns] == [list(row.items()) for row in released]
    assert all(0 < row["p_value"] <= 1 for row in outcome.patterns)
    assert "format 2" in outcome.err and "format 2" in outcome.summary["warnings"][0]


def test_it_still_says_so_when_it_has_gone_on():
    new = pd.read_csv(STORED / "new.csv")
    sampler = PatternSampler.load(STORED / "state").update(new[:1])
    assert "format 2" in outlier_scores(sampler, new).attrs["warnings"][0]
