"""Labels, and the items that a question names, spelled as an input's rows have them."""

import unicodedata
from collections.abc import Sequence

import pyarrow as pa

from rps_spark.patterns.items import with_vocabulary
from rps_spark.patterns.rows import Rows
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.named_items import as_plain_items, by_column
from rps_spark.schema.names import listed
from rps_spark.values.items import Text, text_of, with_composed_items
from rps_spark.values.spelling import spelled
from rps_spark.values.vocabulary import Problems


def as_own_items(items: Sequence[str], schema: InputSchema) -> list[str]:
    """Spell items as rows that are read so have them: `member=True` as `member=true`."""
    items = [unicodedata.normalize("NFC", item) for item in items]
    if items and schema.plan:
        return as_plain_items(items, schema)
    if items and schema.found.has_value_items:
        return list(spelled(pa.array(items, pa.string()), schema.conventions(schema.shape.item_col)).to_pylist())
    return list(items)


def with_own_items(rows: Rows, schema: InputSchema) -> Rows:
    """Spell the items of patterns, or of rows from elsewhere, as `as_own_items` does."""
    if rows.item_type != pa.string() or not (schema.plan or schema.found.has_value_items):
        return with_composed_items(rows)
    return with_vocabulary(rows, pa.array(as_own_items(rows.vocabulary.to_pylist(), schema), pa.string()))


def unknown_item_doubts(items: Sequence[str], schema: InputSchema) -> list[str]:
    """Warn of an item that no row of a plain table can have, since it is about none of its columns."""
    columns = list(dict.fromkeys(column.name for column in schema.plan))
    known = {item.text for some in by_column(items, columns).values() for item in some}
    unknown = [item for item in items if item not in known] if columns else []
    return [
        f"no row has {item!r}, which names no value or range of a column. The columns are {listed(columns)}."
        for item in unknown[:1]
    ]


def items_in(patterns: Rows) -> list[str]:
    """Return the items of patterns that may be those of a plain table."""
    return list(patterns.vocabulary.to_pylist()) if patterns.item_type == pa.string() else []


def as_labels(column: pa.Array, name: str, schema: InputSchema, problems: Problems) -> pa.Array:
    """Return any column of single values as labels."""
    codes, words = text_of(column, name, schema.conventions(name), problems)
    if schema.found.label_spellings:
        known = dict(schema.found.label_spellings)
        words = pa.array([known.get(word, word) for word in words.to_pylist()], pa.string())
    return Text(codes, words).cells()
