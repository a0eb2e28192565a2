"""The options that say how input is read."""

import codecs
import math
import re
import zoneinfo
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.reading.plain.plan import Cuts, PlainColumn, parse_cuts
from rps_spark.sampling.durations import Duration, parse_duration

SPMF_FORMATS = ("itemsets", "utilities", "sequences")
TEXT_FORMATS = (*SPMF_FORMATS, "tokens", "baskets")
LINE_FORMATS = (*TEXT_FORMATS, "csv", "jsonl")
LOCAL_FORMATS = (*LINE_FORMATS, "parquet")
FORMATS = (*LOCAL_FORMATS, "delta", "iceberg", "orc", "avro")

COLUMN_OPTIONS = (
    "items_col",
    "sequence_col",
    "utility_col",
    "label_col",
    "group_by",
    "item_col",
    "order_col",
    "one_hot",
    "id_col",
    "columns",
    "no_header",
)
SHAPES = ("items_col", "sequence_col", "group_by", "one_hot", "columns")
PLAIN_OPTIONS = ("columns", "except_columns", "no_header", "bins", "cuts", "plan")
# How many of a unit make a second, and what it counts at the start of 1970.
EPOCH_UNITS = {
    "seconds": (1, 0),
    "milliseconds": (1e3, 0),
    "microseconds": (1e6, 0),
    "nanoseconds": (1e9, 0),
    "excel": (1 / 86400, 25569),
}
_LONGEST_PAUSE = 36_500 * 86_400
_USUAL_SESSION_LINES = 100_000
DAY_ORDERS = ("day-first", "month-first")


def item_list(items: Any, name: str) -> tuple[str, ...]:
    """Return the item or items that the option of this name was given, as sorted text."""
    several = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    words = {(str(item).lower() if isinstance(item, bool) else str(item)).strip() for item in several}
    if "" in words:
        raise InputError(f"{option(name)} names an item with no text. Give the item as it is printed.")
    return tuple(sorted(words))


def _seconds(value: Duration, name: str) -> float:
    is_none = name == "max_delay" and re.fullmatch(r"[0.:]+ *[a-z]*", str(value))
    return 0.0 if is_none else parse_duration(value, name)[0]


