"""The table of options. `--help`, the Python signatures and what a state stores all follow from it.

Each entry is a keyword with its type, for editors and mypy, and an `Option` with the rest. None means "not given".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Annotated, Any, Literal, TypedDict, get_args

from rps_spark.options.durations import Duration, Time


class Form(Enum):
    """How an option is given on the command line."""

    TEXT = "text"
    WHOLE = "a whole number"
    NUMBER = "a number"
    SWITCH = "a flag with no value"
    REPEATED = "text, any number of times"
    CONDITION = "a condition, any number of times, all of which must hold"


class Stored(Enum):
    """What a stream's state does with an option."""

    FIXED = "later runs keep its value, and may not give another"
    CHANGEABLE = "later runs keep its value, unless they give another"
    NOT = "each run gives its own"


# Who takes an option: commands, and the Python functions that honour it.
_SAMPLING_COMMANDS = frozenset({"sample", "stream", "classify"})
_COMMANDS = _SAMPLING_COMMANDS | {"top", "rules", "compare", "trend", "changes", "support", "outliers", "recommend"}
_SAMPLERS = _SAMPLING_COMMANDS | {
    "PatternSampler",
    "sample_dataframe",
    "sample_stream",
    "sketch_by",
    "OnlineClassifier",
}
_TRENDS = frozenset({"trend", "pattern_trend", "changes", "find_changes"})
_RANKINGS = _TRENDS | {"top", "rules", "top_patterns", "association_rules"}
_SEARCHES = _SAMPLERS | _RANKINGS | {"compare", "compare_rows"}
_WITH_PERIODS = _SAMPLERS - {"classify", "OnlineClassifier", "sketch_by"}
_KEYED = _SEARCHES - {"classify", "OnlineClassifier"}
_WINDOWED = _SEARCHES | {"with_support"}
_OF_WHOLE_INPUTS = _WINDOWED | _COMMANDS | {"outlier_scores"}
_OF_LONG_TABLES = _OF_WHOLE_INPUTS | {"group_rows"}
_OF_WIDE_TABLES = _OF_WHOLE_INPUTS | {"rows_containing", "with_weights"}
_OF_FILES = _OF_LONG_TABLES - {"OnlineClassifier", "sample_stream"} | {"rows_containing"}
_ALL = _OF_LONG_TABLES | _OF_WIDE_TABLES
_QUESTIONS = _OF_WHOLE_INPUTS - _SAMPLERS | {"show", "report"}


@dataclass(frozen=True)
class Option:
    """One entry of the table."""

    placeholder: str
    help: str
    form: Form = Form.TEXT
    default: Any = None
    otherwise: str = ""
    """What holds if it is not given, where that is no single value."""
    taken_by: frozenset[str] = _ALL
    stored: Stored = Stored.CHANGEABLE
    kind: Any = None
    """Its type in Python. This and `heading` come from where the entry stands."""
    heading: str = ""

    @property
    def description(self) -> str:
        default = self.otherwise or self.default
        return self.help if default is None else f"{self.help}  [default: {default}]"


def _fixed(placeholder: str, help: str, form: Form = Form.TEXT, **more: Any) -> Option:
    """Make the entry of an option that decides what a row or a pattern is, so that a stream may not change it."""
    return Option(placeholder, help, form, stored=Stored.FIXED, **more)


class _Size(TypedDict, total=False):
    k: Annotated[int | None, _fixed("N", "Reservoir size.", Form.WHOLE, default=10_000, taken_by=_SAMPLERS)]


