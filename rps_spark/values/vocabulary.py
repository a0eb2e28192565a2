"""Clean the distinct items of a chunk, and carry the outcome back to its rows."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.option_names import option
from rps_spark.patterns.compiled import Codes, Flags, Ints, kernel

Problems = dict[int, str]
"""Why rows are bad, by their index. Only a row's first problem is kept."""

# Unicode's white space, and the byte-order mark that joined files have in their middle.
_BLANKS = "".join(chr(code) for code in range(0x3001) if chr(code).isspace()) + "\ufeff"
# Arrow compiles a pattern anew for each call, in which time Python matches so many words.
_FEW_WORDS = 100


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def why_not_utf8() -> str:
    advice = option("encoding", "cp1252")
    return f"its bytes are not valid UTF-8. If the file is in a Windows code page, name it, as in {advice}"


def why_nul(text: bytes) -> str:
    """Say why text with a NUL byte is bad, and what to do."""
    if re.search(rb"\0[^\0]\0[^\0]\0", text):
        return (
            f"every other byte of it is NUL, as in UTF-16. Give {option('encoding', 'utf-16-le')}, or save the file "
            "as UTF-8"
        )
    return "it holds a NUL byte (\\x00), which is no text. Remove that byte"


def as_text(values: pa.Array) -> tuple[pa.Array, Problems]:
    """Return text or bytes as strings. Those that are not clean UTF-8 become null, and come with the reason."""
    try:
        text = values.cast(pa.string())
        # Arrays that came as strings from other programs have not been checked.
        text.validate(full=True)
        data = text.buffers()[2]
        if data is None or b"\0" not in data.to_pybytes():
            return text, {}
    except pa.ArrowInvalid:
        pass
    problems: Problems = {}
    decoded: list[str | None] = []
    for index, value in enumerate(values.cast(pa.large_binary()).to_pylist()):
        try:
            if value and b"\0" in value:
                problems[index] = why_nul(value)
            decoded.append(None if value is None or index in problems else value.decode())
        except UnicodeDecodeError:
            problems[index] = why_not_utf8()
            decoded.append(None)
    return pa.array(decoded, pa.string()), problems


def trimmed(text: pa.Array) -> pa.Array:
    """Return text without surrounding blanks, and null where nothing is left."""
    text = pc.utf8_trim(text, _BLANKS)
    empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(empty, None, text) if empty.true_count else text


def with_null_words(text: pa.Array, words: Sequence[str]) -> pa.Array:
    """Return text or bytes with null for each cell that is one of some words, spaces aside."""
    bare = pc.ascii_trim_whitespace(text.cast(pa.binary()).view(pa.string()))
    return pc.if_else(pc.is_in(bare, pa.array([word.strip() for word in words])), None, text)


def composed(words: pa.Array) -> pa.Array:
    """Return words in Unicode's composed form, NFC. If all are so already, it returns the same array."""
    is_unusual = flags(pc.invert(pc.string_is_ascii(words)))
    if not is_unusual.any():
        return words
    unusual = words.filter(is_unusual).dictionary_encode()
    written = unusual.dictionary.to_pylist()
    normal = [unicodedata.normalize("NFC", word) for word in written]
    if normal == written:
        return words
    return pc.replace_with_mask(words, is_unusual, pa.array(normal, pa.string()).take(unusual.indices))


def unquoted(cells: pa.Array) -> tuple[pa.Array, Problems]:
    """Return CSV cells without their quotes, and the problems of those whose quote is not closed."""
    if not pc.starts_with(cells, '"').true_count:
        return cells, {}
    quoted = pc.match_substring_regex(cells, '^"([^"]|"")*"$')
    inner = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
    unclosed = where(pc.match_substring_regex(cells, '^"([^"]|"")*$'))
    reason = "a quote is opened and not closed on this line; an item cannot hold a line break"
    return trimmed(pc.if_else(quoted, inner, cells)), dict.fromkeys(unclosed.tolist(), reason)


def unify(codes: Codes, items: pa.Array) -> pa.Array:
    """Return the distinct `items`, and renumber `codes` in place to fit them. A null item's code becomes -1."""
    encoded = items.dictionary_encode()
    if len(encoded.dictionary) < len(items):
        recode(codes, encoded.indices.fill_null(-1).to_numpy().astype(np.int32))
    return encoded.dictionary


def flags(mask: pa.Array) -> Flags:
    """Convert an Arrow mask for NumPy, with null as false."""
    return (mask.fill_null(False) if mask.null_count else mask).to_numpy(zero_copy_only=False)


def matching(text: pa.Array, pattern: str) -> Flags:
    """Flag the strings in which a regular expression finds something. It must mean the same to RE2 and to Python."""
    if len(text) <= _FEW_WORDS:
        search = re.compile(pattern, re.ASCII).search
        return np.array([word is not None and bool(search(word)) for word in text.to_pylist()], np.bool_)
    return flags(pc.match_substring_regex(text, pattern))


def where(mask: pa.Array) -> Ints:
    """Return the positions at which an Arrow mask is true."""
    return np.flatnonzero(flags(mask))


def blame(problems: Problems, offsets: Ints, positions: Ints, reason: Callable[[int], str]) -> None:
    """Mark the rows that hold any of the sorted `positions`, each with the reason for its first."""
    rows, firsts = np.unique(np.searchsorted(offsets, positions, side="right") - 1, return_index=True)
    for row, position in zip(rows.tolist(), positions[firsts].tolist(), strict=True):
        if row not in problems:
            problems[row] = reason(position)


def blame_words(problems: Problems, offsets: Ints, codes: Codes, bad_words: Problems) -> None:
    """Mark the rows that hold a bad word."""
    if bad_words:
        positions = np.flatnonzero(np.isin(codes, list(bad_words)))
        blame(problems, offsets, positions, lambda position: bad_words[int(codes[position])])


@kernel
def recode(codes: Codes, new_codes: Codes) -> None:
    """Replace each code c by `new_codes[c]`, in place. -1 stays."""
    for position in range(len(codes)):
        if codes[position] >= 0:
            codes[position] = new_codes[np.uint32(codes[position])]
