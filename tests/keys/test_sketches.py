"""Sketches: what merging them gives, what is refused, and the SQL functions."""

import hashlib
import json
import struct
from collections import Counter
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rps_spark import InputError, PatternSampler, association_rules, register_functions, sketch_by, top_patterns
from rps_spark.state.packing import pack_columns, unpack_columns
from rps_spark.state.sketches import from_sketch, merged_sketches
from rps_spark.state.snapshot import encode
from tests import oracle
from tests.keys.stores import as_jsonl, assert_each_store_follows_its_law, by_store, frame, records, weights


def patterns_in(sketches):
    rows = sketches.to_dict("records")
    return [
        {"store": row["store"], **pattern}
        for row in rows
        for pattern in PatternSampler.from_bytes(row["sketch"]).patterns().to_dict("records")
    ]


@pytest.mark.parametrize("law", [{}, {"damping": 0.4}, {"window": 3}], ids=str)
@pytest.mark.parametrize("language", ["itemsets", "sequences"])
def test_daily_sketches_with_one_seed_merge_into_the_law_of_all_their_rows(language, law):
    data = frame(80, language, steps=5)
    options = {"k": 20_000, "seed": 1, "time_col": "at", "time_unit": 1, **law}
    daily = pd.concat(sketch_by(rows, "store", **options) for _, rows in data.groupby("at"))
    whole = PatternSampler.from_bytes(merged_sketches(daily["sketch"]))
    assert oracle.follows(oracle.counts_of(whole), weights(data.to_dict("records"), **law))
    own = PatternSampler.from_bytes(merged_sketches(daily[daily["store"] == "a"]["sketch"]))
    assert oracle.follows(oracle.counts_of(own), weights(by_store(data.to_dict("records"))["a"], **law))


def test_two_runs_with_one_seed_and_one_key_draw_independently():
    def drawn(day):
        rows = pd.DataFrame({"store": "a", "items": [[f"{row % 2}{day}"] for row in range(4000)], "row": range(4000)})
        (sketch,) = sketch_by(rows, "store", k=9000, keep_rows=2000, keep_columns="row", seed=1)["sketch"]
        sample = PatternSampler.from_bytes(sketch)._sample
        slots = [item[0] for item in sample.reservoir.slots.contents().to_arrow().flatten().to_pylist()]
        return slots, np.isin(np.arange(4000), sample.kept.facts.columns.table()["row"]).astype(int).astype(str)

    for one, other in zip(drawn("monday"), drawn("tuesday"), strict=True):
        assert oracle.follows(Counter(zip(one, other, strict=True)), {(a, b): 1 for a in "01" for b in "01"})


def test_a_sketch_holds_the_whole_sampler_and_merges_in_any_order():
    samplers = [PatternSampler(50, seed=seed).update(frame(20, seed=seed)) for seed in range(3)]
    sketches = [sampler.to_bytes() for sampler in samplers]
    copy = PatternSampler.from_bytes(bytearray(sketches[0]))
    pd.testing.assert_frame_equal(copy.update([["z"]]).patterns(), samplers[0].update([["z"]]).patterns())
    assert merged_sketches([None, *sketches]) == merged_sketches(sketches[::-1])
    assert merged_sketches([None]) is None
    with pytest.raises(InputError, match="sketch_by"):
        PatternSampler(by="store").to_bytes()


def test_the_result_is_a_frame_of_the_kind_that_was_given():
    data = frame(30)
    table = sketch_by(pa.Table.from_pandas(data), ["store", "at"], k=5)
    assert table.schema == pa.schema({"store": pa.string(), "at": pa.int64(), "sketch": pa.binary()})
    assert list(sketch_by(data[:0], "store")) == ["store", "sketch"]
    with pytest.raises(InputError, match="Rename"):
        sketch_by(data.assign(sketch=1), "sketch")


def sealed(body, version=3):
    header = {"format": "rps-state", "version": version, "sha256": hashlib.sha256(body).hexdigest()}
    return json.dumps(header).encode() + b"\n" + body


def test_a_damaged_sketch_is_refused_with_the_cause():
    sketch = PatternSampler(100, seed=1).update(frame(9)).to_bytes()
    body = encode(from_sketch(sketch)).partition(b"\n")[2]
    cells, facts = unpack_columns(body)
    frame_start = body.index(b"\x04\x22\x4d\x18")
    inflated = body[: frame_start - 8] + struct.pack("<q", 1 << 45) + body[frame_start:]
    endless = pa.Array.from_buffers(pa.null(), 1 << 30, [None])
    cases = {
        "checksum": sketch[:-9],
        "first line": b"\x80\x04cos\nsystem",
        "newer rps_spark": sealed(body, version=99),
        "bytes cannot hold": sketch.replace(b'"zstd": ', b'"zstd": 99999', 1),
        "not a str": "text",
        "states a size of 35,184": sealed(inflated),
        "states a size of 134,217": sealed(pack_columns(cells | {"rows": endless}, facts)),
        "do not fit": sealed(pack_columns(cells | {"rows": np.full(100, 10**6)}, facts)),
    }
    for cause, damaged in cases.items():
        with pytest.raises(InputError, match=cause):
            PatternSampler.from_bytes(damaged)


def test_no_change_to_a_sealed_sketch_does_worse_than_be_refused():
    body = PatternSampler(20, seed=1).update(frame(5)).to_bytes().partition(b"\n")[2]
    rng = np.random.default_rng(1)
    refused = 0
    for place in rng.choice(len(body), 400, replace=False):
        changed = body[:place] + bytes([rng.integers(256)]) + body[place + 1 :]
        try:
            PatternSampler.from_bytes(sealed(changed))
        except InputError:
            refused += 1
    assert refused > 200