class _Law(TypedDict, total=False):
    measure: Annotated[
        str | None,
        _fixed(
            "NAME",
            "freq, area, decay, hui or haui.",
            otherwise="hui with utilities, else freq",
            taken_by=_SAMPLERS | {"top", "top_patterns", "with_weights"},
        ),
    ]
    alpha: Annotated[
        float | None, _fixed("X", "The base of decay, in (0, 1].", Form.NUMBER, taken_by=_SAMPLERS | {"with_weights"})
    ]
    min_norm: Annotated[
        int | None,
        _fixed("N", "Fewest items in a pattern.", Form.WHOLE, default=1, taken_by=_SEARCHES | {"with_weights"}),
    ]
    max_norm: Annotated[
        float | Literal["inf"] | None,
        _fixed("N", "Most items in a pattern, or inf.", Form.NUMBER, default=3, taken_by=_SEARCHES | {"with_weights"}),
    ]
    max_gap: Annotated[
        int | None,
        _fixed(
            "N",
            "Most steps that a sequence pattern passes over; 0 is contiguous.",
            Form.WHOLE,
            taken_by=_OF_WIDE_TABLES - {"outliers", "outlier_scores"},
        ),
    ]
    max_row_norm: Annotated[int | None, _fixed("N", "Leave out, and count, rows of more items than this.", Form.WHOLE)]
    keep_rows: Annotated[
        int | None,
        Option("N", "Whole rows to keep for estimates; 0 keeps none.", Form.WHOLE, default=20_000, taken_by=_SEARCHES),
    ]
    seed: Annotated[
        int | None,
        Option("N", "Makes a run repeatable.", Form.WHOLE, otherwise="random, and reported", taken_by=_SEARCHES),
    ]


class _Time(TypedDict, total=False):
    damping: Annotated[
        float | None,
        _fixed(
            "X", "A row's weight falls by exp(-damping) each time step.", Form.NUMBER, default=0, taken_by=_SAMPLERS
        ),
    ]
    half_life: Annotated[
        Duration | None,
        _fixed("TIME", "The damping as a half-life: 7d, or a number of time steps.", taken_by=_SAMPLERS),
    ]
    window: Annotated[
        Duration | None,
        _fixed("TIME", "Only the latest 7d, or so many time steps, count.", taken_by=_WINDOWED - _TRENDS),
    ]
    batch_size: Annotated[int | None, _fixed("N", "So many rows are a time step.", Form.WHOLE, taken_by=_WINDOWED)]
    time_col: Annotated[str | None, _fixed("COL", "Take each row's time from this column.")]
    time_unit: Annotated[
        Duration | None, _fixed("TIME", "The length of a time step in that column, such as 1h.", taken_by=_WINDOWED)
    ]
    local_steps: Annotated[
        bool | None,
        _fixed(
            "",
            "Steps of whole days start at midnight in the time zone, and weeks on Monday.",
            Form.SWITCH,
            otherwise="on if a time zone is given",
            taken_by=_WINDOWED,
        ),
    ]
    time_format: Annotated[
        str | None, Option("FORM", "day-first, month-first, seconds, days, excel, or a strptime pattern.")
    ]
    time_zone: Annotated[str | None, Option("ZONE", "For times that name no zone.", default="UTC")]
    max_future: Annotated[
        Duration | None,
        Option(
            "TIME",
            "A time further ahead makes a bad row.",
            otherwise="1d, or less under a window, a half-life or sessions",
            taken_by=_ALL - {"support", "outliers", "recommend"},
        ),
    ]


class _Periods(TypedDict, total=False):
    period: Annotated[
        Duration | None,
        _fixed(
            "TIME",
            "A sample or a line for each 1h, 1d, 1w, 1mo, or so many time steps.",
            taken_by=_WITH_PERIODS | _TRENDS,
        ),
    ]
    keep_periods: Annotated[
        int | None,
        Option("N", "Earlier periods are merged into one.", Form.WHOLE, default=400, taken_by=_WITH_PERIODS),
    ]
    since: Annotated[
        Time | None,
        Option("TIME", "Only rows from this date or time on count, undamped.", taken_by=_QUESTIONS, stored=Stored.NOT),
    ]
    until: Annotated[
        Time | None,
        Option("TIME", "Only rows up to it count; a date means its whole day.", taken_by=_QUESTIONS, stored=Stored.NOT),
    ]


class _Last(TypedDict, total=False):
    last: Annotated[
        Duration | None,
        Option(
            "TIME",
            "Only the latest 7d, or so many time steps, count, undamped.",
            taken_by=_RANKINGS | {"show", "report", "compare_rows"},
            stored=Stored.NOT,
        ),
    ]


