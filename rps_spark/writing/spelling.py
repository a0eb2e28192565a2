"""Rows of items and columns of figures as text, a whole column at a time."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.rows import Rows
from rps_spark.values.vocabulary import where

# What JSON must escape, and the line breaks of Unicode, at which some readers split lines.
_NEEDS_ESCAPE = r'["\\\x00-\x1f\x{85}\x{2028}\x{2029}]'


def concat(*parts: pa.Array | str) -> pa.Array:
    """Join columns of text and constant strings, element by element."""
    return pc.binary_join_element_wise(*parts, "")


def as_bytes(lines: pa.Array) -> bytes:
    """Return the strings of an array end to end."""
    if not len(lines):
        return b""
    _, offset_buffer, data_buffer = lines.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[lines.offset :]
    return bytes(data_buffer[offsets[0] : offsets[len(lines)]].to_pybytes())


def joined(rows: Rows, words: pa.Array, between_items: str, between_steps: str = "") -> pa.Array:
    """Return a string for each row. `words` has the spelling of each item of the vocabulary."""
    items = words.take(rows.codes)
    if rows.step_starts is None or rows.step_starts.all():
        # With only one kind of separator, one join is enough.
        separator = between_items if rows.step_starts is None else between_steps
        return pc.binary_join(pa.ListArray.from_arrays(rows.offsets.astype(np.int32), items), separator)
    sequences = rows.nest(items)
    steps = pc.binary_join(sequences.values, between_items)
    return pc.binary_join(pa.ListArray.from_arrays(sequences.offsets, steps), between_steps)


def json_values(values: pa.Array) -> pa.Array:
    """Spell each value as JSON. What JSON has no type for becomes a string."""
    kind = values.type
    if pa.types.is_nested(kind):
        dumped = [json.dumps(value, default=str, ensure_ascii=False) for value in values.to_pylist()]
        return pa.array(dumped, pa.string())
    if pa.types.is_floating(kind):
        text = _json_floats(values)
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
        text = values.cast(pa.string())
    else:
        text = _json_strings(values.cast(pa.string()))
    return text.fill_null("null")


def _json_floats(values: pa.Array) -> pa.Array:
    text = values.cast(pa.string())
    # A point keeps a column of floats a column of floats for readers that infer types.
    with_point = pc.if_else(pc.ascii_is_decimal(text), concat(text, ".0"), text)
    return pc.if_else(pc.is_finite(values), with_point, None)


def _json_strings(text: pa.Array) -> pa.Array:
    """Quote strings. Only the few that need escapes go through Python."""
    needs_escape = pc.match_substring_regex(text, _NEEDS_ESCAPE).fill_null(False)
    escaped = [json.dumps(value) for value in text.take(where(needs_escape)).to_pylist()]
    return pc.replace_with_mask(concat('"', text, '"'), needs_escape, pa.array(escaped, pa.string()))


def json_lists(rows: Rows) -> pa.Array:
    """Spell each row as a JSON list: `["a", "b"]`, or `[["a", "b"], ["c"]]` for a sequence."""
    body = joined(rows, json_values(rows.vocabulary), ", ", "], [")
    return concat("[", body, "]") if rows.step_starts is None else concat("[[", body, "]]")


def readable(rows: Rows) -> pa.Array:
    """Spell each row for people to read: `{a, b} -> {c}`."""
    return concat("{", joined(rows, rows.vocabulary.cast(pa.string()), ", ", "} -> {"), "}")


def spmf_rows(rows: Rows, words: pa.Array) -> pa.Array:
    """Spell each row as SPMF does: `a b`, or `a b -1 c -1` for a sequence."""
    body = joined(rows, words, " ", " -1 ")
    return body if rows.step_starts is None else concat(body, " -1")


def iso_text(instants: pa.Array) -> pa.Array:
    """Spell timestamps that have a zone as ISO 8601 does, to the second."""
    text = pc.strftime(instants.cast(pa.timestamp("s", instants.type.tz), safe=False), "%Y-%m-%dT%H:%M:%S%z")
    return pc.utf8_replace_slice(text, -2, -2, ":")
