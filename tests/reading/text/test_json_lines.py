"""Arrow's parser of JSON Lines gives the table that Python's parser gives, and leaves it few lines."""

import json
import os
import random
from contextlib import suppress
from typing import NamedTuple

import pytest

from rps_spark import InputError
from rps_spark.reading.chunks import Origin, TextChunk
from rps_spark.reading.text import json_arrow, json_lines, json_records
from rps_spark.schema.input_schema import InputSchema


class Case(NamedTuple):
    """Options, and the usual record for them. In it, a tuple holds the ways in which a single value may be written."""

    options: dict
    record: dict


WORD = ('"tea"', '"né"', r'"n\u00e9"', r'"say \"hi\""', r'"\ud83d\ude00"', r'"a\\"', r'"\/\n"', '"a,b]}"', '""', "null")
INTEGER = ("1", "0", "-7", "8999999999999999", "9007199254740993", "-8223372036854775807", "null")
NUMBER = ("2.5", "3", "0", "-0.0", "1e3", "1E-2", "0.1e+1", "0.30000000000000004", "5e-324", "1e999", "null")
BOOLEAN = ("true", "false", "null")
LINE = {"sku": WORD, "qty": NUMBER}
CELLS = {"age": INTEGER, "pay": NUMBER, "città": WORD, "member": BOOLEAN}
CASES = {
    "items": Case({"labeled": True}, {"items": [WORD], "label": WORD, "other": {"items": [INTEGER]}}),
    "ids": Case({"time_col": "at", "id_col": "id"}, {"items": [INTEGER], "at": NUMBER, "id": INTEGER}),
    "utilities": Case({"labeled": True}, {"items": [WORD], "utilities": [NUMBER], "label": NUMBER}),
    "objects": Case({}, {"utilities": {"tea": NUMBER[:-1], "é": NUMBER[:-1], "": NUMBER}}),
    "sequences": Case({"labeled": True}, {"sequence": [[WORD]], "label": BOOLEAN}),
    "nested": Case(
        {"items_col": "lines.sku", "utility_col": "lines.qty", "label_col": "user.country"},
        {"lines": [LINE], "user": {"country": WORD, "age": INTEGER}},
    ),
    "nested twice": Case({"sequence_col": "visits.lines.sku"}, {"visits": [{"lines": [LINE]}]}),
    "long": Case({"group_by": "order", "item_col": "sku", "utility_col": "qty"}, {"order": INTEGER, **LINE}),
    "all columns": Case({"columns": "all", "labeled": True}, {**CELLS, "label": WORD}),
    "planned columns": Case({"columns": "all", "plan": [("pay", [1.0]), ("città", None)]}, CELLS),
    "named columns": Case({"columns": "member,user.age,user.pay"}, {"member": BOOLEAN, "user": CELLS}),
    "one-hot": Case({"one_hot": True}, {"id": INTEGER, "tea": BOOLEAN, "thé": INTEGER, "jam": WORD}),
    "side columns": Case({"where": "pay > 1", "keep_columns": "member,città"}, {"items": [WORD], **CELLS}),
}
# Names with a quote or a brace are left to Python.
ODD_CASES = {
    "odd names": Case({}, {"utilities": dict.fromkeys(["a}", 'b": 1, "c', "d\\", "\t", "\U0001f600"], NUMBER[:2])})
}
ODD_VALUES = (
    *("-0", "9223372036854775808", "1" * 30, "1" * 5000, "NaN", "-Infinity", "01", "1.", ".5", "1e", "+1", "-"),
    *("tru", "nul", r'"\x"', r'"\u12"', '"\t"', r'"\u0000"', r'"\ud800"', "[" * 40 + "]" * 40, "[1,]", '{"a":1,}'),
    *("[]", "{}", "[[]]", "[null]", "[{}]", '[1,"a"]', '[["a"],"b"]', '{"a":null}', '{"a":"3"}', '{"sku":1}'),
    *("true", "7", "1.5", "9007199254740993", '"text"', '["a"]', "[1]", "[1.5]"),
)
ODD_LINES = (
    *("", " \t", "\f", "7", "{}", "[]", '["a"]', '[["a"]]', '{"tags":["a"]}', '{"other":[]}', '{"label":"a"}'),
    *('{"id":1}', '{"":1}', '{"sequence":[["a"]]}', '{"lines.sku":["a"]}'),
    *('{"items":["a"]} x', '\ufeff{"items":["a"]}'),
)
ODD_BYTES = (b"", b"\xff", *(bytes([byte]) for byte in b'"\\,:[]{}0-.e \t\r'))


