"""Make a table of sketches, with a row for each key."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.sampling.sample import Sample
from rps_spark.sampling.tally import Tally
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import key_table
from rps_spark.schema.names import caseless
from rps_spark.state.keyed import key_sample
from rps_spark.state.sketches import SKETCH_COLUMN, gathered, latest_step_of, to_sketch, without_keys
from rps_spark.state.snapshot import Snapshot
from rps_spark.tasks.engine import Engine, OnSkipped
from rps_spark.tasks.key_sampling import KeySampling
from rps_spark.tasks.per_key import KeyTotals

_BYTES_A_TABLE = 16 << 20


def check_sketchable(schema: InputSchema) -> None:
    if not schema.by:
        raise InputError(f"sketches are made for each key. Add {option('by', 'COL')}.")
    if SKETCH_COLUMN in map(caseless, schema.by):
        raise InputError(f"a column of the key is called {SKETCH_COLUMN!r}, as that of the sketches is. Rename it.")


def key_sampling_for(engine: Engine) -> KeySampling:
    """Start the sampling of any number of keys."""
    return KeySampling([Sample(engine.options.settings.without_periods())], engine, is_held=False)


@dataclass(frozen=True)
class Sketching:
    """Finishes keys' totals as sketches, once the `clock` of all the rows is known."""

    sampling: KeySampling
    clock: Sample
    schema: InputSchema

    def sketches(self, totals: KeyTotals) -> Iterator[tuple[str, bytes]]:
        """Give each key with its sketch, but for those that have left the window."""
        time = self.clock.reservoir.mass.time
        expired = time - (self.clock.settings.window_steps or math.inf)
        schema = without_keys(self.schema)
        for part in self.sampling.parts(totals):
            (sample,) = self.sampling.samples_of(part, self.clock.tally, [None])
            if (step := latest_step_of(sample)) is None or step > expired:
                yield part.key, to_sketch(replace(sample, history=()).at_time(time), schema)


def sketches_here(engine: Engine, on_skipped: OnSkipped = None) -> tuple[Iterator[tuple[str, bytes]], Tally]:
    """Read the input, and return its tally and what makes its sketches, one by one, in this process."""
    sampling = key_sampling_for(engine)
    totals, tally = engine.run(sampling, on_skipped)
    sketching = Sketching(sampling, sampling.clock_after(totals.census, tally), engine.options.schema)
    return sketching.sketches(totals), tally


def sketches_of(state: Snapshot) -> Iterator[tuple[str, bytes]]:
    schema = without_keys(state.schema)
    return ((key, to_sketch(key_sample(state, key), schema)) for key in state.keys.entries)


def sketch_schema(schema: InputSchema) -> pa.Schema:
    return key_table([], schema).schema.append(pa.field(SKETCH_COLUMN, pa.binary()))


def sketch_tables(sketches: Iterable[tuple[str, bytes]], schema: InputSchema) -> Iterator[pa.Table]:
    """Gather sketches into tables of a moderate size, with the `sketch_schema`."""
    for some in gathered(sketches, _BYTES_A_TABLE):
        keys = key_table(list(some), schema)
        table = keys.append_column(SKETCH_COLUMN, pa.array(some.values(), pa.binary()))
        if table.schema != sketch_schema(schema):
            raise InputError(
                f"some keys of {option('by')} do not fit the type of the first file's, or are times finer than a "
                "microsecond. Give the column one type, and round such times."
            )
        yield table
