"""A search that is too large is refused early and with the cause, and a long one says how far it is."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from rps_spark import association_rules, compare_rows, top_patterns
from rps_spark.errors import InputError
from rps_spark.mining import extensions, progress, projections, rule_search, search
from rps_spark.patterns import limits


def sparse_flags(rows, columns):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame((rng.random((rows, columns)) < 0.03).astype(int)).add_prefix("c")
    return frame.assign(churn=(rng.random(rows) < 0.3 + 0.5 * frame["c0"]).astype(int))


@pytest.fixture
def real_searches(monkeypatch):
    """The searches that have run, without the trials on a sample."""
    searches = []
    run = search.Search.run
    monkeypatch.setattr(search.Search, "run", lambda self, *a, **k: searches.append(self) or run(self, *a, **k))
    return searches


def test_a_hopeless_search_is_refused_after_a_small_part_of_its_steps(monkeypatch, real_searches):
    monkeypatch.setattr(limits, "MAX_SEARCH_STEPS", 200_000_000)
    with pytest.raises(InputError, match="as a trial on a sample of the rows shows"):
        compare_rows(sparse_flags(16_000, 150), columns="all", categories="all", label_col="churn", value=1)
    assert real_searches[-1].steps < limits.MAX_SEARCH_STEPS / 4


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_only_just_fits_is_answered(monkeypatch, real_searches, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((8000, 24)) < rng.uniform(0.5, 0.95, 24)).add_prefix("c")
    expected = top_patterns(frame, one_hot=True, min_norm=7, max_norm=7)
    monkeypatch.setattr(limits, "MAX_SEARCH_STEPS", max(each.steps for each in real_searches))
    assert top_patterns(frame, one_hot=True, min_norm=7, max_norm=7).equals(expected)


@pytest.mark.parametrize("question", ["compare --label-col churn --value 1", "top --min-norm 3", "rules --sort lift"])
def test_a_refusal_on_columns_of_zeros_names_one_hot(rps, write, monkeypatch, question):
    path = write("flags.csv", sparse_flags(300, 40).to_csv(index=False))
    command, *options = question.split()
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_OPEN_PATTERNS", 20)
        message = rps.refused(command, path, "--columns", "all", "--categories", "all", *options)
    assert "too large" in message and "'c0=0'" in message and "give --one-hot in place of --columns" in message
    assert rps.ok(command, path, "--one-hot", *options).summary["rows"] == 300


@pytest.mark.parametrize("question", ["compare --label-col churn --value 1", "top", "rules --sort support"])
def test_the_zeros_of_a_one_hot_table_are_left_out_unless_asked_for(rps, write, question):
    command, *options = question.split()
    flags = sparse_flags(300, 15)
    path = write("flags.csv", flags.to_csv(index=False))
    rps.ok("sample", path, "--columns", "all", "--state", "state")
    for source in ((path, "--columns", "all"), ("state",)):
        outcome = rps.ok(command, *source, *options)
        assert "Give --one-hot in place of --columns" in outcome.err
        assert outcome.patterns and "=0" not in str(
            [line.get("items") or line["antecedent"] for line in outcome.patterns]
        )
    assert "--one-hot" not in rps.ok(command, path, "--columns", "all", *options, "--categories", "all").err
    assert "c1=0" in rps.ok("top", path, "--columns", "all", "--contains", "c1=0").patterns[0]["items"]
    assert "--one-hot" not in rps.ok(command, path, "--one-hot", *options).err
    # Zeros among counts are values like any other.
    counts = flags.mul(np.arange(300) % 3 + 1, axis=0).assign(churn=flags["churn"])
    path = write("counts.csv", counts.to_csv(index=False))
    assert "--one-hot" not in rps.ok(command, path, "--columns", "all", *options).err


@pytest.mark.parametrize("room, slices", [(100_000, range(2, 1000)), (1000, [1])])
def test_a_level_of_rules_that_is_far_too_large_is_refused_from_a_sample(monkeypatch, room, slices):
    frame = pd.DataFrame(np.random.default_rng(1).integers(2, size=(300, 30))).add_prefix("c")
    joins = []
    join = rule_search.RuleSearch._joined
    monkeypatch.setattr(rule_search.RuleSearch, "_joined", lambda *arguments: joins.append(1) or join(*arguments))
    monkeypatch.setattr(rule_search, "_CANDIDATES_AT_ONCE", 1000)
    monkeypatch.setattr(limits, "MAX_OPEN_PATTERNS", room)
    with nullcontext() if len(slices) > 1 else pytest.raises(InputError, match="hold rules of more than"):
        association_rules(frame, columns="all", categories="all", max_norm=3)
    assert len(joins) in slices


def test_another_refusal_does_not_name_one_hot(rps, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SEARCH_STEPS", 2)
    assert "--one-hot" not in rps.refused("top", write("in.csv", "a,b\nx,y\nx,z\nx,y\n"), "--columns", "all")


@pytest.mark.parametrize("question", ["top", "rules --sort leverage --min-confidence 0"])
def test_a_long_search_says_how_far_it_is(rps, write, monkeypatch, question):
    path = write("flags.csv", sparse_flags(300, 8).to_csv(index=False))
    command, *options = question.split()
    monkeypatch.setattr(progress, "FIRST_SECONDS", float("inf"))
    assert "still searching" not in rps.ok(command, path, "--columns", "all", *options).err
    monkeypatch.setattr(progress, "FIRST_SECONDS", 0)
    assert "still searching" in rps.ok(command, path, "--columns", "all", *options).err


def test_time_spent_on_compiling_is_not_a_long_search(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress, "seconds_compiling", lambda: min(now[0], 20.0))
    notes = progress.Progress()
    with caplog.at_level("INFO", "rps_spark"):
        for now[0] in (21.0, 23.0):
            notes.note(lambda: f"at {now[0]}")
    assert caplog.messages == ["still searching: at 23.0"]


def test_a_long_run_of_a_common_item_takes_room_only_for_its_own_row(monkeypatch):
    rooms = []

    def new_stack(*arguments):
        stack = projections.new_stack(*arguments)
        rooms.append(len(stack.ends))
        return stack

    monkeypatch.setattr(extensions, "new_stack", new_stack)
    rows = [["a"] * 100, *(["a", f"b{number}"] for number in range(5000))]
    found = top_patterns(rows, format="tokens", min_norm=99, max_norm=100)
    assert found["norm"].tolist() == [99, 100]
    assert max(rooms) < 50_000
