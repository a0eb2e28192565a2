"""Tables with a column for each item."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.formats.chunks import Problems
from rps_spark.formats.items import as_strings, column_of
from rps_spark.formats.vocabulary import flags, trimmed, unify, where
from rps_spark.patterns.instances import Instances, offsets_of, tidy

YES = ("1", "1.0", "1,0", "true", "t", "yes", "y", "x")
NO = ("0", "0.0", "0,0", "false", "f", "no", "n")


def read_one_hot(table: pa.Table, names: tuple[str, ...], problems: Problems) -> Instances:
    """An empty cell is an absent item; a cell that is neither yes nor no makes its row bad."""
    holders = [_rows_with_yes(column_of(table, name), name, problems) for name in names]
    rows = np.concatenate(holders)
    codes = np.repeat(np.arange(len(names), dtype=np.int32), [len(some) for some in holders])
    codes = codes[np.argsort(rows, kind="stable")]
    vocabulary = unify(codes, trimmed(pa.array(names, pa.string())))
    return tidy(offsets_of(np.bincount(rows, minlength=len(table))), codes, vocabulary)


def _rows_with_yes(column: pa.Array, name: str, problems: Problems) -> np.ndarray:
    if pa.types.is_boolean(column.type):
        return where(column)
    if pa.types.is_nested(column.type):
        raise InputError(f"column {name!r} holds lists, not yes or no. Drop --one-hot, or give a column for each item.")
    encoded = column.dictionary_encode(null_encoding="encode")
    indices, undecodable = encoded.indices.to_numpy(), Problems()
    written = as_strings(encoded.dictionary, name, undecodable)
    lowered = pc.utf8_lower(written)
    unclear = flags(written.is_valid()) & ~flags(pc.is_in(lowered, pa.array(YES + NO)))
    unclear[list(undecodable)] = True
    for row in np.flatnonzero(unclear[indices]).tolist():
        problems.setdefault(
            row,
            undecodable.get(indices[row])
            or f"{written[indices[row]].as_py()!r} in column {name!r} is none of 0/1, TRUE/FALSE and yes/no. "
            "If that column is no item, name it with --id-col",
        )
    return np.flatnonzero(flags(pc.is_in(lowered, pa.array(YES)))[indices])
