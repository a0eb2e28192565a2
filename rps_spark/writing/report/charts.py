"""Bar charts as plain HTML. Every label is escaped here."""

import math
from collections.abc import Callable
from html import escape

from rps_spark.writing.report.statistics import Series

Spell = Callable[[float], str]
# Under the narrowest chart there is room for so many characters.
_LETTERS_A_LINE = 30
_MOST_SPACED_COLUMNS = 60


def ranking(series: Series, spell: Spell) -> str:
    """Draw a bar on each line, or nothing if there are not two to compare."""
    if len(series.values) < 2:
        return ""
    peak = max(map(abs, series.values)) or 1
    lines = []
    for label, value in zip(series.labels, series.values, strict=True):
        lines.append(f"<li>{_label(label)}{_bar('track', value, peak, spell)}</li>")
    return f'<ol class="ranking">{"".join(lines)}</ol>'


def columns(series: Series, spell: Spell) -> str:
    """Draw bars side by side, or nothing if there are not two. Each names its value when it is pointed at."""
    if sum(map(bool, series.values)) < 2:
        return ""
    highest = max(series.values)
    most_labels = max(_LETTERS_A_LINE // (max(map(len, series.labels)) + 2), 1)
    label_every = math.ceil(len(series.values) / most_labels)
    bars = []
    for index, (label, value) in enumerate(zip(series.labels, series.values, strict=True)):
        height = _percent(value, highest or 1)
        caption = escape(label) if index % label_every == label_every // 2 else ""
        bars.append(
            f'<li title="{escape(label)}: {spell(value)}"><i style="height:{height}"></i><span>{caption}</span></li>'
        )
    classes = "columns dense" if len(series.values) > _MOST_SPACED_COLUMNS else "columns"
    return f'<p class="peak">{spell(highest)}</p><ol class="{classes}">{"".join(bars)}</ol>'


def paired(first: Series, second: Series, names: tuple[str, str], spell: Spell) -> str:
    """Draw two bars for each label, on one scale."""
    peak = max(map(abs, [*first.values, *second.values]), default=0) or 1
    titles = "".join(f"<span></span><span>{escape(name)}</span>" for name in names)
    lines = [f'<li class="note">{titles}</li>']
    for label, value, other_value in zip(first.labels, first.values, second.values, strict=True):
        bars = _bar("track", value, peak, spell) + _bar("track other", other_value, peak, spell)
        lines.append(f"<li>{_label(label)}{bars}</li>")
    return f'<ol class="ranking paired">{"".join(lines)}</ol>'


def _label(text: str) -> str:
    return f'<span class="label" title="{escape(text)}">{escape(text)}</span>'


def _bar(classes: str, value: float, peak: float, spell: Spell) -> str:
    if value < 0:
        classes += " negative"
    width = _percent(abs(value), peak)
    return f'<span class="{classes}"><i style="width:{width}"></i></span><span>{spell(value)}</span>'


def _percent(value: float, peak: float) -> str:
    return f"{100 * value / peak:.1f}%"
