"""Lists as programs write them into one cell of text.

JSON and Python: ["a", "b"], ('a',), frozenset({'a'}). NumPy: ['a' 'b'], [1 2], array(['a'], dtype=object).
Spark: [a, b], WrappedArray(a, b), {a -> 1}. Postgres: {a,"b c",NULL}. R: c("a", "b"), character(0).
"""

import ast
import json
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from rps_spark.option_names import option
from rps_spark.values.python_values import to_column
from rps_spark.values.vocabulary import Problems

BRACKETS = "brackets"
"""The item separator that stands for such lists. An unquoted number in them is a number."""
BRACKETS_AS_TEXT = "brackets-as-text"
"""The same, for writers that quote nothing, so that 71053 beside 85123A is text too."""

_CALLS = r"c|list|array|Array|ArraySeq|WrappedArray|List|frozenset|set"
LOOKS_LIKE_LIST = (
    rf"(?s)^(\[.*\]|\{{.*\}}|\(['\"].*\)|\(\d+,[\d, ]*\)|({_CALLS})\(.*\)|(character|integer|numeric)\(0\))$"
)
NULL_CELLS = ("NULL", "null", "NA", "nan", "NaN", "None", "<NA>")

_OPENING = re.compile(rf"\s*((?:{_CALLS})\(|[\[{{(])")
_QUOTED = re.compile(r"""(?s)\s*(?:np\.str_\(\s*)?("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")
_NUMBER = re.compile(r"[-+]?(?:0|[1-9]\d*)(\.\d*)?([eE][-+]?\d+)?")
_WRAPPED_NUMBER = re.compile(r"np\.\w+\((.*)\)|(-?\d+)L")
_RANGE = re.compile(r"(\d{1,18}):(\d{1,18})")
_CLOSINGS = {"[": "]", "{": "}"}
_WRAPPERS = ("array(", "frozenset(", "set(")
_LONGEST_RANGE = 10_000
_NULLS = {
    "[": ("null", "NULL", "undefined", "None", "nan", "NaN", "<NA>"),
    "{": ("NULL", "None", "nan"),
    "c(": ("NA", "NULL"),
}


class _Word(str):
    """An item that was written without quotes, and is no number."""


class _Unpaired(Exception):
    """The brackets or quotes of a cell, or its items and amounts, do not pair up."""


def parse_lists(text: pa.Array, as_text: bool, problems: Problems) -> pa.Array:
    """Parse a column of written lists, each distinct cell once. A cell that is no such list makes its row bad."""
    encoded = text.dictionary_encode(null_encoding="encode")
    faults = Problems()
    parsed = []
    for index, cell in enumerate(encoded.dictionary.to_pylist()):
        try:
            parsed.append(None if cell is None else _plain(parse_list(cell, as_text)))
        except ValueError as error:
            faults[index] = f"{cell[:40]!r} {error}"
            parsed.append(None)
    column = to_column(parsed, faults)
    indices = encoded.indices.to_numpy()
    for row in np.flatnonzero(np.isin(indices, list(faults))).tolist():
        reason = faults[indices[row]]
        if reason.endswith("one type"):
            reason += f", as {option('item_separator', BRACKETS_AS_TEXT)} does"
        problems.setdefault(row, reason)
    return column.take(indices) if column.type != pa.null() else pa.nulls(len(text), pa.list_(pa.string()))


def has_unquoted_words(cell: str) -> bool:
    """Whether a written list has an item without quotes that is no number."""

    def within(value: Any) -> bool:
        return isinstance(value, _Word) or (isinstance(value, list | dict) and any(map(within, value)))

    try:
        return within(parse_list(cell, as_text=False))
    except ValueError:
        return False


def parse_list(cell: str, as_text: bool) -> list[Any] | dict[Any, Any] | None:
    """Parse one cell. If it is no list, raise a ValueError whose text ends a sentence that starts with the cell."""
    if cell in NULL_CELLS or re.fullmatch(r"(character|integer|numeric)\(0\)", cell):
        return None
    if not as_text and cell[0] in "[{":
        with suppress(ValueError, RecursionError):
            return json.loads(cell)
    if not _OPENING.match(cell) or not re.match(LOOKS_LIKE_LIST + r"|^\(.*\)$", cell):
        if cell[0] in "[{" or re.match(rf"({_CALLS})\(", cell):
            raise ValueError("is a list that is not closed")
        if re.search("[,;|]", cell):
            raise ValueError(f"is not a list in brackets, as the other cells are. Name the {option('item_separator')}")
        # R writes a vector of one as that value alone.
        return _words(cell, "c(", as_text)
    try:
        value, end = _ListReader(cell, 0, as_text).read()
    except (_Unpaired, IndexError, RecursionError, TypeError):
        end = -1
    if end != len(cell):
        raise ValueError("has brackets or quotes that do not pair up. Write the lists as JSON")
    return value


class _ListReader:
    """Reads the list that opens at `start` in a cell. Running past the cell's end raises an IndexError."""

    def __init__(self, cell: str, start: int, as_text: bool) -> None:
        found = _OPENING.match(cell, start)
        assert found
        self._cell = cell
        self._as_text = as_text
        self._opening = found[1]
        self._closing = _CLOSINGS.get(self._opening, ")")
        self._position = found.end()
        self._values: list[Any] = []
        self._amounts: list[Any] = []

    def read(self) -> tuple[Any, int]:
        """Return the list, or a dict if its items have amounts, and where it ends."""
        while self._next_letter() != self._closing:
            self._read_element()
        end = self._position + 1
        values = self._values
        if self._amounts:
            if len(self._amounts) != len(values):
                raise _Unpaired
            return dict(zip(values, self._amounts, strict=True)), end
        if self._opening in _WRAPPERS and len(values) == 1 and isinstance(values[0], list):
            return values[0], end
        return values, end

    def _next_letter(self) -> str:
        while self._cell[self._position] in ", \t\r\n":
            self._position += 1
        return self._cell[self._position]

    def _read_element(self) -> None:
        cell = self._cell
        quoted = _QUOTED.match(cell, self._position)
        # In Postgres's braces, an apostrophe may start an unquoted word.
        if quoted and not (self._opening == "{" and quoted[1][0] == "'" and cell[quoted.end()] not in ",:}"):
            self._read_quoted(quoted)
        elif _OPENING.match(cell, self._position) and _is_whole_element(cell, self._position, self._closing):
            inner, self._position = _ListReader(cell, self._position, self._as_text).read()
            self._values.append(inner)
        else:
            self._read_unquoted()

    def _read_quoted(self, quoted: re.Match[str]) -> None:
        self._values.append(_unquoted(quoted[1]))
        is_in_call = quoted[0].lstrip().startswith("np.")
        self._position = quoted.end() + 1 if is_in_call else quoted.end()
        following = self._cell[self._position]
        if following == ":":
            self._add_amount(self._next_word()[1:].strip())
        elif following not in ", \t\r\n" and following != self._closing:
            raise _Unpaired

    def _read_unquoted(self) -> None:
        word = self._next_word()
        if self._opening == "{":
            item, arrow, amount = word.rpartition(" -> " if " -> " in word else ": ")
            if arrow == " -> " or (arrow and _NUMBER.fullmatch(item)):
                self._values += _words(item, self._opening, self._as_text)[:1]
                self._add_amount(amount)
                return
        if not word.startswith("dtype="):
            self._values += _words(word, self._opening, self._as_text)

    def _next_word(self) -> str:
        start = self._position
        # At least one letter, or a stray bracket at the end would never be passed.
        self._position = max(_word_end(self._cell, start, self._closing), start + 1)
        return self._cell[start : self._position].strip()

    def _add_amount(self, written: str) -> None:
        self._amounts += _words(written, "[", as_text=False)[:1]


def _word_end(cell: str, position: int, closing: str) -> int:
    """Find the end of an unquoted item. It may hold brackets, as in `milk (2%)`, and Spark escapes no lone one."""
    depth = 0
    while position < len(cell) - 1 and (depth or cell[position] != ","):
        if cell[position] == closing and not depth and cell[position + 1] in ",]}) \r\n":
            break
        if cell[position] in "[{(":
            depth += 1
        elif cell[position] in "]})" and depth:
            depth -= 1
        position += 1
    return position


def _is_whole_element(cell: str, position: int, closing: str) -> bool:
    """Whether a bracket opens an inner list, as in `[a]`. `[new] tea` and `(blank)` are items."""
    if cell[position] == "(" and cell[position + 1] not in "'\"0123456789":
        return False
    element = cell[position : _word_end(cell, position, closing)].rstrip()
    return element[-1] in "]})" or "'" in element or '"' in element


def _unquoted(text: str) -> str:
    if "\\" not in text:
        return text[1:-1]
    with suppress(ValueError, SyntaxError), warnings.catch_warnings(action="ignore"):
        return str(ast.literal_eval(text))
    return re.sub(r"(?s)\\(.)", r"\1", text[1:-1])


def _words(word: str, opening: str, as_text: bool) -> list[Any]:
    """Return the items that unquoted text stands for: itself, NumPy's numbers between spaces, or R's range."""
    parts = word.split()
    if "..." in parts and opening == "[" and (len(parts) == 1 or _NUMBER.fullmatch(parts[0])):
        raise ValueError("was cut short with ... when it was written. Export it again, as Parquet or with .tolist()")
    span = _RANGE.fullmatch(word) if opening == "c(" else None
    if span and 0 < int(span[2]) - int(span[1]) < _LONGEST_RANGE:
        # R writes c(1, 2, 3) as 1:3.
        parts = list(map(str, range(int(span[1]), int(span[2]) + 1)))
    elif opening != "[" or as_text or not all(_NUMBER.fullmatch(part) or part in ("nan", "None") for part in parts):
        parts = [word]
    nulls = _NULLS.get(opening, _NULLS["["])
    return [None if part in nulls else _scalar(part, as_text) for part in parts]


def _scalar(word: str, as_text: bool) -> Any:
    if as_text:
        return word
    wrapped = _WRAPPED_NUMBER.fullmatch(word)
    digits = (wrapped[1] or wrapped[2] or "") if wrapped else word
    number = _NUMBER.fullmatch(digits)
    if number is None:
        return {"True": True, "False": False}.get(word, _Word(word))
    return float(number[0]) if number[1] or number[2] else int(number[0])


def _plain(value: Any) -> Any:
    """Return a parsed value with plain strings for its words."""
    if isinstance(value, dict):
        return {_plain(item): amount for item, amount in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return str(value) if isinstance(value, _Word) else value