@dataclass(frozen=True)
class Reading:
    """Checked on creation. What is None is guessed from the data or not used."""

    format: str | None = None
    labeled: bool = False
    items_col: str | None = None
    sequence_col: str | None = None
    utility_col: str | None = None
    label_col: str | None = None
    group_by: tuple[str, ...] = ()
    item_col: str | None = None
    order_col: str | None = None
    one_hot: bool = False
    id_col: str | None = None
    time_col: str | None = None
    time_format: str | None = None
    time_zone: str = "UTC"
    max_future: Duration = "1d"
    item_separator: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    on_bad_row: str = "fail"
    currency: str | None = None
    exclude: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    except_columns: tuple[str, ...] = ()
    no_header: bool = False
    bins: int | None = None
    cuts: tuple[tuple[str, Cuts], ...] = ()
    session_gap: Duration | None = None
    max_delay: Duration | None = None
    max_session_lines: int | None = None
    plan: tuple[PlainColumn, ...] = ()
    """What `columns` has come to, once a survey has settled it. It is stored, and is no option."""

    def __post_init__(self) -> None:
        for name in ("group_by", "columns", "except_columns"):
            given = getattr(self, name)
            object.__setattr__(self, name, tuple(given.split(",") if isinstance(given, str) else map(str, given)))
        if self.except_columns and not self.columns:
            object.__setattr__(self, "columns", ("all",))
        object.__setattr__(self, "cuts", parse_cuts(self.cuts))
        plan = tuple(PlainColumn(name, cuts if cuts is None else tuple(cuts)) for name, cuts in self.plan)
        object.__setattr__(self, "plan", plan)
        object.__setattr__(self, "exclude", item_list(self.exclude, "exclude"))
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        for name in ("max_future", "session_gap", "max_delay"):
            if not isinstance(value := getattr(self, name), str | None):
                object.__setattr__(self, name, f"{_seconds(value, name)}s")
        self._check_values()
        self._check_shape()

    @property
    def future_seconds(self) -> float:
        return parse_duration(self.max_future, "max_future")[0]

    @property
    def gap_seconds(self) -> float:
        """Or in the time column's own units, as with all bare numbers."""
        return math.inf if self.session_gap is None else _seconds(self.session_gap, "session_gap")

    @property
    def delay_seconds(self) -> float:
        return self.gap_seconds if self.max_delay is None else _seconds(self.max_delay, "max_delay")

    @property
    def most_session_lines(self) -> int:
        return self.max_session_lines or _USUAL_SESSION_LINES

    @property
    def names_columns(self) -> bool:
        return any(getattr(self, name) for name in COLUMN_OPTIONS)

    @property
    def named_columns(self) -> list[str]:
        """As the options spell them, with each factor of the utility by itself."""
        names = [getattr(self, name) for name in ("time_col", *COLUMN_OPTIONS) if name != "utility_col"]
        factors = self.utility_col.split("*") if self.utility_col else []
        plain = () if self.takes_all_columns else self.columns
        return [*(name for name in names if isinstance(name, str)), *self.group_by, *factors, *plain]

    @property
    def takes_all_columns(self) -> bool:
        return self.columns == ("all",)

    @property
    def lacks_plan(self) -> bool:
        return bool(self.columns and not self.plan)

    @property
    def cuts_in_use(self) -> dict[str, list[float]]:
        return {name: list(cuts) for name, cuts in self.plan if cuts}

    @property
    def names_fields(self) -> bool:
        """Whether a column may be a field within another."""
        return any("." in name for name in self.named_columns)

    def without_labels(self) -> "Reading":
        """For rows from Python, whose labels come beside them."""
        return replace(self, format=None, labeled=False, label_col=None, id_col=None) if self.labeled else self

    def law(self) -> dict[str, Any]:
        """The options that decide what a row is, which a stream may not change."""
        names = ("format", "labeled", *COLUMN_OPTIONS, "time_col", "exclude", "except_columns", "bins", "cuts")
        sessions = {"session_gap": self.gap_seconds, "max_delay": self.delay_seconds}
        return {name: getattr(self, name) for name in names} | {
            name: f"{seconds:.12g}s" if self.session_gap else None for name, seconds in sessions.items()
        }

    def _check_values(self) -> None:
        choices = {"format": (*FORMATS, None), "on_bad_row": ("fail", "skip"), "decimal": (".", ",", None)}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(repr(choice) for choice in allowed if choice)
                raise InputError(f"{option(name)} {getattr(self, name)!r} is unknown. Choose from {listed}.")
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == str | None and not (value is None or (isinstance(value, str) and value)):
                raise InputError(f"{option(field.name)} must be text and not empty, but is {value!r}.")
        if self.delimiter and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"{option('delimiter')} must be one ASCII character, or tab, not {self.delimiter!r}.")
        if self.time_format and "%" not in self.time_format and self.time_format not in (*DAY_ORDERS, *EPOCH_UNITS):
            raise InputError(
                f"{option('time_format', self.time_format)} is unknown. Give a strptime pattern such as %d-%m-%Y, or "
                f"one of {', '.join((*DAY_ORDERS, *EPOCH_UNITS))}."
            )
        if not isinstance(self.skip_lines, int) or self.skip_lines < 0:
            raise InputError(f"{option('skip_lines')} must be a whole number, 0 or more, not {self.skip_lines!r}.")
        if self.bins is not None and not (isinstance(self.bins, int) and 2 <= self.bins <= 1000):
            raise InputError(f"{option('bins')} must be a whole number from 2 to 1,000, not {self.bins!r}.")
        if self.max_session_lines is not None and not (
            isinstance(self.max_session_lines, int) and self.max_session_lines > 0
        ):
            raise InputError(
                f"{option('max_session_lines')} must be a whole number, 1 or more, not {self.max_session_lines!r}."
            )
        parse_duration(self.max_future, "max_future")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"{option('encoding', self.encoding)} is unknown. Try utf-8, utf-16 or cp1252.") from None
        try:
            if self.time_zone != "UTC":
                zoneinfo.ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"{option('time_zone', self.time_zone)} is unknown. Name it like Europe/Paris.") from None

    def _check_shape(self) -> None:
        if bool(self.group_by) != bool(self.item_col):
            raise InputError(
                f"a long table needs both {option('group_by')} (what makes a row) and {option('item_col')} (the items)."
            )
        shapes = [option(name) for name in SHAPES if getattr(self, name)]
        if (self.bins or self.cuts) and not self.columns:
            raise InputError(
                f"{option('bins')} and {option('cuts')} make ranges of the numbers in a plain table. Add "
                f"{option('columns', 'all')}."
            )
        if self.columns and self.utility_col:
            raise InputError(
                f"the cells of a plain table have no utilities. Drop {option('utility_col')} or {option('columns')}."
            )
        if len(shapes) > 1:
            raise InputError(f"{shapes[0]} and {shapes[1]} describe different shapes of table. Give one of them.")
        if self.session_gap and not (self.group_by and self.time_col):
            raise InputError(
                f"{option('session_gap')} cuts a long table's groups at pauses. Add {option('group_by')}, "
                f"{option('item_col')} and {option('time_col')}."
            )
        if self.max_delay and not self.session_gap:
            raise InputError(
                f"{option('max_delay')} says how late the lines of a session may be. Add {option('session_gap')}."
            )
        if self.max_session_lines and not self.session_gap:
            raise InputError(
                f"{option('max_session_lines')} bounds the sessions of a stream. Add {option('session_gap')}."
            )
        if self.session_gap and max(self.gap_seconds, self.delay_seconds) > _LONGEST_PAUSE:
            raise InputError(
                f"{option('session_gap')} and {option('max_delay')} may be at most 36500d. Give a shorter time."
            )
        if self.order_col and not self.group_by:
            raise InputError(
                f"{option('order_col')} orders the lines of a long table. Add {option('group_by')} and "
                f"{option('item_col')}."
            )
        if self.utility_col and (self.order_col or self.sequence_col or self.one_hot):
            raise InputError(
                f"{option('utility_col')} goes with itemsets only, not with sequences or {option('one_hot', True)}. "
                "Drop one of them."
            )
        if self.format not in TEXT_FORMATS:
            return
        for name in COLUMN_OPTIONS:
            if getattr(self, name):
                raise InputError(
                    f"{option(name)} needs a table, and {option('format', self.format)} has no columns. Use "
                    f"{option('format', 'csv')}, jsonl or parquet, or drop the option."
                )
