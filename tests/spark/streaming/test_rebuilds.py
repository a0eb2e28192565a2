"""After any run, a state has the law of a fresh run over its folder as that then stands."""

import os
import random
import shutil
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import PatternSampler, StateError, sample_stream
from rps_spark.patterns import limits
from tests import histories, oracle
from tests.examples import contents

pytestmark = pytest.mark.usefixtures("spark")
STREAM = ("stream", "in", "--state", "state", "--available-now")
ORDERS = ("--group-by", "id", "--item-col", "item", "--time-col", "at")
SEEDS = int(os.environ.get("RPS_HISTORIES", "1"))


@pytest.mark.parametrize(
    ("law", "seed", "runs"),
    [
        ("damped", 100, 4),
        *(pytest.param(law, seed, 6, marks=pytest.mark.slow) for law in histories.LAWS for seed in range(SEEDS)),
    ],
)
def test_a_state_follows_a_random_history_of_a_folder(rps, monkeypatch, law, seed, runs):
    histories.follow(rps, monkeypatch, histories.FolderLake(), histories.LAWS[law], seed, runs)


def day(write, number, *lines):
    text = "".join(f"{order},{item},2024-03-0{number} 12:00\n" for order, item in lines)
    return write(f"in/day={number}/part.csv", "id,item,at\n" + text)


def refused_and_untouched(rps, *options):
    before = contents("state/snapshots")
    error = rps.refused(*STREAM, *options)
    assert contents("state/snapshots") == before
    return error


def test_only_the_day_that_changed_is_read_and_one_that_was_cleared_is_not_lost(rps, write):
    for number in (1, 2, 3):
        day(write, number, (number, "tea"), (number, "jam"))
    assert rps.ok(*STREAM, *ORDERS, "--period", "1d").summary["rebuilt_periods"] == 0
    shutil.rmtree("in/day=1")
    day(write, 2, (2, "tea"))
    assert "--on-change fail" in refused_and_untouched(rps, "--on-change", "fail")
    run = rps.ok(*STREAM)
    assert (run.summary["rows"], run.summary["rebuilt_periods"]) == (3, 1)
    assert [row["estimate"] for row in rps.ok("trend", "state", "--contains", "jam").patterns] == [1, 0, 1]

    write("in/day=4/part.csv", "id,item,at\n1,milk,2024-03-04 12:00\n")
    assert "would lose the rows of" in refused_and_untouched(rps)
    run = rps.ok(*STREAM, "--rebuild")
    assert (run.summary["rows"], run.summary["earliest_at"][:10]) == (3, "2024-03-02")


@pytest.mark.slow
def test_with_no_periods_all_is_read_and_the_log_says_what_they_would_save(rps, write):
    day(write, 1, (1, "tea"))
    rps.ok(*STREAM, *ORDERS)
    day(write, 2, (1, "jam"))
    run = rps.ok(*STREAM)
    assert (run.summary["rows"], run.summary["rebuilt_periods"], "With --period 1d" in run.err) == (1, 1, True)
    assert "another law" in refused_and_untouched(rps, "-k", 50, "--period", "1d")
    summary = rps.ok(*STREAM, "--rebuild", "-k", 50, "--period", "1d", "--keep-columns", "id").summary
    assert (summary["k"], summary["period"], summary["rows"]) == (50, "1d", 1)
    day(write, 3, (2, "jam"))
    assert rps.ok(*STREAM).summary["rows"] == 2
    assert rps.ok("top", "state", "--last", "1d", "--where", "id = 2").summary["rows"] == 1


@pytest.mark.slow
def test_a_rebuild_that_is_refused_leaves_the_old_state_and_one_mends_a_lost_checkpoint(rps, write):
    day(write, 1, (1, "tea"))
    before = rps.ok(*STREAM, *ORDERS)
    bad = write("in/bad.csv", "id,item,at\n2,jam,never\n")
    assert "'never'" in refused_and_untouched(rps, "--rebuild", "-k", 5)
    assert rps.ok("show", "state").patterns == before.patterns
    bad.unlink()
    shutil.rmtree("state/checkpoint")
    assert "--rebuild" in rps.refused(*STREAM)
    assert [rps.ok(*STREAM, *more).summary["rows"] for more in (["--rebuild"], [])] == [1, 1]


