"""Which options a stream runs with, given those in its state and those asked for now."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from rps_spark.errors import InputError, StateError
from rps_spark.option_names import option
from rps_spark.options.law import Settings
from rps_spark.options.syntax import TEXT_FORMATS
from rps_spark.options.table import OPTIONS, Stored
from rps_spark.sampling.sample import law_change
from rps_spark.schema.inferred import INFERRED
from rps_spark.schema.input_schema import COLUMN_OPTIONS, SHAPES, InputSchema
from rps_spark.schema.names import caseless
from rps_spark.state.snapshot import Snapshot

PLAIN_OPTIONS = ("columns", "except_columns", "bins", "cuts", "categories", "keep_missing")
_SPELLING_OPTIONS = ("currency", "time_zone")
# What a sample that was saved from elsewhere holds on to. It may go on from input of another form.
_FOR_ANY_INPUT = ("time_col", "exclude", "where", "by", "keep_columns")


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _plain_table_of(schema: InputSchema) -> dict[str, Any]:
    """Return what it takes to make the same items of a plain table again, or nothing if there is none."""
    options = schema.as_options()
    return (
        {name: options[name] for name in (*PLAIN_OPTIONS, "no_header", "plan", "day_order")}
        if schema.plain.columns
        else {}
    )


def inherited(options: Mapping[str, Any], stored: Snapshot, is_same_input: bool) -> dict[str, Any]:
    """Return a stream's options: those that are given, and the stored values of the others."""
    given = _given(options)
    kept = asdict(stored.sample.settings)
    if is_same_input:
        kept |= stored.schema.as_options()
    else:
        kept |= {name: stored.schema.value_of(name) for name in _FOR_ANY_INPUT}
        kept |= _plain_table_of(stored.schema)
    replaced = {name for name, entry in OPTIONS.items() if entry.stored is Stored.NOT}
    if "damping" in given or "half_life" in given:
        replaced |= {"damping", "half_life"}
    if given.get("measure", "decay") != "decay":
        replaced.add("alpha")
    return {name: value for name, value in kept.items() if name not in replaced} | given


def for_rebuild(options: Mapping[str, Any], stored: Snapshot) -> dict[str, Any]:
    """Return the options of a rebuild: those given, and the stored others, with nothing that was inferred."""
    inferred = {*INFERRED, *(() if stored.sample.settings.local_steps else ("local_steps",))} - {"attributes"}
    if "utility_col" in _given(options) and not stored.sample.tally.has_utilities:
        inferred.add("measure")
    kept = inherited(options, stored, is_same_input=True)
    return {name: value for name, value in kept.items() if name not in inferred} | _given(options)


def check_same_law(stored: Snapshot, settings: Settings, schema: InputSchema, where: str, is_same_input: bool) -> None:
    """Refuse options under which new rows would not go with those that the state has seen."""
    old = stored.sample.settings.law()
    new = settings.law()
    for name in schema.law() if is_same_input else _fixed_for_other_input(stored, schema):
        old[name] = stored.schema.law()[name]
        new[name] = schema.law()[name]
    # With no item seen yet, the measure was still open.
    old["measure"] = old["measure"] or new["measure"]
    if change := law_change(old, new, "{} was {} and is now {}"):
        raise StateError(
            f"{where} was sampled under another law: {change}. Leave the option out to keep the stored value, or run "
            f"once with {option('rebuild', True)} to read all the input again under the new one."
        )


def _fixed_for_other_input(stored: Snapshot, schema: InputSchema) -> list[str]:
    names = list(PLAIN_OPTIONS) if stored.schema.plain.columns else []
    # Or else only some of its kept rows would have those columns.
    names.append("keep_columns")
    names.append("by")
    # The column of times may have another name in other input.
    if bool(stored.schema.timing.time_col) != bool(schema.timing.time_col):
        names.append("time_col")
    return names


def merged_schema(ours: Snapshot, theirs: Snapshot) -> InputSchema:
    """Return how a sampler reads once it has taken in another. Refuse two that make different items of one row."""
    if change := law_change({"by": ours.schema.by}, {"by": theirs.schema.by}, "{} is {} in one and {} in the other"):
        raise InputError(f"samples with different keys cannot be merged: {change}.")
    if not theirs.sample.tally.rows:
        return ours.schema
    schema = ours.schema if ours.sample.tally.rows else _adopting(ours.schema, theirs.schema)
    one: dict[str, object] = {"exclude": schema.selection.exclude}
    other: dict[str, object] = {"exclude": theirs.schema.selection.exclude}
    if schema.plan and theirs.schema.plan:
        one["columns"] = tuple(sorted(column.name for column in schema.plan))
        other["columns"] = tuple(sorted(column.name for column in theirs.schema.plan))
        one["categories"] = _categories_of(schema)
        other["categories"] = _categories_of(theirs.schema)
        one["keep_missing"] = schema.plain.keep_missing
        other["keep_missing"] = theirs.schema.plain.keep_missing
    if change := law_change(one, other, "{} is {} in one and {} in the other"):
        raise InputError(f"samples that make different items of a row cannot be merged: {change}.")
    return schema


