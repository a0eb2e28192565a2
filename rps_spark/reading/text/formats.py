"""The text formats: a line is a row."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.syntax import SPMF_FORMATS
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.reading.chunks import ParsedRows, TextChunk, line_reader
from rps_spark.reading.tables.list_columns import read_lists
from rps_spark.reading.text.csv_quotes import as_standard_csv, bare_nulls
from rps_spark.reading.text.tokenizer import Tokens, cells_syntax, tokenize, words_syntax
from rps_spark.reading.text.utility_lines import read_utilities
from rps_spark.schema.columns import Columns
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.spelled_items import as_labels
from rps_spark.values.item_names import names_in
from rps_spark.values.items import Text
from rps_spark.values.times import to_times
from rps_spark.values.vocabulary import (
    Problems,
    as_text,
    blame,
    blame_words,
    recode,
    trimmed,
    unify,
    unquoted,
    where,
    with_null_words,
)

_COMMENT = "it looks like a comment, and baskets have none. If it starts with an item, put that in quotes"


def read_text(chunk: TextChunk, schema: InputSchema) -> ParsedRows:
    """Parse a chunk of one of the text formats into rows."""
    problems = Problems()
    unquoted_nulls = None
    if schema.format == "baskets":
        unquoted_nulls = ["\\N", *bare_nulls(chunk.data, schema.syntax.delimiter or ",")]
    tokens = _cleaned(_tokens_in(chunk.data, schema), problems, unquoted_nulls)
    if schema.syntax.null:
        tokens = tokens._replace(words=unify(tokens.codes, with_null_words(tokens.words, schema.syntax.null)))
    labels = _take_labels(tokens, schema) if schema.shape.labeled else None

    stamps = None if chunk.stamps is None else chunk.stamps.take(tokens.lines)
    if schema.format == "utilities":
        rows, written_times = read_utilities(tokens, schema.syntax.decimal, problems)
        if stamps is None or schema.timing.time_col == "time":
            stamps = written_times
    elif schema.format == "sequences":
        rows = _read_sequences(tokens, problems)
    elif schema.format == "baskets" and schema.syntax.item_separator:
        rows = _split_cells(tokens, schema, problems)
    else:
        _blame_sequences(tokens, problems)
        step_starts = np.ones(len(tokens.codes), np.bool_) if schema.format == "tokens" else None
        rows = tidy(tokens.offsets, tokens.codes, tokens.words, step_starts=step_starts)

    may_have_comments = schema.format in SPMF_FORMATS and len(tokens.lines) < tokens.span
    names = names_in(chunk.data) if may_have_comments else {}
    parsed = ParsedRows(
        chunk.origin, rows, tokens.lines, tokens.span, line_reader(chunk.data), problems, labels=labels, names=names
    )
    return _with_times(parsed, stamps, schema)


def _tokens_in(data: bytes, schema: InputSchema) -> Tokens:
    if schema.format == "baskets":
        delimiter = schema.syntax.delimiter or ","
        return tokenize(as_standard_csv(data, delimiter, schema.syntax), cells_syntax(delimiter))
    mark = ":" if schema.format == "utilities" else " "
    return tokenize(data, words_syntax(comments=schema.format in SPMF_FORMATS, mark=mark))


def _with_times(parsed: ParsedRows, stamps: pa.Array | None, schema: InputSchema) -> ParsedRows:
    if schema.timing.time_col is None:
        return parsed
    if stamps is None:
        raise InputError(
            f"{option('time_col')} needs a table or {option('format', 'utilities')}, and "
            f"{option('format', schema.format)} has no times. Use {option('batch_size')} to make time steps from the "
            "order of the rows."
        )
    times = to_times(stamps, schema.timing.time_col, schema.conventions())
    return replace(parsed, times=times.values, on_calendar=times.on_calendar, problems=times.problems | parsed.problems)


def _cleaned(tokens: Tokens, problems: Problems, unquoted_nulls: list[str] | None) -> Tokens:
    """Decode and trim the words, and unquote those that are cells. One that cannot be decoded makes its rows bad."""
    are_cells = unquoted_nulls is not None
    words, bad_words = as_text(tokens.words)
    if not are_cells and not bad_words and not pc.string_is_ascii(words).false_count:
        return tokens._replace(words=words)
    words = trimmed(words)
    if are_cells:
        comments = where(pc.starts_with(words, "# "))
        if len(comments):
            firsts = tokens.offsets[:-1]
            blame(problems, tokens.offsets, firsts[np.isin(tokens.codes[firsts], comments)], lambda _: _COMMENT)
        words, unclosed = unquoted(pc.if_else(pc.is_in(words, pa.array(unquoted_nulls)), None, words))
        bad_words |= unclosed
    blame_words(problems, tokens.offsets, tokens.codes, bad_words)
    return tokens._replace(words=unify(tokens.codes, words))


def _take_labels(tokens: Tokens, schema: InputSchema) -> pa.Array:
    """Return each row's first word, and leave -1 in its place."""
    firsts = tokens.offsets[:-1]
    codes = tokens.codes[firsts]
    tokens.codes[firsts] = -1
    return as_labels(Text(codes, tokens.words).cells(), "label", schema, {})


