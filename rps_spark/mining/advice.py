"""What to do about a search whose rows are full of zeros: it grows too large, and finds little else."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from rps_spark.errors import SearchTooLarge
from rps_spark.mining.digest import Digest
from rps_spark.mining.populations import Population
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.plan import IS_NULL
from rps_spark.values.cells import NO, YES
from rps_spark.values.vocabulary import is_text, matching

# The zeros of so few columns make no search large.
_FEW_COLUMNS = 10
# So few columns of yes and no are a plain table.
_FEW_FLAGS = 4
# A one-hot table may have a few columns of other kinds.
_LEAST_SHARE_OF_FLAGS = 0.9


@contextmanager
def advising_on(groups: Sequence[Population]) -> Iterator[None]:
    """Name --one-hot in the refusal of a search, if most of the items that most rows have are zeros."""
    try:
        yield
    except SearchTooLarge as error:
        advice = _advice_on_zeros(_largest(groups))
        if advice is None:
            raise
        raise SearchTooLarge(f"{error} {advice}") from None


def zeros_of_one_hot(groups: Sequence[Population], schema: InputSchema) -> pa.Array:
    """Return the items that say no, if a one-hot table was read as a plain one. They would crowd out all others."""
    nothing = pa.array([], pa.string())
    if not schema.plan or schema.plain.categories:
        return nothing
    items = pa.concat_arrays([rows.digest.items().cast(pa.string()) for rows in groups]).unique()
    values = items.filter(~matching(items, f"{IS_NULL}$"))
    if not len(values) or _have_value(values, (*YES, *NO)).mean() < _LEAST_SHARE_OF_FLAGS:
        return nothing
    zeros, common = _common_zeros(_largest(groups))
    return items.filter(_have_value(items, NO)) if len(zeros) > max(common / 2, _FEW_FLAGS) else nothing


def one_hot_warnings(zeros: pa.Array) -> list[str]:
    if not len(zeros):
        return []
    return [
        f"this is a one-hot table, so items such as {zeros[0].as_py()!r} are left out. Give {option('one_hot', True)} "
        f"in place of {option('columns')} for shorter items, or {option('categories', 'all')} to keep the zeros."
    ]


def _common_zeros(digest: Digest) -> tuple[pa.Array, int]:
    """Return the zeros among the items that most rows have, and the number of all those items."""
    items, supports = digest.totals().items
    common = items.vocabulary.take(items.codes[supports > digest.amount / 2])
    return common.filter(_have_value(common, NO)), len(common)


def _largest(groups: Sequence[Population]) -> Digest:
    return max((group.digest for group in groups), key=lambda digest: digest.size)


def _advice_on_zeros(digest: Digest) -> str | None:
    """Return the advice to give --one-hot, if most of the items that most rows have are zeros."""
    zeros, common = _common_zeros(digest)
    if len(zeros) <= max(common / 2, _FEW_COLUMNS):
        return None
    return (
        f"Most rows have {len(zeros):,} items such as {zeros[0].as_py()!r}. If a column says whether a row has an "
        f"item, give {option('one_hot', True)} in place of {option('columns')}, and only a yes counts."
    )


def _have_value(items: pa.Array, values: Sequence[str]) -> Flags:
    """Flag the items of a plain table whose cell is one of the `values`, in any letter case."""
    if not is_text(items.type):
        return np.zeros(len(items), np.bool_)
    return matching(items, f"(?i)=({'|'.join(map(re.escape, values))})$")
