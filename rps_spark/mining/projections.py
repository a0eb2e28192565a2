"""A pattern's projection: the positions in the rows at which it can end, as PrefixSpan and HUI-Miner keep them."""

from typing import NamedTuple

import numpy as np

from rps_spark.mining.paths import FlatPaths
from rps_spark.mining.row_index import RowIndex, postings_of
from rps_spark.patterns.compiled import Codes, Floats, Ints, borrowing, inlined
from rps_spark.patterns.rows import offsets_of
from rps_spark.patterns.symbols import code_of, codes_of, opens_step

# What it costs to look one end up among an item's postings, in the steps by which a search is limited.
STEPS_A_LOOKUP = 4
# So many postings can be noted in the time that one such lookup takes.
_POSTINGS_A_LOOKUP = 12
# Room for so many times all the positions is not worth a closer bound.
_MODEST_COPIES = 4


class Projection(NamedTuple):
    """The occurrences of one pattern.

    ends: (occurrences,) the position of its last item, ascending.
    utilities: (occurrences,) its utility there, or 0 if the rows have none.
    """

    ends: Codes
    utilities: Floats


class ProjectionStack(NamedTuple):
    """The projections of a path's prefixes, end to end, so that the next path can start from those that it shares.

    That of the prefix of norm n lies from `offsets[n - 1]` to `offsets[n]`.

    places: (rows,) scratch space, with some position in each row, or 0.
    """

    ends: Codes
    utilities: Floats
    offsets: Ints
    places: Codes


def new_stack(index: RowIndex, paths: FlatPaths) -> ProjectionStack:
    """Return an empty stack with room for the prefixes of any of the `paths`."""
    # A projection has at most its last item's postings.
    sizes = np.diff(index.posting_offsets)[codes_of(paths.symbols)]
    room = _room_for(sizes, paths)
    if room > _MODEST_COPIES * len(index.codes):
        # A sequence may repeat a common item very often, but such a prefix ends only in rows that are as long.
        lengths = np.sort(np.diff(index.offsets))
        norms = np.arange(len(sizes)) - np.repeat(paths.offsets[:-1], np.diff(paths.offsets)) + 1
        in_shorter_rows = offsets_of(lengths)[np.searchsorted(lengths, norms)]
        room = _room_for(np.minimum(sizes, len(index.codes) - in_shorter_rows), paths)
    offsets = np.zeros(len(paths.symbols) + 1, np.int64)
    return ProjectionStack(np.empty(room, np.int32), np.empty(room), offsets, np.zeros(len(index.weights), np.int32))


def _room_for(sizes: Ints, paths: FlatPaths) -> int:
    """Return the most that one path's projections of these `sizes` take. One more end may be written behind each."""
    return int(np.diff(offsets_of(sizes + 1)[paths.offsets]).max(initial=0))


@inlined
def projection_at(stack: ProjectionStack, norm: int) -> Projection:
    """Return the projection of the prefix of this norm. That of the empty prefix is empty."""
    start = stack.offsets[max(norm - 1, 0)]
    end = stack.offsets[norm]
    return Projection(stack.ends[start:end], stack.utilities[start:end])


@inlined
def push(stack: ProjectionStack, index: RowIndex, norm: int, symbol: int) -> int:
    """Project the prefix of this norm on one more symbol, in place of all longer prefixes. Return the steps taken."""
    postings = postings_of(index, code_of(symbol))
    top = stack.offsets[norm]
    longer = Projection(stack.ends[top:], stack.utilities[top:])
    if norm == 0:
        count = _project_first(index, postings, longer)
        steps = count
    else:
        prefix = projection_at(stack, norm)
        if index.are_sequences or len(index.utilities) or len(postings) > _POSTINGS_A_LOOKUP * len(prefix.ends):
            count = _project(index, prefix, postings, opens_step(symbol), longer)
        else:
            count = _project_by_rows(index, prefix, code_of(symbol), stack.places, longer)
        steps = STEPS_A_LOOKUP * len(prefix.ends)
    stack.offsets[norm + 1] = top + count
    return steps


@inlined
def _project_first(index: RowIndex, postings: Codes, out: Projection) -> int:
    """Write the projection of a single item to `out`, and return its length."""
    for at in range(len(postings)):
        out.ends[at] = postings[at]
        out.utilities[at] = index.utilities[postings[at]] if len(index.utilities) else 0.0
    return len(postings)


@borrowing
def _project(index: RowIndex, prefix: Projection, postings: Codes, opens: bool, out: Projection) -> int:
    """Write to `out` the postings of an item that can follow an end of the prefix, and return how many there are.

    The item `opens` a later step, or else joins the prefix's last. Both lists ascend, so one pass over them is enough.
    """
    reach = index.reach if opens else 0
    count = 0
    at = 0
    for occurrence in range(len(prefix.ends)):
        end = prefix.ends[occurrence]
        at = _first_after(postings, at, end)
        row_end = index.offsets[index.row_of[end] + 1]
        step = index.step_of[end]
        while at < len(postings) and postings[at] < row_end:
            position = postings[at]
            if index.step_of[position] > step + reach:
                break
            if index.step_of[position] > step or not opens:
                out.ends[count] = position
                if len(index.utilities):
                    out.utilities[count] = prefix.utilities[occurrence] + index.utilities[position]
                else:
                    out.utilities[count] = 0.0
                count += 1
            at += 1
    return count


@borrowing
def _project_by_rows(index: RowIndex, prefix: Projection, code: int, places: Codes, out: Projection) -> int:
    """Do what `_project` does for itemsets without utilities, by noting where in each row the item lies."""
    codes = index.codes
    row_of = index.row_of
    for position in postings_of(index, code):
        places[np.uint32(row_of[np.uint32(position)])] = position
    count = 0
    for end in prefix.ends:
        # A row without the item has a place left from another. It is written too, which spares a branch.
        position = places[np.uint32(row_of[np.uint32(end)])]
        out.ends[np.uint64(count)] = position
        count += (codes[np.uint32(position)] == code) & (position > end)
    for at in range(count):
        out.utilities[at] = 0.0
    return count


@inlined
def _first_after(postings: Codes, low: int, position: int) -> int:
    """Return the index of the first posting after `position`, from `low` on. It is usually near, so this gallops."""
    stride = 1
    while low + stride < len(postings) and postings[low + stride - 1] <= position:
        low += stride
        stride *= 2
    high = min(len(postings), low + stride)
    while low < high:
        middle = (low + high) >> 1
        if postings[middle] <= position:
            low = middle + 1
        else:
            high = middle
    return low
