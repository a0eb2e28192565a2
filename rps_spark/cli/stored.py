"""Open what an earlier command has stored: a state folder or a patterns file."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rps_spark.cli.invocation import Invocation
from rps_spark.cli.results import keeping_rejected
from rps_spark.errors import InputError
from rps_spark.reading.chunks import Origin
from rps_spark.reading.files.listing import list_files
from rps_spark.reading.files.paths import local_path
from rps_spark.sampling.sample import Sample
from rps_spark.state.store import Store
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options
from rps_spark.writing.pattern_files import WRITERS
from rps_spark.writing.pattern_table import PatternTable, tabulate
from rps_spark.writing.stored_patterns import from_table, read_patterns


def open_stored(location: str, invocation: Invocation) -> tuple[PatternTable, Sample | None]:
    """Its patterns, and for a state the sample behind them."""
    path = local_path(location)
    if path is not None and os.path.isdir(path) and any(name.endswith(".parquet") for name in os.listdir(path)):
        import pyarrow.parquet

        # As Spark writes MLlib's results.
        tables = [pyarrow.parquet.ParquetFile(file.name).read() for file in list_files([path])]
        return from_table(pyarrow.concat_tables(tables), Origin(location, "row {}")), None
    has_suffix = os.path.splitext(location)[1][1:].lower() in WRITERS
    if os.path.isdir(path) if path is not None and os.path.exists(path) else not has_suffix:
        sample = Store(invocation.opener(location)).load().sample
        return tabulate(sample), sample
    folder, name = os.path.split(location)
    data = invocation.opener(folder or ".").read(name)
    if data is None:
        raise InputError(f"{location}: there is no such file. Check the path.")
    return read_patterns(data, location), None


@contextmanager
def opened_source(invocation: Invocation, options: Options) -> Iterator[Engine | Sample]:
    """The state that the command's SOURCE names, or else an engine on it."""
    if store := state_among(invocation):
        yield store.load().sample
        return
    engine = invocation.open_engine(options)
    with keeping_rejected(engine, invocation):
        yield engine


def state_among(invocation: Invocation) -> Store | None:
    for location in invocation.inputs:
        path = local_path(location)
        if location.startswith(("table:", "kafka:")) or (path is not None and not os.path.isdir(path)):
            continue
        if store := _state_at(location, invocation):
            if len(invocation.inputs) > 1:
                raise InputError(f"{location} is a state, which cannot be read with other input. Give it alone.")
            return store
    return None


def _state_at(location: str, invocation: Invocation) -> Store | None:
    """A remote state needs no Java, unless only Spark's settings open it."""
    is_remote = local_path(location) is None
    if is_remote and re.search(r"[*?\[{]", location):
        return None
    if not (is_remote and (invocation.spark_flags or invocation.given["engine"] == "spark")):
        with suppress(*(InputError, OSError) * is_remote):
            store = Store(invocation.opener(location))
            return store if store.numbers() else None
    if invocation.given["engine"] == "local":
        return None
    invocation.start_spark()
    store = Store(invocation.opener(location))
    return store if store.numbers() else None
