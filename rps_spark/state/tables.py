"""The patterns of a state as one table, with its summary, whether it has keys or not."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from rps_spark.patterns.threads import in_threads
from rps_spark.phrases import counted
from rps_spark.sampling.advice import nearly_unique
from rps_spark.sampling.sample import Sample
from rps_spark.schema.keys import in_order, key_in_words, key_table, key_texts
from rps_spark.state.coverage import coverage
from rps_spark.state.keyed import key_sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.writing.pattern_table import PatternTable, full_summary, joined_by_key, tabulate

View = Callable[[PatternTable, Sample], PatternTable]
"""Chooses and orders the patterns of one sample."""

_OWN_TO_A_KEY = ("rows", "kept_rows", "log_total")
_MOST_KEY_WARNINGS = 5


class StateTable(NamedTuple):
    """The patterns that were chosen, the summary, and how many distinct patterns and filled slots there are in all."""

    table: PatternTable
    summary: dict[str, Any]
    patterns: int
    slots: int


def state_table(state: Snapshot, view: View | None = None) -> StateTable:
    """Tabulate a state's sample, or those of its keys, one after another."""
    found = _key_tables(state, view) if state.schema.by else _sample_table(state.sample, view)
    return found._replace(summary=found.summary | state_facts(state))


def state_facts(state: Snapshot) -> dict[str, Any]:
    """Return what a summary says of a state beside its samples: its time, its periods and its place in the input."""
    settings = state.sample.settings
    facts = coverage(state.sample.tally, settings, state.schema)
    if settings.calendar:
        facts |= {"period": settings.calendar.name, "periods": len(state.ledger.with_rows)}
    if state.cursor:
        last = state.sample.history[-1] if state.sample.history else {}
        facts |= {"source_version": state.taken.version, "finished_at": last.get("at")}
        facts["rebuilt_periods"] = last.get("rebuilt_periods", 0)
    return facts


def _key_tables(state: Snapshot, view: View | None) -> StateTable:
    by = state.schema.by
    keys = in_order(list(state.keys.entries), state.schema)
    parts = list(in_threads(lambda key: _sample_table(key_sample(state, key).drawn(), view), keys))
    of_keys = {key: part.summary for key, part in zip(keys, parts, strict=True)}
    # With no key, the clock has the columns and says why it is empty.
    parts = parts or [_sample_table(state.sample, view)]
    tally = state.sample.tally
    warnings = tally.input_warnings() if keys else []
    warnings += nearly_unique(len(keys), sum(each["rows"] for each in of_keys.values()))
    warnings += key_warnings(of_keys, by) if keys else parts[0].summary["warnings"]
    summary = state.sample.summary() | {"kept_rows": sum(part.summary["kept_rows"] for part in parts)}
    summary |= key_summary(of_keys, by, _OWN_TO_A_KEY) | {"warnings": warnings}
    table = joined_by_key([part.table for part in parts], key_table(keys, state.schema))
    return StateTable(table, summary, sum(part.patterns for part in parts), sum(part.slots for part in parts))


def _sample_table(sample: Sample, view: View | None) -> StateTable:
    table = tabulate(sample)
    slots = sample.settings.k if len(table) else 0
    return StateTable(view(table, sample) if view else table, full_summary(sample, table), len(table), slots)


def key_summary(of_keys: Mapping[str, Mapping[str, Any]], by: Sequence[str], names: Sequence[str]) -> dict[str, Any]:
    """Return what a summary says of the keys: for each, those of the named entries that its own summary has."""
    cells = key_texts(list(of_keys), by).to_pylist()
    figures = [{name: own[name] for name in names if name in own} for own in of_keys.values()]
    by_key = [{"key": key, **own} for key, own in zip(cells, figures, strict=True)]
    return {"by": list(by), "keys": len(by_key), "by_key": by_key}


def key_warnings(of_keys: Mapping[str, Mapping[str, Any]], by: Sequence[str]) -> list[str]:
    """Return the first few warnings in the keys' summaries. One that several keys have is given once."""
    owners: dict[str, list[str]] = {}
    for key, own in of_keys.items():
        for warning in own["warnings"]:
            owners.setdefault(warning, []).append(key)
    shown = []
    for warning, (first, *others) in list(owners.items())[:_MOST_KEY_WARNINGS]:
        also = f" and {counted(len(others), 'other key')}" if others else ""
        shown.append(f"for {key_in_words(first, by)}{also}: {warning}")
    if unshown := len(owners) - len(shown):
        shown.append(f"other keys have {counted(unshown, 'more warning')}. Ask for one key to see its own.")
    return shown
