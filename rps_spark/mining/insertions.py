"""Find the items that could be inserted into a pattern, and where, so that one row still contains it.

Here a pattern's steps are called parts, to tell them from the row's steps. An insertion is an item and a place for it.
Place 2j is a new step before part j, and place 2j + 1 is within part j. An insertion is absorbing if the row also
allows it in each pattern that begins with this one.

Under a limit on gaps a new step counts only at either end, since one in the middle could win the pattern more rows.
"""

from typing import NamedTuple

import numpy as np

from rps_spark.mining.row_index import NO_LIMIT, RowIndex, item_count
from rps_spark.patterns.compiled import Codes, Flags, Ints, inlined, kernel
from rps_spark.patterns.symbols import code_of, opens_step

ABSORBING = 1
"""The bit that is set in the number of an absorbing insertion."""


class Pattern(NamedTuple):
    """One pattern. Part j has the items `codes[step_offsets[j]:step_offsets[j + 1]]`."""

    codes: Ints
    step_offsets: Ints


class _Row(NamedTuple):
    """One row, with the item and the step at each of its positions."""

    codes: Codes
    step_of: Codes
    is_sequence: bool


@kernel
def pattern_of(path: Ints) -> Pattern:
    codes = np.empty(len(path), np.int64)
    step_offsets = np.empty(len(path) + 1, np.int64)
    parts = 0
    for at in range(len(path)):
        codes[at] = code_of(path[at])
        if at == 0 or opens_step(path[at]):
            step_offsets[parts] = at
            parts += 1
    step_offsets[parts] = len(path)
    return Pattern(codes, step_offsets[: parts + 1])


@inlined
def insertion_count(index: RowIndex, longest: int) -> int:
    """Return how many numbers there are for the insertions into patterns of up to `longest` items."""
    places = 2 * longest + 1 if index.are_sequences else 2
    return _insertion(places, 0, item_count(index))


@inlined
def _insertion(place: int, code: int, items: int) -> int:
    """Return the number of an insertion that is not absorbing."""
    return 2 * (place * items + code)


