"""Find the periods in which the lines of each file lie, so that a rebuild can tell which files to read."""

from contextlib import suppress

import numpy as np
from numpy.random import Generator

from rps_spark.errors import InputError
from rps_spark.options.periods import Calendar
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.patterns.compiled import Floats
from rps_spark.reading.chunks import Chunk
from rps_spark.reading.decode import as_table, decode
from rps_spark.sampling.tally import Tally
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.paths import full_name
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.task import ChunkTask
from rps_spark.values.items import column_of
from rps_spark.values.times import time_values

Periods = dict[str, set[int]]


class FilePeriods(ChunkTask[Periods, Periods]):
    """Gathers the periods of each file's lines, good or not. What cannot be read is left to the main pass."""

    in_threads = True
    is_small = True
    needs_sources = True

    def __init__(self, schema: InputSchema, calendar: Calendar) -> None:
        self.schema = schema
        self.calendar = calendar

    def start(self) -> Periods:
        return {}

    def add(self, total: Periods, chunk: Chunk, rng: Generator) -> Periods:
        with suppress(InputError):
            times = self._times_of(chunk)
            periods = np.unique(self.calendar.periods_of(times[np.isfinite(times)]))
            total.setdefault(chunk.origin.source, set()).update(periods.tolist())
        return total

    def merge(self, total: Periods, other: Periods, rng: Generator) -> Periods:
        for name, periods in other.items():
            total.setdefault(name, set()).update(periods)
        return total

    def finish(self, total: Periods, tally: Tally) -> Periods:
        return total

    def _times_of(self, chunk: Chunk) -> Floats:
        schema = self.schema
        if schema.format in TEXT_FORMATS:
            times = decode(chunk, schema).times
            return np.empty(0) if times is None else times
        table = as_table(chunk, schema).table
        name = find_columns(table.column_names, schema, chunk.origin.source).time
        assert name
        return time_values(column_of(table, name), name, schema.conventions(name))[0]


def periods_of_files(engine: Engine) -> dict[str, list[int]]:
    """Return the periods of an engine's files by their full names, or nothing if those cannot be told."""
    schema = engine.options.schema
    calendar = engine.options.settings.calendar
    if not (calendar and schema.timing.time_col and engine.files):
        return {}
    found = {full_name(name): own for name, own in engine.run(FilePeriods(schema, calendar)).items()}
    names = [full_name(file.name) for file in engine.files]
    return {name: sorted(found.get(name, ())) for name in names} if found.keys() <= set(names) else {}
