"""The quick ways of reading give what the plain ones do, on good lines and on mangled ones."""

import json
import random

import numpy as np
import pytest

from rps_spark.reading.chunks import Header, Origin, TextChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.text import csv_tables, json_lines, json_records
from rps_spark.schema.input_schema import InputSchema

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
def test_json_that_arrow_reads_means_what_python_makes_of_it(kind, monkeypatch):
    for seed in range(40):
        rng = random.Random(seed)
        lines = [json_line(kind, rng, oddness=0.15 * (seed % 4 > 0) * (line > 0 or seed % 2)) for line in range(60)]
        data = b"".join(line + rng.choice([b"\n", b"\r\n"]) for line in lines)
        chunk = TextChunk(Origin("in"), data, omits_nulls=seed % 5 > 0)
        schema = InputSchema.of(format="jsonl", labeled=seed % 2 > 0, time_col="at" if seed % 3 == 0 else None)
        outcomes = []
        for few_bytes in (0, 1 << 30):
            monkeypatch.setattr(json_lines, "_FEW_BYTES", few_bytes)
            try:
                outcomes.append(meaning(decode(chunk, schema)))
            except ValueError as error:
                outcomes.append(str(error))
        assert outcomes[0] == outcomes[1], seed


def test_records_that_are_alike_stay_out_of_python_whatever_their_fields_are_called(monkeypatch):
    parsed, record_in = [], json_records.record_in
    monkeypatch.setattr(json_records, "record_in", lambda line: (parsed.append(line), record_in(line))[1])
    data = '{"τιμή": 1, "items": ["a", null]}\n'.encode() * 500
    rows = decode(TextChunk(Origin("in"), data), InputSchema.of(format="jsonl")).rows
    assert rows.to_arrow().to_pylist() == [["a"]] * 500
    assert len(parsed) <= json_lines._FIRST_MODELS + json_lines._FURTHER_MODELS


def test_long_words_that_differ_in_one_byte_stay_apart():
    rng = random.Random(1)
    stem = "abcdefghijklmnopqrstuvwxyz"
    words = [stem[:at] + "_" + stem[at + 1 : length] for length in range(1, 27) for at in range(length)]
    lines = [rng.sample(words, 20) for _ in range(300)]
    data = "".join(" ".join(line) + "\n" for line in lines).encode()
    rows = decode(TextChunk(Origin("in"), data), InputSchema.of(format="itemsets")).rows
    assert rows.to_arrow().to_pylist() == lines
    assert len(rows.vocabulary) == len({word for line in lines for word in line})


def test_csv_without_quotes_is_cut_as_arrow_cuts_it(monkeypatch):
    cells = [b"", b" ", b"1", b"eight by", b"nine bytes", b"x" * 40, b"\xff\0", b"a'b", "né".encode()]
    for seed in range(300):
        rng = random.Random(seed)
        names = tuple(f"c{number}" for number in range(rng.randint(1, 6)))
        delimiter = rng.choice(",;\t")
        widths = (len(names) if rng.random() < 0.95 else rng.randrange(8) for _ in range(rng.randint(9, 150)))
        ends = rng.choice([[b"\n"], [b"\r\n"], [b"\n", b"\r\n", b"\r"]])
        data = b"".join(delimiter.encode().join(rng.choices(cells, k=width)) + rng.choice(ends) for width in widths)
        chunk = TextChunk(Origin("in"), data, Header(names, delimiter))
        schema = InputSchema.of(format="csv", columns=tuple(rng.sample(names, rng.randint(1, len(names)))))
        outcomes = []
        for fewest_bytes in (9, 1 << 30):
            monkeypatch.setattr(csv_tables, "_FEWEST_KERNEL_BYTES", fewest_bytes)
            parsed = csv_tables.parse_csv(chunk, schema)
            parsed.table.validate(full=True)
            outcomes.append((parsed.table.to_pydict(), parsed.lines.tolist(), parsed.dropped))
        assert outcomes[0] == outcomes[1], seed
