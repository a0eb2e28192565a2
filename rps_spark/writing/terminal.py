"""Patterns and history as plain tables."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.phrases import counted
from rps_spark.writing.pattern_table import PatternTable, TableKind
from rps_spark.writing.spelling import iso_text, readable

_PATTERNS_A_LABEL = 3
_INTERVAL = "95% interval"
_EXACT = "exact"


Columns = dict[str, list[str]]
"""The cells of each column of a table, by its title."""


def printable(text: str) -> str:
    """Spell out the control characters in users' text, so that it cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def figure(value: Any, beside: float | None = None) -> str:
    """Spell a value briefly, for a cell of a table. It has the digits to show a difference of the size `beside`.

    >>> [figure(value) for value in (12345, 12345.6, 3.14159, 2e19, None)]
    ['12,345', '12,346', '3.14', '2e+19', '-']
    >>> figure(1700000000.52, beside=0.4)
    '1,700,000,000.52'
    """
    if value is None:
        return "-"
    if not isinstance(value, int | float):
        return printable(str(value))
    if beside and 1e-13 * abs(value) < abs(beside) < min(abs(value) / 100, 10):
        return f"{value:,.{1 - math.floor(math.log10(abs(beside)))}f}"
    if isinstance(value, int) or 100 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def aligned(columns: Mapping[str, Sequence[str]], last_is_text: bool = False) -> str:
    """Lay out a table under its titles, aligned to the right. With `last_is_text`, the last column is not padded."""
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    if last_is_text:
        widths[-1] = 0
    lines = []
    for row in [tuple(columns), *zip(*columns.values(), strict=True)]:
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells) + "\n")
    return "".join(lines)


def identity_columns(places: pa.Array, ids: pa.Array) -> Columns:
    """Spell the places and the ids of some rows. A column that is all null is left out."""
    columns = {}
    for title, values in (("row", places), ("id", ids)):
        if values.null_count < len(values):
            columns[title] = [figure(value) for value in values.to_pylist()]
    return columns


def pattern_columns(table: PatternTable) -> Columns:
    """Spell a table of patterns. The pattern comes last, so that a long one pushes no figure out of line."""
    columns = _own_columns(table)
    if table.is_damped and set(columns.get(_INTERVAL, ())) <= {_EXACT}:
        # Only a plain count of all rows is called exact.
        columns.pop(_INTERVAL, None)
    elif table.is_damped:
        columns[_INTERVAL] = [cell.replace(_EXACT, "-") for cell in columns[_INTERVAL]]
    keys = {}
    for name, values in table.key_columns().items():
        if table.times is not None and name in table.times.column_names and pa.types.is_timestamp(values.type):
            values = _short_times(values)
        title = f"key_{name}" if name in columns else printable(name)
        keys[title] = ["-" if value is None else printable(str(value)) for value in values.to_pylist()]
    return keys | columns


def _short_times(instants: pa.Array) -> pa.Array:
    """Spell times as dates if all are at midnight, and otherwise to the minute or the second."""
    text = pc.replace_substring(pc.utf8_slice_codeunits(iso_text(instants), 0, 19), "T", " ")
    for ending in (" 00:00:00", ":00"):
        if pc.all(pc.ends_with(text, ending)).as_py():
            return pc.utf8_slice_codeunits(text, 0, -len(ending))
    return text


def _own_columns(table: PatternTable) -> Columns:
    figures = table.figures.to_pydict()
    patterns = [printable(text) for text in readable(table.patterns).to_pylist()]
    if table.kind is TableKind.DIFFERENCES:
        shows_rate = (
            all(map(table.is_numeric, ("rate", "support", "other_support"))) and table.ranked_by != "difference"
        )
        return _difference_columns(figures, shows_rate, table.shows_rows) | {"pattern": patterns}
    if table.kind is TableKind.METRIC:
        return _metric_columns(figures, table.shows_rows) | {"pattern": patterns}
    if table.kind is TableKind.CHANGES:
        columns = _figure_columns(figures, **{name: name for name in figures})
        return columns | {
            "pattern": [text if norm else "all rows" for text, norm in zip(patterns, table.patterns.norms, strict=True)]
        }
    if table.kind is TableKind.TREND:
        return _amount_columns(figures, before_interval=("rows", "share", "estimate")) | {"pattern": patterns}
    if table.kind is not TableKind.RULES:
        return _amount_columns(figures, before_interval=("count", "share", "estimate")) | {"pattern": patterns}
    columns = _amount_columns(figures, before_interval=("count", "share", "estimate", "support"))
    columns["confidence"] = [f"{value:.1%}" for value in figures["confidence"]]
    if table.has_only_numbers("lift"):
        columns["lift"] = [f"{value:,.2f}" for value in figures["lift"]]
    if table.is_numeric("leverage") and table.ranked_by != "support":
        columns["leverage"] = [_share(value) for value in figures["leverage"]]
    consequents = pc.binary_join(table.figures["consequent"].cast(pa.list_(pa.string())), ", ").to_pylist()
    columns["rule"] = [
        antecedent + printable(f" => {{{consequent}}}")
        for antecedent, consequent in zip(patterns, consequents, strict=True)
    ]
    return columns


