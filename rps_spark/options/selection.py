"""The options that say which rows and items count."""

from dataclasses import dataclass

from rps_spark.options.checks import check_choice, check_texts, column_list, item_list, normalise
from rps_spark.options.table import OPTIONS


@dataclass(frozen=True)
class Selection:
    """What is left out of the input, what is kept of it, and what becomes of a bad row."""

    where: str | None = None
    keep_columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    on_bad_row: str = OPTIONS["on_bad_row"].default

    def __post_init__(self) -> None:
        normalise(self, "exclude", item_list(self.exclude, "exclude"))
        normalise(self, "keep_columns", tuple(name.strip() for name in column_list(self.keep_columns)))
        check_texts(self)
        check_choice("on_bad_row", self.on_bad_row, ("fail", "skip"))
