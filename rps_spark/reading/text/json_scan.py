"""Check lines of JSON and find the values of some of their fields, in one pass over the bytes."""

from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Bytes, Flags, Ints, inlined, kernel

# A value's shape is its nesting and the kinds of what it holds.
STRING, INTEGER, REAL, SINGLE, LIST, FLAT, NESTED, OBJECT, OTHER = (1 << bit for bit in range(9))
LEAVES = STRING | INTEGER | REAL
# What a line is. An odd one may be valid JSON too, but only Python's parser can say what it means.
RECORD, RECORD_WITH_LIST, BLANK, ODD = range(4)

_DEEPEST, _KEY_BUCKETS = 32, 1 << 12
_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,:[]{}'
# A square bracket differs from its brace only in the bit 32, and a closing one is 2 past its opening one.
_ESCAPES, _HEX = (np.isin(np.arange(256), list(some)) for some in (b'"\\/bfnrt', b"0123456789abcdefABCDEF"))
_TRUE, _FALSE, _NULL = (np.frombuffer(word, np.uint8) for word in (b"true", b"false", b"null"))


class Scan(NamedTuple):
    """For each line, and for each line and wanted field. A field that is absent starts at 0 and has no shape."""

    bounds: Ints
    kinds: Ints
    key_hashes: Ints
    starts: Ints
    shapes: Ints


class Leaves(NamedTuple):
    """Leaf l is `text[bounds[l]:bounds[l + 1]]`, without quotes. An object gives keys and values in turn."""

    text: Bytes
    bounds: Ints
    row_ends: Ints
    """How many leaves, or of nested lists how many inner lists, there are up to each row's end."""
    inner_ends: Ints


def scan(data: bytes, names: list[str], is_utf8: bool) -> Scan:
    """`names` are in lower case, and begin with those that a bare array stands for: of values, and of arrays."""
    lines, encoded = data.count(b"\n") + data.count(b"\r"), [name.encode() for name in names]
    found = Scan(*np.zeros((3, lines + 1), np.int64), *np.zeros((2, lines + 1, len(names)), np.int64))
    wanted, name_bounds = np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])
    count = _scan(np.frombuffer(data, np.uint8), wanted, name_bounds, is_utf8, found)
    return Scan(found.bounds[: count + 1], *(column[:count] for column in found[1:]))


@inlined
def _past_blanks(data: Bytes, at: int) -> int:
    while data[at] == 32 or data[at] == 9:
        at += 1
    return at


@inlined
def _past_digits(data: Bytes, at: int) -> int:
    while 48 <= data[at] <= 57:
        at += 1
    return at


@inlined
def _past_string(data: Bytes, at: int, highest: int) -> int:
    """From its opening quote; -1 if it is not valid."""
    at += 1
    while at > 0 and data[at] != _QUOTE:
        if data[at] < 32 or data[at] > highest:
            at = -2
        elif data[at] == _BACKSLASH:
            digits = 0
            while data[at + 1] == 117 and digits < 4 and _HEX[data[at + 2 + digits]]:
                digits += 1
            at = at + 1 if _ESCAPES[data[at + 1]] or digits == 4 else -2
        at += 1
    return at + 1 if at > 0 else -1


@inlined
def _past_number(data: Bytes, at: int) -> tuple[int, int]:
    first = at + (data[at] == 45)
    end, kind = _past_digits(data, first), INTEGER
    is_valid = end > first and (data[first] != 48 or end == first + 1)
    if is_valid and data[end] == 46:
        first, end, kind = end + 1, _past_digits(data, end + 1), REAL
        is_valid = end > first
    if is_valid and data[end] | 32 == 101:
        first = end + 1 + (data[end + 1] == 43 or data[end + 1] == 45)
        end, kind = _past_digits(data, first), REAL
        is_valid = end > first
    return end if is_valid else -1, kind


@inlined
def _past_word(data: Bytes, at: int, word: Bytes) -> int:
    same = 0
    while same < len(word) and data[at + same] == word[same]:
        same += 1
    return at + same if same == len(word) else -1


@kernel
def _field_of(data: Bytes, start: int, end: int, names: Bytes, name_bounds: Ints) -> int:
    """Which name the key spells in any letter case: -1 for none, and -2 if only Unicode's rules could tell."""
    for at in range(start, end):
        if data[at] == _BACKSLASH or data[at] > 127 or (data[at] == 32 and (at == start or at == end - 1)):
            return -2
    for field in range(len(name_bounds) - 1):
        first, same = name_bounds[field], 0
        if name_bounds[field + 1] - first == end - start:
            for at in range(start, end):
                same += data[at] + 32 * (65 <= data[at] <= 90) == names[first + at - start]
            if same == end - start:
                return field
    return -1


