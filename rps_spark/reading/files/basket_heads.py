"""What the first lines of a basket file show: its delimiter, and any header or title that would pass for a basket."""

import re
from itertools import pairwise, takewhile

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.reading.files.first_lines import NUMBER
from rps_spark.reading.text.csv_headers import HeadRow, check_escapes, head_rows, likely_delimiter
from rps_spark.schema.input_schema import InputSchema
from rps_spark.values.written_lists import BRACKETS, BRACKETS_AS_TEXT, LOOKS_LIKE_LIST, has_unquoted_words

_NUMBERED_NAME = re.compile(r"(.*?)[ _.-]?(\d+)")
_HEADER_WORDS = re.compile(
    r"(?i)(item|product|basket|transaction|order|invoice|customer|member)[ _]?(\(?s\)?|id|no|name)?"
)


def infer_delimiter(head: str, source: str, schema: InputSchema) -> InputSchema:
    """Return the schema with its delimiter. What seems to be no basket is refused, unless a delimiter was given."""
    delimiter = likely_delimiter(head, schema.syntax)
    if delimiter != "," and not schema.syntax.delimiter:
        log.info("splitting baskets at %s", option("delimiter", delimiter))
    check_escapes(head, delimiter, schema.syntax, source)
    found = head_rows(head, delimiter, schema.syntax)
    rows = [row.cells for row in found]
    if misreading := what_passes_for_items(head, source, schema):
        # Among items that are numbers, a run of them in first place may be chance.
        are_numbers = all(NUMBER.fullmatch(cell) for cells in rows for cell in cells)
        if not schema.syntax.delimiter and not are_numbers:
            raise InputError(f"{misreading} If these are items, confirm that with {option('delimiter', delimiter)}.")
        log.warning("%s", misreading)
    if title_lines := _title_lines(found):
        skip = option("skip_lines", schema.syntax.skip_lines + title_lines)
        log.warning("%s seems to start with a title, now read as baskets. If so, add %s.", source, skip)
    if not schema.syntax.skip_lines and len(rows) > 1 and _is_header(rows[0], rows[1:]):
        if not schema.syntax.delimiter:
            raise InputError(
                f"{source}, line 1: {delimiter.join(rows[0])[:60]!r} looks like a header, and baskets have none. Pass "
                f"over it with {option('skip_lines', 1)}; for a table with a line for each item, give "
                f"{option('group_by')} and {option('item_col')} instead. If it is a basket, confirm that with "
                f"{option('delimiter', delimiter)}."
            )
        log.warning("the first line of %s looks like a header, and is read as a basket.", source)
    return schema.changed(delimiter=delimiter)


def what_passes_for_items(head: str, source: str, schema: InputSchema) -> str | None:
    """Describe any comments, whole lists or row numbers that would be read as items, and how to avoid that."""
    delimiter = likely_delimiter(head, schema.syntax)
    found = head_rows(head, delimiter, schema.syntax)
    comments = list(takewhile(lambda row: row.cells[0].startswith("#"), found))
    rows = [row.cells for row in found[len(comments) :]]
    skipped = schema.syntax.skip_lines + (comments[-1].lines if comments else 0)
    if comments and rows and delimiter != " " and not any(cell.startswith("#") for cells in rows for cell in cells):
        return (
            f"{source} starts with comments, which would pass for baskets. If every file has as many, pass over them "
            f"with {option('skip_lines', skipped)}."
        )
    if rows and not schema.syntax.item_separator and all(len(cells) == 1 for cells in rows):
        return _lists_in_cells([cells[0] for cells in rows], source)
    has_header = len(rows) > 1 and not rows[0][0].isdigit()
    baskets = rows[1:] if has_header else rows
    if not schema.shape.labeled and _are_numbered(baskets, under_unnamed_column=has_header and not rows[0][0]):
        skip = f" {option('skip_lines', schema.syntax.skip_lines + found[0].lines)}" if has_header else ""
        return (
            f"{source}: each line starts with its number, which would pass for an item. Give "
            f"{option('format', 'baskets')}{skip} {option('labeled', True)}, which sets the first cell apart."
        )
    return None


