"""Columns of text that Spark SQL compares otherwise than letter by letter: CHAR(n), and those with a collation.

Spark marks them in the JSON of a schema, which it also writes into the footer of a Parquet file.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from rps_spark.conditions.tree import Literal
from rps_spark.errors import InputError
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless

_DECLARED_TYPE = "__CHAR_VARCHAR_TYPE_STRING"
_COLLATIONS = "__COLLATIONS"

Schema = Mapping[str, Any]


def padded_columns(arrow_schema: Schema, schema: InputSchema, source: str) -> set[str]:
    """Return the dotted names of the CHAR(n) columns, which are to be read without their trailing spaces.

    Refuse a use of one of them, or of a column with a collation, that would not give Spark's result.
    """
    compared = set(map(caseless, [*schema.side_columns, *schema.shape.group_by]))
    padded = set()
    for name, declared, collation in _text_columns(arrow_schema):
        if collation and caseless(name) in compared:
            raise InputError(
                f"{source}: column {name!r} has the collation {collation}, and rps_spark compares text letter by "
                f"letter. Read a view that has lower({name}) COLLATE UTF8_BINARY in its place."
            )
        if declared.startswith("char("):
            _refuse_padded_literals(name, schema)
            padded.add(name)
    return padded


def _text_columns(
    arrow_schema: Schema, above: str = "", declared_above: str = ""
) -> Iterator[tuple[str, str, str | None]]:
    """Yield each string field's dotted name, its type as it was declared, and any collation."""
    for field in arrow_schema["fields"]:
        name, kind, metadata = field["name"], field["type"], field.get("metadata", {})
        # The declared type of a struct names those of all the fields within it.
        within = re.search(rf"[<,]\s*`?{re.escape(name)}`?:\s*(.*)", declared_above)
        declared = metadata.get(_DECLARED_TYPE, within[1] if within else "")
        if isinstance(kind, str):
            yield above + name, declared or kind, metadata.get(_COLLATIONS, {}).get(name)
        elif kind["type"] == "struct":
            yield from _text_columns(kind, f"{above}{name}.", declared)


def _refuse_padded_literals(column: str, schema: InputSchema) -> None:
    tests = (each for each in schema.expressions if caseless(column) in map(caseless, each.columns))
    for test in tests:
        for node in test.root.walk():
            if isinstance(node, Literal) and isinstance(node.value, str) and node.value.endswith(" "):
                raise test.error(node.place, f"column {column!r} is read without its padding. Leave the spaces out.")
