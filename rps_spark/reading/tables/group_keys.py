"""Which group each line of a long table belongs to, and the exports in which that goes wrong."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags
from rps_spark.phrases import placed
from rps_spark.reading.chunks import TableChunk
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.items import as_strings, column_of
from rps_spark.values.spelling import whole_numbers_respelled
from rps_spark.values.vocabulary import Problems, flags, is_text, matching, where

# NA is not among them, since it is also a case of the public sepsis log, and a country.
_NULL_WORDS = ("NULL", "null", "Null", "(null)", "None", "nan", "NaN", "<NA>", "#N/A", "N/A", "n/a", "undefined")
# A spreadsheet shows up to six digits of a number that has twelve or more.
_ROUNDED = r"^\d([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)$"
_FEWEST_GROUPS = 2


def group_keys(column: pa.Array, name: str, schema: InputSchema, problems: Problems) -> pa.Array:
    """Return a column of keys as text, in which 1.0 is 1. A key that would join unrelated lines makes its line bad."""
    keys = as_strings(column, name, problems)
    for row in where(keys.is_null()).tolist():
        problems.setdefault(row, f"it has no value in {name!r}, so it belongs to no group")
    conventions = schema.conventions(name)
    if not (is_text(column.type) and conventions.reads_numbers and pc.ascii_is_decimal(keys).false_count):
        return keys
    as_typed = f"If it is a key as it stands, give {option('categories', name)}"
    for row in where(pc.is_in(keys, pa.array(_NULL_WORDS))).tolist():
        problems.setdefault(row, f"it has {keys[row]} in {name!r}, so it belongs to no group. {as_typed}")
    if b"E+" in keys.buffers()[2].to_pybytes():
        for row in np.flatnonzero(matching(keys, _ROUNDED)).tolist():
            cause = f"a spreadsheet has rounded its key in {name!r} to {keys[row]}, which would join several groups"
            problems.setdefault(row, f"{cause}. Export the column as text. {as_typed}")
    may_be_floats = pc.ends_with(keys, f"{conventions.decimal or '.'}0").true_count
    return whole_numbers_respelled(keys, conventions) if may_be_floats else keys


def check_filled_down(chunk: TableChunk, schema: InputSchema) -> None:
    """Refuse to choose lines by a column that only each group's first line has, as in a shop's export of orders."""
    choosing = [*(schema.condition.compared_columns if schema.condition else ()), *schema.by]
    if not choosing or not len(chunk.table):
        return
    columns = find_columns(chunk.table.column_names, schema, chunk.origin.source)
    side = columns.side_values(chunk.table)
    for name in choosing:
        is_filled = _filled(side[name])
        if not is_filled.all() and _only_first_lines(is_filled, _starts_group(chunk.table, columns.group_by)):
            cause = (
                f"column {name!r} is filled only on the first line of each group, so the other lines would be parted "
                "from it. Copy its value to every line of its group."
            )
            raise InputError(placed(cause, chunk.origin.source))


def _filled(cells: pa.Array) -> Flags:
    if is_text(cells.type):
        return flags(pc.greater(pc.binary_length(cells), 0))
    return flags(pc.invert(cells.is_null(nan_is_null=True)))


def _starts_group(table: pa.Table, names: tuple[str, ...]) -> Flags:
    """Flag the lines whose key is not that of the line before."""
    keys = [as_strings(column_of(table, name), name, {}) for name in names]
    return np.append(True, np.any([flags(pc.not_equal(each[1:], each[:-1])) for each in keys], axis=0))


def _only_first_lines(is_filled: Flags, is_first: Flags) -> bool:
    has_more_lines = np.append(~is_first[1:], False)
    longer_groups = is_filled[is_first & has_more_lines]
    return not is_filled[~is_first].any() and longer_groups.sum() >= max(_FEWEST_GROUPS, len(longer_groups) / 2)
