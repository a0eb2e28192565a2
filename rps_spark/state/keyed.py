"""The samples of a state that has keys: each at the time of the shared clock, some of them, or several merged."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import compress

import pyarrow as pa

from rps_spark.conditions.evaluation import evaluate
from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags
from rps_spark.sampling.kept_columns import KeptColumns
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.keys import KEY_JOINT, key_table
from rps_spark.schema.names import caseless, listed
from rps_spark.state.key_index import KeyEntry, KeyIndex
from rps_spark.state.sketches import entry_of, sample_in, without_keys
from rps_spark.state.snapshot import Snapshot


def key_sample(state: Snapshot, key: str) -> Sample:
    """Return a key's sample as of now. It may be undrawn."""
    clock = state.sample
    return replace(sample_in(state.keys, key).at_time(clock.reservoir.mass.time), updates=clock.updates)


def key_snapshot(state: Snapshot, key: str, holds_key: bool = False) -> Snapshot:
    """Return one key as a state of its own. If it `holds_key`, its kept rows have those columns too."""
    sample = key_sample(state, key)
    kept = sample.kept
    if holds_key and kept:
        held = kept.facts.columns.table() if kept.facts.columns else pa.table({})
        columns = dict(zip(held.column_names, held.columns, strict=True))
        for name, values in key_cells([key], state.schema).items():
            if name not in map(caseless, columns):
                columns[name] = pa.repeat(values[0], len(kept))
        facts = kept.facts._replace(columns=KeptColumns.of(pa.table(columns)))
        sample = replace(sample, kept=replace(kept, facts=facts))
    return Snapshot(sample, without_keys(state.schema))


def with_entries(state: Snapshot, entries: Mapping[str, KeyEntry]) -> Snapshot:
    """Put these entries in place of any with their keys, and drop the keys that have left the window."""
    clock = state.sample
    expired = clock.reservoir.mass.time - (clock.settings.window_steps or math.inf)
    staying = {key: entry for key, entry in {**state.keys.entries, **entries}.items() if not entry.has_expired(expired)}
    return replace(state, keys=replace(state.keys, entries=staying))


def merged_states(ours: Snapshot, theirs: Snapshot) -> Snapshot:
    """Merge the clocks of two states that have the same columns as their key, and the samples of each key."""
    entries = dict(theirs.keys.entries)
    for key in entries.keys() & ours.keys.entries.keys():
        entries[key] = entry_of(sample_in(ours.keys, key).merge(sample_in(theirs.keys, key)))
    merged = replace(ours, sample=ours.sample.merge(theirs.sample), taken=ours.taken.merge(theirs.taken))
    return with_entries(merged, entries)


def whole(state: Snapshot) -> Snapshot:
    """Return a state with no keys, whose one sample is that of the rows of all keys."""
    if not state.schema.by:
        return state
    clock = state.sample
    sample = _merged(state, state.keys.entries).drawn() if state.keys.entries else clock
    sample = replace(sample, settings=clock.settings, tally=clock.tally, history=clock.history)
    return Snapshot(sample, without_keys(state.schema))


def rolled_up(state: Snapshot, by: Sequence[str]) -> Snapshot:
    """Return a state whose key is only some of its columns, or the same in another order."""
    own = list(map(caseless, state.schema.by))
    if list(map(caseless, by)) == own:
        return state
    if not set(map(caseless, by)) <= set(own):
        has = f"is by {listed(state.schema.by)}" if own else "has no keys"
        raise StateError(
            f"the state {has}, so it cannot answer by {listed(by)}. Give the input instead, or start a new state "
            f"with {option('by', ','.join(by))}."
        )
    places = [own.index(caseless(name)) for name in by]
    members = defaultdict(list)
    for key in state.keys.entries:
        cells = key.split(KEY_JOINT)
        members[KEY_JOINT.join(cells[place] for place in places)].append(key)
    entries = {key: entry_of(_merged(state, keys)) for key, keys in members.items()}
    types = state.schema.found.key_types
    schema = state.schema.changed(by=by, key_types=[types[place] for place in places] if types else ())
    return Snapshot(state.sample, schema, keys=KeyIndex(entries))


def _merged(state: Snapshot, keys: Iterable[str]) -> Sample:
    return reduce(lambda ours, theirs: ours.merge(theirs).pruned(), (key_sample(state, key) for key in sorted(keys)))


def tests_only_keys(stored: InputSchema, asked: InputSchema) -> bool:
    """Tell whether a question has a condition, and that is about nothing but the key of a state."""
    condition = asked.condition
    return bool(condition and stored.by and set(map(caseless, condition.columns)) <= set(map(caseless, stored.by)))


def passing(keys: Sequence[str], stored: InputSchema, asked: InputSchema) -> Flags:
    """Tell which of a state's keys pass a condition on them."""
    assert asked.condition
    cells = key_cells(keys, stored)
    columns = {name: cells[caseless(name)] for name in asked.condition.columns}
    verdict = evaluate(asked.condition, columns.__getitem__, len(keys), asked)
    for row, reason in verdict.problems.items():
        raise StateError(f"{option('where')} cannot be decided for the key {keys[row]!r}: {reason}.")
    return verdict.passes


def passing_keys(state: Snapshot, asked: InputSchema) -> Snapshot:
    """Return the state with only the keys that pass a condition on them. Its tally then has only their rows."""
    keys = list(state.keys.entries)
    entries = {key: state.keys.entries[key] for key in compress(keys, passing(keys, state.schema, asked))}
    tally = state.sample.tally.of_rows(sum(entry.rows for entry in entries.values()))
    return Snapshot(replace(state.sample, tally=tally), state.schema, keys=KeyIndex(entries))


def key_cells(keys: Sequence[str], schema: InputSchema) -> dict[str, pa.Array]:
    """Return the columns of some keys for a condition, by their caseless names."""
    table = key_table(keys, schema)
    return {caseless(name): table[name].combine_chunks() for name in schema.by}
