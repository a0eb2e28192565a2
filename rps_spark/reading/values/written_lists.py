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
from rps_spark.reading.chunks import Problems
from rps_spark.reading.values.python_values import to_column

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
_LONGEST_RANGE = 10_000
_NULLS = {"[": ("null", "None", "nan", "NaN", "<NA>"), "{": ("NULL", "None", "nan"), "c(": ("NA", "NULL")}


class _Word(str):
    """Unquoted, and no number."""


def parse_lists(text: pa.Array, as_text: bool, problems: Problems) -> pa.Array:
    """Each distinct cell is parsed once."""
    encoded = text.dictionary_encode(null_encoding="encode")
    faults, parsed = Problems(), []
    for index, cell in enumerate(encoded.dictionary.to_pylist()):
        try:
            parsed.append(None if cell is None else _plain(parse_list(cell, as_text)))
        except ValueError as error:
            faults[index] = f"{cell[:40]!r} {error}"
            parsed.append(None)
    column, indices = to_column(parsed, faults), encoded.indices.to_numpy()
    for row in np.flatnonzero(np.isin(indices, list(faults))).tolist():
        reason = faults[indices[row]]
        problems.setdefault(
            row, reason + f", as {option('item_separator', BRACKETS_AS_TEXT)} does" * reason.endswith("one type")
        )
    return column.take(indices) if column.type != pa.null() else pa.nulls(len(text), pa.list_(pa.string()))


def has_unquoted_words(cell: str) -> bool:
    def within(value: Any) -> bool:
        return isinstance(value, _Word) or (isinstance(value, list | dict) and any(map(within, value)))

    try:
        return within(parse_list(cell, as_text=False))
    except ValueError:
        return False


def parse_list(cell: str, as_text: bool) -> list[Any] | dict[Any, Any] | None:
    """Raises ValueError, with the rest of a sentence about the cell."""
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
        value, end = _list(cell, 0, as_text)
    except (IndexError, RecursionError, TypeError):
        end = -1
    if end != len(cell):
        raise ValueError("has brackets or quotes that do not pair up. Write the lists as JSON")
    return value


def _list(cell: str, start: int, as_text: bool) -> tuple[Any, int]:
    """The list that opens at `start`, and where it ends."""
    found = _OPENING.match(cell, start)
    assert found
    opening, position = found[1], found.end()
    closing, values, amounts = {"[": "]", "{": "}"}.get(opening, ")"), list[Any](), list[Any]()
    while cell[position := _past(cell, position, ", \t\r\n")] != closing:
        inner = _OPENING.match(cell, position)
        if quoted := _QUOTED.match(cell, position):
            if opening == "{" and quoted[1][0] == "'" and cell[quoted.end()] not in ",:}":
                quoted = None
            else:
                values.append(_unquoted(quoted[1]))
                position = quoted.end() + quoted[0].lstrip().startswith("np.")
                if cell[position] not in f",: \t\r\n{closing}":
                    raise IndexError
        if not quoted and inner and _is_whole_element(cell, position, closing):
            value, position = _list(cell, position, as_text)
            values.append(value)
        elif not quoted or cell[position] == ":":
            # At least one letter, or a stray bracket at the end would never be passed.
            end = max(_word_end(cell, position, closing), position + 1)
            word, position = cell[position:end].strip(), end
            item, arrow, amount = word.rpartition(" -> " if " -> " in word else ": ")
            if quoted or (opening == "{" and arrow and (arrow == " -> " or _NUMBER.fullmatch(item))):
                values += [] if quoted else _words(item, opening, as_text)[:1]
                amounts += _words(word[1:].strip() if quoted else amount, "[", as_text=False)[:1]
            elif not word.startswith("dtype="):
                values += _words(word, opening, as_text)
    if amounts and len(amounts) != len(values):
        raise IndexError
    is_wrapper = opening in ("array(", "frozenset(", "set(") and len(values) == 1 and isinstance(values[0], list)
    return dict(zip(values, amounts, strict=True)) if amounts else values[0] if is_wrapper else values, position + 1


def _past(cell: str, position: int, letters: str) -> int:
    while cell[position] in letters:
        position += 1
    return position


def _word_end(cell: str, position: int, closing: str) -> int:
    """An unquoted item may hold brackets of its own, as in `milk (2%)`, and Spark does not escape a lone one."""
    depth = 0
    while position < len(cell) - 1 and (depth or cell[position] != ","):
        if cell[position] == closing and not depth and cell[position + 1] in ",]}) \r\n":
            break
        depth = max(depth + (cell[position] in "[{(") - (cell[position] in "]})"), 0)
        position += 1
    return position


def _is_whole_element(cell: str, position: int, closing: str) -> bool:
    """`[a]` is a list within the list, and `[new] tea` and `(blank)` are items."""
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
    parts = word.split()
    if "..." in parts and opening == "[" and (len(parts) == 1 or _NUMBER.fullmatch(parts[0])):
        raise ValueError("was cut short with ... when it was written. Export it again, as Parquet or with .tolist()")
    if opening == "c(" and (span := _RANGE.fullmatch(word)) and 0 < int(span[2]) - int(span[1]) < _LONGEST_RANGE:
        # R writes c(1, 2, 3) as 1:3.
        parts = list(map(str, range(int(span[1]), int(span[2]) + 1)))
    elif opening != "[" or as_text or not all(_NUMBER.fullmatch(part) or part in ("nan", "None") for part in parts):
        parts = [word]
    return [None if part in _NULLS.get(opening, _NULLS["["]) else _scalar(part, as_text) for part in parts]


def _scalar(word: str, as_text: bool) -> Any:
    if as_text:
        return word
    wrapped = _WRAPPED_NUMBER.fullmatch(word)
    number = _NUMBER.fullmatch((wrapped[1] or wrapped[2] or "") if wrapped else word)
    if number is None:
        return {"True": True, "False": False}.get(word, _Word(word))
    return float(number[0]) if number[1] or number[2] else int(number[0])


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(item): amount for item, amount in value.items()}
    return list(map(_plain, value)) if isinstance(value, list) else str(value) if isinstance(value, _Word) else value
