"""Patterns and history as plain tables."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.writing.pattern_table import PatternTable
from rps_spark.writing.spelling import readable

_PATTERNS_A_LABEL = 3


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def figure(value: Any) -> str:
    """
    >>> [figure(value) for value in (12345, 12345.6, 3.14159, 2e19, None)]
    ['12,345', '12,346', '3.14', '2e+19', '-']
    """
    if value is None:
        return "-"
    if not isinstance(value, int | float):
        return printable(str(value))
    return f"{value:,.0f}" if isinstance(value, int) or 100 <= abs(value) < 1e12 else f"{value:.3g}"


def aligned(columns: Mapping[str, Sequence[str]], last_is_text: bool = False) -> str:
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    if last_is_text:
        widths[-1] = 0
    return "".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) + "\n" for row in rows)


def pattern_columns(table: PatternTable) -> dict[str, list[str]]:
    """The pattern comes last, so that a long one pushes no figure out of line."""
    figures, columns = table.figures.to_pydict(), {}
    if table.holds_differences:
        return _difference_columns(figures) | {"pattern": list(map(printable, readable(table.patterns).to_pylist()))}
    for name in ("count", "share", "estimate", *["support"] * table.holds_rules):
        if name in figures:
            columns[name] = [
                f"{value:.2%}" if name == "share" and isinstance(value, float) else figure(value)
                for value in figures[name]
            ]
    if "low" in figures and "high" in figures:
        bounds = zip(figures["low"], figures["high"], strict=True)
        columns["95% interval"] = [_interval(low, high) for low, high in bounds]
    columns |= {name: [figure(value) for value in figures[name]] for name in ("support", "utility") if name in figures}
    patterns = readable(table.patterns).to_pylist()
    if not table.holds_rules:
        return columns | {"pattern": [printable(text) for text in patterns]}
    columns["confidence"] = [f"{value:.1%}" for value in figures["confidence"]]
    columns["lift"] = [f"{value:,.2f}" for value in figures["lift"]]
    consequents = pc.list_flatten(table.figures["consequent"]).cast(pa.string()).to_pylist()
    return columns | {
        "rule": [printable(f"{one} => {{{two}}}") for one, two in zip(patterns, consequents, strict=True)]
    }


def _difference_columns(figures: dict[str, list[Any]]) -> dict[str, list[str]]:
    columns = {
        title: [f"{value:.1%}" for value in figures[name]]
        for title, name in (("share", "share"), ("others", "other_share"))
    }
    columns["difference"] = [f"{value:+.1%}" for value in figures["difference"]]
    if all(isinstance(value, float) for name in ("low", "high") for value in figures.get(name, [None])):
        bounds = zip(figures["low"], figures["high"], strict=True)
        columns["95% interval"] = ["exact" if low == high else f"{low:+.1%} to {high:+.1%}" for low, high in bounds]
    return columns | {"p": ["<0.001" if value < 0.001 else f"{value:.2g}" for value in figures["p_value"]]}


def _interval(low: Any, high: Any) -> str:
    is_exact = isinstance(low, float) and isinstance(high, float) and math.isclose(low, high)
    return "exact" if is_exact else f"{figure(low)} to {figure(high)}"


def patterns_text(table: PatternTable) -> str:
    return aligned(pattern_columns(table), last_is_text=True)


def history_text(history: Sequence[Mapping[str, Any]]) -> str:
    titles = {"batch": "batch", "rows": "rows", "bad_rows": "bad rows", "p": "p", "replaced": "n_r"}
    columns = {title: [figure(entry[name]) for entry in history] for name, title in titles.items()}
    columns["log Z"] = ["-" if entry["log_total"] is None else f"{entry['log_total']:.6f}" for entry in history]
    columns |= {name: [figure(entry.get(name)) for entry in history] for name in ("seconds", "at")}
    return aligned(columns)


def accuracy_text(summary: Mapping[str, Any], latest: int) -> str:
    batches, lines = summary["predicted_batches"][-latest:], []
    if batches:
        notes = {"drift": summary["drift_batches"], "learnt": summary["learning_batches"]}
        columns = {
            "batch": [figure(batch) for batch in batches],
            "accuracy": [f"{accuracy:.3f}" for accuracy in summary["accuracy"][-latest:]],
            "then": [", ".join(note for note, noted in notes.items() if batch in noted) or "-" for batch in batches],
        }
        lines += [aligned(columns, last_is_text=True), f"average accuracy {summary['average_accuracy']:.3f}\n"]
    lines += [f"offline {name} {accuracy:.3f}\n" for name, accuracy in summary.get("baselines", {}).items()]
    if laws := sorted(summary["laws"], key=lambda law: -law["share"]):
        columns = {"say": [f"{law['share']:.0%}" for law in laws], "patterns": [_law_in_words(law) for law in laws]}
        lines += ["\n", aligned(columns, last_is_text=True)]
    by_label = groupby(summary["label_patterns"], key=lambda entry: entry["label"])
    if heaviest := [entry for _, entries in islice(by_label, latest) for entry in islice(entries, _PATTERNS_A_LABEL)]:
        columns = {name: [figure(entry[name]) for entry in heaviest] for name in ("label", "weight")}
        columns["pattern"] = [printable(entry["pattern"]) + _gap_in_words(entry["max_gap"]) for entry in heaviest]
        lines += ["\n", aligned(columns, last_is_text=True)]
    return "".join(lines)


def _law_in_words(law: Mapping[str, Any]) -> str:
    if law["measure"] == "decay":
        return "mostly single items"
    return f"up to {law['max_norm']} items{_gap_in_words(law['max_gap'])}"


def _gap_in_words(max_gap: int | None) -> str:
    return "" if max_gap is None else f", with gaps of up to {max_gap}" if max_gap else ", with no gap"
