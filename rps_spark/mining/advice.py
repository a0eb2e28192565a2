"""What to change about a search whose rows are full of zeros: it grows too large, and finds little else."""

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
from rps_spark.values.cells import NO, YES
from rps_spark.values.vocabulary import is_text, matching

# The zeros of so few columns make no search large.
_FEW_COLUMNS = 10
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


def one_hot_warnings(groups: Sequence[Population]) -> list[str]:
    """Warn of a one-hot table that was read as a plain one."""
    digest = _largest(groups)
    advice = _advice_on_zeros(digest)
    if advice is None:
        return []
    is_flag = _have_value(digest.items(), (*YES, *NO))
    if is_flag.mean() < _LEAST_SHARE_OF_FLAGS:
        return []
    return [f"the zeros of this table crowd out its other patterns. {advice}"]


def _largest(groups: Sequence[Population]) -> Digest:
    return max((group.digest for group in groups), key=lambda digest: digest.size)


def _advice_on_zeros(digest: Digest) -> str | None:
    """Return the advice to give --one-hot, if most of the items that most rows have are zeros."""
    items, supports = digest.totals().items
    common = items.vocabulary.take(items.codes[supports > digest.amount / 2])
    zeros = common.filter(_have_value(common, NO))
    if len(zeros) <= max(len(common) / 2, _FEW_COLUMNS):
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
