"""Rows of items and columns of figures as text, a whole column at a time."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Bytes, Codes, Flags, Ints, kernel
from rps_spark.patterns.rows import Instances
from rps_spark.reading.values.vocabulary import where


def concat(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def as_bytes(lines: pa.Array) -> bytes:
    """The strings end to end."""
    bounds = np.frombuffer(lines.buffers()[1], np.int32)[lines.offset :]
    return bytes(lines.buffers()[2][bounds[0] : bounds[len(lines)]].to_pybytes()) if len(lines) else b""


def joined(instances: Instances, words: pa.Array, between_items: str, between_steps: str = "") -> pa.Array:
    """Each row's items as `words` spells them, which runs beside the vocabulary."""
    words = pa.concat_arrays([words, pa.array([between_items, between_steps], pa.string())])
    bounds, text = (
        np.frombuffer(words.buffers()[1], np.int32),
        np.frombuffer(words.buffers()[2] or b"", np.uint8),
    )
    step_starts = np.empty(0, np.bool_) if instances.step_starts is None else instances.step_starts
    ends, data = _join(instances.offsets, instances.codes, step_starts, bounds[: len(words) + 1].copy(), text.copy())
    return pa.Array.from_buffers(
        pa.large_string(), len(instances), [None, pa.py_buffer(ends), pa.py_buffer(data)]
    ).cast(pa.string())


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


def json_lists(instances: Instances) -> pa.Array:
    body = joined(instances, json_values(instances.vocabulary), ", ", "], [")
    return concat("[", body, "]") if instances.step_starts is None else concat("[[", body, "]]")


def readable(instances: Instances) -> pa.Array:
    """Rows for people to read: `{a, b} -> {c}`."""
    return concat("{", joined(instances, instances.vocabulary.cast(pa.string()), ", ", "} -> {"), "}")


def spmf_rows(instances: Instances, words: pa.Array) -> pa.Array:
    body = joined(instances, words, " ", " -1 ")
    return body if instances.step_starts is None else concat(body, " -1")


@kernel
def _join(offsets: Ints, codes: Codes, step_starts: Flags, bounds: Codes, text: Bytes) -> tuple[Ints, Bytes]:
    """The last two words are the joints: between items, and between steps."""
    item_joint = len(bounds) - 3
    room = len(codes) * (bounds[-1] - bounds[item_joint])
    for code in codes:
        room += bounds[code + 1] - bounds[code]
    ends, data = np.zeros(len(offsets), np.int64), np.empty(room, np.uint8)
    size, one = np.uint64(0), np.uint64(1)
    for row in range(len(offsets) - 1):
        for position in range(offsets[row], offsets[row + 1]):
            if position > offsets[row]:
                joint = item_joint + (len(step_starts) > 0 and step_starts[position])
                for index in range(np.uint64(bounds[joint]), np.uint64(bounds[joint + 1])):
                    data[size] = text[index]
                    size += one
            for index in range(np.uint64(bounds[codes[position]]), np.uint64(bounds[codes[position] + 1])):
                data[size] = text[index]
                size += one
        ends[row + 1] = size
    return ends, data[:size]