@kernel
def _scan(data: Bytes, names: Bytes, name_bounds: Ints, is_utf8: bool, found: Scan) -> int:
    """The number of lines. The data ends with a line end, which ends every token."""
    bounds, kinds, key_hashes, starts, shapes = found
    in_object, highest = np.zeros(_DEEPEST + 1, np.bool_), 255 if is_utf8 else 127
    # An object of amounts may repeat a key, and then only the last one counts.
    seen_in, seen_hashes = np.full(_KEY_BUCKETS, -1), np.zeros(_KEY_BUCKETS, np.int64)
    line = 0
    while bounds[line] < len(data):
        at = _past_blanks(data, bounds[line])
        kind, field, depth, base = RECORD, -1, 0, 1
        if data[at] == _OPEN_LIST:
            field, base = int(data[_past_blanks(data, at + 1)] == _OPEN_LIST), 0
            # One past its place, as a field's is, since a line may start the data.
            starts[line, field] = at + 1
        elif data[at] != _OPEN_OBJECT:
            kind = BLANK if data[at] == 10 or data[at] == 13 else ODD
        while kind < BLANK:
            if depth and in_object[depth]:
                end = _past_string(data, at, highest) if data[at] == _QUOTE else -1
                colon = _past_blanks(data, end) if end > 0 else at
                if end < 0 or data[colon] != _COLON:
                    kind = ODD
                    break
                hashed = 0
                for position in range(at + 1, end - 1 if depth == base or field >= 0 else 0):
                    hashed = (hashed + data[position]) * 1_000_003
                if depth == base:
                    field = _field_of(data, at + 1, end - 1, names, name_bounds)
                    key_hashes[line] = key_hashes[line] * 31 + hashed
                    if field == -2 or (field >= 0 and starts[line, field]):
                        kind = ODD
                        break
                    if field >= 0:
                        starts[line, field] = _past_blanks(data, colon + 1) + 1
                elif field >= 0:
                    bucket, tries, owner = (hashed ^ (hashed >> 17)) & (_KEY_BUCKETS - 1), 0, starts[line, field]
                    while seen_in[bucket] == owner and seen_hashes[bucket] != hashed and tries < _DEEPEST:
                        bucket, tries = (bucket + 1) & (_KEY_BUCKETS - 1), tries + 1
                    shapes[line, field] |= OTHER * (seen_in[bucket] == owner)
                    seen_in[bucket], seen_hashes[bucket] = owner, hashed
                at = _past_blanks(data, colon + 1)

            byte, level, shape, is_open = data[at], depth - base, 0, False
            if byte | 32 == _OPEN_OBJECT:
                if byte == _OPEN_OBJECT:
                    shape = OTHER if level else OBJECT
                else:
                    shape = LIST if level == 0 else NESTED if level == 1 and not in_object[depth] else OTHER
                    kind = RECORD_WITH_LIST if level == 0 else kind
                depth += 1
                at, in_object[depth] = _past_blanks(data, at + 1), byte == _OPEN_OBJECT
                is_open = data[at] != byte + 2
                at = -1 if depth == _DEEPEST else at
            else:
                if byte == _QUOTE:
                    at, shape = _past_string(data, at, highest), STRING
                elif byte == 110:
                    at, shape = _past_word(data, at, _NULL), OTHER if level else 0
                elif byte == 116 or byte == 102:
                    at, shape = _past_word(data, at, _TRUE if byte == 116 else _FALSE), OTHER
                else:
                    at, shape = _past_number(data, at)
                if shape and level < 2 and not (level and in_object[depth]):
                    shape |= FLAT if level else SINGLE
            if field >= 0:
                shapes[line, field] |= shape
            while at >= 0 and not is_open and depth:
                at = _past_blanks(data, at)
                if data[at] == _COMMA:
                    at, is_open = _past_blanks(data, at + 1), True
                elif data[at] == (_CLOSE_OBJECT if in_object[depth] else _CLOSE_LIST):
                    at, depth = at + 1, depth - 1
                else:
                    at = -1
            if at < 0:
                kind = ODD
            elif not depth:
                at = _past_blanks(data, at)
                kind = kind if data[at] == 10 or data[at] == 13 else ODD
                break
        at = bounds[line] if kind == ODD else at
        while data[at] != 10 and data[at] != 13:
            at += 1
        kinds[line], line = kind, line + 1
        bounds[line] = at + 1 + (data[at] == 13 and at + 1 < len(data) and data[at + 1] == 10)
    return line


@kernel
def leaves_at(data: Bytes, starts: Ints, is_given: Flags, is_nested: bool, room: int) -> tuple[Bytes, Ints, Ints, Ints]:
    """The parts of `Leaves`, for checked values that start one before `starts` and take `room` bytes at most."""
    text, bounds = np.empty(room, np.uint8), np.empty(room // 2 + 2, np.int64)
    row_ends, inner_ends = np.zeros(len(starts) + 1, np.int64), np.empty(room // 2 + 2 if is_nested else 1, np.int64)
    size = leaves = inner = bounds[0] = inner_ends[0] = 0
    for row in range(len(starts)):
        at, depth, is_going = starts[row] - 1, 0, is_given[row]
        while is_going:
            byte, first, end = data[at], at, at
            if byte == _QUOTE:
                first, at = at + 1, _past_string(data, at, 255)
                end = at - 1
            elif byte == 45 or 48 <= byte <= 57:
                at = end = _past_number(data, at)[0]
            else:
                depth += int(byte | 32 == _OPEN_OBJECT) - int(byte | 32 == _CLOSE_OBJECT)
                if byte == _CLOSE_LIST and depth:
                    inner += 1
                    inner_ends[inner] = leaves
                at, is_going = at + 1, depth > 0
                continue
            for position in range(first, end):
                text[size] = data[position]
                size += 1
            leaves += 1
            bounds[leaves], is_going = size, depth > 0
        row_ends[row + 1] = inner if is_nested else leaves
    return text[:size], bounds[: leaves + 1], row_ends, inner_ends[: inner + 1]
