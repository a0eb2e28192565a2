"""The options that say which rows and items count."""

from dataclasses import dataclass

from rps_spark.options.checks import check_choice, item_list, normalise
from rps_spark.options.table import OPTIONS


@dataclass(frozen=True)
class Selection:
    """What is left out of the input, and what becomes of a bad row."""

    exclude: tuple[str, ...] = ()
    on_bad_row: str = OPTIONS["on_bad_row"].default

    def __post_init__(self) -> None:
        normalise(self, "exclude", item_list(self.exclude, "exclude"))
        check_choice("on_bad_row", self.on_bad_row, ("fail", "skip"))
