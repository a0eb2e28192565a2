"""--where gives what the input would give had the other lines never been in it."""

import json
import math
import random
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import (
    OnlineClassifier,
    PatternSampler,
    association_rules,
    group_rows,
    outlier_scores,
    rows_containing,
    sample_dataframe,
    top_patterns,
    with_support,
    with_weights,
)
from tests import oracle

WHERE = ("--where", "qty > 0")
LONG = ("--group-by", "order", "--item-col", "sku")


@pytest.fixture
def baskets():
    rng = random.Random(0)
    rows = [
        {"items": rng.sample("abcde", rng.randint(2, 4)), "qty": rng.choice([-1, 1, 2, None]), "y": rng.choice("pq")}
        for _ in range(200)
    ]
    return rows, [row for row in rows if (row["qty"] or 0) > 0]


def as_json(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "command",
    [
        ("top",),
        ("rules",),
        ("compare", "--label-col", "y", "--value", "p"),
        ("top", "--window", 2, "--batch-size", 20),
        ("support", "patterns.jsonl"),
    ],
    ids=["top", "rules", "compare", "window", "support"],
)
def test_an_answer_is_that_of_the_lines_that_pass(rps, write, engine, baskets, command):
    rows, passing = baskets
    write("patterns.jsonl", '{"items": ["a", "b"]}\n')
    expected = rps.ok(*command, write("passing.jsonl", as_json(passing)))
    found = rps.ok(*command, write("all.jsonl", as_json(rows)), *WHERE, *engine)
    # A comparison also says under which condition it was made.
    caption = {"where": WHERE[1]} if command[0] == "compare" else {}
    assert found.patterns == [line | caption for line in expected.patterns]
    assert found.summary["rows"] == expected.summary["rows"]
    assert (found.summary["filtered_rows"], found.summary["bad_rows"]) == (len(rows) - len(passing), 0)


def test_a_line_that_fails_holds_no_place_in_a_batch(rps, write, engine, baskets):
    rows, passing = baskets
    law = ("--damping", 0.5, "--batch-size", 10)
    summary = rps.ok("sample", write("all.jsonl", as_json(rows)), *WHERE, *law, *engine).summary
    batches = [[row["items"] for row in passing[start : start + 10]] for start in range(0, len(passing), 10)]
    assert summary["log_total"] == pytest.approx(oracle.log_total(batches, damping=0.5))


def test_outliers_keep_their_row_numbers_in_the_input(rps, write, engine, baskets):
    rows, passing = baskets
    rows[150] = {"items": ["x", "y", "z"], "qty": 1}
    rows[20] = {"items": ["u", "v", "w"], "qty": -1}
    PatternSampler().update([row["items"] for row in passing]).save("state")
    found = rps.ok("outliers", "state", write("all.jsonl", as_json(rows)), *WHERE, *engine).patterns
    numbers = [row["row"] for row in found]
    assert max(found, key=lambda row: row["score"])["row"] == 150
    assert all(rows[number]["qty"] > 0 for number in numbers)


def test_a_classifier_learns_from_the_lines_that_pass(rps, write, baskets):
    rows, passing = baskets
    command = ("classify", "--label-col", "y", "--batch-size", 20, "--seed", 1, "--summary", "summary.json")
    summaries = []
    for arguments in ([write("passing.jsonl", as_json(passing))], [write("all.jsonl", as_json(rows)), *WHERE]):
        assert rps(*command, *arguments).status == 0
        summaries.append(json.loads(Path("summary.json").read_text()))
    assert summaries[1]["accuracy"] == summaries[0]["accuracy"]
    assert summaries[1]["filtered_rows"] == len(rows) - len(passing)


def test_a_line_that_fails_is_not_checked(rps, write, engine):
    lines = [{"items": ["a"], "utilities": [-5], "qty": -1}, {"items": ["a"], "utilities": [5], "qty": 1}]
    summary = rps.ok("sample", write("in.jsonl", as_json(lines)), *WHERE, *engine).summary
    assert (summary["rows"], summary["bad_rows"], summary["filtered_rows"]) == (1, 0, 1)


def test_a_long_table_is_filtered_before_it_is_grouped(rps, write, engine):
    path = write("in.csv", "order,sku,qty\n1,a,1\n1,b,-1\n1,c,2\n2,a,-1\n,d,-1\n")
    outcome = rps.ok("top", path, *LONG, "--utility-col", "qty", *WHERE, *engine)
    assert sorted(row["items"] for row in outcome.patterns) == [["a"], ["a", "c"], ["c"]]
    assert (outcome.summary["rows"], outcome.summary["bad_rows"], outcome.summary["filtered_rows"]) == (1, 0, 3)


