"""JSON Lines as a table. Python's parser sees only the lines that the quicker ways cannot be sure of."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.reading.chunks import Problems, Reject, TableChunk, TextChunk, line_reader
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import caseless, find_columns, name_before_selection, partition_value
from rps_spark.reading.text import json_scan
from rps_spark.reading.text.json_alike import parse_alike
from rps_spark.reading.text.json_columns import column_at, like_the_first
from rps_spark.reading.text.json_records import (
    DEFAULT_FIELDS,
    columns_beside,
    layout_of,
    parse_lines,
)

Parsed = tuple[pa.Table, Ints, Problems]
# A line's set of fields is held in the bits of one number.
_MOST_FIELDS = 62
_FEW_BYTES, _FEW_SLOW = 4096, 0.02


def parse_json(chunk: TextChunk, reading: Reading) -> TableChunk:
    text_of, parsed = line_reader(chunk.data), None
    if len(chunk.data) > _FEW_BYTES and (names := _flat_fields(reading)):
        # Such as a number too large for Arrow, or half of a surrogate pair.
        with suppress(pa.ArrowException, UnicodeError):
            parsed = _parse_scanned(chunk, reading, names)
    if parsed is None and chunk.stamps is None and (table := parse_alike(chunk, reading)) is not None:
        return TableChunk(chunk.origin, table, text_of=text_of)
    table, numbers, problems = parsed or parse_lines(chunk, reading, dict(enumerate(chunk.data.splitlines())))
    if chunk.stamps is not None:
        name = find_columns(table.column_names, reading, "").time or ""
        if table[name].null_count == len(table):
            table = table.set_column(table.column_names.index(name), name, pc.take(chunk.stamps, numbers))
    dropped = [Reject(number, reason, text_of(number)) for number, reason in sorted(problems.items())]
    return TableChunk(chunk.origin, table, numbers, _line_count(chunk.data), text_of, dropped)


def _line_count(data: bytes) -> int:
    carriage_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return data.count(b"\n") + carriage_returns + (data[-1:] not in b"\r\n")


def _flat_fields(reading: Reading) -> list[str]:
    """All that may be in use; none if the scan cannot serve these options."""
    names = list(
        dict.fromkeys(
            map(caseless, [*DEFAULT_FIELDS, "label", reading.shape.utility_col or "label", *reading.named_columns])
        )
    )
    is_served = (
        not (reading.names_fields or reading.shape.one_hot or reading.plain.columns) and len(names) <= _MOST_FIELDS
    )
    return names if is_served else []


def _is_utf8(data: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return data.isascii() or bool(data.decode())
    return False


def _parse_scanned(chunk: TextChunk, reading: Reading, names: list[str]) -> Parsed | None:
    """Python parses the odd lines, and a model of each kind of the others, which settles the columns and their types.

    None if it finds fault with a model: then the first lines are of another kind than most.
    """
    data = chunk.data if chunk.data.endswith((b"\n", b"\r")) else chunk.data + b"\n"
    scan = json_scan.scan(data, names, _is_utf8(data))
    is_quick, uses, models = _quick_lines(scan, names, chunk, reading)
    # The second time finds each field's first typed value among the lines that all the fields have left.
    for _ in range(2):
        typed = []
        for field, name in enumerate(names):
            if len(lines := np.flatnonzero(is_quick & uses[:, field])):
                is_quick[lines], first = like_the_first(scan.shapes[lines, field], _holds_amounts(name, reading))
                typed += [] if first is None else [int(lines[first])]
    is_slow = ~is_quick & (scan.kinds != json_scan.BLANK)
    # Records may be all alike in a way that the scan does not know, as with a field named in Greek.
    if is_slow.mean() > _FEW_SLOW and chunk.stamps is None and (table := parse_alike(chunk, reading)) is not None:
        return table, np.arange(len(table)), {}
    models = [line for line in models + typed if is_quick[line]]
    is_slow[models], is_quick[models] = True, False
    slow = {
        line: data[scan.bounds[line] : scan.bounds[line + 1]].rstrip(b"\r\n")
        for line in np.flatnonzero(is_slow).tolist()
    }
    table, numbers, problems = parse_lines(chunk, reading, slow)
    if not len(quick := np.flatnonzero(is_quick)):
        return table, numbers, problems
    if not problems.keys().isdisjoint(models) or not models:
        return None

    def column(name: str) -> pa.Array:
        field = names.index(caseless(name_before_selection(name)))
        values = column_at(data, scan.starts[quick, field], scan.shapes[quick, field] * uses[quick, field])
        from_folders = partition_value(chunk.partitions, name)
        if from_folders is None:
            return values
        return pc.if_else(uses[quick, field], values.cast(pa.string()), from_folders)

    both = pa.concat_tables(
        [table, pa.table({name: column(name) for name in table.column_names})], promote_options="permissive"
    )
    numbers = np.concatenate([numbers, quick])
    order = np.argsort(numbers, kind="stable")
    return both.take(order), numbers[order], problems


def _holds_amounts(name: str, reading: Reading) -> bool:
    factors = (reading.shape.utility_col or "utilities").split("*")
    named = (*factors, reading.shape.utility_col, reading.timing.time_col, reading.shape.order_col)
    only_side = set(map(caseless, reading.side_columns)) - set(map(caseless, reading.shape.named_columns))
    return name in only_side or name in (caseless(each) for each in named if each)


def _quick_lines(
    scan: json_scan.Scan, names: list[str], chunk: TextChunk, reading: Reading
) -> tuple[Flags, Flags, list[int]]:
    """The lines whose fields are as the options want them, the fields that each has in use, and a model of each set."""
    is_record, has = scan.kinds < json_scan.BLANK, scan.starts > 0
    is_quick, uses = np.zeros(len(has), np.bool_), np.zeros(has.shape, np.bool_)
    sets, models, main = np.where(is_record, has @ (1 << np.arange(len(names))), -1), [], None
    for first in np.sort(np.unique(sets, return_index=True)[1]).tolist():
        fields = [(name,) for name, is_there in zip(names, has[first], strict=True) if is_there]
        with suppress(InputError):
            layout = layout_of(fields, reading, columns_beside(chunk, reading), chunk.omits_nulls)
            lines, main = sets == sets[first], main or layout.main
            if is_record[first] and layout.main in (main, None):
                # One with a list but no items may be a record of another kind, which takes the fields of all to tell.
                is_quick |= lines if layout.main else lines & (scan.kinds == json_scan.RECORD)
                uses[lines] = [name in layout.paths for name in names]
                models.append(first)
    if (is_record & ~is_quick).any():
        lines = np.flatnonzero(is_quick)
        models += lines[np.unique(scan.key_hashes[lines], return_index=True)[1]].tolist()
    return is_quick, uses, models