class _Selection(TypedDict, total=False):
    where: Annotated[
        str | None, _fixed("SQL", "Only lines that pass this condition count, as in 'qty > 0'.", Form.CONDITION)
    ]
    keep_columns: Annotated[
        str | Sequence[str] | None,
        _fixed("COL,COL", "Kept rows also hold these columns, for later questions.", taken_by=_SAMPLERS),
    ]
    exclude: Annotated[str | Iterable[Any] | None, _fixed("ITEM", "Drop this item from every row.", Form.REPEATED)]
    on_bad_row: Annotated[
        Literal["fail", "skip"] | None, Option("[fail|skip]", "skip sets it aside.", default="fail", stored=Stored.NOT)
    ]


class _Keys(TypedDict, total=False):
    by: Annotated[
        str | Sequence[str] | None,
        _fixed("COL[,COL]", "One answer for each key, which is each value of these columns.", taken_by=_KEYED),
    ]


class _Syntax(TypedDict, total=False):
    format: Annotated[
        str | None,
        _fixed(
            "NAME",
            "itemsets, utilities, sequences, tokens, baskets, csv, jsonl, parquet, delta, iceberg, orc or avro.",
            otherwise="guessed",
        ),
    ]
    null: Annotated[str | Iterable[str] | None, Option("TEXT", "A cell that is written so is null.", Form.REPEATED)]
    item_separator: Annotated[str | None, Option("TEXT", "What separates items within a cell.", otherwise="guessed")]
    decimal: Annotated[Literal[".", ","] | None, Option("[.|,]", "The decimal mark.", otherwise="guessed")]
    currency: Annotated[
        str | None, Option("SIGN", "What prices are written in, such as $ or EUR.", otherwise="guessed")
    ]
    encoding: Annotated[
        str | None, Option("NAME", "Such as cp1252.", otherwise="UTF-8, or as the file is marked", taken_by=_OF_FILES)
    ]
    skip_lines: Annotated[
        int | None, Option("N", "Pass over so many lines at the top of each file.", Form.WHOLE, taken_by=_OF_FILES)
    ]


class _Dialect(TypedDict, total=False):
    delimiter: Annotated[
        str | None, Option("CHAR", "What separates CSV cells; also tab, or \\001.", otherwise="guessed")
    ]
    quote: Annotated[str | None, Option("CHAR|none", "What CSV cells are quoted with.", otherwise='"')]
    escape: Annotated[
        str | None, Option("CHAR|none", "What makes the next character of a CSV cell plain text.", otherwise="none")
    ]
    no_header: Annotated[
        bool | None,
        _fixed(
            "",
            "The CSV has no header; its columns are c1, c2 and so on.",
            Form.SWITCH,
            taken_by=_OF_FILES,
        ),
    ]


class _Shape(TypedDict, total=False):
    labeled: Annotated[
        bool | None, _fixed("", "The first word of a line, or the column 'label', is a class label.", Form.SWITCH)
    ]
    items_col: Annotated[
        str | None, _fixed("COL", "A column of item lists.", otherwise="items", taken_by=_OF_WIDE_TABLES)
    ]
    sequence_col: Annotated[
        str | None, _fixed("COL", "A column of sequences.", otherwise="sequence", taken_by=_OF_WIDE_TABLES)
    ]
    utility_col: Annotated[
        str | None, _fixed("COL[*COL]", "Utilities, or a product of columns.", otherwise="utilities")
    ]
    label_col: Annotated[str | None, _fixed("COL", "A column of class labels.")]
    one_hot: Annotated[
        bool | None, _fixed("", "The table has a yes/no column for each item.", Form.SWITCH, taken_by=_OF_WIDE_TABLES)
    ]
    id_col: Annotated[
        str | None,
        _fixed(
            "COL", "A column of row ids: no item of a one-hot table, and kept in predictions.", taken_by=_OF_WIDE_TABLES
        ),
    ]
    order_col: Annotated[
        str | Sequence[str] | None,
        _fixed("COL[,COL]", "In a long table, the order that makes sequences.", taken_by=_OF_LONG_TABLES),
    ]


