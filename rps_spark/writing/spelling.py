"""Rows of items and columns of figures as text, a whole column at a time."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.rows import Rows
from rps_spark.reading.values.vocabulary import where


def concat(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def as_bytes(lines: pa.Array) -> bytes:
    """The strings end to end."""
    bounds = np.frombuffer(lines.buffers()[1], np.int32)[lines.offset :]
    return bytes(lines.buffers()[2][bounds[0] : bounds[len(lines)]].to_pybytes()) if len(lines) else b""


def joined(rows: Rows, words: pa.Array, between_items: str, between_steps: str = "") -> pa.Array:
    """Each row's items as `words` spells them, which runs beside the vocabulary."""
    items, is_one_a_step = words.take(rows.codes), rows.step_starts is not None and rows.step_starts.all()
    if rows.step_starts is None or is_one_a_step:
        lists = pa.ListArray.from_arrays(rows.offsets.astype(np.int32), items)
        return pc.binary_join(lists, between_steps if is_one_a_step else between_items)
    steps = rows.nest(items)
    return pc.binary_join(
        pa.ListArray.from_arrays(steps.offsets, pc.binary_join(steps.values, between_items)), between_steps
    )


def json_values(values: pa.Array) -> pa.Array:
    """Each value as JSON. What JSON has no type for becomes a string."""
    kind = values.type
    if pa.types.is_nested(kind):
        return pa.array(
            [json.dumps(value, default=str, ensure_ascii=False) for value in values.to_pylist()], pa.string()
        )
    text = values.cast(pa.string())
    if pa.types.is_floating(kind):
        # A point keeps a column of floats a column of floats for readers that infer types.
        text = pc.if_else(pc.is_finite(values), pc.if_else(pc.ascii_is_decimal(text), concat(text, ".0"), text), None)
    elif not (pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind)):
        special = pc.match_substring_regex(text, r'["\\\x00-\x1f\x{85}\x{2028}\x{2029}]').fill_null(False)
        escaped = [json.dumps(value) for value in text.take(where(special)).to_pylist()]
        text = pc.replace_with_mask(concat('"', text, '"'), special, pa.array(escaped, pa.string()))
    return text.fill_null("null")


def json_lists(rows: Rows) -> pa.Array:
    body = joined(rows, json_values(rows.vocabulary), ", ", "], [")
    return concat("[", body, "]") if rows.step_starts is None else concat("[[", body, "]]")


def readable(rows: Rows) -> pa.Array:
    """Rows for people to read: `{a, b} -> {c}`."""
    return concat("{", joined(rows, rows.vocabulary.cast(pa.string()), ", ", "} -> {"), "}")


def spmf_rows(rows: Rows, words: pa.Array) -> pa.Array:
    body = joined(rows, words, " ", " -1 ")
    return body if rows.step_starts is None else concat(body, " -1")
