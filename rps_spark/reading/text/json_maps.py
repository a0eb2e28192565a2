"""Read JSON objects of items and their utilities as maps. Arrow's parser would make a column of each item."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.values.vocabulary import flags

_ENTRY = r'([^"}\\\x00-\x1f]|\\[\\/bfnrt]|\\u[0-9a-fA-F]{4})*": ?-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d\d?)?'
_PLAIN_ENTRIES = rf'^{_ENTRY}(, ?"{_ENTRY})*}}'


def cut_out_maps(lines: pa.Array, key: str) -> tuple[pa.Array, pa.Array]:
    """Return the lines with `"key": true` for `"key": {"a": 1}`, and each line's map.

    An object that is not just plain names and numbers stays in its line, which so fails, and is left to Python.
    """
    text = lines.view(pa.large_string())
    halves = pc.split_pattern_regex(text, rf'"\Q{key}\E": ?\{{"', max_splits=1)
    after = halves.values.take(halves.offsets.to_numpy()[1:] - 1)
    has_map = flags(pc.equal(pc.list_value_length(halves), 2)) & flags(pc.match_substring_regex(after, _PLAIN_ENTRIES))
    inner = pc.split_pattern(after.filter(has_map), "}", max_splits=1)
    marker, nothing = pa.scalar(f'"{key}":true', text.type), pa.scalar("", text.type)
    before = pc.list_element(halves, 0).filter(has_map)
    others = pc.binary_join_element_wise(before, marker, pc.list_element(inner, 1), nothing)

    # Between the quotes, names and numbers take turns.
    pieces = pc.split_pattern(pc.list_element(inner, 0), '"')
    names, numbers = (pieces.values.take(np.arange(first, len(pieces.values), 2)) for first in (0, 1))
    amounts = pc.ascii_trim(numbers, ":, ").cast(pa.float64())
    maps = pa.MapArray.from_arrays(pieces.offsets.to_numpy() // 2, _unescaped(names), amounts)
    of_lines = maps.take(pa.array(np.cumsum(has_map) - 1, mask=~has_map))
    return pc.replace_with_mask(text, has_map, others).view(lines.type), of_lines


def _unescaped(names: pa.Array) -> pa.Array:
    """Read the insides of JSON strings. Python reads each distinct one, and only if some have an escape."""
    names.validate(full=True)
    if b"\\" not in names.buffers()[2].to_pybytes():
        return names.cast(pa.string())
    coded = names.dictionary_encode()
    distinct = json.loads('["' + '","'.join(coded.dictionary.to_pylist()) + '"]')
    return pa.array(distinct, pa.string()).take(coded.indices)