@inlined
def _items_at(pattern: Pattern, place: int) -> Ints:
    """Return the items that the pattern has at a place already: those of a part, or none."""
    return pattern.codes[pattern.step_offsets[place // 2] : pattern.step_offsets[(place + 1) // 2]]


@kernel
def allowed_insertions(index: RowIndex, row_number: int, pattern: Pattern, marks: Flags) -> tuple[bool, Ints]:
    """Return whether the row contains the pattern, and the insertions that it allows, maybe with repeats.

    `marks` (items,) is scratch space, which is all false before and after.
    """
    positions = slice(index.offsets[row_number], index.offsets[row_number + 1])
    row = _Row(index.codes[positions], index.step_of[positions], index.are_sequences)
    parts = len(pattern.step_offsets) - 1
    lacks = np.empty((parts, row.step_of[-1] + 1), np.int64)
    earliest = np.full(parts + 1, -1)
    if not _match_earliest(row, pattern, marks, lacks, earliest):
        return False, np.empty(0, np.int64)
    if index.reach == NO_LIMIT:
        return True, _allowed_with_any_gap(row, pattern, marks, lacks, earliest)
    fits = _fits_within_reach(lacks, index.reach)
    return bool(fits[0].any()), _allowed_within_reach(row, pattern, marks, fits, index.reach)


@inlined
def _match_earliest(row: _Row, pattern: Pattern, marks: Flags, lacks: Ints, earliest: Ints) -> bool:
    """Match each part as early as it can go, with any gaps, and tell whether all found a step. This fills in:

    lacks: (parts, steps) how many of each part's items each step of the row lacks.
    earliest: (parts + 1,) at j, the step in which the first j parts end at the soonest.
    """
    parts, steps = lacks.shape
    for part in range(parts):
        own = pattern.codes[pattern.step_offsets[part] : pattern.step_offsets[part + 1]]
        lacks[part] = len(own)
        marks[own] = True
        for at in range(len(row.codes)):
            lacks[part, row.step_of[at]] -= 1 if marks[row.codes[at]] else 0
        marks[own] = False
        step = earliest[part] + 1
        while step < steps and lacks[part, step]:
            step += 1
        if step == steps:
            return False
        earliest[part + 1] = step
    return True


@kernel
def _match_latest(lacks: Ints, end: int) -> Ints:
    """Return for each j the latest step in which the parts from j on can start, if they must end before step `end`."""
    parts = len(lacks)
    latest = np.empty(parts + 1, np.int64)
    latest[parts] = end
    for part in range(parts - 1, -1, -1):
        step = latest[part + 1] - 1
        while lacks[part, step]:
            step -= 1
        latest[part] = step
    return latest


@kernel
def _allowed_with_any_gap(row: _Row, pattern: Pattern, marks: Flags, lacks: Ints, earliest: Ints) -> Ints:
    """Return the insertions that lie after the earliest match of what precedes them, and before the latest of the rest.

    One is absorbing if the pattern can then still end as early as it could without it.
    """
    parts, steps = lacks.shape
    latest = _match_latest(lacks, steps)
    latest_if_absorbing = _match_latest(lacks, int(earliest[-1]) + 1)
    allowed = np.empty(len(row.codes) * (4 * parts + 2), np.int64)
    count = 0
    for place in range(2 * parts + 1):
        is_within = place % 2 == 1
        if not is_within and not row.is_sequence:
            continue
        part = place // 2
        next_part = (place + 1) // 2
        own = _items_at(pattern, place)
        marks[own] = True
        for at in range(len(row.codes)):
            code = row.codes[at]
            step = row.step_of[at]
            if step <= earliest[part] or step >= latest[next_part] or marks[code]:
                continue
            if is_within and lacks[part, step]:
                continue
            insertion = _insertion(place, code, len(marks))
            allowed[count] = insertion
            count += 1
            may_absorb = True
            if next_part == parts:
                # A longer pattern may add this very item to the last part, or add another and so end in a later step.
                may_absorb = is_within and code > own[-1] and latest[part] == earliest[parts]
            if may_absorb and step < latest_if_absorbing[next_part]:
                allowed[count] = insertion | ABSORBING
                count += 1
        marks[own] = False
    return allowed[:count]


@kernel
def _fits_within_reach(lacks: Ints, reach: int) -> Flags:
    """Return (parts, steps) whether some match of the whole pattern, within the limit on gaps, has the part there."""
    fits = lacks == 0
    for part in range(1, len(fits)):
        fits[part] &= _shortly_after(fits[part - 1], reach)
    for part in range(len(fits) - 2, -1, -1):
        fits[part] &= _shortly_before(fits[part + 1], reach)
    return fits


@kernel
def _allowed_within_reach(row: _Row, pattern: Pattern, marks: Flags, fits: Flags, reach: int) -> Ints:
    """Return the insertions that a limit on gaps allows. None of them is absorbing."""
    parts = len(fits)
    allowed = np.empty(len(row.codes) * (parts + 2), np.int64)
    count = 0
    for place in range(2 * parts + 1):
        if place % 2 == 1:
            is_usable = fits[place // 2]
        elif place == 0:
            is_usable = _shortly_before(fits[0], reach)
        elif place == 2 * parts:
            is_usable = _shortly_after(fits[-1], reach)
        else:
            continue
        own = _items_at(pattern, place)
        marks[own] = True
        for at in range(len(row.codes)):
            if is_usable[row.step_of[at]] and not marks[row.codes[at]]:
                allowed[count] = _insertion(place, row.codes[at], len(marks))
                count += 1
        marks[own] = False
    return allowed[:count]


@kernel
def _shortly_after(is_chosen: Flags, reach: int) -> Flags:
    """Tell for each step whether it comes 1 to `reach` steps after a chosen one."""
    is_near = np.empty(len(is_chosen), np.bool_)
    previous = -reach - 1
    for step in range(len(is_chosen)):
        is_near[step] = step - previous <= reach
        if is_chosen[step]:
            previous = step
    return is_near


@kernel
def _shortly_before(is_chosen: Flags, reach: int) -> Flags:
    """Tell for each step whether it comes 1 to `reach` steps before a chosen one."""
    is_near = np.empty(len(is_chosen), np.bool_)
    following = len(is_chosen) + reach
    for step in range(len(is_chosen) - 1, -1, -1):
        is_near[step] = following - step <= reach
        if is_chosen[step]:
            following = step
    return is_near
