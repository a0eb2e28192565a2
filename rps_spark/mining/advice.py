"""What to change about a search that is too large, where its rows show the cause."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rps_spark.errors import SearchTooLarge
from rps_spark.mining.populations import Population
from rps_spark.option_names import option
from rps_spark.reading.tables.one_hot import NO
from rps_spark.reading.values.vocabulary import is_text, matching

_SAYS_NO = f"(?i)=({'|'.join(NO)})$"
# The zeros of so few columns make no search large.
_FEW_COLUMNS = 10


@contextmanager
def advising_on(groups: Sequence[Population]) -> Iterator[None]:
    """Name --one-hot in the refusal of a search, if most of the items that most rows have are zeros."""
    try:
        yield
    except SearchTooLarge as error:
        digest = max((group.digest for group in groups), key=lambda each: each.size)
        items, supports = digest.totals().items
        common = items.vocabulary.take(items.codes[supports > digest.amount / 2])
        zeros = common.filter(matching(common, _SAYS_NO)) if is_text(common.type) else []
        if len(zeros) <= max(len(common) / 2, _FEW_COLUMNS):
            raise
        raise SearchTooLarge(
            f"{error} Most rows have {len(zeros):,} items such as {zeros[0].as_py()!r}. If a column says whether a row "
            f"has an item, give {option('one_hot', True)} in place of {option('columns')}, and only a yes counts."
        ) from None