# Arrow may pass over a fault in a field that is not in use. It takes an empty list for one with any fields, and a whole
# number for a float if the models have floats.
EXCUSED = ("it is not valid JSON", "there is no", "items of different types are mixed: float and int")


def written(template, rng, odd_share):
    """Write a value as the template has it, but for a share of odd values and of missing and odd keys."""
    if rng.random() < odd_share:
        return rng.choice(ODD_VALUES)
    if isinstance(template, tuple):
        return rng.choice(template)
    comma = rng.choice([",", ", ", "\t, "])
    if isinstance(template, list):
        return "[" + comma.join(written(template[0], rng, odd_share) for _ in range(rng.randrange(4))) + "]"
    keys = [key for key in template if rng.random() > 0.1]
    rng.shuffle(keys)
    return "{" + comma.join(f"{spelled(key, rng)}: {written(template[key], rng, odd_share)}" for key in keys) + "}"


def spelled(key, rng):
    if rng.random() < 0.1:
        key = rng.choice([key.upper(), key + " "])
    return json.dumps(key, ensure_ascii=rng.random() < 0.3)


def line_of(case, rng, odd_share):
    if rng.random() < odd_share:
        return rng.choice(ODD_LINES).encode()
    line = bytearray(written(case.record, rng, odd_share).encode())
    if rng.random() < odd_share:
        at = rng.randrange(len(line))
        line[at : at + rng.randrange(2)] = rng.choice(ODD_BYTES)
    return bytes(line)


def without_empty_steps(value):
    """Python gives a step with no items as a list or as null, depending on the other rows. Both mean the same."""
    if not isinstance(value, list):
        return value
    steps = [None if isinstance(step, list) and all(item is None for item in step) else step for step in value]
    return steps if any(step is not None for step in steps) else None


def outcome(chunk, schema, few_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_lines, "_FEW_BYTES", few_bytes)
        patch.setattr(json_lines, "_FIRST_MODELS", 1)
        patch.setattr(json_lines, "_FURTHER_MODELS", 2)
        patch.setattr(json_arrow, "_FEWEST_LINES", 1)
        try:
            parsed = json_lines.parse_json(chunk, schema)
        except InputError as error:
            return str(error)
    rows = {line: meaning(row) for line, row in zip(parsed.lines.tolist(), parsed.table.to_pylist(), strict=True)}
    # A record with nothing in use makes no row with items, whether it is dropped here or later.
    return {line: row for line, row in rows.items() if row}, {bad.line: bad.reason for bad in parsed.dropped}


def meaning(row):
    """Return a row's values that are not null."""
    values = {name.strip().lower(): without_empty_steps(value) for name, value in row.items()}
    return {name: plain(value) for name, value in values.items() if value is not None}


def plain(value):
    """Among text, 1 and 1.0 are one value. A missing amount may be null or NaN."""
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    return None if value != value else value


@pytest.mark.parametrize("name", CASES | ODD_CASES)
def test_arrow_gives_the_rows_that_python_gives(name):
    # The last seeds give a record with only a label, and nested fields in two spellings.
    for seed in [*range(int(os.environ.get("RPS_FUZZ_EXAMPLES", "100"))), 192, 209, 219]:
        check_agreement((CASES | ODD_CASES)[name], random.Random(seed))