@pytest.mark.slow
def test_where_no_rebuild_can_be_right_a_change_is_refused(rps, write, spark, tmp_path):
    day(write, 1, (1, "tea"))
    rps.ok(*STREAM, *ORDERS[:4], "--damping", 0.5)
    frame = spark.readStream.schema("id int, item string").options(header=True, recursiveFileLookup=True)
    frame = frame.csv(str(tmp_path / "in"))
    options = {"group_by": "id", "item_col": "item", "available_now": True}
    sample_stream(frame, "of-frame", **options).awaitTermination()
    PatternSampler(group_by="id", item_col="item").update(pd.DataFrame({"id": [9], "item": ["x"]})).save("mixed")
    mixed = ("stream", "in", "--state", "mixed", "--available-now")
    rps.ok(*mixed, *ORDERS[:4])

    day(write, 2, (1, "jam"))
    assert "came from their arrival" in refused_and_untouched(rps)
    with pytest.raises(StateError, match="A DataFrame cannot be read again"):
        sample_stream(frame, "of-frame", **options).awaitTermination()
    run = rps.ok(*STREAM, "--on-change", "ignore")
    assert (run.summary["rows"], "the joining of 1 group" in run.err) == (2, True)
    day(write, 1, (1, "milk"))
    assert "not just those of this input" in rps.refused(*mixed)


