"""Match the fields of scanned JSON lines to the options, and find the lines whose fields the options accept."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rps_spark.errors import InputError
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.reading.chunks import TextChunk
from rps_spark.reading.text.json_records import DEFAULT_FIELDS, Layouts, record_in
from rps_spark.reading.text.json_scan import NO_NODE, RECORD, ROOT
from rps_spark.reading.text.json_tokens import LIST
from rps_spark.reading.text.json_values import ScannedLines
from rps_spark.schema.columns import caseless, name_before_selection
from rps_spark.schema.input_schema import InputSchema


class Field(NamedTuple):
    """One spelling of a field that may be a column."""

    node: int
    lines: Flags
    """The lines that have it."""


Fields = dict[str, list[Field]]
"""The spellings of each field, by its caseless name with dots."""


class Forms(NamedTuple):
    """The lines grouped by form. Lines of one form have the same fields, among those that can make a record bad."""

    of_line: Ints
    is_accepted: Flags
    """For each line, whether it is a record whose fields are surely as the options want them."""
    has_main: Flags
    """For each line, whether it is accepted and has the field that makes it an itemset or a sequence."""
    fields: Fields
    """The fields, each with only those lines whose layout has it in use."""


def find_forms(scanned: ScannedLines, chunk: TextChunk, schema: InputSchema) -> Forms:
    """Group the lines by form, and let the first line of each form speak for the others."""
    deciding = _deciding_names(chunk, schema)
    fields = _find_fields(scanned, deciding, schema)
    is_clear = _clear_records(scanned, fields)
    of_line = _form_numbers(is_clear, fields, deciding)
    finder = Layouts(chunk, schema)
    layouts = {}
    for form, line in zip(*first_of_each(of_line, is_clear), strict=True):
        with suppress(InputError):
            layouts[form] = finder.of(record_in(scanned.line(line)))

    def lines_of(forms: Iterable[int]) -> Flags:
        is_among = np.zeros(len(scanned), np.bool_)
        is_among[list(forms)] = True
        return is_among.take(of_line)

    is_accepted = lines_of(layouts)
    has_main = lines_of(form for form, layout in layouts.items() if layout.main)
    for name in deciding.intersection(fields):
        is_used = lines_of(form for form, layout in layouts.items() if name in layout.paths)
        fields[name] = [Field(node, lines & is_used) for node, lines in fields[name]]

    if not (schema.shape.one_hot or schema.plain.columns) and (is_accepted & ~has_main).any():
        # A record with a list but no items may be of another kind, which takes the fields of all records to tell.
        values = scanned.field_values(ROOT, is_accepted & ~has_main)
        is_accepted &= ~scanned.flag_lines(values[scanned.kinds_of(values) == LIST])
    return Forms(of_line, is_accepted, has_main, fields)


def first_of_each(forms: Ints, lines: Flags) -> tuple[Ints, Ints]:
    """Return the forms of the flagged lines in the order in which they come, and the first such line of each."""
    numbers = np.flatnonzero(lines)
    encoded = pa.array(forms[numbers]).dictionary_encode()
    # Arrow numbers distinct values in the order in which they come.
    highest_so_far = np.maximum.accumulate(encoded.indices.to_numpy())
    firsts = np.searchsorted(highest_so_far, np.arange(len(encoded.dictionary), dtype=highest_so_far.dtype))
    return encoded.dictionary.to_numpy(), numbers[firsts]


def keys_in(scanned: ScannedLines, lines: Flags) -> set[str]:
    """Return the keys that the records of the flagged lines have at their top."""
    nodes = scanned.tape.nodes.take(scanned.field_values(ROOT, lines))
    return set(scanned.keys.take(np.flatnonzero(np.bincount(nodes))).to_pylist())


def _deciding_names(chunk: TextChunk, schema: InputSchema) -> set[str]:
    """Return the names whose absence can change a record's layout. A plain or one-hot table's cells may be absent."""
    shape = schema.shape
    named = [shape.label_name, shape.utility_col, schema.timing.time_col, *shape.named_columns, *schema.side_columns]
    # In a one-hot table, neither "id" nor a blank name is an item.
    return {caseless(name) for name in (*DEFAULT_FIELDS, *filter(None, named), *chunk.partitions, "id", "")}


def _find_fields(scanned: ScannedLines, deciding: set[str], schema: InputSchema) -> Fields:
    """Find the fields that the options may put to use."""
    wanted = deciding.union(map(caseless, schema.named_columns))
    wanted.update(caseless(column.name) for column in schema.plan)
    takes_any = schema.shape.one_hot or (schema.plain.takes_all_columns and schema.lacks_plan)
    fields: Fields = {}
    for name, node, is_inner in _named_nodes(scanned, ROOT, "", wanted if schema.names_fields else set()):
        if caseless(name) in wanted or (takes_any and not is_inner) or _is_reserved(name):
            lines = scanned.flag_lines(scanned.values_of(node))
            fields.setdefault(caseless(name), []).append(Field(node, lines))
    return fields


def _is_reserved(name: str) -> bool:
    """Whether a field could be taken for a side column that has been selected."""
    return name_before_selection(caseless(name)) != caseless(name)


def _named_nodes(scanned: ScannedLines, parent: int, prefix: str, wanted: set[str]) -> Iterator[tuple[str, int, bool]]:
    """Yield the fields of a node, and those within them on the way to a `wanted` name: name, node, and if inner."""
    nodes = scanned.fields_of(parent)
    for node, key in zip(nodes.tolist(), scanned.keys.take(nodes).to_pylist(), strict=True):
        name = prefix + key
        yield name, node, parent != ROOT
        if any(each.startswith(caseless(name + ".")) for each in wanted):
            holder = node
            while holder != NO_NODE:
                yield from _named_nodes(scanned, holder, name + ".", wanted)
                holder = scanned.elements_of(holder)


def _clear_records(scanned: ScannedLines, fields: Fields) -> Flags:
    """Flag the records that leave no doubt about which of their fields a name means."""
    is_clear = scanned.lines.kinds == RECORD
    is_clear[scanned.lines_with_twin_keys()] = False
    for name, spellings in fields.items():
        most_spellings = 0 if _is_reserved(name) else 1
        if len(spellings) > most_spellings:
            is_clear &= np.sum([field.lines for field in spellings], axis=0) <= most_spellings
    return is_clear


def _form_numbers(is_clear: Flags, fields: Fields, deciding: set[str]) -> Ints:
    """Number the lines' forms, each below the number of lines."""
    traits = [is_clear]
    has_cell = np.zeros(len(is_clear), np.bool_)
    for name, spellings in fields.items():
        for field in spellings:
            if name in deciding:
                traits.append(field.lines)
            else:
                has_cell |= field.lines
    traits.append(has_cell)

    forms = np.zeros(len(is_clear), np.int64)
    for trait in traits:
        if trait.any() and not trait.all():
            forms = pa.array(2 * forms + trait).dictionary_encode().indices.to_numpy().astype(np.int64)
    return forms