def _title_lines(rows: list[HeadRow]) -> int:
    """Count the lines of a title, which is a few short rows before the only gap. Return 0 if there is none."""
    after_gaps = [index for index in range(1, len(rows)) if rows[index].lines > rows[index - 1].lines + 1]
    if len(after_gaps) != 1:
        return 0
    first_basket = after_gaps[0]
    is_title = first_basket <= min(5, len(rows) / 2) and sum(map(bool, rows[0].cells)) <= 2
    return rows[first_basket].lines - 1 if is_title else 0


def _lists_in_cells(cells: list[str], source: str) -> str | None:
    """Describe the lists that lines of one cell hold, if more than a few do."""
    in_brackets = [cell for cell in cells if re.match(LOOKS_LIKE_LIST, cell)]
    mark = max(",;|", key=lambda mark: sum(mark in cell for cell in cells))
    lists = in_brackets or [cell for cell in cells if mark in cell]
    if len(lists) <= len(cells) / 10:
        return None
    if in_brackets:
        mark = BRACKETS_AS_TEXT if any(map(has_unquoted_words, in_brackets)) else BRACKETS
    start = f"{source}: each line is one cell, such as {lists[0][:40]!r}, which would pass for one item."
    split = option("item_separator", mark)
    if cells[0] in lists or any(cells[0] in re.split(r"""\s*[,;|'"\[\]{}]\s*""", cell) for cell in cells[1:]):
        return f"{start} Give {split}."
    return f"{start} If {cells[0][:40]!r} is a header, give {option('items_col', cells[0])}. If not, give {split}."


def _are_numbered(rows: list[list[str]], under_unnamed_column: bool) -> bool:
    """Whether each row starts with a number of its own, which is unlike the items after it."""
    if not rows or not all(cells[0].isascii() and cells[0].isdigit() and len(cells[0]) < 19 for cells in rows):
        return False
    numbers = [int(cells[0]) for cells in rows]
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    before_words = not any(NUMBER.fullmatch(cell) for cells in rows for cell in cells[1:])
    if len(set(numbers)) < len(numbers) or all(len(cells) == 1 for cells in rows):
        return False
    return under_unnamed_column or (len(rows) >= 3 and before_words) or (len(rows) >= 10 and steps == {1})


def _is_header(first: list[str], others: list[list[str]]) -> bool:
    """Whether the first row names columns: as a series, with the usual words, or with a word above numbers."""
    names = [name for name in first if name]
    below = {cell for cells in others for cell in cells}
    numbered = [found for found in map(_NUMBERED_NAME.fullmatch, names) if found]
    is_widest = len(first) >= max(map(len, others))
    if is_widest and len(numbered) >= max(len(names) - 1, 2) and _is_series(numbered):
        stem = numbered[0][1]
        if stem:
            return below.isdisjoint(found[0] for found in numbered)
        # A series of bare numbers is a header only above words, as pandas writes it.
        if not any(map(NUMBER.fullmatch, below.difference(names))):
            return True
    if not below.isdisjoint(names):
        return False
    if any(map(_HEADER_WORDS.fullmatch, names)):
        return True
    is_even = len(others) >= 5 and all(len(cells) == len(first) for cells in others)
    return is_even and any(
        not NUMBER.fullmatch(name) and all(NUMBER.fullmatch(cells[index]) for cells in others)
        for index, name in enumerate(first)
    )


def _is_series(numbered: list[re.Match[str]]) -> bool:
    """Whether names have one stem and count up from 0 or 1, as item1, item2 and item3 do."""
    stems = {found[1] for found in numbered}
    numbers = [int(found[2]) for found in numbered]
    return len(stems) == 1 and numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