@pytest.mark.slow
def test_lines_for_a_day_whose_groups_are_forgotten_have_it_read_again(rps, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REMEMBERED_GROUPS", 2)
    for number in (1, 2, 3):
        day(write, number, (number, "tea"))
    rps.ok(*STREAM, *ORDERS, "--period", "1d")
    write("in/late.csv", "id,item,at\n1,jam,2024-03-01 12:00\n")
    summary = rps.ok(*STREAM).summary
    assert (summary["rows"], summary["rebuilt_periods"]) == (3, 1)


@pytest.mark.slow
def test_sessions_are_rebuilt_with_those_that_are_open(rps, write):
    path = write("in/a.csv", "id,item,at\nann,a,1\nerased,secret,2\nbob,b,100\nerased,secret,100\n")
    assert rps.ok(*STREAM, *ORDERS, "--session-gap", 10, "--period", 50).summary["rows"] == 2
    path.write_text("id,item,at\nann,a,1\nbob,b,100\n")
    assert rps.ok(*STREAM).summary["rows"] == 1
    keys = {key for file in Path("state").rglob("*.parquet") for key in pd.read_parquet(file)["key"]}
    assert keys == {"ann", "bob"}
    write("in/b.csv", "id,item,at\nbob,c,105\nend,z,999\n")
    assert ["b", "c"] in [row["items"] for row in rps.ok(*STREAM).patterns]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_sessions_that_cross_periods_follow_a_random_history(rps, write, seed):
    """A session is closed once the latest line is more than two gaps after it."""
    rng = random.Random(seed)
    files = {number: [] for number in range(8)}

    def some_line(number):
        return rng.choice("uvw"), rng.choice("abcd"), 50 * number + rng.choice([0, 3, 25, 46, 49])

    def save(number):
        write(f"in/{number}.csv", "id,item,at\n" + "".join("{},{},{}\n".format(*line) for line in files[number]))

    for number in files:
        files[number] = [some_line(number) for _ in range(3)]
        save(number)
    rebuilt = []
    for _ in range(6):
        run = rps.ok(*STREAM, *ORDERS, "--session-gap", 10, "--period", 50, "--seed", seed)
        lines = sorted((user, at, item) for own in files.values() for user, item, at in own)
        starts = [place for place, line in enumerate(lines) if not place or lines[place - 1] < (line[0], line[1] - 10)]
        sessions = [lines[start:end] for start, end in pairwise([*starts, len(lines)])]
        closed = [own for own in sessions if own[-1][1] + 20 < max(at for _, at, _ in lines)]
        assert run.summary["log_total"] == pytest.approx(
            oracle.log_total([[[item for *_, item in own] for own in closed]])
        )
        periods = {row["period"]: row["rows"] for row in rps.ok("trend", "state", "--contains", "a").patterns}
        assert +Counter(periods) == Counter(own[-1][1] // 50 * 50 for own in closed)
        rebuilt.append(run.summary["rebuilt_periods"])
        number = rng.choice(list(files))
        files[number] = [*files[number][1:], some_line(number), some_line(number)]
        save(number)
    assert 0 < sorted(rebuilt)[2] <= 3


@pytest.mark.slow
def test_a_folder_that_spark_writes_anew_loses_the_partitions_that_it_no_longer_has(rps, spark, tmp_path):
    def overwrite(days):
        rows = spark.range(days, numPartitions=1).selectExpr("array(id) AS items", "id AS day", "id AS at")
        rows.write.mode("overwrite").partitionBy("day").parquet(str(tmp_path / "in"))

    overwrite(3)
    rps.ok(*STREAM, "--time-col", "at", "--period", 1)
    overwrite(2)
    assert rps.ok(*STREAM).summary["rows"] == 2


@pytest.mark.slow
def test_a_stream_goes_on_from_a_sample_with_periods_and_python_rebuilds_too(rps, write):
    for number in (1, 2, 3):
        day(write, number, (number, "tea"))
    rps.ok("sample", "in", "--state", "state", *ORDERS, "--period", "1d")
    day(write, 2, (2, "jam"), (1, "jam"))
    sample_stream("in", "state", available_now=True, ranking=1, output="top.jsonl").awaitTermination()
    assert Path("top.jsonl").read_text().startswith('{"as_of": "2024-03-03T12:00:00+00:00", "items": ["jam"]')
    assert PatternSampler.load("state").summary()["rows"] == 3


def test_ranges_from_a_small_first_batch_are_chosen_again(rps, write):
    write("in/0.csv", "amount,kind\n" + "0,a\n" * 20)
    rps.ok(*STREAM, "--columns", "all")
    write("in/1.csv", "amount,kind\n" + "".join(f"{number}.5,b\n" for number in range(500)))
    run = rps.ok(*STREAM)
    items = {row["items"][0]: row["estimate"] for row in run.patterns if row["norm"] == 1}
    assert (len(run.summary["cuts"]["amount"]), len(items), sum(items.values())) == (4, 7, 2 * 520)


def test_ranges_that_no_longer_fit_a_large_state_are_named_and_a_rebuild_mends_them(rps, write):
    write("in/0.csv", "amount,kind\n" + "".join(f"{number}.5,a\n" for number in range(200)))
    rps.ok(*STREAM, "--columns", "all", "--keep-rows", 150)
    write("in/1.csv", "amount,kind\n" + "".join(f"{number}.5,b\n" for number in range(1000, 3000)))
    assert "the ranges of 'amount' were chosen from the first rows" in rps.ok(*STREAM).err
    rebuilt = rps.ok(*STREAM, "--rebuild")
    assert "no longer fit" not in rebuilt.err and min(rebuilt.summary["cuts"]["amount"]) > 1000


def test_a_batch_that_joins_a_group_loses_none_of_its_other_lines(rps):
    histories.join_a_group_among_other_lines(rps, histories.FolderLake())


def test_a_bad_row_with_no_time_is_kept_when_its_file_comes_with_a_rebuild(rps, write):
    day(write, 1, (1, "tea"))
    write("in/day=2/part.csv", "id,item,at\n2,jam,soon\n")
    assert rps.ok(*STREAM, *ORDERS, "--period", "1d", "--on-bad-row", "skip").summary["bad_rows"] == 1
    write("in/day=1/more.csv", "id,item,at\n1,jam,2024-03-01 13:00\n")
    write("in/day=3/part.csv", "id,item,at\n3,jam,later\n")
    assert rps.ok(*STREAM, "--on-bad-row", "skip").summary["bad_rows"] == 2
    write("in/day=2/part.csv", "id,item,at\n2,jam,soon\n2,tea,never\n")
    assert rps.ok(*STREAM, "--on-bad-row", "skip").summary["bad_rows"] == 3
