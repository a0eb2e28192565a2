"""Find the rows that people put into a sheet for its readers: totals, units and dashes. They are no data."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.reading.chunks import UNPROVEN
from rps_spark.values.cells import MISSING_WORDS, numbers_of
from rps_spark.values.column_types import column_evidence
from rps_spark.values.conventions import Conventions
from rps_spark.values.vocabulary import is_text, matching

TOTAL = (
    r"(?i:(?:.*[ -])?(?:sub-?)?totals?(?:[ :].*)?|sum|all|(?:zwischen|gesamt)?summe|gesamt\w*|ergebnis|totale|totaal"
    r"|合計|合计|总计):?"
)
"""What a row or a column of totals calls itself."""
TOTAL_STEMS = tuple(
    stem.encode() for stem in ("tota", "sum", "all", "gesamt", "ergebnis", "計", "计", "--", "==", "__")
)
"""Text in lower case that lacks all of these has no such name, and no row of dashes."""
TAIL_ROWS = 20

_IS_TOTAL = re.compile(TOTAL)
_DASHES = re.compile("(?:[-=_\N{EN DASH}\N{EM DASH}] ?){2,}")
_NO_UNIT = re.compile(r"(?i)unknown|missing|not .*|other|.{21,}")
_FEWEST_NUMBERS = 3
_FEWEST_SUMMANDS = 2
# A row with no name takes more to be believed.
_FEWEST_UNNAMED_SUMMANDS = 4
# A total adds up the rows since one of so many totals before it.
_TOTALS_BACK = 200

Cells = Sequence[str]


def rows_above_data(rows: Sequence[Cells]) -> dict[int, str]:
    """Find the units and dashes among a table's first two rows, given its first few as text."""
    found: dict[int, str] = {}
    for index, cells in enumerate(rows[:2]):
        below = [other for other in rows[index + 1 :] if len(other) == len(cells)]
        if _is_dashes(cells):
            found[index] = "dashes"
        elif len(found) == index and _is_units(
            cells, [other for other in below[:1] if not _is_dashes(other)] + below[1:]
        ):
            found[index] = "units"
    return found


def _is_dashes(cells: Cells) -> bool:
    filled = list(filter(None, cells))
    # One such cell may be a missing value.
    return len(filled) > 1 and all(map(_DASHES.fullmatch, filled))


def _is_missing(cell: str) -> bool:
    return not cell or cell.lower() in MISSING_WORDS


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+(]?\W?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\)? ?[^\w\s]?", cell, re.IGNORECASE))


def _is_units(cells: Cells, below: Sequence[Cells]) -> bool:
    """Tell whether a row has no number, the only text of some column of numbers, and no value of any other."""
    words = {place: cell for place, cell in enumerate(cells) if not _is_missing(cell)}
    if not words or any(
        _is_number(word) or _NO_UNIT.fullmatch(word) or _IS_TOTAL.fullmatch(word) for word in words.values()
    ):
        return False
    stands_above_numbers = False
    for place, word in words.items():
        column = [other[place] for other in below if not _is_missing(other[place])]
        if len(column) >= _FEWEST_NUMBERS and all(map(_is_number, column)):
            stands_above_numbers = True
        elif word in column or not _is_caption(word, column):
            return False
    return stands_above_numbers


def _is_caption(word: str, column: Cells) -> bool:
    """Tell whether a word above text is no value of it. A name would make its row one whose number is missing."""
    has_no_digits = not re.search(r"\d", word) and bool(column) and all(cell[0].isdigit() for cell in column)
    return has_no_digits or bool(re.match(r"(?i)[\[(]|units?$", word))


def may_have_totals(rows: Sequence[Cells]) -> bool:
    """Tell whether some row calls itself a total, or is a row of dashes."""
    words = [cell for cell in set(chain.from_iterable(rows)) if not cell[-1:].isdigit()]
    return any(map(_IS_TOTAL.fullmatch, words)) or (any(map(_DASHES.fullmatch, words)) and any(map(_is_dashes, rows)))


def may_end_in_totals(rows: Sequence[Cells]) -> bool:
    """Tell by a table's last few rows whether it is worth adding it up."""
    if may_have_totals(rows[-3:]):
        return True
    if len(rows) < 2 or all(rows[-1]) or any(cell and not _is_number(cell) for cell in rows[-1]):
        return False
    above = [cells for cells in rows[:-1] if len(cells) == len(rows[-1])]
    return any(not cell and all(cells[place] for cells in above) for place, cell in enumerate(rows[-1]))


class _Candidate(NamedTuple):
    """A row that may be a total, with the sums and the number of the other rows above it."""

    place: int
    name: str
    numbers: Floats
    sums_above: Floats
    rows_above: int