def test_unlike_sketches_are_refused_with_the_difference():
    def sketch(data=None, **options):
        return sketch_by(frame(9) if data is None else data, "at", **options)["sketch"][0]

    with pytest.raises(InputError, match=r"k is (5|6) in one and (5|6) in the other"):
        merged_sketches([sketch(k=5), sketch(k=6)])
    with pytest.raises(InputError, match="these rows are"):
        merged_sketches([sketch(), sketch(frame(9, "sequences"))])
    days = [pd.DataFrame({"at": 0, "amount": np.arange(50) * scale}) for scale in (1.5, 7.5)]
    with pytest.raises(InputError, match=r"'amount' was cut at .* the same (--)?cuts"):
        merged_sketches(sketch(day, columns="all") for day in days)
    merged = merged_sketches(sketch(day, columns="all", cuts={"amount": [30]}) for day in days)
    assert top_patterns(PatternSampler.from_bytes(merged))["estimate"].tolist() == [76, 24]


def test_sketches_are_written_alone_or_beside_the_patterns(rps, write, engine):
    rows = records(50, steps=6)
    path = write("in.jsonl", as_jsonl([*rows, {"store": "gone", "at": 0, "items": ["a"]}]))
    command = ("sample", path, "--by", "store", "-k", 20_000, "--seed", 1, "--sketches", "sketches.parquet", *engine)
    command += ("--time-col", "at", "--time-unit", 1, "--window", 4, "--damping", 0.2)
    assert json.loads(rps(*command, "--summary", "-").out)["keys"] == 4
    assert_each_store_follows_its_law(patterns_in(pd.read_parquet("sketches.parquet")), rows, window=4, damping=0.2)
    patterns = rps.ok(*command).patterns
    stored = patterns_in(pd.read_parquet("sketches.parquet").sort_values("store"))
    assert stored == patterns


def test_sketches_replace_nothing_else(rps, write, engine):
    path = write("in.jsonl", as_jsonl(records(5)))
    mine = write("mine/notes.txt", "mine")
    assert "mine" in rps.refused("sample", path, "--by", "store", "--sketches", "mine", *engine)
    frame(3).to_parquet("mine.parquet")
    assert "other data" in rps.refused("sample", path, "--by", "store", "--sketches", "mine.parquet", *engine)
    assert "Add --by" in rps.refused("sample", path, "--sketches", "out.parquet")
    assert "are bytes" in rps.refused("sample", path, "--by", "store", "--sketches", "out.csv")
    assert mine.exists()


@pytest.mark.slow
def test_sketches_from_executors_merge_and_answer_in_sql(spark):
    rows = [*records(60, steps=2), *({**row, "store": "hot"} for row in records(9000, seed=2, steps=2))]
    noon = datetime(2024, 1, 1, 12, tzinfo=UTC)
    typed = [(row["store"], date(2024, 1, 1 + row["at"]), noon, row["items"]) for row in rows]
    df = spark.createDataFrame(typed, "store string, day date, noon timestamp, items array<string>").repartition(2)
    sketches = sketch_by(df, ["store", "day", "noon"], k=20_000, seed=1)
    assert sketches.dtypes == [*df.dtypes[:3], ("sketch", "binary")]
    sketches.createOrReplaceTempView("daily")
    register_functions(spark)
    found = spark.sql(
        """
        SELECT store, unix_seconds(noon) AS noon, rps_patterns(merged) AS patterns, rps_top(merged, 3, 2) AS top,
            rps_rules(merged, 2) AS rules
        FROM (
            SELECT store, noon, rps_merge(sketch) AS merged
            FROM (
                SELECT * FROM daily
                UNION ALL VALUES ('a', NULL, timestamp'2024-01-01 12:00:00Z', NULL), ('none', NULL, NULL, NULL)
            )
            GROUP BY store, noon
        )
        """
    ).collect()
    by_name = {row.store: row for row in found}
    assert tuple(by_name.pop("none")) == ("none", None, None, None, None)
    assert {row.noon for row in by_name.values()} == {noon.timestamp()}
    patterns = [{"store": row.store, **each.asDict()} for row in by_name.values() for each in row.patterns]
    assert_each_store_follows_its_law(patterns, rows)
    hot = [row["items"] for row in by_store(rows)["hot"]]
    exact = top_patterns(hot, 3, min_norm=2)
    assert [(each["items"], each.estimate) for each in by_name["hot"].top] == list(
        zip(exact["items"], exact["support"], strict=True)
    )
    assert [each.confidence for each in by_name["hot"].rules] == association_rules(hot, 2)["confidence"].tolist()


def test_sql_gives_sequences_and_names_a_damaged_sketch(spark):
    register_functions(spark)
    sketch = PatternSampler(9, seed=1).update([[[1], [2]]] * 3).to_bytes()
    spark.createDataFrame([(sketch,)], "sketch binary").createOrReplaceTempView("one")
    [best] = spark.sql("SELECT inline(rps_top(rps_merge(sketch), 1, 2)) FROM one").collect()
    assert (best["items"], best.sequence, best.estimate) == (None, [["1"], ["2"]], 3)
    with pytest.raises(Exception, match="the sketch is damaged"):
        spark.sql("SELECT rps_patterns(substring(sketch, 1, 500)) FROM one").collect()
