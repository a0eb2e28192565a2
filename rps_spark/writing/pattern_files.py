"""Write patterns as JSON Lines, CSV, Parquet or SPMF text."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.writing.pattern_table import PatternTable, TableKind
from rps_spark.writing.row_files import csv_column, csv_title
from rps_spark.writing.spelling import as_bytes, concat, json_lists, json_values, spmf_rows

NO_PLACE_FOR_KEYS = "SPMF text has no place for keys. Write .jsonl, .csv or .parquet instead."
_SLICE_ITEMS = 1 << 20
_SPMF_TAGS = {
    "count": "COUNT",
    "support": "SUP",
    "utility": "UTIL",
    "confidence": "CONF",
    "lift": "LIFT",
    "other_support": "OTHERSUP",
    "difference": "DIFF",
    "contribution": "CONTRIB",
    "p_value": "P",
}
# An item that SPMF text would not read back as one word: it has a space, or looks like a comment or a separator.
_NO_SPMF_WORD = r"[\s\v]|^[@#%<]|^-[12]$"


def _slices(table: PatternTable) -> Iterator[PatternTable]:
    """Cut a table into parts that are not empty, and whose text fits in memory."""
    if not len(table):
        return
    patterns = table.patterns
    if patterns.size <= _SLICE_ITEMS:
        yield table
        return
    cuts = np.searchsorted(patterns.offsets, np.arange(_SLICE_ITEMS, patterns.size, _SLICE_ITEMS))
    for rows in np.split(np.arange(len(table)), cuts):
        if len(rows):
            yield table.take(rows)


def _figures(table: PatternTable, spell: Callable[[str, pa.Array], pa.Array]) -> Iterator[pa.Array]:
    """Yield each column as text. `spell` gets its name and its values as JSON.

    Figures repeat a great deal, so each distinct value is spelled once.
    """
    for name in table.figures.column_names:
        column = table.figures.column(name).combine_chunks()
        if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
            yield spell(name, json_values(column))
        else:
            encoded = column.dictionary_encode(null_encoding="encode")
            yield spell(name, json_values(encoded.dictionary)).take(encoded.indices)


def _jsonl(table: PatternTable) -> Iterator[bytes]:
    def field(name: str, values: pa.Array) -> pa.Array:
        return concat(f", {json.dumps(name)}: ", values)

    for part in _slices(table):
        keys = [
            concat(f"{json.dumps(name)}: ", json_values(values), ", ")
            for name, values in part.key_columns(times_as_text=True).items()
        ]
        patterns = json_lists(part.patterns)
        yield as_bytes(concat("{", *keys, f'"{part.column}": ', patterns, *_figures(part, field), "}\n"))


def _csv(table: PatternTable) -> Iterator[bytes]:
    def quoted(text: pa.Array) -> pa.Array:
        return concat('"', pc.replace_substring(text, '"', '""'), '"')

    def cell(name: str, values: pa.Array) -> pa.Array:
        if table.kind is TableKind.CHANGES and name == "change":
            # It is one of our own words, whose quotes CSV takes off.
            return concat(",", values)
        # Text stays in JSON's quotes and brackets, so no cell starts as a formula does.
        is_text = pc.match_substring_regex(values, r'^["\[{]')
        cells = pc.if_else(is_text, quoted(values), values)
        return concat(",", pc.if_else(pc.equal(values, "null"), "", cells))

    titles = [*map(csv_title, table.key_columns()), *map(_figure_title, (table.column, *table.figures.column_names))]
    yield (",".join(titles) + "\n").encode()
    for part in _slices(table):
        keys = [
            concat(csv_column(values).fill_null(""), ",") for values in part.key_columns(times_as_text=True).values()
        ]
        yield as_bytes(concat(*keys, quoted(json_lists(part.patterns)), *_figures(part, cell), "\n"))


def _figure_title(name: str) -> str:
    """Spell a column's name. Any but a plain one is quoted as text in a cell is."""
    if name.isidentifier():
        return name
    return '"' + json.dumps(name).replace('"', '""') + '"'


def _parquet(table: PatternTable) -> Iterator[bytes]:
    import pyarrow.parquet

    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table.to_arrow(), sink)
    yield sink.getvalue().to_pybytes()


def _spmf(table: PatternTable) -> Iterator[bytes]:
    if table.keys is not None:
        raise InputError(NO_PLACE_FOR_KEYS)
    if table.times is not None:
        raise InputError(NO_PLACE_FOR_KEYS.replace("keys", "times"))
    words = table.patterns.vocabulary.cast(pa.string())
    if table.kind is TableKind.RULES:
        consequents = pc.list_flatten(table.figures["consequent"]).combine_chunks().cast(pa.string())
        # The patterns' own items stay in front, so their codes still hold.
        words = pa.concat_arrays([words, consequents]).unique()
        consequent_codes = pc.index_in(consequents, value_set=words)
    if pc.match_substring_regex(words, r"[\r\n]").true_count:
        raise InputError("an item holds a line break, which SPMF text cannot. Write .jsonl, .csv or .parquet instead.")
    if pc.match_substring_regex(words, _NO_SPMF_WORD).true_count:
        # Then all items are numbered, as SPMF itself does.
        numbers = pa.array(np.arange(1, len(words) + 1)).cast(pa.string())
        yield b"@CONVERTED_FROM_TEXT\n" + as_bytes(concat("@ITEM=", numbers, "=", words, "\n"))
        words = numbers

    def tag(name: str, values: pa.Array) -> pa.Array:
        return concat(f" #{_SPMF_TAGS.get(name, name.upper())}: ", values)

    done = 0
    for part in _slices(PatternTable(table.patterns, _spmf_figures(table.figures))):
        pieces = [spmf_rows(part.patterns, words)]
        if table.kind is TableKind.RULES:
            pieces += [" ==> ", words.take(consequent_codes[done : done + len(part)])]
        yield as_bytes(concat(*pieces, *_figures(part, tag), "\n"))
        done += len(part)


def _spmf_figures(figures: pa.Table) -> pa.Table:
    """Return the figures that have a tag, or failing those the estimate."""
    names = [name for name in _SPMF_TAGS if name in figures.column_names]
    if "lift" in names and "p_value" in names:
        # A rule has SPMF's own tags only.
        names.remove("p_value")
    if not names and "estimate" in figures.column_names:
        names = ["estimate"]
    return figures.select(names)


WRITERS: dict[str, Callable[[PatternTable], Iterator[bytes]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "parquet": _parquet,
    "txt": _spmf,
}
