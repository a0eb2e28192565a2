"""Tell the names of inputs and states from rows that are given as they are, and what such a name says."""

import os
import re
from collections.abc import Sequence
from typing import Any

from rps_spark.reading.files.listing import is_delta_table, list_files
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import local_path
from rps_spark.writing.outputs import TABLE_FORMATS

_TABLE_OR_JSON_SUFFIX = re.compile(r"\.(parquet|pq|orc|avro|jsonl?|ndjson)(\.\w+)?$")
_WILDCARD = re.compile(r"[*?\[{]")


class Locations(tuple[str, ...]):
    """Paths, globs, URIs or a `table:`, as the command line takes them."""


def locations_in(data: Any, takes_lines: bool = False) -> Locations | None:
    """Return the locations that `data` names, or None if it is rows. With `takes_lines`, strings may be rows too."""
    if isinstance(data, Locations):
        return data
    if isinstance(data, str | os.PathLike):
        return Locations([os.fspath(data)])
    if not (isinstance(data, list | tuple) and data and all(isinstance(each, str | os.PathLike) for each in data)):
        return None
    if any(isinstance(each, os.PathLike) for each in data) or all(map(os.path.isfile, data)):
        return Locations(map(os.fspath, data))
    are_names = not takes_lines and all(os.path.exists(each) or re.search(r"[/:]|\.\w+$", each) for each in data)
    return Locations(data) if are_names else None


def only_spark_reads(inputs: Sequence[str], format: str | None) -> bool:
    """Tell whether an input is remote, or is a table with a log of its own."""
    if format in TABLE_FORMATS:
        return True
    return any(
        local_path(name) is None or (format is None and is_delta_table(name, LocalFileSystem())) for name in inputs
    )


def may_have_lines(inputs: Sequence[str]) -> bool:
    """Tell whether the input may be lines of text, since nothing in its name says that it is a table or JSON."""
    first = inputs[0]
    if only_spark_reads(inputs, None):
        return local_path(first) is None and not first.startswith("table:") and not _TABLE_OR_JSON_SUFFIX.search(first)
    files = list_files([first], skip_missing=True)
    return not files or not _TABLE_OR_JSON_SUFFIX.search(files[0].name)


def may_be_state(location: str) -> bool:
    if location.startswith(("table:", "kafka:")):
        return False
    path = local_path(location)
    if path is None:
        return not _WILDCARD.search(location)
    return os.path.isdir(path)
