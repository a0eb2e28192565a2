"""Open the SOURCE of a question, which is either input or a state."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rps_spark.answers.subjects import Input, Subject
from rps_spark.cli.engines import may_have_lines, open_engines
from rps_spark.cli.lazy_spark import LazySpark
from rps_spark.cli.request import EngineChoice, Request
from rps_spark.cli.results import keeping_rejected
from rps_spark.errors import InputError
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.state.stored_options import as_it_was_read
from rps_spark.storage.paths import local_path
from rps_spark.tasks.options import Options, make_options

_WILDCARD = re.compile(r"[*?\[{]")


@contextmanager
def open_subjects(
    sides: Sequence[Sequence[str]],
    request: Request,
    spark: LazySpark,
    check_options: Callable[[dict[str, Any]], Options] = make_options,
) -> Iterator[tuple[list[Subject], Options]]:
    """Give the subject of each list of locations, and the options to ask with.

    Input that stands beside a state is read as the state's was. Skipped rows are stored once the question is answered.
    """
    options = check_options(dict(request.keywords))
    states = [_state_among(locations, request.engine, spark) for locations in sides]
    input_sides = [locations for locations, state in zip(sides, states, strict=True) if state is None]
    engines = []
    if input_sides:
        for state in filter(None, states):
            keywords = as_it_was_read(request.keywords, state.schema, may_have_lines(input_sides[0]))
            options = check_options({"max_gap": state.sample.settings.max_gap} | keywords)
        engines = open_engines(input_sides, options, request, spark)
    with keeping_rejected(request.destinations, spark) as on_skipped:
        inputs = (Input(engine, on_skipped) for engine in engines)
        yield [state or next(inputs) for state in states], options


def _state_among(locations: Sequence[str], engine: EngineChoice, spark: LazySpark) -> Snapshot | None:
    """Load the state that the locations name. Return None if they are input."""
    for location in filter(_may_be_state, locations):
        store = _store_at(location, engine, spark)
        if store is None:
            continue
        if len(locations) > 1:
            raise InputError(f"{location} is a state, which cannot be read with other input. Give it alone.")
        return store.load()
    return None


def _may_be_state(location: str) -> bool:
    if location.startswith(("table:", "kafka:")):
        return False
    path = local_path(location)
    if path is None:
        return not _WILDCARD.search(location)
    return os.path.isdir(path)


def _store_at(location: str, engine: EngineChoice, spark: LazySpark) -> Store | None:
    """Return the store at a location, or None if it holds no state. Spark starts only if nothing else opens it."""
    is_remote = local_path(location) is None
    if not (is_remote and engine.asks_for_spark):
        try:
            return _store_with_snapshots(location, spark)
        except (InputError, OSError):
            if not is_remote:
                raise
    if engine.forbids_spark:
        return None
    spark.start()
    return _store_with_snapshots(location, spark)


def _store_with_snapshots(location: str, spark: LazySpark) -> Store | None:
    store = Store(spark.open_folder(location))
    return store if store.numbers() else None