def _split_cells(tokens: Tokens, schema: InputSchema, problems: Problems) -> Rows:
    """Read baskets whose cells each hold several items. Each distinct cell is split once."""
    faults = Problems()
    cells = read_lists(pa.table({"items": tokens.words}), Columns(items="items"), schema, faults)
    blame_words(problems, tokens.offsets, tokens.codes, faults)
    is_cell = tokens.codes >= 0
    items = cells.take(tokens.codes[is_cell].astype(np.int64))
    cell_offsets = offsets_of(is_cell.astype(np.int64))[tokens.offsets]
    return tidy(items.offsets[cell_offsets], items.codes, items.vocabulary)


def _code_of(tokens: Tokens, word: str) -> int | None:
    code = pc.index(tokens.words, word).as_py()
    return None if code < 0 else int(code)


def _read_sequences(tokens: Tokens, problems: Problems) -> Rows:
    """Read SPMF's sequences, in which -1 ends a step, -2 ends the row, and a time such as <3> is passed over."""
    offsets, codes, words = tokens[:3]
    step_end = _code_of(tokens, "-1")
    row_end = _code_of(tokens, "-2")
    step_starts = np.zeros(len(codes), np.bool_) if step_end is None else codes == step_end
    if row_end is not None:
        early = codes == row_end
        early[offsets[1:] - 1] = False
        reason = "-2 ends a sequence, but more follows it. Put each sequence on a line of its own"
        blame(problems, offsets, np.flatnonzero(early), lambda _: reason)
    new_codes = np.arange(len(words), dtype=np.int32)
    new_codes[[code for code in (step_end, row_end) if code is not None]] = -1
    if pc.starts_with(words, "<").true_count:
        new_codes[where(pc.match_substring_regex(words, r"^<[+-]?[\d.]+>$"))] = -1
    recode(codes, new_codes)
    return tidy(offsets, codes, words, step_starts=step_starts)


def _blame_sequences(tokens: Tokens, problems: Problems) -> None:
    """Mark the rows that end as SPMF's sequences do."""
    row_end = _code_of(tokens, "-2")
    if row_end is None:
        return
    step_end = _code_of(tokens, "-1")
    if step_end is None:
        return
    lasts = tokens.offsets[1:][np.diff(tokens.offsets) > 1] - 1
    ended = lasts[(tokens.codes[lasts] == row_end) & (tokens.codes[lasts - 1] == step_end)]
    reason = f"it ends in -1 -2, as a sequence does. Read it with {option('format', 'sequences')}"
    blame(problems, tokens.offsets, ended, lambda _: reason)
