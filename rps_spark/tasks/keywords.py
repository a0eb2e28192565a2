"""Each option's type, placeholder and meaning, once: for editors and mypy, for docstrings and for `--help`."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_args

from rps_spark.option_names import Interface, called_from
from rps_spark.sampling.durations import Duration

Function = TypeVar("Function", bound=Callable[..., Any])
GivenCuts = str | Sequence[str] | Mapping[str, Sequence[float]] | None
_FORMATS = "itemsets, utilities, sequences, tokens, baskets, csv, jsonl, parquet, delta, iceberg, orc or avro"


class LawKeywords(TypedDict, total=False):
    measure: Annotated[str | None, "NAME", "freq, area, decay, hui or haui.  [default: hui with utilities, else freq]"]
    alpha: Annotated[float | None, "X", "The base of decay, in (0, 1]."]
    min_norm: Annotated[int | None, "N", "Fewest items in a pattern.  [default: 1]"]
    max_norm: Annotated[float | Literal["inf"] | None, "N", "Most items in a pattern, or inf.  [default: 3]"]
    max_gap: Annotated[int | None, "N", "Most steps that a sequence pattern passes over; 0 is contiguous."]
    max_row_norm: Annotated[int | None, "N", "Leave out, and count, rows of more items than this."]
    keep_rows: Annotated[int | None, "N", "Whole rows to keep for estimates; 0 keeps none.  [default: 20000]"]
    seed: Annotated[int | None, "N", "Makes a run repeatable.  [default: random, and reported]"]


class TimeKeywords(TypedDict, total=False):
    damping: Annotated[float | None, "X", "A row's weight falls by exp(-damping) each time step.  [default: 0]"]
    half_life: Annotated[Duration | None, "TIME", "The damping as a half-life: 7d, or a number of time steps."]
    window: Annotated[Duration | None, "TIME", "Only the latest 7d, or so many time steps, count."]
    batch_size: Annotated[int | None, "N", "So many rows are a time step."]
    time_col: Annotated[str | None, "COL", "Take each row's time from this column."]
    time_unit: Annotated[Duration | None, "TIME", "The length of a time step in that column, such as 1h."]
    time_format: Annotated[str | None, "FORM", "day-first, month-first, milliseconds, or a strptime pattern."]
    time_zone: Annotated[str | None, "ZONE", "For times that name no zone.  [default: UTC]"]
    max_future: Annotated[Duration | None, "TIME", "A time further ahead makes a bad row.  [default: 1d]"]


class ReadingKeywords(TypedDict, total=False):
    format: Annotated[str | None, "NAME", f"{_FORMATS}.  [default: guessed]"]
    labeled: Annotated[bool | None, "", "The first word of a line, or the column 'label', is a class label."]
    delimiter: Annotated[str | None, "CHAR", "What separates CSV cells, or 'tab'.  [default: guessed]"]
    decimal: Annotated[Literal[".", ","] | None, "[.|,]", "The decimal mark.  [default: guessed]"]
    currency: Annotated[str | None, "SIGN", "What prices are written in, such as $ or EUR.  [default: guessed]"]
    encoding: Annotated[str | None, "NAME", "Such as cp1252.  [default: UTF-8, or as the file is marked]"]
    skip_lines: Annotated[int | None, "N", "Pass over so many lines at the top of each file."]
    exclude: Annotated[str | Iterable[Any] | None, "ITEM", "Drop this item from every row; repeatable."]
    on_bad_row: Annotated[Literal["fail", "skip"] | None, "[fail|skip]", "skip sets it aside.  [default: fail]"]


class ShapeKeywords(TypedDict, total=False):
    items_col: Annotated[str | None, "COL", "A column of item lists.  [default: items]"]
    sequence_col: Annotated[str | None, "COL", "A column of sequences.  [default: sequence]"]
    utility_col: Annotated[str | None, "COL[*COL]", "Utilities, or a product of columns.  [default: utilities]"]
    label_col: Annotated[str | None, "COL", "A column of class labels."]
    one_hot: Annotated[bool | None, "", "The table has a yes/no column for each item."]
    id_col: Annotated[str | None, "COL", "A column of row ids: no item of a one-hot table, and kept in predictions."]
    item_separator: Annotated[str | None, "TEXT", "What separates items within a cell.  [default: guessed]"]
    order_col: Annotated[str | None, "COL", "In a long table, the order that makes sequences."]


class SessionKeywords(TypedDict, total=False):
    session_gap: Annotated[Duration | None, "TIME", "In a long table, a longer pause in --time-col starts a new row."]
    max_delay: Annotated[Duration | None, "TIME", "How late a session's line may reach a stream.  [default: the gap]"]
    max_session_lines: Annotated[int | None, "N", "A stream leaves out a session of more lines.  [default: 100000]"]


class PlainKeywords(TypedDict, total=False):
    columns: Annotated[str | Sequence[str] | None, "all|COL,COL", "A plain table: each cell is the item column=value."]
    except_columns: Annotated[str | Sequence[str] | None, "COL,COL", "Leave these out of a plain table."]
    no_header: Annotated[bool | None, "", "The CSV has no header; its columns are c1, c2 and so on."]
    bins: Annotated[int | None, "N", "Cut a plain table's numbers into so many ranges.  [default: 5]"]
    cuts: Annotated[GivenCuts, "COL=X,X", "Cut this column's numbers here instead; repeatable."]


class SamplerKeywords(
    LawKeywords, TimeKeywords, ReadingKeywords, ShapeKeywords, PlainKeywords, SessionKeywords, total=False
):
    group_by: Annotated[str | Sequence[str] | None, "COL[,COL]", "In a long table, what makes one row of lines."]
    item_col: Annotated[str | None, "COL", "In a long table, the column of items."]


class GroupKeywords(
    LawKeywords, TimeKeywords, ReadingKeywords, ShapeKeywords, PlainKeywords, SessionKeywords, total=False
):
    k: Annotated[int | None, "N", "Reservoir size.  [default: 10000]"]


class Keywords(SamplerKeywords, GroupKeywords):
    """All of them. None stands for an option that is not given."""


def described(keywords: Any) -> dict[str, tuple[Any, ...]]:
    return {name: get_args(hint) for name, hint in keywords.__annotations__.items()}


def with_keywords(function: Function) -> Function:
    """Spell `**options` out in a public function's signature and docstring, where `help` and notebooks look."""
    signature, public, lines = inspect.signature(function), called_from(Interface.PYTHON)(function), ""
    *own, options = signature.parameters.values()
    for name, (kind, _, meaning) in described(get_args(options.annotation)[0]).items():
        own.append(inspect.Parameter(name, options.KEYWORD_ONLY, default=None, annotation=kind))
        lines += f"\n    {name}: {meaning}"
    vars(public)["__signature__"] = signature.replace(parameters=own)
    public.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nOptions:{lines}"
    return public
