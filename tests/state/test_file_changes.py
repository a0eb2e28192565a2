"""Which histories of a folder count as files that were cleared away, and which as rows that come again."""

import pytest

from rps_spark.state.file_changes import replaced_files, rewritten_files
from rps_spark.state.taken import FileStatus
from rps_spark.storage.file_system import Entry
from rps_spark.storage.local import LocalFileSystem

SPARKS = "part-00000-{}0000000-0000-4000-8000-000000000000-c000.parquet"


def changed(before, now):
    """Files are names, or (name, size, time). Two bare names never have the same time."""
    times = {}

    def entry(file):
        name, size, time = (file, 9, times.setdefault(file, len(times))) if isinstance(file, str) else file
        return Entry(f"/in/{name}", size, False, LocalFileSystem(), time)

    taken = {file.name: FileStatus(file.size, file.modified) for file in map(entry, before)}
    present = {file.name: file for file in map(entry, now)}
    new = [file for name, file in present.items() if name not in taken and not name.endswith("_SUCCESS")]
    changes = [*rewritten_files(taken, present), *replaced_files(taken, present, new)]
    return sorted({change.name.removeprefix("/in/") for change in changes})


@pytest.mark.parametrize(
    ("before", "now"),
    [
        (["a"], ["a", "b"]),
        (["a"], ["b"]),
        (["day=1/a"], []),
        (["day=1/a"], ["day=2/a", "_SUCCESS"]),
        (["day=1/a"], ["day=1/a", "day=1/b"]),
        (["day=1/hour=1/a"], ["day=1/hour=2/a"]),
        (["eu/day=1/a"], ["us/day=1/a"]),
        (["2024/03/01/a"], ["2024/03/02/a"]),
        (["a", "b"], ["b", "c", "_SUCCESS"]),
        ([("day=1/a", 0, 1)], ["day=1/b"]),
        ([("a", 0, 1)], [("a", 0, 2)]),
        ([("a", 9, 1)], [("a", 9, 1), ("b", 9, 1)]),
    ],
)
def test_files_that_are_added_or_cleared_away_are_no_change(before, now):
    assert changed(before, now) == []


@pytest.mark.parametrize(
    ("before", "now"),
    [
        ([("a", 9, 1)], [("a", 12, 1)]),
        ([("a", 9, 1)], [("a", 9, 2)]),
        ([("a", 0, 1)], [("a", 9, 2)]),
        ([("a", 9, 1)], [("a", 0, 2)]),
        ([("a", 9, 1)], [("done/b", 9, 1)]),
        (["a.csv"], ["a.csv.gz"]),
        (["a.csv.part"], ["a.csv"]),
        (["day=1/a", "day=2/a"], ["day=1/b", "day=2/a"]),
        (["day=1/a", "day=1/b"], ["day=1/b", "day=1/c"]),
        (["day=1/hour=1/a"], ["day=1/b"]),
        (["day=1/a"], ["month=1/a"]),
        (["2024/03/01/a"], ["2024/03/01/b"]),
        (["a"], ["b", "_SUCCESS"]),
        (["a"], ["day=1/b", "_SUCCESS"]),
        ([SPARKS.format(1)], [SPARKS.format(2)]),
    ],
)
def test_the_first_file_has_changed_or_comes_again(before, now):
    first = before[0]
    assert changed(before, now) == [first if isinstance(first, str) else first[0]]
