"""The options that say which rows and items count."""

from dataclasses import dataclass

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.options.checks import check_choice, check_texts, column_list, item_list, normalise
from rps_spark.options.table import OPTIONS


@dataclass(frozen=True)
class Selection:
    """What is left out of the input, by which keys it is split, what is kept of it, and what becomes of a bad row."""

    where: str | None = None
    by: tuple[str, ...] = ()
    keep_columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    on_bad_row: str = OPTIONS["on_bad_row"].default

    def __post_init__(self) -> None:
        normalise(self, "exclude", item_list(self.exclude, "exclude"))
        normalise(self, "keep_columns", tuple(name.strip() for name in column_list(self.keep_columns)))
        normalise(self, "by", tuple(name.strip() for name in column_list(self.by)))
        if not all(self.by) or len({name.casefold() for name in self.by}) < len(self.by):
            raise InputError(f"{option('by')} must name each column of the key once, not {','.join(self.by)!r}.")
        check_texts(self)
        check_choice("on_bad_row", self.on_bad_row, ("fail", "skip"))
