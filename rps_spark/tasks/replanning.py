"""Cut a plain table's numbers again where a small start has given ranges that do not fit, or say that they do not."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import log
from rps_spark.option_names import option
from rps_spark.options.plain_table import Cuts
from rps_spark.options.timing import Timing
from rps_spark.patterns.rows import Rows, tidy
from rps_spark.reading.plain.kinds import planned
from rps_spark.reading.plain.profile import Profile, merge_profiles, profile_of
from rps_spark.reading.plain.ranges import Histogram
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless, listed
from rps_spark.schema.plain_rows import amounts_of
from rps_spark.schema.plan import Kind, PlainColumn
from rps_spark.state.key_index import KeyEntry
from rps_spark.state.keyed import whole
from rps_spark.state.periods import entries_of, parts_in, samples_in
from rps_spark.state.sketches import entry_of, sample_in
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import ContentReader, in_memory
from rps_spark.tasks.engine import Engine
from rps_spark.values.items import column_of
from rps_spark.values.vocabulary import matching

# Up to so many rows, cutting them all again costs little.
MOST_REPLANNED_ROWS = 20_000
# Ranges do not fit if the fullest has this many times the rows that it would have in new ones.
_MOST_CROWDING = 2
_FEWEST_NUMBERS = 100


def with_fitting_plan(state: Snapshot, engine: Engine, read: ContentReader = in_memory) -> Snapshot:
    """Return a state whose ranges also fit the engine's rows, if it still has all its own. The engine gets them too."""
    schema = engine.options.schema
    tally = state.sample.tally
    if not (0 < tally.rows <= MOST_REPLANNED_ROWS and _open_columns(schema)) or state.model is not None:
        return state
    held = read(read(state, "keys", None), "periods", None)
    keys = {name: sample_in(held.keys, name) for name in held.keys.entries}
    parts = {part: samples_in(held.periods, part, state.sample.settings) for part in parts_in(held.periods)}
    wholes = list(keys.values()) if schema.by else [state.sample]
    if not all(map(_has_all_cells, [*wholes, *(sample for own in parts.values() for sample in own)])):
        return state
    profile = reduce(merge_profiles, (_profile_of(sample, schema) for sample in wholes), engine.profile())
    better = _better_columns(schema, profile)
    if not better:
        return state
    log.info("the ranges did not fit the new rows, so all are now cut at %s", _cuts_text(better))
    schema = schema.changed(plan=[better.get(column.name, column) for column in schema.plan])
    engine.read_as(schema)

    def cut_again(sample: Sample) -> Sample:
        sample = replace(sample, tally=replace(sample.tally, cuts=schema.cuts_in_use))
        return sample.resampled(sample.settings, _rows_of(sample, schema, better)) if sample.kept else sample

    periods: dict[str, KeyEntry] = {}
    for part, own in parts.items():
        # An aged sample that is stored must not stay behind, and only the first one's slots call for it.
        samples = [cut_again(sample).drawn() if own[0].reservoir.slots else cut_again(sample) for sample in own]
        periods |= entries_of(part, samples)
    return replace(
        state,
        sample=cut_again(state.sample).drawn(),
        schema=schema,
        keys=state.keys.updated({name: entry_of(cut_again(sample)) for name, sample in keys.items()}),
        periods=state.periods.updated(periods),
    )


def misfit_warnings(state: Snapshot) -> list[str]:
    """Warn of the columns whose ranges no longer fit a state's kept rows."""
    if not _open_columns(state.schema):
        return []
    better = _better_columns(state.schema, _profile_of(whole(state).sample, state.schema))
    if not better:
        return []
    return [
        f"the ranges of {listed(list(better))} were chosen from the first rows, and no longer fit. Run once with "
        f"{option('rebuild', True)} to cut them again, which would now be at about {_cuts_text(better)}."
    ]


def _open_columns(schema: InputSchema) -> list[PlainColumn]:
    """Return the columns that may hold numbers, and whose ranges no option has fixed."""
    given = {caseless(name) for name, _ in schema.plain.cuts}
    return [column for column in schema.plan if column.kind is Kind.ANY and caseless(column.name) not in given]


def _has_all_cells(sample: Sample) -> bool:
    """Tell whether a sample has kept all the rows that count, with their cells."""
    kept = sample.kept
    return kept is not None and kept.is_whole and bool(kept.facts.columns or not len(kept))


def _cells_of(sample: Sample, schema: InputSchema) -> pa.Table:
    columns = sample.kept.facts.columns if sample.kept else None
    table = columns.table() if columns else pa.table({})
    return table.select([column.name for column in schema.plan if column.name in table.column_names])


def _of_cells_alone(schema: InputSchema) -> InputSchema:
    """Return how a plain table's own cells are read, with no other column beside them."""
    plain = replace(schema.plain, columns=tuple(column.name for column in schema.plan), except_columns=())
    syntax = replace(schema.syntax, format=None, null=())
    timing = Timing(time_zone=schema.timing.time_zone, time_format=schema.timing.time_format)
    return InputSchema(syntax, plain=plain, timing=timing, found=replace(schema.found, key_types=()))


def _profile_of(sample: Sample, schema: InputSchema) -> Profile:
    cells = _cells_of(sample, schema)
    return profile_of(cells, _of_cells_alone(schema), "") if cells.num_columns == len(schema.plan) else {}


def _rows_of(sample: Sample, schema: InputSchema, names: Collection[str]) -> Rows:
    """Return a sample's kept rows with new items for the numbers of some columns. Any word among those stays."""
    assert sample.kept
    rows = sample.kept.rows()
    cells = _cells_of(sample, schema)
    row_of_item = np.repeat(np.arange(len(rows)), rows.norms)
    words = rows.vocabulary.cast(pa.string())
    items = words.take(rows.codes)
    for column in (column for column in schema.plan if column.name in names):
        numbers, _ = amounts_of(column_of(cells, column.name), column, schema.conventions(column.name), {})
        name = re.escape(column.name)
        is_of_column = matching(words, rf"^({name}(=|<|>=)|[^=<]+<={name}<)")[rows.codes]
        ranges = pa.array(column.ranges()).take(np.searchsorted(column.cuts or (), np.nan_to_num(numbers), "right"))
        items = pc.if_else(is_of_column & ~np.isnan(numbers)[row_of_item], ranges.take(row_of_item), items)
    encoded = items.dictionary_encode()
    return tidy(rows.offsets, encoded.indices.to_numpy().copy(), encoded.dictionary)


def _better_columns(schema: InputSchema, profile: Profile) -> dict[str, PlainColumn]:
    """Plan the open columns anew, and return those that this serves much better."""
    profiles = {caseless(column.name): column for column in profile.values()}
    better = {}
    for old in _open_columns(schema):
        own = profiles.get(caseless(old.name))
        cuts = own and own.numbers.total >= _FEWEST_NUMBERS and planned(own, schema.plain.bins).cuts
        if (
            own
            and cuts
            and (not old.cuts or _fullest(own.numbers, old.cuts) > _MOST_CROWDING * _fullest(own.numbers, cuts))
        ):
            better[old.name] = old._replace(cuts=cuts)
    return better


def _fullest(numbers: Histogram, cuts: Cuts) -> float:
    """Return how many numbers the fullest of some ranges has."""
    return float(np.bincount(np.searchsorted(cuts, numbers.lows, "right"), numbers.counts).max())


def _cuts_text(columns: dict[str, PlainColumn]) -> str:
    return " ".join(f"{name}={','.join(column.written_cuts)}" for name, column in columns.items())
