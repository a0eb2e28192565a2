"""The timeline of a report: the rows of each period, and each finding beside what was expected. It is inline SVG."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from rps_spark.patterns.compiled import Floats
from rps_spark.writing.pattern_table import PatternTable
from rps_spark.writing.terminal import figure, pattern_columns

_MOST_DRAWN = 12
_HEIGHT = 100


class Timeline(NamedTuple):
    """What a timeline shows.

    labels, sizes: the start and the rows of each period.
    places, histories: for each of the `findings`, its place among those periods and its figures up to there.
    """

    labels: Sequence[str]
    sizes: Floats
    findings: PatternTable
    places: Sequence[int]
    histories: Sequence[Floats]
    note: str


def timeline_html(timeline: Timeline) -> str:
    """Draw all the periods, and the latest findings."""
    labels = timeline.labels
    chart = ""
    if len(labels) > 1:
        titles = [f"{label}: {figure(round(size))} rows" for label, size in zip(labels, timeline.sizes, strict=True)]
        ends = f"<span>{escape(labels[0])}</span><span>{escape(labels[-1])}</span>"
        peak = f'<p class="peak">{figure(round(timeline.sizes.max()))} rows</p>'
        chart = f'{peak}{_bars(timeline.sizes, set(timeline.places), titles)}<p class="ends">{ends}</p>'
    latest = np.argsort(-np.array(timeline.places, np.int64), kind="stable")[:_MOST_DRAWN]
    columns = pattern_columns(timeline.findings.take(latest))
    cards = []
    for line, at in enumerate(latest):
        cells = {title: escape(own[line]) for title, own in columns.items()}
        history = timeline.histories[at]
        bars = _bars(
            history,
            {len(history) - 1},
            list(map(figure, history.tolist())),
            timeline.findings.figures["expected"][at].as_py(),
        )
        cards.append(
            f'<li><b>{cells["pattern"]}</b> {cells["change"]} since {cells["since"]}{bars}<span class="note">'
            f"{cells['observed']} rows on {cells['period']}, where {cells['expected']} were expected</span></li>"
        )
    head = f'<h2>Timeline</h2><p class="note">{escape(timeline.note)}</p>'
    return f'<section class="answer" id="timeline">{head}{chart}<ul class="findings">{"".join(cards)}</ul></section>'


def _bars(values: Floats, marked: set[int], titles: Sequence[str], expected: float | None = None) -> str:
    """Draw bars, of which some are `marked` by their colour and their ground, and a line at what was `expected`."""
    scale = _HEIGHT / (max(values.max(), expected or 0) * 1.05 or 1)
    shapes = [f'<rect class="ground" x="{place}" width="1" height="{_HEIGHT}"/>' for place in sorted(marked)]
    for place, (height, title) in enumerate(zip(values * scale, titles, strict=True)):
        box = f'x="{place + 0.1}" y="{_HEIGHT - height:.1f}" width="0.8" height="{height:.1f}"'
        shapes.append(
            f'<rect class="{"found" if place in marked else "bar"}" {box}><title>{escape(title)}</title></rect>'
        )
    if expected is not None:
        level = f"{_HEIGHT - 1 - expected * scale:.1f}"
        shapes.append(f'<line class="expected" x2="{len(values)}" y1="{level}" y2="{level}"/>')
    return f'<svg viewBox="0 0 {len(values)} {_HEIGHT}" preserveAspectRatio="none" role="img">{"".join(shapes)}</svg>'
