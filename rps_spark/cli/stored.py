"""Open what an earlier command has stored: a state folder or a patterns file."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rps_spark.answers.subjects import Input, Subject
from rps_spark.cli.invocation import Invocation
from rps_spark.cli.results import keeping_rejected
from rps_spark.cluster.locations import is_on_hdfs
from rps_spark.errors import InputError
from rps_spark.reading.chunks import Origin
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.paths import local_path
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.state.stored_options import as_it_was_read
from rps_spark.tasks.options import Options, make_options
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable, tabulate
from rps_spark.writing.stored_patterns import from_table, read_patterns


def open_stored(location: str, invocation: Invocation) -> tuple[PatternTable, Snapshot | None]:
    """Read the patterns of a state or a patterns file, and for a state also the snapshot behind them."""
    path = local_path(location)
    suffix = os.path.splitext(location)[1][1:].lower()
    is_file = os.path.isfile(path) if path is not None and os.path.exists(path) else suffix in WRITERS
    if (not is_file or suffix == "parquet") and _holds_parquet(location, invocation):
        return _read_parquet_folder(location, invocation), None
    if not is_file:
        state = Store(invocation.opener(location)).load()
        return tabulate(state.sample), state
    folder, name = os.path.split(location)
    data = invocation.opener(folder or ".").read(name)
    if data is None:
        raise InputError(f"{location}: there is no such file. Check the path.")
    return read_patterns(data, location), None


def _holds_parquet(location: str, invocation: Invocation) -> bool:
    """Tell whether a location is a folder of Parquet files, as Spark writes MLlib's results."""
    # A URI for pyarrow may end in settings, which only a folder of states honours.
    if local_path(location) is None and not is_on_hdfs(location):
        return False
    storage = invocation.storage_of(location)
    entry = storage.entry(local_path(location) or location)
    if entry is None or not entry.is_folder:
        return False
    return any(file.name.endswith(".parquet") for file in storage.entries(entry.name))


def _read_parquet_folder(location: str, invocation: Invocation) -> PatternTable:
    import pyarrow.parquet

    tables = []
    for file in list_files([location], invocation.storage_of):
        with file.open() as raw:
            tables.append(pyarrow.parquet.ParquetFile(raw).read())
    return from_table(pyarrow.concat_tables(tables), Origin(location, "row {}"))


@contextmanager
def opened_sources(
    sides: Sequence[Sequence[str]], invocation: Invocation, checked: Callable[[dict[str, Any]], Options] = make_options
) -> Iterator[tuple[list[Subject], Options]]:
    """For each SOURCE, the state that it names or an engine on it. Input beside a state is read as that was."""
    options, states = checked(invocation.keywords), [state_among(inputs, invocation) for inputs in sides]
    others = [inputs for inputs, state in zip(sides, states, strict=True) if state is None]
    for state in filter(None, states if others else ()):
        keywords = as_it_was_read(invocation.keywords, state.reading, invocation.may_have_lines(others[0]))
        options = checked({"max_gap": state.sample.settings.max_gap} | keywords)
    engines = invocation.open_engines(options, others) if others else []
    with keeping_rejected(invocation) as on_skipped:
        remaining = (Input(engine, on_skipped) for engine in engines)
        yield [state or next(remaining) for state in states], options


def state_among(inputs: Sequence[str], invocation: Invocation) -> Snapshot | None:
    for location in inputs:
        path = local_path(location)
        if location.startswith(("table:", "kafka:")) or (path is not None and not os.path.isdir(path)):
            continue
        if store := _state_at(location, invocation):
            if len(inputs) > 1:
                raise InputError(f"{location} is a state, which cannot be read with other input. Give it alone.")
            return store.load()
    return None


def _state_at(location: str, invocation: Invocation) -> Store | None:
    """Return the state at a location, or None if it holds none. Spark starts only if nothing else opens it."""
    is_remote = local_path(location) is None
    if is_remote and re.search(r"[*?\[{]", location):
        return None
    if not (is_remote and (invocation.spark_flags or invocation.given["engine"] == "spark")):
        try:
            store = Store(invocation.opener(location))
            return store if store.numbers() else None
        except (InputError, OSError):
            if not is_remote:
                raise
    if invocation.given["engine"] == "local":
        return None
    invocation.start_spark()
    store = Store(invocation.opener(location))
    return store if store.numbers() else None
