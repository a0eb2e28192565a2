"""Tell a file's format from its first lines where they leave no doubt, and doubt a format that they contradict."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.syntax import SPMF_FORMATS
from rps_spark.reading.files.basket_heads import NUMBER, settle_baskets, what_passes_for_items
from rps_spark.reading.files.cutting import read_head
from rps_spark.reading.files.json_documents import is_document
from rps_spark.reading.files.storage import Entry
from rps_spark.reading.files.unpacking import COMPRESSED_SUFFIXES
from rps_spark.reading.options import Reading
from rps_spark.reading.tables.columns import shape_advice
from rps_spark.reading.text.csv_tables import HeadRow, below_title, head_rows, likely_delimiter, looks_like_data

_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".orc": "orc", ".avro": "avro"}
_MAGIC = {b"PAR1": "parquet", b"Obj\x01": "avro"}
_UTILITY_LINE = re.compile(r"[^:]+:\s*[-+\d.,eE]+\s*:[-+\d.,eE\s]+(:.*)?|(\S+\s+)?([^\s:]+:[-+\d.,eE]+(\s+|$))+")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_TAG_LINE = re.compile(rb"(?m)^[#@][a-z][^\r\n]{0,30}")
_BARE_NULL = re.compile(rb'"[,;\t](NA)(?:[,;\t]|\r?\n|$)')
_LINES = 200


def settle_format(files: Sequence[Entry], reading: Reading, forgiving: bool = False) -> Reading | None:
    """Guess from the first file that has anything in it. With `forgiving`, one that cannot be read is passed over."""
    _doubt_mixed_files(file.name for file in files)
    for file in files:
        with file.open() as raw, suppress(*[InputError] * forgiving):
            head = read_head(raw, file.name, reading).text
            if head.strip():
                break
    else:
        # With no other file to show the format, a damaged one is reported here.
        return settle_format(files, reading) if forgiving and not reading.format else None
    return guess_format(head, file.name, reading)


def guess_format(head: bytes, source: str, reading: Reading) -> Reading:
    """`reading` with its format, and the delimiter of baskets, settled."""
    lines = _data_lines(head)
    if reading.format is None:
        reading = reading.changed(format=_guess(head, lines, source, reading))
        log.info("reading %s as %s", source, option("format", reading.format))
    elif reading.format in ("itemsets", "tokens", "sequences", "baskets"):
        _doubt(lines, source, reading)
    if reading.format in SPMF_FORMATS and (tag := _TAG_LINE.search(head[: 1 << 14])):
        log.warning(
            "in %s, lines such as %r are comments to %s. For data, use %s %s.",
            source,
            tag[0].decode(errors="replace"),
            option("format", reading.format),
            option("format", "baskets"),
            option("delimiter", " "),
        )
    if reading.format in ("baskets", "csv") and head.startswith(b'"') and (null := _BARE_NULL.search(head)):
        log.warning(
            "%s has %s with no quotes among quoted text, as R writes a missing value. As an item it stays as typed. "
            "To have it dropped, export missing values as empty cells.",
            source,
            null[1].decode(),
        )
    if reading.format == "baskets":
        return settle_baskets(head.decode(errors="replace"), source, reading)
    if reading.format in ("itemsets", "tokens", "sequences") and not reading.shape.labeled and _look_labeled(lines):
        log.warning(
            "each line of %s seems to start with a class label, now read as an item. If so, add "
            f"{option('labeled', True)}.",
            source,
        )
    return reading


def _doubt_mixed_files(names: Iterable[str]) -> None:
    """All files are read in one format, so a README among them would pass for rows."""
    examples = {suffix: name for name in names if (suffix := _suffix(name))[1:].isalpha()}
    if len(examples) > 1:
        log.warning(
            "files as unlike as %s and %s are read in one format. To leave some out, give a glob.",
            *list(examples.values())[:2],
        )


def _data_lines(head: bytes) -> list[str]:
    # A short stretch is enough, unless comments fill it.
    lines: list[str] = []
    for size in (1 << 14, len(head)):
        cut = head[:size].splitlines()[: None if size >= len(head) else -1]
        stripped = (line.strip() for line in cut)
        lines = [
            line.decode(errors="replace") for line in islice((x for x in stripped if x and x[:1] not in b"@#%"), _LINES)
        ]
        if len(lines) >= 5:
            break
    return lines


def _share(lines: list[str], test: Callable[[str], object]) -> float:
    return sum(bool(test(line)) for line in lines) / max(len(lines), 1)


def _suffix(source: str) -> str:
    name = source.lower().rsplit("/", 1)[-1]
    for compressed in COMPRESSED_SUFFIXES:
        name = name.removesuffix(compressed)
    return name[name.rfind(".") :] if "." in name else ""


def _by_content(lines: list[str]) -> str | None:
    if _share(lines, lambda line: re.match(r'\{\s*["}].*\}$|\[.*\]$', line)) > 0.5:
        return "jsonl"
    if _share(lines, lambda line: re.search(r"(^|\s)-1(\s|$)|\s-2$", line)) > 0.5:
        return "sequences"
    if _share(lines, lambda line: ":" in line and _UTILITY_LINE.fullmatch(line)) > 0.5:
        return "utilities"
    # Tabs with spaces within the cells, but not a label and a tab before words.
    tabbed = _share(lines, lambda line: " " in line and (line.count("\t") > 1 or " " in line.rpartition("\t")[0])) > 0.1
    return "baskets" if tabbed or _share(lines, lambda line: re.search("[,;|]", line)) > 0.1 else None


def _guess(head: bytes, lines: list[str], source: str, reading: Reading) -> str:
    suffix = _suffix(source)
    if binary := _MAGIC.get(head[:4]) or _SUFFIXES.get(suffix):
        return binary
    if len(_CONTROL.findall(head[:4096])) > max(len(head[:4096]) / 20, 2):
        raise InputError(
            f"{source} is no text, nor a format that can be told. Export it as CSV, or give {option('format')}."
        )
    content = _by_content(lines)
    if content == "jsonl" or is_document(head) or suffix in (".jsonl", ".ndjson", ".json"):
        return "jsonl"
    if reading.names_columns:
        return "csv"
    if content == "sequences" and _have_utilities(lines):
        raise InputError(
            f"{source} holds sequences with utilities, such as {lines[0][:40]!r}, which are not offered. Take the "
            f"utilities out. If they are part of the items' names, give {option('format', 'sequences')}."
        )
    if content in ("sequences", "utilities"):
        return content
    if content or suffix in (".csv", ".tsv") or _has_header_between_tabs(lines):
        return _guess_delimited(head.decode(errors="replace"), source, reading)
    repeating = _share(lines, lambda line: len(set(words := line.split()[reading.shape.labeled :])) < len(words))
    if repeating >= 0.2 and repeating * len(lines) >= 5:
        raise InputError(
            f"{source}: many lines repeat an item, so their order may matter. Give {option('format', 'tokens')} to "
            f"read them as sequences, or {option('format', 'itemsets')} to read them as sets."
        )
    return "itemsets"


def _guess_delimited(head: str, source: str, reading: Reading) -> str:
    rows = head_rows(head, reading.syntax.delimiter or likely_delimiter(head))
    table = below_title(rows)
    if not rows:
        return "baskets"
    names = table[0].cells
    if {"items", "sequence", "utilities"} & {name.casefold() for name in names}:
        return "csv"
    is_even = sum(len(row.cells) == len(names) for row in table) > 0.9 * len(table) and len(table) > len(rows) / 2
    is_padded = all(_is_packed_left(row.cells) for row in rows) and len({sum(map(bool, row.cells)) for row in rows}) > 2
    if len(names) == 1 and (reading.syntax.item_separator or what_passes_for_items(head, source, reading)):
        return "baskets"
    if len(names) == 1 and all(len(row.cells) == 1 for row in rows) and any(" " in row.cells[0] for row in rows):
        raise InputError(
            f"{source} has one cell on each line. Give {option('format', 'itemsets')} if spaces separate its items, "
            f"or {option('format', 'baskets')} if each line is one item."
        )
    is_from_pandas = names == ["", *map(str, range(len(names) - 1))]
    if is_from_pandas or not is_even or len(names) == 1 or (is_padded and not _have_own_values(table)):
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


def _have_own_values(rows: list[HeadRow]) -> bool:
    """Whether the columns repeat their values and share none, as in a table whose last cells are often empty."""
    first, second = ({cell for row in rows for cell in row.cells[at : at + 1] if cell} for at in range(2))
    return len(rows) >= 20 and min(len(first), len(second)) < len(rows) / 2 and first.isdisjoint(second)


def _has_header_between_tabs(lines: list[str]) -> bool:
    rows = [line.split("\t") for line in lines]
    if len(rows) < 5 or len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
        return False
    is_telling = len(rows) >= 20 or any(map(NUMBER.fullmatch, rows[1]))
    return (
        is_telling
        and not any(map(NUMBER.fullmatch, rows[0]))
        and set(rows[0]).isdisjoint(cell for row in rows[1:] for cell in row)
    )


def _have_utilities(sequences: list[str]) -> bool:
    """As in `1[2] -1` or `1:2 -1`, on every item."""
    words = [word for line in sequences for word in line.split()[1:] or line.split() if word not in ("-1", "-2")]
    words = words or [line.split()[0] for line in sequences]
    return all(re.fullmatch(r"\S+(\[[-\d.]+\]|:[-\d.]+)|<[\d.]+>", word) for word in words) and any(
        word[0] != "<" for word in words
    )


def _is_packed_left(cells: list[str]) -> bool:
    return not any(cells[sum(map(bool, cells)) :])


def _doubt(lines: list[str], source: str, reading: Reading) -> None:
    content = _by_content(lines[:20])
    if reading.format == "sequences" and lines and content is None:
        log.warning(
            "%s has no -1 between steps, so each line is one step. For one item a step use "
            f"{option('format', 'tokens')}.",
            source,
        )
    elif content not in (None, reading.format):
        looks = option("format", content) + (" or csv" if content == "baskets" else "")
        log.warning("%s is read as %s, but looks like %s.", source, option("format", reading.format), looks)


def _look_labeled(lines: list[str]) -> bool:
    def is_labeled(line: str) -> bool:
        first, *others = line[:100].split()[:4]
        by_kind = others and not NUMBER.fullmatch(first) and all(map(NUMBER.fullmatch, others))
        return bool(by_kind) or (line.count("\t") == 1 and line.startswith(first + "\t") and " " in line)

    return len(lines) >= 5 and _share(lines[:20], is_labeled) >= 0.7