def rows_of_totals(parts: Iterable[Sequence[pa.Array]]) -> dict[int, str]:
    """Find the totals and dashes in a table that comes in parts, each as its columns. Rows count through all parts.

    A name such as Total marks totals only if every row that has it adds up others. So a category of that name stays.
    """
    found: dict[int, str] = {}
    candidates: list[_Candidate] = []
    last = None
    sums: Floats | float = 0.0
    rows = passed = 0
    for columns in filter(lambda columns: len(columns[0]), parts):
        numbers, names, is_dashes, has_words = _read(columns)
        is_data = (names == "") & ~is_dashes
        running = sums + np.cumsum(np.nan_to_num(numbers) * is_data[:, None], axis=0)
        counts = rows + np.cumsum(is_data)
        found |= dict.fromkeys((passed + np.flatnonzero(is_dashes)).tolist(), "dashes")
        for row in np.flatnonzero(names != "").tolist():
            candidates.append(_Candidate(passed + row, names[row], numbers[row], running[row], counts[row]))
        sums, rows = running[-1], counts[-1]
        passed += len(names)
        is_bare = is_data[-1] and not has_words[-1] and np.isnan(numbers[-1]).any()
        last = _Candidate(passed - 1, "", numbers[-1], sums - np.nan_to_num(numbers[-1]), rows - 1) if is_bare else None
    totals = _adding_up(candidates, sums, rows)
    if last and _summands(last.numbers, [(last.sums_above, last.rows_above)]) >= _FEWEST_UNNAMED_SUMMANDS:
        totals.append(last.place)
    uses = Counter(row.name for row in candidates)
    for named in candidates[-1:]:
        if named.place >= passed - 2 and uses[named.name] == 1 and "total" in named.name.lower():
            found[named.place] = UNPROVEN
    return found | dict.fromkeys(totals, "totals")


def _read(columns: Sequence[pa.Array]) -> tuple[Floats, np.ndarray, Flags, Flags]:
    """Return rows' numbers (rows, columns), their names as totals, and whether they are dashes and have words."""
    count = len(columns[0])
    numbers = np.full((count, len(columns)), np.nan)
    names = np.full(count, "", object)
    dashes = np.zeros(count, np.int64)
    filled = np.zeros(count, np.int64)
    has_words = np.zeros(count, np.bool_)
    for place, cells in enumerate(columns):
        evidence = column_evidence(cells) if is_text(cells.type) else None
        conventions = evidence.column_type.applied_to(Conventions()) if evidence else Conventions()
        numbers[:, place], text = numbers_of(cells, "", conventions, {})
        filled += np.isfinite(numbers[:, place])
        if text:
            words = pc.if_else(matching(text.words, f"^{TOTAL}$"), text.words, "").to_numpy(zero_copy_only=False)
            names = np.where(names == "", np.append(words, "")[text.codes], names)
            dashes += np.append(matching(text.words, f"^{_DASHES.pattern}$"), False)[text.codes]
            filled += text.codes >= 0
            has_words |= text.codes >= 0
    return numbers, names, (dashes > 1) & (dashes == filled), has_words


def _adding_up(candidates: list[_Candidate], all_sums: Floats | float, all_rows: int) -> list[int]:
    """Return the places of the named rows that are totals."""
    summands = defaultdict[str, list[int]](list)
    for index, row in enumerate(candidates):
        earlier = candidates[max(index - _TOTALS_BACK, 0) : index]
        spans = [(row.sums_above - each.sums_above, row.rows_above - each.rows_above) for each in earlier]
        spans += [(row.sums_above, row.rows_above), (all_sums + np.zeros(len(row.numbers)), all_rows)]
        if np.nan_to_num(row.numbers).any() and 0 not in summands[row.name]:
            summands[row.name].append(_summands(row.numbers, spans))
    believed = {name: max(counts) for name, counts in summands.items() if min(counts, default=0) > 0}
    if max(believed.values(), default=0) < _FEWEST_SUMMANDS:
        return []
    return [row.place for row in candidates if row.name in believed]


def _summands(numbers: Floats, spans: list[tuple[Floats, int]]) -> int:
    """Return how many rows a row adds up in half of its numbers or more, or 0. The others may be means."""
    is_given = np.nan_to_num(numbers) != 0
    sums = np.array([sums for sums, _ in spans])
    # A sheet adds up more digits than it shows.
    matches = np.isclose(sums[:, is_given], numbers[is_given], rtol=1e-4, atol=0.011).sum(axis=1)
    return max(
        (rows for (_, rows), count in zip(spans, matches, strict=True) if count and 2 * count >= is_given.sum()),
        default=0,
    )
