"""The quick ways of reading give what the plain ones do, on good lines and on mangled ones."""

import json
import random

import numpy as np
import pytest

from rps_spark.reading.chunks import Origin, TextChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.options import Reading
from rps_spark.reading.text import json_lines, json_records
from rps_spark.reading.text.sorted_ids import UnnumberedRows

WORDS = ["milk", "tea", 'say "hi"', "né", "a,b]", "😀", "back\\slash", " padded ", ""]
ODD_VALUES = [
    None,
    [],
    {},
    [[]],
    [None],
    True,
    1.5,
    7,
    "text",
    [1, "a"],
    [["a"], "b"],
    {"a": None},
    {"a": "3"},
    [2**70],
]


def meaning(parsed):
    rows, bad = parsed.rows, parsed.problems
    utilities = [None] * len(rows) if rows.utilities is None else np.split(rows.utilities, rows.offsets[1:-1])
    beside = [[None] * len(rows) if each is None else each.tolist() for each in (parsed.labels, parsed.times)]
    columns = parsed.lines.tolist(), rows.to_arrow().to_pylist(), map(str, utilities), *beside
    good = [row for index, row in enumerate(zip(*columns, strict=False)) if index not in bad]
    return good, parsed.span, parsed.bad_rows(bad)


def record(kind, rng):
    items = rng.sample(WORDS, rng.randrange(4))
    amounts = [rng.choice([1, 2.5, 1e3, 0]) for _ in items]
    fields = {
        "items": {"items": items},
        "ids": {"items": rng.sample(range(-3, 10**12, 10**9), 3)},
        "objects": {"utilities": dict(zip(items, amounts, strict=True))},
        "beside": {"items": items, "utilities": amounts},
        "looked up": {"items": items, "utilities": dict(zip(items, amounts, strict=True))},
        "sequences": {"sequence": [items, rng.sample(WORDS, 1)]},
    }[kind] | {"label": rng.choice(["yes", "no", None]), "at": rng.choice([5, 6.5])}
    fields |= rng.choice([{}, {"other": {"deep": [1, {"items": 2}]}}, {"note": "}"}])
    names = rng.sample(list(fields), len(fields) - (rng.random() < 0.1))
    return {name.upper() if rng.random() < 0.1 else name: fields[name] for name in names}


def json_line(kind, rng, oddness):
    value = record(kind, rng)
    if rng.random() < oddness:
        value[rng.choice(list(value))] = rng.choice(ODD_VALUES)
    if kind in ("items", "sequences") and rng.random() < 0.1:
        value = value.get("items", value.get("sequence", [[]] * (kind == "sequences")))
    line = bytearray(json.dumps(value, ensure_ascii=rng.random() < 0.5, separators=rng.choice([None, ",:"])).encode())
    if rng.random() < oddness:
        at = rng.randrange(len(line))
        line[at : at + rng.randrange(2)] = rng.choice(
            [b"", b"\xff", b"\\u00", *(bytes([c]) for c in b'"\\,:[]{}0-.e \t')]
        )
    return rng.choice([b"", b"  ", b'{"utilities": {"a": 1, "a": 2}}']) if rng.random() < oddness / 2 else bytes(line)


@pytest.mark.parametrize("kind", ["items", "ids", "objects", "beside", "looked up", "sequences"])
def test_scanned_json_means_what_python_makes_of_it(kind, monkeypatch):
    for seed in range(40):
        rng = random.Random(seed)
        lines = [json_line(kind, rng, oddness=0.15 * (seed % 4 > 0) * (line > 0 or seed % 2)) for line in range(60)]
        data = b"".join(line + rng.choice([b"\n", b"\r\n"]) for line in lines)
        chunk = TextChunk(Origin("in"), data, omits_nulls=seed % 5 > 0)
        reading = Reading.of(format="jsonl", labeled=seed % 2 > 0, time_col="at" if seed % 3 == 0 else None)
        outcomes = []
        for few_bytes in (0, 1 << 30):
            monkeypatch.setattr(json_lines, "_FEW_BYTES", few_bytes)
            try:
                outcomes.append(meaning(decode(chunk, reading)))
            except ValueError as error:
                outcomes.append(str(error))
        assert outcomes[0] == outcomes[1], seed


@pytest.mark.parametrize("kind", ["items", "objects", "sequences"])
def test_python_parses_only_a_few_of_many_mixed_records(kind, monkeypatch):
    rng, parsed, record_in = random.Random(1), [], json_records.record_in
    monkeypatch.setattr(json_records, "record_in", lambda line: (parsed.append(line), record_in(line))[1])
    data = b"\n".join([*(json_line(kind, rng, 0) for _ in range(3000)), b"", b"{cut off", b""])
    rows = decode(TextChunk(Origin("in"), data, omits_nulls=True), Reading.of(format="jsonl"))
    assert (len(rows.rows), len(rows.dropped), len(parsed) < 20) == (3000, 1, True)


def test_records_that_are_alike_stay_out_of_python_whatever_their_fields_are_called(monkeypatch):
    parsed, record_in = [], json_records.record_in
    monkeypatch.setattr(json_records, "record_in", lambda line: (parsed.append(line), record_in(line))[1])
    data = '{"τιμή": 1, "items": ["a", null]}\n'.encode() * 500
    rows = decode(TextChunk(Origin("in"), data), Reading.of(format="jsonl")).rows
    assert rows.to_arrow().to_pylist() == [["a"]] * 500
    assert len(parsed) <= json_lines._FIRST_MODELS


def test_rising_ids_are_measured_as_the_tokenizer_reads_them():
    quick = 0
    for seed in range(1500):
        rng = random.Random(seed)
        ids = (sorted(rng.sample(range(10 ** rng.randint(1, 5)), rng.randrange(6))) for _ in range(rng.randint(1, 9)))
        lines = [list(map(str, row)) for row in ids]
        if seed % 3 == 0 and (row := rng.choice(lines)):
            row.insert(rng.randrange(len(row) + 1), rng.choice([*row, *row, "123456", "007", "-2", "a", ""]))
        ends = (rng.choice(["\n", " \n", "\r\n", "\r"]) for _ in lines)
        data = "".join(" ".join(row) + (end if row else "\n") for row, end in zip(lines, ends, strict=True)).encode()
        lazy, plain = (
            decode(TextChunk(Origin("in"), data), Reading.of(format="itemsets"), few) for few in (True, False)
        )
        quick += isinstance(lazy.rows, UnnumberedRows)
        some = np.array(rng.choices(range(len(plain.rows)), k=len(plain.rows)), np.int64)
        assert lazy.rows.take(some).to_arrow() == plain.rows.take(some).to_arrow(), data
        assert meaning(lazy) == meaning(plain), data
    assert 1000 <= quick < 1300
