"""Tell a file's format from its first lines, where they leave no doubt."""

import re
from collections.abc import Sequence

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.reading.files import doubts
from rps_spark.reading.files.basket_heads import infer_delimiter, what_passes_for_items
from rps_spark.reading.files.cutting import read_head
from rps_spark.reading.files.first_lines import (
    NUMBER,
    SHORT_HEAD_BYTES,
    data_lines,
    format_by_content,
    share_of,
    suffix_of,
)
from rps_spark.reading.files.foreign_files import check_is_data
from rps_spark.reading.files.json_documents import is_document
from rps_spark.reading.files.signatures import binary_format_of
from rps_spark.reading.text.csv_headers import HeadRow, below_title, head_rows, likely_delimiter, looks_like_data
from rps_spark.schema.columns import shape_advice
from rps_spark.schema.input_schema import InputSchema
from rps_spark.storage.file_system import Entry

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".orc": "orc", ".avro": "avro"}
_DEFAULT_COLUMNS = {"items", "sequence", "utilities"}
_TAG_LINE = re.compile(rb"(?m)^(?!@ITEM|@CONVERTED)[#@][\w\x80-\xff][^\r\n]{0,30}")
_CONTROL = re.compile(rb"[\0\x02-\x08\x0e-\x1f]")
_ITEM_WITH_UTILITY_OR_TIME = re.compile(r"\S+(\[[-\d.]+\]|:[-\d.]+)|<[\d.]+>")


def with_format(files: Sequence[Entry], schema: InputSchema) -> InputSchema:
    """Infer the format from the files, or from the options if the files show none."""
    if inferred := infer_format(files, schema):
        return inferred
    implied = "csv" if schema.names_columns else "itemsets"
    return schema.changed(format=schema.format or implied)


def infer_format(files: Sequence[Entry], schema: InputSchema, forgiving: bool = False) -> InputSchema | None:
    """Guess from the first file that has anything in it. With `forgiving`, one that cannot be read is passed over."""
    for file in files:
        check_is_data(file.name)
    doubts.doubt_mixed_files(file.name for file in files)
    for file in files:
        with file.open() as raw:
            try:
                head = read_head(raw, file.name, schema).text
            except InputError:
                if forgiving:
                    continue
                raise
        if head.strip():
            return guess_format(head, file.name, schema)
    # With no other file to show the format, a damaged one is reported here.
    return infer_format(files, schema) if forgiving and not schema.format else None


def guess_format(head: bytes, source: str, schema: InputSchema) -> InputSchema:
    """Return the schema with its format, and the delimiter of baskets, inferred. Warn of what may be misread."""
    lines = data_lines(head)
    if schema.format is None:
        schema = schema.changed(format=_guess(head, lines, source, schema))
        log.info("reading %s as %s", source, option("format", schema.format))
    else:
        doubts.doubt_given_format(lines, source, schema)
    doubts.doubt_labels(lines, source, schema)
    if schema.format == "baskets":
        return infer_delimiter(head.decode(errors="replace"), source, schema)
    return schema


def _guess(head: bytes, lines: list[str], source: str, schema: InputSchema) -> str:
    suffix = suffix_of(source)
    if binary := binary_format_of(head) or _SUFFIXES.get(suffix):
        return binary
    if _is_binary(head[:4096]):
        raise InputError(
            f"{source} is no text, nor a format that can be told. Export it as CSV, or give {option('format')}."
        )
    content = None if _has_own_delimiter(lines, suffix) else format_by_content(lines)
    if content == "jsonl" or is_document(head) or suffix in (".jsonl", ".ndjson", ".json"):
        return "jsonl"
    if schema.names_columns:
        return "csv"
    if content == "sequences" and _have_utilities(lines):
        raise InputError(
            f"{source} holds sequences with utilities, such as {lines[0][:40]!r}, which are not offered. Take the "
            f"utilities out. If they are part of the items' names, give {option('format', 'sequences')}."
        )
    if content in ("sequences", "utilities"):
        return content
    if content or suffix in (".csv", ".tsv") or _has_own_delimiter(lines, suffix) or _has_header_between_tabs(lines):
        return _guess_delimited(head.decode(errors="replace"), source, schema)
    _check_no_tags(head, lines, source)
    repeating = share_of(lines, lambda line: _repeats_an_item(line, schema.shape.labeled))
    if repeating >= 0.2 and repeating * len(lines) >= 5:
        raise InputError(
            f"{source}: many lines repeat an item, so their order may matter. Give {option('format', 'tokens')} to "
            f"read them as sequences, or {option('format', 'itemsets')} to read them as sets."
        )
    return "itemsets"


