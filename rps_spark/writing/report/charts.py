"""Bar charts as plain HTML. Every label is escaped here."""

from collections.abc import Callable
from html import escape

from rps_spark.writing.report.statistics import Series

Spell = Callable[[float], str]
_MOST_LABELS = 8


def ranking(series: Series, spell: Spell) -> str:
    """A bar on each line."""
    peak = max(series.values, default=0) or 1
    lines = (
        f'<li><span class="label" title="{escape(label)}">{escape(label)}</span>'
        f'<span class="track"><i style="width:{100 * value / peak:.1f}%"></i></span><span>{spell(value)}</span></li>'
        for label, value in zip(*series, strict=True)
    )
    return f'<ol class="ranking">{"".join(lines)}</ol>' if series.values else '<p class="note">None in this sample.</p>'


def columns(series: Series, spell: Spell) -> str:
    """Bars side by side; each names its value when pointed at."""
    peak = max(series.values, default=0) or 1
    every = -(-len(series.values) // (_MOST_LABELS if max(map(len, series.labels)) < 6 else _MOST_LABELS // 2))
    bars = (
        f'<li title="{escape(label)}: {spell(value)}"><i style="height:{100 * value / peak:.1f}%"></i>'
        f"<span>{escape(label) if index % every == 0 else ''}</span></li>"
        for index, (label, value) in enumerate(zip(*series, strict=True))
    )
    dense = " dense" if len(series.values) > 60 else ""
    return f'<p class="peak">{spell(max(series.values))}</p><ol class="columns{dense}">{"".join(bars)}</ol>'


def paired(first: Series, second: Series, names: tuple[str, str], spell: Spell) -> str:
    """Two bars for each label, on one scale."""
    peak = max([*first.values, *second.values], default=0) or 1

    def bar(value: float, kind: str) -> str:
        width = f"{100 * value / peak:.1f}%"
        return f'<span class="track {kind}"><i style="width:{width}"></i></span><span>{spell(value)}</span>'

    head = '<li class="note">' + "".join(f"<span></span><span>{escape(name)}</span>" for name in names) + "</li>"
    lines = (
        f'<li><span class="label" title="{escape(label)}">{escape(label)}</span>{bar(one, "")}{bar(two, "other")}</li>'
        for label, one, two in zip(*first, second.values, strict=True)
    )
    return f'<ol class="ranking paired">{head}{"".join(lines)}</ol>'
