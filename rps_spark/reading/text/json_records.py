"""What a JSON record means, worked out for one line after another. The quicker ways must agree with this one."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.json

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Ints
from rps_spark.reading.chunks import Problems, TextChunk
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import Columns, caseless, find_columns, partition_value
from rps_spark.reading.tables.nested import Path, by_name, value_at, value_paths
from rps_spark.reading.values.python_values import to_cells, to_column
from rps_spark.reading.values.vocabulary import why_not_utf8, why_nul

Record = dict[str, Any]

DEFAULT_FIELDS = ("items", "sequence", "utilities")


class Layout(NamedTuple):
    """Where records with one set of fields hold the columns in use."""

    columns: Columns
    paths: dict[str, Path]
    """By caseless name. A column that these records lack has none."""

    @property
    def main(self) -> str | None:
        """The column that makes them itemsets or sequences, if they have it."""
        name = self.columns.sequence or self.columns.items or self.columns.item or "".join(self.columns.utilities[:1])
        return name if caseless(name) in self.paths else None


def check_fields(chunks: Iterable[TextChunk], reading: Reading, partitions: Iterable[str]) -> InputError | None:
    """The refusal, if a field in use is in none of the records. Reads no further than it takes to tell."""
    reading, paths, lacking = reading.changed(labeled=False, label_col=None), dict[Path, None](), None
    wanted = [caseless(name).rpartition(".")[2] for name in (*reading.named_columns, *DEFAULT_FIELDS)]
    for chunk in chunks:
        known = {caseless(path[-1]) for path in paths}
        # Past the first lines, only a chunk that spells a missing name is worth parsing.
        text = chunk.data.lower() if paths else b""
        if paths and all(name in known or (name.isascii() and name.encode() not in text) for name in wanted):
            continue
        for line in chunk.data.splitlines():
            before = len(paths)
            with suppress(InputError):
                paths.update(dict.fromkeys(value_paths(record_in(line))))
            if len(paths) > before:
                try:
                    own = [path[0] for path in paths if not path[1:]]
                    find_columns(own, reading, chunk.origin.source, [*by_name(paths), *partitions])
                    return None
                except InputError as error:
                    lacking = error
    return lacking


def record_in(line: bytes) -> Record:
    try:
        record = json.loads(line.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(why_not_utf8()) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            why_nul(line)
            if b"\0" in line
            else f"it is not valid JSON ({_json_fault(error)}); each line must hold one whole record"
        ) from None
    if isinstance(record, list):
        return {"sequence" if record and isinstance(record[0], list) else "items": record}
    if not isinstance(record, dict):
        raise InputError('it is neither a JSON object, such as {"items": ["a", "b"]}, nor an array')
    return record


def _json_fault(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at')} at column {error.colno}"
    return str(error)


def layout_of(fields: Iterable[Path], reading: Reading, beside: Iterable[str], omits_nulls: bool) -> Layout:
    paths = by_name(fields) | {path[0]: path for path in fields if not path[1:]}
    own = [name for name, path in paths.items() if not path[1:]]
    # A row may well have no label yet, and Spark leaves out any field that is null.
    absent = [reading.shape.label_col or "label"] * bool(reading.shape.labeled or reading.shape.label_col)
    if reading.plain.columns:
        absent += [column.name for column in reading.plan] + (
            [] if reading.plain.takes_all_columns else [*reading.plain.columns]
        )
        absent += reading.named_columns if omits_nulls else []
    elif omits_nulls:
        absent += reading.named_columns
        absent += [] if set(map(caseless, own)) & set(DEFAULT_FIELDS) else ["items"]
    present = [*paths, *beside]
    known = set(map(caseless, present))
    try:
        columns = find_columns(own, reading, "", [*present, *(name for name in absent if caseless(name) not in known)])
    except InputError as error:
        raise InputError(str(error).removeprefix(": ").rstrip(".")) from None
    return Layout(columns, {caseless(name): paths[name] for name in columns.used if name in paths})


def columns_beside(chunk: TextChunk, reading: Reading) -> list[str]:
    return [*chunk.partitions, *[reading.timing.time_col or ""] * (chunk.stamps is not None)]


def parse_lines(chunk: TextChunk, reading: Reading, lines: Mapping[int, bytes]) -> tuple[pa.Table, Ints, Problems]:
    """Of some of a chunk's lines, by number: the good ones as a table, their numbers, and why the others are bad."""
    problems, beside = Problems(), columns_beside(chunk, reading)
    layouts: dict[tuple[Any, ...], Layout] = {}
    rows: dict[int, tuple[Record, Layout]] = {}
    main, is_nested = None, reading.names_fields
    for number, line in lines.items():
        if not line.strip():
            continue
        try:
            record = record_in(line)
            key: tuple[Any, ...] = tuple(dict.fromkeys(value_paths(record)) if is_nested else record)
            if key not in layouts:
                fields = key if is_nested else [(name,) for name in key]
                layouts[key] = layout_of(fields, reading, beside, chunk.omits_nulls)
            own_main = layouts[key].main
            main = main or own_main
            if own_main and main and caseless(own_main) != caseless(main):
                raise InputError(f"it has {own_main!r} where earlier records have {main!r}")
            rows[number] = record, layouts[key]
        except InputError as error:
            problems[number] = str(error)
    problems |= _strangers(rows, reading, beside)
    rows = {number: row for number, row in rows.items() if number not in problems}

    faults, numbers = Problems(), np.array(list(rows), np.int64)
    arrays = _arrays(list(rows.values()), reading, chunk.partitions, faults)
    problems |= {int(numbers[row]): reason for row, reason in faults.items()}
    kept = np.delete(np.arange(len(numbers)), list(faults))
    return pa.table(arrays).take(kept), numbers[kept], problems


def _strangers(rows: Mapping[int, tuple[Record, Layout]], reading: Reading, beside: list[str]) -> Problems:
    """Records with a list but no items, and no field in common with those that have items, are of another kind."""
    problems, lacking = Problems(), {number: record for number, (record, layout) in rows.items() if not layout.main}
    known = {name for record, layout in rows.values() if layout.main for name in record} if lacking else set()
    for number, record in lacking.items() if known else ():
        if known.isdisjoint(record) and any(isinstance(value, list) for value in record.values()):
            try:
                layout_of([(name,) for name in record], reading, beside, omits_nulls=False)
            except InputError as error:
                problems[number] = str(error)
    return problems


def _arrays(
    rows: list[tuple[Record, Layout]], reading: Reading, partitions: Mapping[str, str], problems: Problems
) -> dict[str, pa.Array]:
    """A column for each that any of the records has in use."""
    layouts = list({id(layout): layout for _, layout in rows}.values())
    layouts = [layout for layout in layouts if layout.main or layout.columns.one_hot] or layouts
    layouts = layouts or [layout_of([("items",)], reading, partitions, omits_nulls=True)]
    arrays, done = {}, set()
    for layout in layouts:
        columns = layout.columns
        for name, field in columns.selected.items():
            if caseless(name) in done:
                continue
            done.add(caseless(name))
            key = caseless(field)
            absent = partition_value(partitions, name)
            values = [value_at(record, own.paths[key]) if key in own.paths else absent for record, own in rows]
            if name in columns.plain or name != field:
                arrays[name] = to_cells(values)
            else:
                are_amounts = name in (*columns.utilities, columns.time, columns.order)
                arrays[name] = to_column(values, problems, are_amounts)
    return arrays
