"""Write a result for each row of an input as JSON Lines, CSV or Parquet, a part at a time."""

import io
import json
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.writing.spelling import as_bytes, concat, json_values

FORMATS = ("jsonl", "csv", "parquet")


def file_bytes(parts: Iterable[pa.Table], format: str, schema: pa.Schema) -> Iterator[bytes]:
    """Yield a file in one of the FORMATS."""
    if format == "parquet":
        yield from _parquet(parts, schema)
        return
    if format == "csv":
        yield (",".join(map(csv_title, schema.names)) + "\n").encode()
    for part in parts:
        yield from map(_csv if format == "csv" else _jsonl, part.to_batches())


def _jsonl(rows: pa.RecordBatch) -> bytes:
    fields = [concat(f"{json.dumps(name)}: ", _json(rows[name])) for name in rows.schema.names]
    return as_bytes(concat("{", pc.binary_join_element_wise(*fields, ", "), "}\n"))


def _json(values: pa.Array) -> pa.Array:
    if not pa.types.is_list(values.type):
        return json_values(values)
    entries = pa.ListArray.from_arrays(values.offsets, _json(values.values))
    return concat("[", pc.binary_join(entries, ", "), "]")


def _csv(rows: pa.RecordBatch) -> bytes:
    cells = [csv_column(values).fill_null("") for values in rows.columns]
    return as_bytes(concat(pc.binary_join_element_wise(*cells, ","), "\n"))


def csv_title(name: str) -> str:
    """Spell a column's name, which may be a user's."""
    return name if name.isidentifier() else str(csv_cells(pa.array([name]))[0].as_py())


def csv_column(values: pa.Array) -> pa.Array:
    if pa.types.is_string(values.type):
        return csv_cells(values)
    if pa.types.is_list(values.type):
        return csv_cells(_json(values))
    return pc.if_else(values.is_valid(), json_values(values), None)


def csv_cells(text: pa.Array) -> pa.Array:
    """Quote text for CSV. An apostrophe in front keeps a spreadsheet from taking it for a formula."""
    starts_as_formula = pc.match_substring_regex(text, r"^[-+=@\t\r]")
    is_negative_number = pc.match_substring_regex(text, r"^-[\d.]+$")
    opening = pc.if_else(pc.and_not(starts_as_formula, is_negative_number), "\"'", '"')
    return concat(opening, pc.replace_substring(text, '"', '""'), '"')


class _Tap(io.RawIOBase):
    """A file that hands over what has been written to it, so that it need not be held whole."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.parts.append(bytes(data))
        return len(data)

    def drained(self) -> bytes:
        data = b"".join(self.parts)
        self.parts = []
        return data


def _parquet(parts: Iterable[pa.Table], schema: pa.Schema) -> Iterator[bytes]:
    import pyarrow.parquet

    tap = _Tap()
    with pyarrow.parquet.ParquetWriter(tap, schema) as writer:
        for part in parts:
            writer.write_table(part)
            yield tap.drained()
    yield tap.drained()