class _LongTable(TypedDict, total=False):
    group_by: Annotated[
        str | Sequence[str] | None,
        _fixed("COL[,COL]", "In a long table, what makes one row of lines.", taken_by=_OF_LONG_TABLES),
    ]
    item_col: Annotated[str | None, _fixed("COL", "In a long table, the column of items.", taken_by=_OF_LONG_TABLES)]


class _PlainTable(TypedDict, total=False):
    columns: Annotated[
        str | Sequence[str] | None,
        _fixed(
            "all|COL,COL",
            "A plain table: each cell is the item column=value. With --group-by, these describe a group.",
            taken_by=_OF_WIDE_TABLES,
        ),
    ]
    except_columns: Annotated[
        str | Sequence[str] | None, _fixed("COL,COL", "Leave these out of a plain table.", taken_by=_OF_WIDE_TABLES)
    ]
    bins: Annotated[
        int | None,
        _fixed(
            "N", "Cut a plain table's numbers into so many ranges.", Form.WHOLE, default=5, taken_by=_OF_WIDE_TABLES
        ),
    ]
    cuts: Annotated[
        str | Sequence[str] | Mapping[str, Sequence[Duration]] | None,
        _fixed("COL=X,X", "Cut this column's numbers here instead.", Form.REPEATED, taken_by=_OF_WIDE_TABLES),
    ]
    categories: Annotated[
        str | Sequence[str] | None,
        _fixed("all|COL,COL", "These hold codes, which are never cut into ranges or read as numbers."),
    ]
    keep_missing: Annotated[
        bool | None,
        _fixed("", "A null makes an item, such as 'income is null'.", Form.SWITCH, taken_by=_OF_WIDE_TABLES),
    ]


class _Sessions(TypedDict, total=False):
    session_gap: Annotated[
        Duration | None,
        _fixed("TIME", "In a long table, a longer pause starts a new row.", taken_by=_OF_LONG_TABLES),
    ]
    max_delay: Annotated[
        Duration | None,
        _fixed(
            "TIME",
            "How late a session's line may reach a stream.",
            otherwise="the gap",
            taken_by=_COMMANDS | {"sample_stream"},
        ),
    ]
    max_session_lines: Annotated[
        int | None,
        Option(
            "N",
            "A stream leaves out a session of more lines.",
            Form.WHOLE,
            default=100_000,
            taken_by=_COMMANDS | {"sample_stream"},
        ),
    ]


class _Common(_Law, _Time, _Periods, _Selection, _Syntax, _Dialect, _Shape, _PlainTable, _Sessions):
    pass


class SamplerKeywords(_Common, _LongTable, _Keys):
    """For a function that has `k` as an argument of its own."""


class GroupKeywords(_Common, _Size, _Keys):
    """For a function that has `group_by` and `item_col` as arguments of its own."""


class SketchKeywords(_Common, _LongTable, _Size):
    """For a function that has `by` as an argument of its own."""


class ComparisonKeywords(SamplerKeywords, GroupKeywords):
    """For a function that has `last` as an argument of its own."""


class Keywords(ComparisonKeywords, _Last):
    """All the options."""


_SECTIONS: dict[str, list[type]] = {
    "The law": [_Size, _Law],
    "Time": [_Time],
    "Periods": [_Periods, _Last],
    "Which rows and items": [_Selection, _Keys],
    "Reading": [_Syntax],
    "CSV": [_Dialect],
    "Shapes of table": [_Shape, _LongTable],
    "Plain tables": [_PlainTable],
    "Sessions": [_Sessions],
}


def _entries() -> Iterable[tuple[str, Option]]:
    for heading, sections in _SECTIONS.items():
        for section in sections:
            for name, annotation in section.__annotations__.items():
                kind, entry = get_args(annotation)
                yield name, replace(entry, kind=kind, heading=heading)


OPTIONS = dict(_entries())
"""Every option, by its name in Python."""


def options_of(user: str) -> dict[str, Option]:
    """Return the options that the command or Python function of this name honours."""
    return {name: entry for name, entry in OPTIONS.items() if user in entry.taken_by}