def test_the_public_invoices_serve_with_their_returns(rps, data, engine):
    folder = data / "tables/online-retail"
    lines = pd.concat(pd.read_csv(path, dtype={"InvoiceNo": str}) for path in folder.iterdir()).query("Quantity > 0")
    shape = ("--group-by", "InvoiceNo", "--item-col", "StockCode", "--utility-col", "Quantity*UnitPrice")
    assert "negative" in rps.refused("sample", folder, *shape)
    summary = rps.ok("sample", folder, *shape, "--where", "Quantity > 0", "--max-norm", 1, *engine).summary
    assert summary["rows"] == lines["InvoiceNo"].nunique()
    assert summary["log_total"] == pytest.approx(math.log((lines["Quantity"] * lines["UnitPrice"]).sum()))


def test_a_plain_table_is_cut_where_the_lines_that_pass_lie(rps, write, engine):
    path = write("in.csv", "age,shop\n" + "".join(f"{age},1\n9999,2\n" for age in range(100)))
    summary = rps.ok("sample", path, "--columns", "age", "--bins", 2, "--where", "shop = 1", *engine).summary
    assert summary["cuts"] == {"age": [50]}


def test_a_tested_column_makes_no_item_unless_it_would_anyway(rps, write):
    path = write("in.csv", "a,b,shop\n1,0,7\n1,1,8\n")
    patterns = rps.ok("top", path, "--columns", "a,b", "--where", "shop = 7", "--max-norm", 1).patterns
    assert sorted(row["items"] for row in patterns) == [["a=1"], ["b=0"]]
    patterns = rps.ok("top", path, "--columns", "all", "--where", "shop = 7", "--max-norm", 1).patterns
    assert sorted(row["items"] for row in patterns) == [["a=1"], ["b=0"], ["shop=7"]]


def test_a_nested_field_and_a_name_with_spaces_can_be_tested(rps, write, engine):
    lines = [{"items": ["a"], "user": {"country": country}, "unit price": 2} for country in ("DE", "FR")]
    path = write("in.jsonl", as_json([*lines, {"items": ["a"], "user": None, "unit price": 2}]))
    condition = "user.country = 'DE' AND `Unit Price` = 2"
    assert rps.ok("sample", path, "--where", condition, *engine).summary["rows"] == 1


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("late IS NULL", "cd"),
        ("late IS NOT NULL", "ab"),
        ("late = 'NA'", "c"),
        ("late = due", "b"),
        ("late > due", "a"),
        ("late <=> due", "bcd"),
        ("late > '60'", "a"),
        ("due = '7'", ""),
        ("day > '2024-03-01'", "b"),
    ],
)
def test_cells_with_no_types_mean_what_they_would_in_pandas(rps, write, condition, expected):
    lines = "a,100,20,2024-03-01\nb,7,007,2024-03-02\nc,NA,NA,NA\nd,,?,\n"
    path = write("in.csv", "name,late,due,day\n" + lines)
    patterns = rps.ok("top", path, "--columns", "name", "--where", condition).patterns
    assert "".join(sorted(row["items"][0][-1] for row in patterns)) == expected


def test_two_conditions_must_both_hold_and_a_job_file_may_give_one(rps, write):
    path = write("in.csv", "items,qty\n" + "".join(f"a|b,{qty}\n" for qty in range(9)))
    assert rps.ok("sample", path, "--where", "qty < 2 OR qty > 6", *WHERE).summary["rows"] == 3
    assert rps.ok("sample", path, "--config", write("job.toml", 'where = "qty IN (1, 2)"')).summary["rows"] == 2


def test_a_plain_table_is_not_cut_by_lines_that_fail(rps, write):
    path = write("in.csv", "age,shop\n" + "".join(f"{age % 50},1\n" for age in range(200)))
    outcome = rps.ok("sample", path, "--columns", "age", "--where", "shop = 2")
    assert "cutting" not in outcome.err
    assert (outcome.summary["cuts"], outcome.summary["filtered_rows"]) == ({}, 200)


def test_lines_of_text_have_their_label(rps, write, engine):
    path = write("in.txt", "yes a b\nno a\n")
    command = ("sample", path, "--labeled", *engine)
    assert rps.ok(*command, "--where", "label = 'yes'").summary["log_total"] == pytest.approx(math.log(3))
    assert "there is no column 'qty'" in rps.refused(*command, *WHERE)


