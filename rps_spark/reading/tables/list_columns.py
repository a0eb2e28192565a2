"""Tables with all of a row's items in one cell: arrays, maps, or text that holds a list."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats, Ints
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.phrases import counted
from rps_spark.schema.columns import Columns, shape_advice
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.nested import is_list
from rps_spark.values.items import column_of, encode_items
from rps_spark.values.numbers import invalid_utilities, to_numbers, why_invalid
from rps_spark.values.vocabulary import Problems, as_text, blame, is_text, trimmed
from rps_spark.values.written_lists import BRACKETS, BRACKETS_AS_TEXT, parse_lists


def read_lists(table: pa.Table, columns: Columns, schema: InputSchema, problems: Problems) -> Rows:
    """Make a row of each line's list, sequence or map of utilities."""
    name = columns.sequence or columns.items or columns.utilities[0]
    lists = _lists(table, name, schema, problems)
    if pa.types.is_map(lists.type) and not columns.sequence:
        return _read_map(lists, name, schema, problems)
    if not (columns.sequence or columns.items):
        raise InputError(f"column {name!r} holds utilities but no items. Name those with {option('items_col')}.")
    offsets, values = _flatten(lists)
    if columns.sequence:
        return _read_sequences(offsets, values, name, problems)
    if is_list(values.type):
        raise InputError(
            f"column {name!r} holds lists of lists, which are sequences, where itemsets are wanted. Read it with "
            f"{option('sequence_col', name)}, or flatten it."
        )
    codes, vocabulary = encode_items(values, offsets, name, problems)
    if not columns.utilities:
        return tidy(offsets, codes, vocabulary)

    utilities = np.ones(len(codes))
    for factor in columns.utilities:
        amounts = _lists(table, factor, schema, problems)
        if pa.types.is_map(amounts.type):
            written = _looked_up(amounts, offsets, values, factor)
        else:
            written = _aligned(amounts, offsets, factor, problems)
        with np.errstate(over="ignore"):
            utilities *= _checked(written, codes >= 0, offsets, factor, schema, problems)
    return tidy(offsets, codes, vocabulary, utilities)


def holds_lists(kind: pa.DataType, schema: InputSchema) -> bool:
    """Whether the cells of a long table's column hold several values each. Most hold one."""
    return is_list(kind) or bool(schema.syntax.item_separator and is_text(kind))


def _lists(table: pa.Table, name: str, schema: InputSchema, problems: Problems) -> pa.Array:
    """Return a column as lists or maps, parsing it if it is text."""
    column = column_of(table, name)
    if schema.shape.group_by and not holds_lists(column.type, schema):
        return pa.LargeListArray.from_arrays(np.arange(len(column) + 1), column)
    if is_list(column.type) or pa.types.is_map(column.type):
        return column
    if pa.types.is_null(column.type):
        return column.cast(pa.list_(pa.null()))
    if not is_text(column.type):
        raise InputError(
            f"column {name!r} holds one {column.type} a row, not a list. {shape_advice(table.column_names)}"
        )
    text, undecodable = as_text(column)
    problems.update(undecodable)
    text = trimmed(text)
    if schema.syntax.item_separator in (BRACKETS, BRACKETS_AS_TEXT):
        return parse_lists(text, schema.syntax.item_separator == BRACKETS_AS_TEXT, problems)
    return pc.split_pattern(text, schema.syntax.item_separator or ",")


def _flatten(lists: pa.Array) -> tuple[Ints, pa.Array]:
    """Return the offsets of lists or maps, and all that they hold. A null list is an empty one."""
    if pa.types.is_map(lists.type):
        lists = lists.cast(pa.list_(pa.struct([lists.type.key_field, lists.type.item_field])))
    return offsets_of(pc.list_value_length(lists).fill_null(0).to_numpy()), lists.flatten()


def _read_sequences(offsets: Ints, steps: pa.Array, name: str, problems: Problems) -> Rows:
    # A flat array is a sequence with one item a step.
    step_offsets, values = _flatten(steps) if is_list(steps.type) else (np.arange(len(steps) + 1), steps)
    step_starts = np.zeros(len(values) + 1, np.bool_)
    step_starts[step_offsets] = True
    codes, vocabulary = encode_items(values, step_offsets[offsets], name, problems)
    return tidy(step_offsets[offsets], codes, vocabulary, step_starts=step_starts[:-1])


def _read_map(maps: pa.Array, name: str, schema: InputSchema, problems: Problems) -> Rows:
    offsets, entries = _flatten(maps)
    keys, amounts = entries.flatten()
    codes, vocabulary = encode_items(keys, offsets, name, problems)
    return tidy(offsets, codes, vocabulary, _checked(amounts, codes >= 0, offsets, name, schema, problems))


def _aligned(amounts: pa.Array, offsets: Ints, name: str, problems: Problems) -> pa.Array:
    """Return each item's amount, from a list for each row. A row with more or fewer amounts than items is bad."""
    own_offsets, values = _flatten(amounts)
    norms = np.diff(offsets)
    lengths = np.diff(own_offsets)
    uneven = norms != lengths
    if not uneven.any():
        return values
    for row in np.flatnonzero(uneven).tolist():
        reason = f"it has {counted(norms[row], 'item')} but {counted(lengths[row], 'value')} in {name!r}"
        problems.setdefault(row, reason)
    positions = np.arange(offsets[-1]) + np.repeat(own_offsets[:-1] - offsets[:-1], norms)
    return values.take(pa.array(positions, mask=np.repeat(uneven, norms)))


def _looked_up(maps: pa.Array, offsets: Ints, items: pa.Array, name: str) -> pa.Array:
    """Return each item's amount in its row's map, or null where the map lacks it."""
    own_offsets, entries = _flatten(maps)
    keys, amounts = entries.flatten()
    # JSON writes every key as a string, whatever the items are.
    encoded = pa.concat_arrays([items.cast(pa.string()), keys.cast(pa.string())]).dictionary_encode("encode")
    rows = np.concatenate([np.repeat(np.arange(len(maps)), np.diff(bounds)) for bounds in (offsets, own_offsets)])
    # One number for each pair of a row and a word: first those of the items, then those of the keys.
    pairs = pa.array(rows * len(encoded.dictionary) + encoded.indices.to_numpy())
    return amounts.take(pc.index_in(pairs[: len(items)], value_set=pairs[len(items) :]))


def _checked(
    written: pa.Array, has_item: Flags, offsets: Ints, name: str, schema: InputSchema, problems: Problems
) -> Floats:
    """Read the items' amounts as utilities. An invalid one becomes 0, and makes its row bad."""
    values = to_numbers(written, name, schema.conventions(name))
    invalid = invalid_utilities(values)
    # Padding beside a padded item is no fault.
    blame(
        problems,
        offsets,
        np.flatnonzero(invalid & has_item),
        lambda at: why_invalid(values[at], written[at].as_py(), currency=schema.syntax.currency),
    )
    values[invalid] = 0
    return values
