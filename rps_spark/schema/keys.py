"""The keys of --by: how rows get them, and how they are given back.

Inside, a key is one string: the text of each of its cells, with KEY_JOINT between them, and no text for a null.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.schema.columns import find_columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.conventions import Conventions
from rps_spark.values.items import Text, encode_items, text_of
from rps_spark.values.spelling import whole_numbers_respelled
from rps_spark.values.vocabulary import Problems, is_text, unify

if TYPE_CHECKING:
    import pandas as pd

# No item or key holds a NUL, so joined keys cannot collide.
KEY_JOINT = "\0"
KEY_TYPES = {
    "string": pa.string(),
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
"""The types in which keys are given back, by their names in Spark SQL."""

_BOOLEANS = pa.array(["True", "TRUE", "False", "FALSE"])


def row_keys(columns: Mapping[str, pa.Array], schema: InputSchema, problems: Problems) -> Text:
    """Return each row's key, given the side columns of some rows. No code is -1."""
    first, *others = (_cells(columns[name], name, schema, problems) for name in schema.by)
    codes, keys = first
    for cells in others:
        pairs = pa.array(codes.astype(np.int64) * len(cells.words) + cells.codes).dictionary_encode()
        earlier, own = np.divmod(pairs.dictionary.to_numpy(), len(cells.words))
        keys = pc.binary_join_element_wise(keys.take(earlier), cells.words.take(own), KEY_JOINT)
        codes = pairs.indices.to_numpy()
    return Text(codes, keys)


def _cells(column: pa.Array, name: str, schema: InputSchema, problems: Problems) -> Text:
    """Read one column of the key. Text stays as it is written, so that results can be joined to the input."""
    if pa.types.is_nested(column.type):
        raise InputError(
            f"column {name!r} holds lists or objects, and {option('by')} takes single values. Name a field, as in "
            "user.country."
        )
    if is_text(column.type):
        codes, words = encode_items(column, np.arange(len(column) + 1), name, problems)
        conventions = schema.conventions(name)
        # In a CSV file, pandas writes True, and whole numbers as floats if one is missing.
        if column.type == pa.binary() and conventions.reads_numbers:
            words = pc.if_else(pc.is_in(words, _BOOLEANS), pc.ascii_lower(words), words)
            words = unify(codes, whole_numbers_respelled(words, conventions))
    else:
        codes, words = text_of(column, name, Conventions(), problems)
    with_null = pa.concat_arrays([words.cast(pa.string()), pa.array([""])])
    return Text(np.where(codes < 0, np.int32(len(words)), codes), with_null)


def key_types_in(arrow_schema: pa.Schema, schema: InputSchema) -> tuple[str, ...]:
    """Return the name of the type in which each column of the key is to be given back."""
    side = dict(find_columns(arrow_schema.names, schema, "").side)
    return tuple(key_type_name(arrow_schema.field(side[name]).type) for name in schema.by)


def key_type_name(kind: pa.DataType) -> str:
    """Return the name in `KEY_TYPES` of the type in which a column of keys is given back."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return "int" if kind == pa.int32() else "bigint"
    if pa.types.is_floating(kind):
        return "double"
    if pa.types.is_date(kind):
        return "date"
    if pa.types.is_timestamp(kind):
        return "timestamp" if kind.tz else "timestamp_ntz"
    return "boolean" if pa.types.is_boolean(kind) else "string"


def key_texts(keys: Sequence[str], by: Sequence[str]) -> pa.Table:
    """Return a column of text for each column of the key."""
    cells = pc.split_pattern(pa.array(keys, pa.string()), KEY_JOINT)
    columns = (pc.list_element(cells, place) for place in range(len(by)))
    return pa.table([pc.if_else(pc.equal(text, ""), None, text) for text in columns], list(by))


def key_table(keys: Sequence[str], schema: InputSchema) -> pa.Table:
    """Return the columns of some keys in their own types, or as text where a later file has had other values."""
    texts = key_texts(keys, schema.by)
    columns = texts.columns
    for place, name in enumerate(schema.found.key_types):
        kind = KEY_TYPES[name]
        with suppress(pa.ArrowInvalid):
            # A time was spelled in UTC, with no zone.
            without_zone = pa.timestamp("us") if pa.types.is_timestamp(kind) else kind
            columns[place] = columns[place].cast(without_zone).cast(kind)
    return pa.table(columns, texts.column_names)


def as_series(keys: pa.Array | pa.ChunkedArray) -> "pd.Series":
    """Return a column of keys for pandas, which would make floats of whole numbers beside a null, and round them."""
    import pandas as pd

    nullable = {pa.int32(): pd.Int32Dtype(), pa.int64(): pd.Int64Dtype()} if keys.null_count else {}
    return keys.to_pandas(types_mapper=nullable.get)


def in_order(keys: Sequence[str], schema: InputSchema) -> list[str]:
    """Sort keys by their values, with nulls last. Text that is all numbers goes by those."""
    columns = key_table(keys, schema).columns
    for place, values in enumerate(columns):
        if values.type == pa.string():
            with suppress(pa.ArrowInvalid):
                columns[place] = values.cast(pa.float64())
    table = pa.table([*columns, pa.array(keys, pa.string())], list(map(str, range(len(columns) + 1))))
    return list(table.sort_by([(name, "ascending") for name in table.column_names]).columns[-1].to_pylist())


def key_in_words(key: str, by: Sequence[str]) -> str:
    """Spell a key for a message.

    >>> key_in_words("Paris" + KEY_JOINT, ["store", "day"])
    'store=Paris, day is null'
    """
    cells = zip(by, key.split(KEY_JOINT), strict=True)
    return ", ".join(f"{name}={text}" if text else f"{name} is null" for name, text in cells)