def _amount_columns(figures: dict[str, list[Any]], before_interval: Sequence[str]) -> Columns:
    """Spell those figures that the table has. The interval follows the one that it belongs to."""
    columns = {}
    for name in before_interval:
        if name in figures:
            spell = _share if name == "share" else figure
            columns[name] = [spell(value) for value in figures[name]]
    if "low" in figures and "high" in figures:
        columns[_INTERVAL] = _intervals(figures)
    for name in ("support", "utility"):
        if name in figures and name not in columns:
            columns[name] = [figure(value) for value in figures[name]]
    return columns


def _figure_columns(figures: dict[str, list[Any]], **titles: str) -> Columns:
    return {title: [figure(value) for value in figures[name]] for name, title in titles.items() if name in figures}


def _row_columns(figures: dict[str, list[Any]]) -> Columns:
    return _figure_columns(figures, support="rows", other_support="other rows", rows_ratio="rows ratio")


def _metric_columns(figures: dict[str, list[Any]], shows_rows: bool) -> Columns:
    columns = _row_columns(figures) if shows_rows else _figure_columns(figures, support="rows")
    pairs = list(zip(figures["metric"], figures["other_metric"], strict=True))
    gaps = [one - other if isinstance(one, float) and isinstance(other, float) else None for one, other in pairs]
    columns["metric"] = list(map(figure, figures["metric"], gaps))
    columns["others"] = list(map(figure, figures["other_metric"], gaps))
    columns["contribution"] = [signed(value) for value in figures["contribution"]]
    if "low" in figures and "high" in figures:
        columns[_INTERVAL] = _intervals(figures)
    return columns | {"p": _p_values(figures)}


def signed(value: float) -> str:
    return figure(value) if value <= 0 else f"+{figure(value)}"


def _p_values(figures: dict[str, list[Any]]) -> list[str]:
    return [p_text(value) for value in figures["p_value"]]


def p_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else f"{p_value:.2g}"


def _difference_columns(figures: dict[str, list[Any]], shows_rate: bool, shows_rows: bool) -> Columns:
    columns = _row_columns(figures) if shows_rows and not shows_rate else {}
    if shows_rate:
        sizes = zip(figures["support"], figures["other_support"], strict=True)
        columns["rows"] = [figure(support + other_support) for support, other_support in sizes]
        columns["rate"] = [f"{value:.1%}" for value in figures["rate"]]
    columns |= {
        "share": [f"{value:.1%}" for value in figures["share"]],
        "others": [f"{value:.1%}" for value in figures["other_share"]],
        "difference": [f"{value:+.1%}" for value in figures["difference"]],
    }
    has_bounds = "low" in figures and "high" in figures
    # A file from elsewhere may have anything in these columns.
    if has_bounds and all(isinstance(value, float) for value in figures["low"] + figures["high"]):
        bounds = zip(figures["low"], figures["high"], strict=True)
        columns[_INTERVAL] = [_EXACT if low == high else f"{low:+.1%} to {high:+.1%}" for low, high in bounds]
    return columns | {"p": _p_values(figures)}


def _share(value: Any) -> str:
    return f"{value:.2%}" if isinstance(value, float) else figure(value)


def _intervals(figures: dict[str, list[Any]]) -> list[str]:
    return [_interval(low, high) for low, high in zip(figures["low"], figures["high"], strict=True)]


def _interval(low: Any, high: Any) -> str:
    if low is None and high is None:
        return "-"
    is_exact = isinstance(low, float) and isinstance(high, float) and math.isclose(low, high)
    return _EXACT if is_exact else f"{figure(low)} to {figure(high)}"


def patterns_text(table: PatternTable) -> str:
    return aligned(pattern_columns(table), last_is_text=True)


