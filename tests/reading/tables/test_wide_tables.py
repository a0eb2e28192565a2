"""Tables with very many columns."""

import numpy as np
import pandas as pd
import pytest

from rps_spark import top_patterns
from rps_spark.reading.files import cutting
from rps_spark.reading.tables import one_hot
from rps_spark.schema import columns
from rps_spark.schema.input_schema import InputSchema


def supports(patterns):
    return {pattern["items"][0]: pattern["support"] for pattern in patterns}


@pytest.mark.parametrize("shape", ["--one-hot", "--columns all"])
def test_a_header_that_is_longer_than_the_usual_head_is_read_whole(rps, write, engine, shape):
    names = [f"{'n' * 1500}{number}" for number in range(400)]
    cells = np.triu(np.ones((30, 400), int), 370)
    path = write("wide.csv", pd.DataFrame(cells, columns=names).to_csv(index=False))
    found = supports(rps.ok("top", path, *shape.split(), "--max-norm", 1, "-n", 1000, *engine).patterns)
    assert found[names[-1] + ("" if shape == "--one-hot" else "=1")] == 30


def test_a_wide_table_has_larger_chunks(tmp_path):
    path = tmp_path / "wide.csv"
    pd.DataFrame(np.ones((4000, 500), int)).add_prefix("c").to_csv(path, index=False)
    with open(path, "rb") as raw:
        chunks = list(cutting.text_chunks(raw, "wide.csv", InputSchema.of(format="csv", one_hot=True)))
    assert [chunk.data.count(b"\n") for chunk in chunks] == [4000]


def test_one_hot_columns_of_mixed_types_are_read_in_blocks(monkeypatch):
    monkeypatch.setattr(one_hot, "_BLOCK_CELLS", 200)
    rng = np.random.default_rng(1)
    truth = pd.DataFrame(rng.random((50, 30)) < 0.3).add_prefix("item")
    spellings = [{True: True, False: False}, {True: 2, False: 0}, {True: "yes", False: None}]
    frame = truth.apply(lambda column: column.map(spellings[rng.integers(3)]))
    found = top_patterns(frame, 100, one_hot=True, max_norm=1).to_dict("records")
    assert supports(found) == truth.sum().to_dict()


def test_a_bad_row_of_a_one_hot_table_is_named_with_its_first_bad_cell(rps, write):
    path = write("in.csv", "a,b,c\n1,0,0\n0,maybe,perhaps\nsoon,0,1\n")
    assert "line 3: 'maybe' in column 'b'" in rps.refused("sample", path, "--one-hot")


@pytest.mark.parametrize("shape", ["--one-hot", "--columns all"])
def test_too_many_columns_are_refused(rps, write, monkeypatch, shape):
    monkeypatch.setattr(columns, "MAX_COLUMNS", 2)
    message = rps.refused("sample", write("in.csv", "a,b,c\n1,0,0\n"), *shape.split())
    assert "in.csv" in message and "3 columns make items, and the limit is 2" in message and "--group-by" in message