def check_agreement(case, rng):
    line_count, odd_share, omits_nulls = rng.randint(1, 25), rng.choice([0.03, 0.1, 0]), rng.random() < 0.5
    partitions = rng.choice([{}, {}, {"label": "x", "member": "", "pay": "2"}])
    data = b"".join(line_of(case, rng, odd_share) + rng.choice([b"\n", b"\r\n", b" \r"]) for _ in range(line_count))
    chunk = TextChunk(Origin("in"), data, partitions=partitions, omits_nulls=omits_nulls)
    schema = InputSchema.of(format="jsonl", **case.options)
    ours, pythons = outcome(chunk, schema, few_bytes=0), outcome(chunk, schema, few_bytes=len(data))
    if isinstance(pythons, str):
        assert ours == pythons, data
        return
    excused = {line for line, reason in pythons[1].items() if reason.startswith(EXCUSED)}
    assert {line: row for line, row in ours[0].items() if line not in excused} == pythons[0], data


@pytest.mark.parametrize(
    "bad", ['{"items": ["a",]}', '{"items": ["a"]', '{"items": ["a"]}{"items": []}', '{"items": [7]}']
)
@pytest.mark.parametrize("line", [0, 1234, 2999])
def test_a_bad_line_among_many_is_found_by_halving(bad, line):
    lines = ['{"items": ["a"]}'] * 3001
    lines[line + 1] = bad
    parsed = json_lines.parse_json(TextChunk(Origin("in"), "\n".join(lines).encode()), InputSchema.of(format="jsonl"))
    assert ([(each.line, each.text) for each in parsed.dropped], len(parsed.table)) == ([(line + 1, bad)], 3000)


def usual(template, row):
    """Return the value with the first way to write each single value. Every third row lacks a field of each object."""
    if isinstance(template, tuple):
        return json.loads(template[0])
    if isinstance(template, list):
        return [usual(template[0], row + 1), usual(template[0], row + 2)]
    keys = list(template)
    if row % 3 == 2 and len(keys) > 1:
        keys.pop(row % len(keys))
    return {key: usual(template[key], row) for key in keys}


@pytest.mark.parametrize("name", CASES)
def test_python_parses_only_a_few_lines_of_any_shape_of_table(name, monkeypatch):
    case = CASES[name]
    parsed_by_python = []
    record_in = json_records.record_in

    def noting(line):
        parsed_by_python.append(line)
        return record_in(line)

    monkeypatch.setattr(json_records, "record_in", noting)
    lines = ["{cut off", *(json.dumps(usual(case.record, row)) for row in range(1000)), "", ""]
    chunk = TextChunk(Origin("in"), "\n".join(lines).encode(), omits_nulls=True)
    parsed = json_lines.parse_json(chunk, InputSchema.of(format="jsonl", **case.options))
    assert (len(parsed.table), len(parsed.dropped), parsed.span) == (1000, 1, 1002)
    assert len(parsed_by_python) < 300


def test_records_that_each_have_a_key_of_their_own_are_all_read():
    data = "".join(f'{{"{row}":{"[" * 30}{"]" * 30},"items":[{row}]}}\n' for row in range(500)).encode()
    parsed = json_lines.parse_json(TextChunk(Origin("in"), data), InputSchema.of(format="jsonl"))
    assert parsed.table["items"].to_pylist() == [[row] for row in range(500)]


@pytest.mark.parametrize(
    ("options", "lines", "reason"),
    [
        ({"columns": "all"}, [r'{"a": "x"}', r'{"a": "\ud800"}'], "half of a surrogate pair"),
        ({}, ['{"utilities": {}}', '{"utilities": 0}'], "with and without utilities"),
    ],
)
def test_a_value_that_arrow_cannot_hold_makes_only_its_own_row_bad(options, lines, reason):
    chunk = TextChunk(Origin("in"), "\n".join(lines).encode())
    parsed = json_lines.parse_json(chunk, InputSchema.of(format="jsonl", **options))
    assert parsed.lines.tolist() == [0]
    assert reason in parsed.dropped[0].reason