def recommendations_text(rows: pa.Table) -> str:
    columns = identity_columns(rows["row"], rows["id"])
    columns["recommended"] = []
    for items, confidences in zip(rows["items"].to_pylist(), rows["confidences"].to_pylist(), strict=True):
        spelled = (f"{item} ({confidence:.0%})" for item, confidence in zip(items, confidences, strict=True))
        columns["recommended"].append(printable(", ".join(spelled)))
    return aligned(columns, last_is_text=True)


def history_text(history: Sequence[Mapping[str, Any]]) -> str:
    """Return a table with a line for each batch of a sample's history."""
    titles = {"batch": "batch", "rows": "rows", "bad_rows": "bad rows", "p": "p", "replaced": "n_r"}
    columns = {title: [figure(entry[name]) for entry in history] for name, title in titles.items()}
    columns["log Z"] = ["-" if entry["log_total"] is None else f"{entry['log_total']:.6f}" for entry in history]
    for name in ("seconds", "at"):
        columns[name] = [figure(entry.get(name)) for entry in history]
    return aligned(columns)


def accuracy_text(summary: Mapping[str, Any], latest: int) -> str:
    """Spell a classifier's summary, with only its `latest` batches and as many of its labels."""
    parts = [_batches_text(summary, latest)]
    for name, accuracy in summary.get("baselines", {}).items():
        parts.append(f"offline {name} {accuracy:.3f}\n")
    parts.append(_label_scores_text(summary["label_scores"], latest))
    parts.append(_laws_text(summary["laws"]))
    parts.append(_label_patterns_text(summary["label_patterns"], latest))
    return "".join(parts)


def _batches_text(summary: Mapping[str, Any], latest: int) -> str:
    batches = summary["predicted_batches"][-latest:]
    if not batches:
        return ""
    batches_by_note = {"drift": summary["drift_batches"], "learnt": summary["learning_batches"]}

    def notes(batch: int) -> str:
        return ", ".join(note for note, noted in batches_by_note.items() if batch in noted) or "-"

    columns = {
        "batch": [figure(batch) for batch in batches],
        "accuracy": [f"{accuracy:.3f}" for accuracy in summary["accuracy"][-latest:]],
        "then": [notes(batch) for batch in batches],
    }
    lines = [aligned(columns, last_is_text=True), f"average accuracy {summary['average_accuracy']:.3f}\n"]
    if summary["majority_accuracy"] is not None:
        lines.append(f"the majority's accuracy {summary['majority_accuracy']:.3f}\n")
    return "".join(lines)


def _label_scores_text(label_scores: Mapping[Any, Mapping[str, Any]], most_labels: int) -> str:
    shown = dict(islice(label_scores.items(), most_labels))
    if not shown:
        return ""
    columns = {"rows": [figure(scores["rows"]) for scores in shown.values()]}
    for name in ("precision", "recall"):
        columns[name] = ["-" if scores[name] is None else f"{scores[name]:.3f}" for scores in shown.values()]
    columns["label"] = [printable(str(label)) for label in shown]
    return "\n" + aligned(columns, last_is_text=True)


def _laws_text(laws: Sequence[Mapping[str, Any]]) -> str:
    if not laws:
        return ""
    laws = sorted(laws, key=lambda law: -law["share"])
    columns = {
        "say": [f"{law['share']:.0%}" for law in laws],
        "patterns": [_law_in_words(law) for law in laws],
    }
    return "\n" + aligned(columns, last_is_text=True)


def _label_patterns_text(entries: Sequence[Mapping[str, Any]], most_labels: int) -> str:
    """Return a table of the first few patterns of each label. `entries` are grouped by label, the heaviest first."""
    shown: list[Mapping[str, Any]] = []
    by_label = groupby(entries, key=lambda entry: entry["label"])
    for _, of_label in islice(by_label, most_labels):
        shown += islice(of_label, _PATTERNS_A_LABEL)
    if not shown:
        return ""
    columns = {
        "label": [figure(entry["label"]) for entry in shown],
        "weight": [figure(entry["weight"]) for entry in shown],
        "pattern": [printable(entry["pattern"]) + _gap_in_words(entry["max_gap"]) for entry in shown],
    }
    return "\n" + aligned(columns, last_is_text=True)


def _law_in_words(law: Mapping[str, Any]) -> str:
    if law["measure"] == "decay":
        return "mostly single items"
    return f"up to {counted(law['max_norm'], 'item')}{_gap_in_words(law['max_gap'])}"


def _gap_in_words(max_gap: int | None) -> str:
    if max_gap is None:
        return ""
    if max_gap == 0:
        return ", with no gap"
    return f", with gaps of up to {max_gap}"
