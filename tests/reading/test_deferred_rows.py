"""A plain table whose items are made late gives the sample that it gives when they are made at once."""

import json
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from rps_spark import PatternSampler
from rps_spark.patterns.deferred_rows import DeferredRows
from rps_spark.reading.chunks import Origin, TableChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.files import cutting
from rps_spark.reading.plain import deferring
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plan import PlainColumn
from rps_spark.tasks.kept_rows import kept_columns

PLAN = (PlainColumn("size", (0.0, 5.0)), PlainColumn("level", ()), PlainColumn("rate", (1.5,)), PlainColumn("kind"))
NUMBERS = [b"1", b"-2.5", b"7e+2", b" 3", b"", b"0.000000000000000000123", b"1e999"]
ODD_CELLS = [b"NA", b"-", b".", b"5.", b" ", b"1-2", b"1,5", b"1/2", b"e1", b"kg", b"inf", b"\xff", b"1\x002", None]
ODD_CELLS += ["\N{NO-BREAK SPACE}".encode(), b"Total", b"--"]


def random_table(rng, decimal):
    numbers = [number.replace(b".", (decimal or ".").encode()) for number in NUMBERS]
    columns = {name: rng.choices(numbers, k=70) for name in ("size", "level")}
    columns["kind"] = rng.choices([b"a", b" b", b"", b"TRUE", b"true"], k=70)
    for _ in range(rng.randrange(3)):
        rng.choice(list(columns.values()))[rng.randrange(70)] = rng.choice(ODD_CELLS)
    rates = pa.array(rng.choices([1.0, 2.0, None, np.nan, np.inf], k=70), rng.choice([pa.float32(), pa.float64()]))
    return pa.table({name: pa.array(cells, pa.binary()) for name, cells in columns.items()} | {"rate": rates})


def test_deferred_rows_have_the_lengths_items_and_values_of_the_others():
    deferred = 0
    for seed in range(400):
        rng = random.Random(seed)
        decimal = rng.choice([None, ","])
        chunk = TableChunk(Origin("in"), random_table(rng, decimal))
        schema = InputSchema.of(columns=("all",), plan=PLAN, keep_missing=seed % 3 == 0, decimal=decimal)
        late = decode(chunk, schema, takes_few_rows=True)
        early = decode(chunk, schema)
        some = np.array(rng.choices(range(70), k=5))
        assert late.rows.norms.tolist() == early.rows.norms.tolist(), seed
        assert late.rows.take(some).itemised().to_arrow() == early.rows.take(some).to_arrow(), seed
        assert late.problems == early.problems, seed
        if isinstance(late.rows, DeferredRows):
            deferred += 1
            values = late.rows.reader.values(late.rows.cells)
            assert values.to_pandas().equals(pa.table(early.cells).to_pandas()), seed
    assert 150 < deferred < 350


def measurements(rows):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(rows, 3)).round(2), columns=["x", "y", "z"]).mask(rng.random((rows, 3)) < 0.1)
    return frame.assign(kind=rng.choice(["a", "b", None], rows), day=np.arange(rows) // 500, shop=np.arange(rows) % 7)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    "options",
    [
        "",
        "--where x>0 --keep-columns shop",
        "--time-col day --time-unit 1s --window 3s",
        "--time-col day --damping 0.3",
    ],
)
def test_a_state_is_the_same_either_way(rps, tmp_path, monkeypatch, suffix, options):
    monkeypatch.setattr(cutting, "_SMALLEST", 1 << 13)
    frame = measurements(4000)
    path = tmp_path / f"in.{suffix}"
    if suffix == "csv":
        # A chunk with a word among its numbers is not deferred, and its neighbours are.
        frame = frame.astype({"y": object})
        frame.loc[2000, "y"] = "unknown"
        frame.to_csv(path, index=False)
    else:
        pyarrow.parquet.write_table(pa.table(frame), path)
    outcomes = []
    for name, fewest_rows in (("late", 16), ("early", np.inf)):
        monkeypatch.setattr(deferring, "_FEWEST_ROWS_A_COLUMN", fewest_rows)
        law = ["--columns", "x,y,z,kind", "-k", 300, "--keep-rows", 200, "--seed", 1, *options.split()]
        patterns = rps.ok("sample", path, *law, "--state", tmp_path / name).patterns
        held = pa.table(kept_columns(PatternSampler.load(tmp_path / name)._snapshot))
        outcomes.append((patterns, json.dumps(held.to_pydict(), default=str)))
    assert outcomes[0] == outcomes[1]


def test_only_the_rows_that_are_picked_or_kept_get_items(monkeypatch):
    itemised = []
    read_plain = deferring.read_plain
    monkeypatch.setattr(
        deferring, "read_plain", lambda cells, count, *more: itemised.append(count) or read_plain(cells, count, *more)
    )
    sampler = PatternSampler(k=100, keep_rows=50, columns="x,y,z,kind", seed=1)
    sampler.update(measurements(20_000))
    assert sampler.patterns()["count"].sum() == 100
    assert 0 < sum(itemised) <= 150


def test_a_last_row_of_sums_is_noticed_among_deferred_rows(rps, write):
    lines = [f"{number / 4},{number * 3 % 17},a" for number in range(1, 101)]
    path = write("sheet.csv", "\n".join(["price,count,kind", *lines, "1262.5,,"]))
    warnings = rps.ok("sample", path, "--columns", "all").summary["warnings"]
    assert any("rows of totals are left out" in warning for warning in warnings)


def test_two_columns_that_spell_one_item_give_it_once():
    sampler = PatternSampler(k=10, columns="all", seed=1)
    sampler.update(pd.DataFrame({"a": ["b=c"] * 3, "a=b": ["c"] * 3}))
    assert sampler.patterns()["items"].map(list).tolist() == [["a=b=c"]]
