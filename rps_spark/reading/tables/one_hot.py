"""Tables with a column for each item."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Ints
from rps_spark.patterns.rows import Rows, offsets_of, tidy
from rps_spark.reading.chunks import Problems
from rps_spark.reading.values.items import as_strings, column_of
from rps_spark.reading.values.vocabulary import flags, trimmed, unify, where

YES = ("1", "1.0", "1,0", "true", "t", "yes", "y", "x")
NO = ("0", "0.0", "0,0", "false", "f", "no", "n")
MISSING = ("na", "nan", "null", "none", "<na>", "#n/a", "?")
_QUANTITY = r"^\+?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$"
ID_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|no|nr|num|number|key|index|idx|row)|t?id|unnamed: \d+|transaction|basket|order|invoice|receipt"
    r"|customer|user|member)|.*[a-z](Id|ID|No)"
)


def read_one_hot(table: pa.Table, names: tuple[str, ...], problems: Problems) -> Rows:
    """Make a row of the columns in which each line says yes.

    A quantity above zero is a yes, and an empty cell a no. Any other cell makes its row bad.
    """
    rows_of_item = [_rows_with_yes(column_of(table, name), name, problems) for name in names]
    rows = np.concatenate(rows_of_item)
    codes = np.repeat(np.arange(len(names), dtype=np.int32), [len(some) for some in rows_of_item])
    codes = codes[np.argsort(rows, kind="stable")]
    vocabulary = unify(codes, trimmed(pa.array(names, pa.string())))
    return tidy(offsets_of(np.bincount(rows, minlength=len(table))), codes, vocabulary)


def _rows_with_yes(column: pa.Array, name: str, problems: Problems) -> Ints:
    if pa.types.is_boolean(column.type):
        return where(column)
    if pa.types.is_nested(column.type):
        raise InputError(
            f"column {name!r} holds lists, not yes or no. Drop {option('one_hot', True)}, or give a column for each "
            "item."
        )
    encoded = column.dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy()
    bad_words = Problems()
    words = as_strings(encoded.dictionary, name, bad_words)
    is_yes, is_unclear = _meanings(words)
    for code in np.flatnonzero(is_unclear).tolist():
        bad_words[code] = (
            f"{words[code].as_py()!r} in column {name!r} is none of 0/1, TRUE/FALSE, yes/no and a "
            f"quantity. If that column is no item, name it with {option('id_col')}"
        )
    if bad_words:
        for row in np.flatnonzero(np.isin(codes, list(bad_words))).tolist():
            problems.setdefault(row, bad_words[codes[row]])
    return np.flatnonzero(is_yes[codes])


def _meanings(words: pa.Array) -> tuple[Flags, Flags]:
    """Flag the words that say yes, and those that say neither yes nor no."""
    lowered = pc.utf8_lower(words)
    is_quantity = flags(pc.match_substring_regex(lowered, _QUANTITY))
    is_above_zero = is_quantity & flags(pc.match_substring_regex(lowered, "^[^e]*[1-9]"))
    is_yes = is_above_zero | flags(pc.is_in(lowered, pa.array(YES)))
    is_clear = is_quantity | flags(pc.is_in(lowered, pa.array(YES + NO + MISSING))) | flags(words.is_null())
    return is_yes, ~is_clear


def looks_like_ids(column: pa.Array, name: str) -> bool:
    """Whether a column of numbers would pass for a quantity, and put an item into nearly every row."""
    if pa.types.is_nested(column.type) or pa.types.is_boolean(column.type):
        return False
    if pa.types.is_integer(column.type) and (pc.max(column).as_py() or 0) <= 1:
        return False
    text = as_strings(column, name, {})
    if not len(text) or pc.match_substring_regex(text, r"^\d{1,18}$").true_count < len(text):
        return False
    numbers = text.cast(pa.int64()).to_numpy()
    is_series = len(numbers) >= 4 and (np.diff(numbers) == 1).all()
    is_distinct = len(numbers) >= 20 and len(np.unique(numbers)) == len(numbers)
    return bool(numbers.max() > 1 and (ID_NAME.fullmatch(name.strip()) or is_series or is_distinct))
