"""What the first lines of a basket file show: its delimiter, and any header or title that would pass for a basket."""

import logging
import re
from dataclasses import replace

from rps_spark.errors import InputError
from rps_spark.formats.csv_tables import head_rows, likely_delimiter
from rps_spark.formats.reading import Reading

log = logging.getLogger("rps_spark")

NUMBER = re.compile(r"[-+]?[\d.,]+")
_NUMBERED_NAME = re.compile(r"(.*?)[ _.-]?(\d+)")
_HEADER_WORDS = re.compile(
    r"(?i)(item|product|basket|transaction|order|invoice|customer|member)[ _]?(\(?s\)?|id|no|name)?"
)


def settle_baskets(head: str, source: str, reading: Reading) -> Reading:
    delimiter = reading.delimiter or likely_delimiter(head)
    if delimiter != "," and not reading.delimiter:
        log.info("splitting baskets at --delimiter %r", delimiter)
    found = head_rows(head, delimiter)
    rows = [row.cells for row in found]
    gaps = [index for index in range(1, len(found)) if found[index].lines > found[index - 1].lines + 1]
    if len(gaps) == 1 and gaps[0] <= min(5, len(rows) / 2) and sum(map(bool, rows[0])) <= 2:
        skip = reading.skip_lines + found[gaps[0]].lines - 1
        log.warning("%s seems to start with a title, now read as baskets. If so, add --skip-lines %d.", source, skip)
    if len(rows) > 1 and _is_header(rows[0], rows[1:]):
        if not reading.skip_lines and not reading.delimiter:
            raise InputError(
                f"{source}, line 1: {delimiter.join(rows[0])[:60]!r} looks like a header, and baskets have none. "
                "Pass over it with --skip-lines 1; for a table with a line for each item, give --group-by and "
                f"--item-col instead. If it is a basket, confirm that with --delimiter {delimiter!r}."
            )
        if not reading.skip_lines:
            log.warning("the first line of %s looks like a header, and is read as a basket.", source)
    return replace(reading, delimiter=delimiter)


def _is_header(first: list[str], others: list[list[str]]) -> bool:
    names = [name for name in first if name]
    recurring = {cell for cells in others for cell in cells}
    numbered = [found for name in names if (found := _NUMBERED_NAME.fullmatch(name))]
    is_series = (
        len(numbered) >= max(len(names) - 1, 2)
        and len({found[1] for found in numbered}) == 1
        and [int(found[2]) - int(numbered[0][2]) for found in numbered] == list(range(len(numbered)))
        and int(numbered[0][2]) < 2
        and len(first) >= max(map(len, others))
    )
    # A series of bare numbers is a header only above words, as pandas writes it.
    if is_series and (numbered[0][1] or not any(NUMBER.fullmatch(cell) for cell in recurring - set(names))):
        return not recurring & {found[0] for found in numbered} or not numbered[0][1]
    if recurring & set(names):
        return False
    if any(_HEADER_WORDS.fullmatch(name) for name in names):
        return True
    is_even = len(others) >= 5 and all(len(cells) == len(first) for cells in others)
    return is_even and any(
        not NUMBER.fullmatch(name) and all(NUMBER.fullmatch(cells[index]) for cells in others)
        for index, name in enumerate(first)
    )