def test_an_empty_sample_says_that_no_line_passed(rps, write):
    assert "passes --where" in rps.ok("sample", write("in.csv", "items,qty\na|b,0\n"), *WHERE).err


def test_a_stream_remembers_its_condition_and_refuses_another(rps, spark, arrive):
    command = ("stream", "in", "--state", "state", "--available-now")
    arrive("items,qty\na|b,1\nc|d,0\n", ".csv")
    rps.ok(*command, *WHERE)
    arrive("items,qty\na|b,1\nc|d,0\n", ".csv")
    summary = rps.ok(*command).summary
    assert (summary["rows"], summary["filtered_rows"]) == (2, 2)
    assert "--where was" in rps.refused(*command, "--where", "qty > 1")
    assert rps.ok("top", "state", *WHERE, "--min-norm", 2).patterns[0]["estimate"] == 2


def test_a_line_that_fails_does_not_hold_a_session_together(rps, spark, arrive):
    arrive("user,page,at,qty\nann,a,0,1\nann,b,8,0\nann,c,16,1\nend,e,99,1\n", ".csv")
    shape = ("--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", 10)
    summary = rps.ok("stream", "in", "--state", "state", "--available-now", *shape, *WHERE).summary
    assert (summary["rows"], summary["filtered_rows"]) == (2, 1)


@pytest.mark.parametrize("container", ["dicts", "pandas", pytest.param("spark", marks=pytest.mark.spark)])
def test_every_python_function_honours_it(request, baskets, container):
    rows, passing = baskets
    given = pd.DataFrame(rows) if container == "pandas" else rows
    if container == "spark":
        given = request.getfixturevalue("spark").createDataFrame(rows, "items array<string>, qty int, y string")
    where = {"where": "qty > 0"}
    for answer in (top_patterns, association_rules):
        assert answer(given, **where).equals(answer(passing))
    having = sum("a" in row["items"] for row in passing)
    assert with_support([["a"]], given, **where)["support"].tolist() == [having]
    found = rows_containing(given, ["a"], **where)
    assert (found.count() if container == "spark" else len(found)) == having
    sampler = sample_dataframe(given, **where) if container == "spark" else PatternSampler(**where).update(given)
    assert (sampler.summary()["rows"], sampler.summary()["filtered_rows"]) == (len(passing), len(rows) - len(passing))


def test_a_column_udf_gives_null_to_a_row_that_fails(spark):
    frame = spark.createDataFrame([(["a"], 1), (["a"], 0), (["a"], None)], "items array<string>, qty int")
    assert [row.log_weight for row in with_weights(frame, where="qty > 0").collect()] == [0, None, None]
    state = PatternSampler().update([["a"], ["b"]])
    scores = outlier_scores(state, frame, where="qty > 0").collect()
    assert [row.score is None for row in scores] == [False, True, True]


def test_rows_containing_cuts_a_plain_table_by_the_rows_that_pass():
    frame = pd.DataFrame({"age": [*range(0, 100, 2)] * 2 + [9999] * 200})
    assert len(rows_containing(frame, ["age<50"], columns="age", bins=2, where="age < 999")) == 50


def test_group_rows_honours_it():
    lines = pd.DataFrame({"order": [1, 1, 2], "sku": list("abc"), "qty": [1, 0, 0]})
    assert group_rows(lines, group_by="order", item_col="sku", where="qty > 0")["items"].map(list).tolist() == [["a"]]


def test_a_classifier_in_python_predicts_every_row(baskets):
    rows, passing = baskets
    classifier = OnlineClassifier(where="qty > 0").partial_fit(rows, [row["y"] for row in rows])
    assert classifier.summary()["rows"] == len(passing)
    assert len(classifier.predict([["a"], ["b"]])) == 2


@pytest.mark.parametrize("condition", ["note != 'ok'", "note IS NULL", "note LIKE 'caf%'", "note <=> 'ok'", "note > 1"])
def test_a_tested_cell_that_is_no_text_makes_a_bad_row_unless_the_rest_decides(rps, write, condition):
    path = write("in.csv", b"kind,note\na,2\nb,caf\xe9\n")
    message = rps.refused("top", path, "--columns", "kind", "--where", condition)
    assert "line 3" in message and "--encoding cp1252" in message
    decided = rps.ok("top", path, "--columns", "kind", "--where", f"kind = 'a' AND {condition}")
    assert decided.summary["bad_rows"] == 0