def _has_own_delimiter(lines: list[str], suffix: str) -> bool:
    """Tell whether a header or a suffix says that the lines are cells, whatever those look like."""
    if not lines or lines[0].startswith(("{", "[")):
        return False
    names = [name.strip(' "').casefold() for name in re.split("[,;\t|]", lines[0])]
    is_named = suffix in (".csv", ".tsv") and share_of(lines, re.compile("[,;\t|]").search) > 0.5
    return is_named or not _DEFAULT_COLUMNS.isdisjoint(names)


def _check_no_tags(head: bytes, lines: list[str], source: str) -> None:
    """Refuse lines of words of which some start with a hashtag or a handle, as SPMF's comments would."""
    tag = _TAG_LINE.search(head[:SHORT_HEAD_BYTES])
    if tag and not (lines and all(NUMBER.fullmatch(word) for line in lines for word in line.split())):
        raise InputError(
            f"{source}: {tag[0].decode(errors='replace')!r} may be a comment or a row. If it is a row, give "
            f"{option('format', 'baskets')} {option('delimiter', ' ')}. If not, give {option('format', 'itemsets')}."
        )


def _is_binary(start: bytes) -> bool:
    return len(_CONTROL.findall(start)) > max(len(start) / 20, 2)


def _repeats_an_item(line: str, is_labeled: bool) -> bool:
    items = line.split()[1:] if is_labeled else line.split()
    return len(set(items)) < len(items)


def _guess_delimited(head: str, source: str, schema: InputSchema) -> str:
    """Tell baskets from a table with a header. Refuse a table whose columns must be named."""
    rows = head_rows(head, likely_delimiter(head, schema.syntax), schema.syntax)
    table = below_title(rows)
    if not rows:
        return "baskets"
    names = table[0].cells
    if _DEFAULT_COLUMNS & {name.casefold() for name in names}:
        return "csv"
    if len(names) == 1 and (schema.syntax.item_separator or what_passes_for_items(head, source, schema)):
        return "baskets"
    if len(names) == 1 and all(len(row.cells) == 1 for row in rows) and any(" " in row.cells[0] for row in rows):
        raise InputError(
            f"{source} has one cell on each line. Give {option('format', 'itemsets')} if spaces separate its items, "
            f"or {option('format', 'baskets')} if each line is one item."
        )
    is_from_pandas = names == ["", *map(str, range(len(names) - 1))]
    even_rows = sum(len(row.cells) == len(names) for row in table)
    is_even = even_rows > 0.9 * len(table) and len(table) > len(rows) / 2
    if is_from_pandas or not is_even or len(names) == 1:
        return "baskets"
    if _are_padded(rows) and not _have_own_values(table):
        return "baskets"
    if looks_like_data(table):
        raise InputError(
            f"{source} looks like a table with no header. For a plain table of categories and numbers, give "
            f"{option('no_header', True)} {option('columns', 'all')}. If each line is a basket, give "
            f"{option('format', 'baskets')}."
        )
    raise InputError(
        f"{source} looks like a table with a header, but no column is called 'items' or 'sequence'. "
        f"{shape_advice(names)} If each line is a basket and there is no header, give {option('format', 'baskets')}."
    )


def _are_padded(rows: list[HeadRow]) -> bool:
    """Whether the rows fill various numbers of cells, all from the left, as baskets in a spreadsheet do."""
    filled = [sum(map(bool, row.cells)) for row in rows]
    are_packed_left = not any(any(row.cells[count:]) for row, count in zip(rows, filled, strict=True))
    return are_packed_left and len(set(filled)) > 2


def _have_own_values(rows: list[HeadRow]) -> bool:
    """Whether the columns repeat their values and share none, as in a table whose last cells are often empty."""
    first = {row.cells[0] for row in rows} - {""}
    second = {row.cells[1] for row in rows if len(row.cells) > 1} - {""}
    return len(rows) >= 20 and min(len(first), len(second)) < len(rows) / 2 and first.isdisjoint(second)


def _has_header_between_tabs(lines: list[str]) -> bool:
    """Whether tabs cut the lines evenly, and the first has words that no other has."""
    if len(lines) < 5:
        return False
    names, *rows = (line.split("\t") for line in lines)
    if len(names) < 2 or any(len(row) != len(names) for row in rows):
        return False
    is_telling = len(lines) >= 20 or any(map(NUMBER.fullmatch, rows[0]))
    cells = {cell for row in rows for cell in row}
    return is_telling and not any(map(NUMBER.fullmatch, names)) and cells.isdisjoint(names)


def _have_utilities(sequences: list[str]) -> bool:
    """Whether every item has a utility, as in `1[2] -1` or `1:2 -1`."""
    # A line's first word may be a label.
    words = [word for line in sequences for word in line.split()[1:] or line.split() if word not in ("-1", "-2")]
    words = words or [line.split()[0] for line in sequences]
    are_all_times = all(word.startswith("<") for word in words)
    return all(map(_ITEM_WITH_UTILITY_OR_TIME.fullmatch, words)) and not are_all_times
