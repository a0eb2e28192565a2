"""Which options a stream runs with, given those in its state and those asked for now."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from rps_spark.errors import StateError
from rps_spark.option_names import option
from rps_spark.reading.options import COLUMN_OPTIONS, PLAIN_OPTIONS, SHAPES, TEXT_FORMATS, Reading
from rps_spark.reading.tables.columns import caseless
from rps_spark.sampling.sample import law_change
from rps_spark.sampling.settings import Settings
from rps_spark.state.snapshot import Snapshot


def inherited(options: Mapping[str, Any], stored: Snapshot) -> dict[str, Any]:
    """An option that is not given keeps its stored value; `on_bad_row` is decided anew on each run."""
    given = {name: value for name, value in options.items() if value is not None}
    kept = asdict(stored.sample.settings)
    # A sample saved from elsewhere may be continued from input of another form.
    reading = asdict(stored.reading)
    plain = PLAIN_OPTIONS if stored.reading.columns else ()
    kept |= reading if stored.cursor else {name: reading[name] for name in ("time_col", "exclude", *plain)}
    replaced = {"on_bad_row", *(("damping", "half_life") if given.keys() & {"damping", "half_life"} else ())}
    replaced |= {"alpha"} if given.get("measure", "decay") != "decay" else set()
    return {name: value for name, value in kept.items() if name not in replaced} | given


def check_same_law(stored: Snapshot, settings: Settings, reading: Reading, where: str) -> None:
    old, new = stored.sample.settings.law(), settings.law()
    if stored.cursor:
        old, new = old | stored.reading.law(), new | reading.law()
    elif stored.reading.columns:
        for name in ("columns", "except_columns", "bins", "cuts"):
            old[name], new[name] = stored.reading.law()[name], reading.law()[name]
    if not stored.cursor and bool(stored.reading.time_col) != bool(reading.time_col):
        old["time_col"], new["time_col"] = stored.reading.time_col, reading.time_col
    # With no item seen yet, the measure was still open.
    old["measure"] = old["measure"] or new["measure"]
    if change := law_change(old, new, "{} was {} and is now {}"):
        raise StateError(
            f"{where} was sampled under another law: {change}. Leave the option out to keep the stored value, or use "
            f"a new {option('state')}."
        )


def check_same_source(stored: Snapshot, source: str | None, where: str) -> None:
    if stored.cursor and stored.cursor.source and source and stored.cursor.source != source:
        raise StateError(
            f"{where} follows {stored.cursor.source}, and its checkpoint knows nothing of {source}. Give the same "
            f"INPUT, or use a new {option('state')}."
        )


def with_ranges_of(options: Mapping[str, Any], stored: Reading) -> dict[str, Any]:
    """A plain table is read with the columns and the cuts that a state has, unless it is given another shape."""
    given = {name: value for name, value in options.items() if value is not None}
    if not stored.plan or given.keys() & set(SHAPES) - {"columns"}:
        return given
    asked = replace(stored, **{name: given[name] for name in PLAIN_OPTIONS if name in given})
    if any(name in given and getattr(asked, name) != getattr(stored, name) for name in ("bins", "cuts")):
        raise StateError(
            f"the state's numbers were cut at {stored.cuts_in_use}, and other ranges would match none of its own. "
            f"Leave {option('bins')} and {option('cuts')} out."
        )
    kept = {name: getattr(stored, name) for name in PLAIN_OPTIONS}
    plan = [column for column in stored.plan if column.name not in asked.except_columns]
    if not asked.takes_all_columns and "columns" in given:
        plan = [column for column in plan if caseless(column.name) in map(caseless, asked.columns)]
    return {"decimal": stored.decimal} | kept | given | {"plan": plan}


def as_it_was_read(
    options: Mapping[str, Any], stored: Reading, has_lines: bool = False, has_lists: bool = False
) -> dict[str, Any]:
    """For rows that are set against a state's. They need no time or label, unless a line starts with one.

    A format of text is kept only if the rows may be such lines.
    """
    given = with_ranges_of(options, stored)
    own = {*PLAIN_OPTIONS, "on_bad_row", "label_col", "time_col"} | (set() if stored.order_col else {"time_format"})
    if any(name in given and getattr(stored, name) in (None, (), False) for name in SHAPES):
        own |= {*SHAPES, *COLUMN_OPTIONS}
    is_text = stored.format in TEXT_FORMATS and has_lines
    if given.get("format", stored.format) != stored.format or not is_text or given.keys() & set(COLUMN_OPTIONS):
        own |= {"format", "labeled", "delimiter"}
    # In Python, a flat list is a sequence under this format.
    tokens = {"format": "tokens"} if stored.format == "tokens" and has_lists else {}
    if stored.one_hot:
        # Or else they would be items.
        own -= {"label_col", "time_col", "time_format"}
    if "group_by" in own:
        own |= {"session_gap", "max_delay", "max_session_lines"}
    elif stored.session_gap:
        own -= {"time_col", "time_format"}
    return {name: value for name, value in asdict(stored).items() if name not in own} | tokens | given