def _categories_of(schema: InputSchema) -> tuple[str, ...]:
    return tuple(sorted(column.name for column in schema.plan if schema.plain.is_category(column.name)))


def _adopting(empty: InputSchema, other: InputSchema) -> InputSchema:
    """Give a sampler that has seen no rows the other's items, as far as its own options leave them open."""
    schema = empty.changed(exclude=empty.selection.exclude or other.selection.exclude)
    has_other_shape = empty.format in TEXT_FORMATS or (empty.names_columns and not empty.plain.columns)
    if not other.plan or has_other_shape:
        return schema
    keep_columns = empty.selection.keep_columns or other.selection.keep_columns
    return schema.changed(**with_ranges_of(_own_plain_options(empty), other), keep_columns=keep_columns)


def _own_plain_options(schema: InputSchema) -> dict[str, Any]:
    return {name: schema.value_of(name) or None for name in (*PLAIN_OPTIONS, *_SPELLING_OPTIONS, "decimal")}


def check_same_source(stored: Snapshot, source: str | None, where: str) -> None:
    if stored.cursor and stored.cursor.source and source and stored.cursor.source != source:
        raise StateError(
            f"{where} follows {stored.cursor.source}, and its checkpoint knows nothing of {source}. Give the same "
            f"INPUT, or run once with {option('rebuild', True)} to follow this one."
        )


def with_ranges_of(options: Mapping[str, Any], stored: InputSchema) -> dict[str, Any]:
    """Add a state's columns and cuts to the options for a plain table, unless they give the table another shape."""
    given = _given(options)
    if not stored.plan or given.keys() & set(SHAPES) - {"columns"}:
        return given
    asked = replace(stored.plain, **{name: given[name] for name in PLAIN_OPTIONS if name in given})
    if (asked.bins, asked.cuts) != (stored.plain.bins, stored.plain.cuts):
        raise StateError(
            f"the state's numbers were cut at {stored.cuts_in_use}, and other ranges would match none of its own. "
            f"Leave {option('bins')} and {option('cuts')} out."
        )
    for name in ("categories", "keep_missing"):
        if getattr(asked, name) != getattr(stored.plain, name):
            raise StateError(
                f"a state's {option(name)} was fixed when it was sampled, and other items would not match its own. "
                "Leave the option out."
            )
    plan = [column for column in stored.plan if column.name not in asked.except_columns]
    if "columns" in given and not asked.takes_all_columns:
        plan = [column for column in plan if caseless(column.name) in map(caseless, asked.columns)]
    spelling = {name: stored.value_of(name) for name in _SPELLING_OPTIONS}
    # It yields to any mark that the other input shows.
    spelling["usual_decimal"] = stored.conventions().decimal
    return spelling | _plain_table_of(stored) | given | {"plan": plan}


def as_it_was_read(
    options: Mapping[str, Any], stored: InputSchema, has_lines: bool = False, has_lists: bool = False
) -> dict[str, Any]:
    """Return the options for rows that are set against a state's: those given, and what applies of the stored ones.

    `has_lines` says that the rows may be lines of text, and `has_lists` that they are lists from Python.
    """
    given = with_ranges_of(options, stored)
    dropped = _not_for_other_rows(given, stored, has_lines)
    kept = {name: value for name, value in stored.as_options().items() if name not in dropped}
    if stored.format == "tokens" and has_lists:
        # In Python, a flat list is a sequence under this format.
        kept["format"] = "tokens"
    return kept | given


def _not_for_other_rows(given: Mapping[str, Any], stored: InputSchema, has_lines: bool) -> set[str]:
    """Return the stored options that do not carry over. Other rows need no time or label, for one."""
    dropped = {
        *PLAIN_OPTIONS,
        "plan",
        "types",
        "key_types",
        "where",
        "keep_columns",
        "on_bad_row",
        "label_col",
        "time_col",
    }
    if stored.shape.group_by:
        dropped.remove("categories")
    if not stored.shape.order_col:
        dropped.add("time_format")
    has_other_shape = any(name in given and not stored.law()[name] for name in SHAPES)
    if has_other_shape:
        dropped |= {*COLUMN_OPTIONS, "attributes", "categories", "session_gap", "max_delay", "max_session_lines"}
    elif stored.timing.session_gap:
        dropped -= {"time_col", "time_format"}
    has_same_format = given.get("format", stored.format) == stored.format
    are_same_lines = has_lines and has_same_format and stored.format in TEXT_FORMATS
    if not are_same_lines or given.keys() & set(COLUMN_OPTIONS):
        dropped |= {"format", "labeled", "delimiter"}
    if given.get("format") in TEXT_FORMATS:
        dropped.add("no_header")
    if stored.shape.one_hot:
        # Or else they would be items.
        dropped -= {"label_col", "time_col", "time_format"}
    return dropped
