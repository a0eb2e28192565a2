"""Write patterns as JSON Lines, CSV, Parquet or SPMF text."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.writing.pattern_table import PatternTable
from rps_spark.writing.spelling import as_bytes, concat, json_lists, json_values, spmf_rows

_SLICE_ITEMS = 1 << 20
_SPMF_TAGS = {"count": "COUNT", "support": "SUP", "utility": "UTIL", "confidence": "CONF", "lift": "LIFT"}
_SPMF_TAGS |= {"other_support": "OTHERSUP", "difference": "DIFF", "p_value": "P"}


def _slices(table: PatternTable) -> Iterator[PatternTable]:
    offsets = table.patterns.offsets
    if offsets[-1] <= _SLICE_ITEMS:
        yield from [table] if len(table) else []
        return
    cuts = np.searchsorted(offsets, np.arange(_SLICE_ITEMS, offsets[-1], _SLICE_ITEMS))
    yield from (table.take(rows) for rows in np.split(np.arange(len(table)), cuts) if len(rows))


def _figures(table: PatternTable, spell: Callable[[str, pa.Array], pa.Array]) -> Iterator[pa.Array]:
    """Each column as text. Figures repeat a great deal, so each distinct value is spelled once."""
    for name in table.figures.column_names:
        column = table.figures.column(name).combine_chunks()
        if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
            yield spell(name, json_values(column))
        else:
            encoded = column.dictionary_encode(null_encoding="encode")
            yield spell(name, json_values(encoded.dictionary)).take(encoded.indices)


def _jsonl(table: PatternTable) -> Iterator[bytes]:
    for part in _slices(table):
        figures = _figures(part, lambda name, values: concat(f", {json.dumps(name)}: ", values))
        yield as_bytes(concat(f'{{"{part.column}": ', json_lists(part.patterns), *figures, "}\n"))


def _csv(table: PatternTable) -> Iterator[bytes]:
    def quoted(text: pa.Array) -> pa.Array:
        return concat('"', pc.replace_substring(text, '"', '""'), '"')

    def cell(_: str, values: pa.Array) -> pa.Array:
        # Text stays in JSON's quotes and brackets, so no cell starts as a formula does.
        is_text = pc.match_substring_regex(values, r'^["\[{]')
        return concat(",", pc.if_else(pc.equal(values, "null"), "", pc.if_else(is_text, quoted(values), values)))

    names = [name if name.isidentifier() else json.dumps(name) for name in (table.column, *table.figures.column_names)]
    yield (
        ",".join(name if name.isidentifier() else '"' + name.replace('"', '""') + '"' for name in names) + "\n"
    ).encode()
    for part in _slices(table):
        yield as_bytes(concat(quoted(json_lists(part.patterns)), *_figures(part, cell), "\n"))


def _parquet(table: PatternTable) -> Iterator[bytes]:
    import pyarrow.parquet

    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table.to_arrow(), sink)
    yield sink.getvalue().to_pybytes()


def _spmf(table: PatternTable) -> Iterator[bytes]:
    words, names = table.patterns.vocabulary.cast(pa.string()), table.figures.column_names
    if table.holds_rules:
        consequents = pc.list_flatten(table.figures["consequent"]).combine_chunks().cast(pa.string())
        words = pa.concat_arrays([words, consequents]).unique()
        places = pc.index_in(consequents, value_set=words)
    if pc.match_substring_regex(words, r"[\r\n]").true_count:
        raise InputError("an item holds a line break, which SPMF text cannot. Write .jsonl, .csv or .parquet instead.")
    if pc.match_substring_regex(words, r"[\s\v]|^[@#%<]|^-[12]$").true_count:
        # Such items would not read back as one word, so all are numbered, as SPMF itself does.
        numbers = pa.array(np.arange(1, len(words) + 1)).cast(pa.string())
        yield b"@CONVERTED_FROM_TEXT\n" + as_bytes(concat("@ITEM=", numbers, "=", words, "\n"))
        words = numbers
    tagged = [name for name in _SPMF_TAGS if name in names] or [name for name in names if name == "estimate"]
    done = 0
    for part in _slices(PatternTable(table.patterns, table.figures.select(tagged))):
        figures = _figures(part, lambda name, values: concat(f" #{_SPMF_TAGS.get(name, name.upper())}: ", values))
        then = [" ==> ", words.take(places[done : done + len(part)])] if table.holds_rules else []
        yield as_bytes(concat(spmf_rows(part.patterns, words), *then, *figures, "\n"))
        done += len(part)


WRITERS: dict[str, Callable[[PatternTable], Iterator[bytes]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "parquet": _parquet,
    "txt": _spmf,
}
