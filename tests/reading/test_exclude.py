"""--exclude gives what the rows would give had the item never been in them."""

import pytest

from rps_spark import PatternSampler, rows_containing, with_weights
from rps_spark.reading.files.cutting import read_item_names
from tests import oracle
from tests.examples import as_text, random_batches


def without(row, item):
    if isinstance(row, dict):
        return {other: utility for other, utility in row.items() if other != item}
    if isinstance(row[0], list):
        return [step for step in (without(step, item) for step in row) if step]
    return [other for other in row if other != item]


@pytest.mark.parametrize("language", ["itemsets", "utilities", "sequences"])
def test_totals_are_those_of_the_other_items_and_every_row_still_counts(rps, write, engine, language):
    (rows,) = random_batches(language, 1, 40)
    summary = rps.ok("sample", write("in.txt", as_text(rows)), "--exclude", "a", "--exclude", "zz", *engine).summary
    assert summary["rows"] == 40
    assert summary["log_total"] == pytest.approx(oracle.log_total([[without(row, "a") for row in rows]]))


def test_a_stream_remembers_it_by_name_and_refuses_another(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now")
    arrive("@ITEM=1=bag\n@ITEM=2=milk\n1 2\n")
    rps.ok(*command, "--exclude", "bag")
    arrive("1 2\n1\n")
    assert [(row["items"], row["estimate"]) for row in rps.ok(*command).patterns] == [(["milk"], 2)]
    assert "--exclude was" in rps.refused(*command, "--exclude", "milk")


def test_python_takes_one_item_or_several_of_any_type(spark):
    assert PatternSampler(exclude=[1, 2]).update([[1, 2, 3]]).patterns()["items"].tolist() == [[3]]
    assert rows_containing([["bag", "milk"]], ["bag"], exclude="bag") == []
    frame = spark.createDataFrame([([1, 2],)], "items array<int>")
    assert with_weights(frame, exclude=1).first().log_weight == 0


@pytest.mark.parametrize("command", ["sample", "top"])
def test_an_item_that_no_file_has_is_named(rps, write, command):
    write("in/1.txt", "bag a\n")
    write("in/2.txt", "a\n")
    warnings = rps.ok(command, "in", "--exclude", "Bag", "--exclude", "bag").err
    assert "no row has 'Bag'" in warnings and "no row has 'bag'" not in warnings


def test_the_names_of_items_are_read_once_for_contains_and_exclude(rps, write, engine, monkeypatch):
    reads = []
    monkeypatch.setattr(
        "rps_spark.tasks.engine.read_item_names", lambda *arguments: reads.append(1) or read_item_names(*arguments)
    )
    path = write("in.txt", "@ITEM=1=bag\n@ITEM=2=milk\n1 2\n1\n")
    found = rps.ok("top", path, "--contains", "milk", "--exclude", "bag", *engine).patterns
    assert ([row["items"] for row in found], len(reads)) == ([["milk"]], 1)
