"""The columns that describe a long table's groups, and make items such as `platform=ios`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.schema.columns import Columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plain_rows import items_and_values
from rps_spark.values.items import column_of
from rps_spark.values.vocabulary import Problems, composed, unify


def attribute_fields(schema: InputSchema) -> list[str]:
    """Return the field of a checked line that holds the item of each attribute."""
    return [f"attribute_{number}" for number in range(len(schema.attributes))]


def attribute_items(table: pa.Table, columns: Columns, schema: InputSchema, problems: Problems) -> dict[str, pa.Array]:
    """Return each line's item for each attribute, which is null where its cell is empty."""
    fields = {}
    for field, name, column in zip(attribute_fields(schema), columns.attributes, schema.attributes, strict=True):
        texts, _ = items_and_values(column_of(table, name), column, schema, problems)
        fields[field] = pc.coalesce(*(text.cells() for text in texts))
    return fields


def with_attributes(rows: Rows, lines: pa.Table, groups: Ints, schema: InputSchema) -> Rows:
    """Put before each row the attributes that any of its `lines` has. In a sequence they are a step of their own."""
    fields = attribute_fields(schema)
    if not fields:
        return rows
    encoded = pa.concat_arrays([column_of(lines, field) for field in fields]).dictionary_encode()
    codes = encoded.indices.fill_null(-1).to_numpy()
    size = max(len(encoded.dictionary), 1)
    owners, added = np.divmod(
        np.unique((np.tile(groups.astype(np.int64), len(fields)) * size + codes)[codes >= 0]), size
    )
    places = rows.offsets[owners]
    is_first = np.diff(owners, prepend=-1) > 0
    joined = replace(
        rows,
        offsets=offsets_of(rows.norms + np.bincount(owners, minlength=len(rows))),
        codes=np.insert(rows.codes, places, added + len(rows.vocabulary)),
        utilities=None if rows.utilities is None else np.insert(rows.utilities, places, 0),
        step_starts=None if rows.step_starts is None else np.insert(rows.step_starts, places, is_first),
    )
    words = pa.concat_arrays([rows.vocabulary.cast(pa.string()), composed(encoded.dictionary)])
    return tidy(joined.offsets, joined.codes, unify(joined.codes, words), joined.utilities, joined.step_starts)
