"""The parsers and kernels that are our own, on generated input, against plain Python.

`test_everything_here_passes_with_bounds_checks_on` runs these again with every index checked.
RPS_FUZZ_EXAMPLES makes a longer campaign of them.
"""

import csv
import io
import math
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rps_spark import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.reading.chunks import Origin, TextChunk
from rps_spark.reading.decode import decode
from rps_spark.reading.files import cutting as files
from rps_spark.reading.text.csv_tables import parse_csv
from rps_spark.reading.text.tokenizer import tokenize, words_syntax
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.tasks.options import make_options
from rps_spark.tasks.sampling import with_batch
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import tabulate

fuzzed = settings(max_examples=int(os.environ.get("RPS_FUZZ_EXAMPLES", "150")))
PIECES = [
    *(bytes([byte]) for byte in b'ab01 \t\n\r:,;"#@<>.-|[]{}\x00\x01\xff'),
    *(b"-1", b"-2", b" -1 ", b"\r\n", b'""', b"1e9", b"nan", b"aaaaaaa", "é".encode(), "\ufeff".encode(), b"@ITEM=1="),
]
noise = st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join) | st.binary(max_size=80)
words = st.text("abé0", min_size=1, max_size=10)
cells = st.text('ab ,";é', max_size=10)


def rows_of(text, **options):
    records = decode(TextChunk(Origin(""), text.encode()), InputSchema.of(**options))
    assert not records.problems
    return records.rows


@fuzzed
@given(noise, st.booleans())
def test_words_are_those_that_python_finds_and_no_two_are_taken_for_one(data, colons):
    tokens = tokenize(data, words_syntax(True, ":" if colons else " "))
    known = tokens.words.to_pylist()
    lines = (
        (number, (line.replace(b":", b" : ") if colons else line).split())
        for number, line in enumerate(data.splitlines())
    )
    expected = {number: found for number, found in lines if found and found[0][:1] not in b"@#%"}
    rows = zip(tokens.lines, tokens.offsets[:-1], tokens.offsets[1:], strict=True)
    assert {line: [known[code] for code in tokens.codes[start:end]] for line, start, end in rows} == expected
    assert len(set(known)) == len(known)


def test_words_that_differ_in_one_byte_or_in_length_stay_apart():
    expected = [
        bytes(33 + (index == place) for index in range(size)) for size in range(1, 40) for place in range(-1, size)
    ]
    expected += [b"%d" % number for number in range(100_000)] + [b"a", b"a\0", b"\0a", b"a\1", b"\1"]
    assert tokenize(b" ".join(expected * 2), words_syntax(False)).words.to_pylist() == expected


@fuzzed
@given(
    st.lists(st.lists(cells, min_size=1).filter(lambda row: "".join(row).strip()), min_size=1),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_baskets_read_back_what_the_csv_module_wrote(rows, delimiter, quote_all):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL).writerows(rows)
    expected = [list(dict.fromkeys(cell.strip() for cell in row if cell.strip())) for row in rows]
    assert rows_of(text.getvalue(), format="baskets", delimiter=delimiter).to_arrow().to_pylist() == expected


@fuzzed
@given(st.lists(st.dictionaries(words, st.floats(0, 1e9), min_size=1), min_size=1), st.booleans())
def test_utilities_read_back_in_both_spellings(rows, as_pairs):
    def line(row):
        if as_pairs:
            return " ".join(f"{item}:{value}" for item, value in row.items())
        return f"{' '.join(row)}:{sum(row.values())}:{' '.join(map(str, row.values()))}"

    flat = rows_of("\n".join(map(line, rows)), format="utilities")
    assert flat.to_arrow().to_pylist() == [list(row) for row in rows]
    assert flat.utilities.tolist() == [value for row in rows for value in row.values()]


@fuzzed
@given(st.lists(st.lists(st.lists(words, min_size=1, unique=True), min_size=1), min_size=1))
def test_sequences_read_back(rows):
    text = "".join("".join(f"<{time}> {' '.join(step)} -1 " for time, step in enumerate(row)) + "-2\n" for row in rows)
    assert rows_of(text, format="sequences").to_arrow().to_pylist() == rows


@fuzzed
@given(st.lists(st.tuples(words, st.text('a ,"\n\r', max_size=8)), min_size=1), st.integers(1, 30))
def test_csv_records_survive_any_cut_into_chunks(rows, chunk_bytes):
    text, schema = io.StringIO(), InputSchema.of(format="csv", group_by="o", item_col="i")
    padding = [("pad", "x" * 600)]
    csv.writer(text).writerows([("o", "i"), *padding, *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_SMALLEST", chunk_bytes)
        patch.setattr(files, "_LARGEST", chunk_bytes)
        tables = [
            parse_csv(chunk, schema) for chunk in files.text_chunks(io.BytesIO(text.getvalue().encode()), "", schema)
        ]
    assert [
        (row["o"].decode(), row["i"].decode()) for chunk in tables for row in chunk.table.to_pylist()
    ] == padding + rows
    assert sum(chunk.span for chunk in tables) == len(re.findall(r"\r\n|\r|\n", text.getvalue())) - 1


@fuzzed
@pytest.mark.parametrize("format", [*TEXT_FORMATS, "csv", "jsonl"])
@given(data=noise, labeled=st.booleans())
def test_noise_is_sampled_or_refused_and_every_row_is_accounted_for(format, data, labeled):
    options = {"format": format, "k": 20, "max_norm": math.inf, "on_bad_row": "skip", "seed": 1}
    if format == "csv":
        data, options = b"o,i,u\n" + data, options | {"group_by": "o", "item_col": "i", "utility_col": "u"}
    elif format == "jsonl":
        data = b'{"items": [1]}\n{"items": [' + data + b"]}\n" + data
    job, kept = make_options({**options, "labeled": labeled and format in TEXT_FORMATS}), []
    with suppress(InputError):
        engine = LocalEngine(job, chunks=files.text_chunks(io.BytesIO(data), "noise", job.schema))
        sample = with_batch(Sample(job.settings), engine, on_skipped=kept.append)
        table = tabulate(sample)
        assert sample.tally.bad_rows == len(kept)
        assert table.counts.sum() in (0, 20)
        assert b"".join(WRITERS["jsonl"](table)).count(b"\n") == len(table)


@pytest.mark.cluster
def test_everything_here_passes_with_bounds_checks_on(tmp_path):
    # A cache of its own, or numba would load the kernels that were compiled without the checks.
    variables = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = [__file__, "tests/patterns"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    outcome = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout[-4000:]
