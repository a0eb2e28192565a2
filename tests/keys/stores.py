"""Rows of some stores, and what each store's sample must follow."""

import json
import random
from collections import defaultdict

import pandas as pd

from tests import oracle
from tests.examples import random_row

STORES = ["a", "b", "=c", None]
COLUMNS = {"itemsets": "items", "utilities": "utilities", "sequences": "sequence"}


def records(count, language="itemsets", seed=1, steps=1):
    rng = random.Random(seed)
    return [
        {
            "store": rng.choices(STORES, (4, 2, 1, 1))[0],
            "at": rng.randrange(steps),
            COLUMNS[language]: random_row(language, rng),
        }
        for _ in range(count)
    ]


def frame(*arguments, **keywords):
    return pd.DataFrame(records(*arguments, **keywords))


def as_jsonl(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def weights(rows, damping=0.0, window=None, now=None, **law):
    """The weight of each pattern in some records, as of `now`."""
    now = max(row["at"] for row in rows) if now is None else now
    rows = [row for row in rows if window is None or row["at"] > now - window]
    batches = [[next(row[name] for name in COLUMNS.values() if name in row)] for row in rows]
    return oracle.weights([*batches, []], damping, [*(row["at"] for row in rows), now], **law)


def by_store(rows):
    found = defaultdict(list)
    for row in rows:
        found[row["store"]].append(row)
    return found


def assert_each_store_follows_its_law(patterns, rows, **law):
    found = by_store(patterns)
    now = max(row["at"] for row in rows)
    expected = {store: weights(own, now=now, **law) for store, own in by_store(rows).items()}
    assert found.keys() == {store for store in expected if expected[store]}
    for store, own in found.items():
        assert oracle.follows(oracle.counts_of(own), expected[store]), store
