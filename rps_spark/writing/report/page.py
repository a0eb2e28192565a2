"""One HTML page that needs no network. Users' text reaches it only through `escape`."""

import base64
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from rps_spark.phrases import counted
from rps_spark.sampling.advice import cannot_rank
from rps_spark.sampling.sample import Sample
from rps_spark.writing.headings import caption_text, coverage_text
from rps_spark.writing.lookalikes import LOOKALIKES, lookalikes
from rps_spark.writing.pattern_table import (
    PatternTable,
    TableKind,
    full_summary,
    has_sound_estimates,
    ranking_of,
    select,
)
from rps_spark.writing.report import charts, statistics
from rps_spark.writing.report.statistics import Series
from rps_spark.writing.report.timeline import Timeline, timeline_html
from rps_spark.writing.terminal import figure, pattern_columns, signed

MOST_ROWS = 20_000
_TOP = 10
_MOST_DRAWN = 50
_NO_STATE = '<p class="note">A file holds no options or batches. Report on a state to see those.</p>'
_PERCENT = "{:.1%}".format


class Section(NamedTuple):
    """A short answer from the kept rows, or only a note on why there is none."""

    title: str
    note: str
    table: PatternTable | None = None


def render(
    table: PatternTable,
    shown: PatternTable,
    min_support: int,
    sample: Sample | None,
    name: str,
    answers: Sequence[Section],
    covers: Mapping[str, Any],
    timeline: Timeline | None = None,
) -> str:
    """Return the report on some patterns, naming only the `shown` ones. `sample` is None if they come from a file.

    `covers` has the entries of a summary that say which time the sample covers.
    """
    style = _asset("page.css")
    script = _asset("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    warnings = [f'<p class="warning"><b>Warning:</b> {escape(text)}</p>' for text in _warnings(table, shown, sample)]
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>Pattern sample: {escape(name)}</title><style>{style}</style></head><body>
<h1>Pattern sample <small>{escape(name)}</small></h1>
{_coverage(covers, sample)}
{_comparison(table)}
{timeline_html(timeline) if timeline else ""}
{"".join(map(_answer, sorted(answers, key=lambda section: not section.table)))}
{"".join(warnings)}
{_left_out(len(table) - len(shown), min_support)}
{_cards(_pattern_charts(shown, table)) if sample is None else ""}
{_patterns(select(shown, sort=ranking_of(table, sample)))}
<h2 id="about">About this {"sample" if sample else "file"}</h2>
{_facts("totals", _totals(table, sample))}
{_facts("options", _options(sample)) if sample else _NO_STATE}
{_cards([*_pattern_charts(shown, table), *_sample_charts(sample)]) if sample else ""}
<script>{script}</script></body></html>
"""


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _coverage(covers: Mapping[str, Any], sample: Sample | None) -> str:
    text = counted(sample.tally.rows, "row") + coverage_text(covers) if sample else ""
    return f'<p class="note" id="coverage">{escape(text)}.</p>' if text else ""


def _left_out(count: int, min_support: int) -> str:
    if not count:
        return ""
    return (
        f'<p class="note" id="left-out">This page leaves out {counted(count, "pattern")} that {min_support:,} rows are '
        "not known to have, since a rare one may give a person away. rps support counts the rows of a file's "
        "patterns, and --min-support 1 shows all.</p>"
    )


def _warnings(table: PatternTable, shown: PatternTable, sample: Sample | None) -> list[str]:
    if sample:
        of_sample = [text for text in full_summary(sample, table)["warnings"] if not text.startswith(LOOKALIKES)]
        return of_sample + lookalikes(shown.patterns.vocabulary.take(np.unique(shown.patterns.codes)))
    if table.counts is not None and not has_sound_estimates(table):
        return cannot_rank(table.counts)
    return []


def _facts(kind: str, facts: dict[str, str]) -> str:
    entries = (f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in facts.items())
    return f'<dl class="{kind}">{"".join(entries)}</dl>'


def _totals(table: PatternTable, sample: Sample | None) -> dict[str, str]:
    totals = {"rules" if table.kind is TableKind.RULES else "distinct patterns": figure(len(table))}
    if sample is None:
        if table.counts is not None:
            totals["slots"] = figure(int(table.counts.sum()))
        return totals
    summary = sample.summary()
    for name in ("rows", "kept_rows", "bad_rows", "long_rows", "late_rows", "batches"):
        totals[name.replace("_", " ")] = figure(summary[name])
    if sample.log_total is not None:
        totals["log Z"] = f"{sample.log_total:.4f}"
        totals["heaviest row"] = f"{summary['heaviest_row_share']:.2%}"
    return totals


def _options(sample: Sample) -> dict[str, str]:
    shown = {"language": sample.tally.language or "none yet"}
    for name, value in sample.settings.as_options().items():
        if value is not None and (name != "keep_periods" or sample.settings.period):
            shown[name.replace("_", " ")] = str(value)
    if "half life" in shown:
        del shown["damping"]
    return shown


def _cards(titled_charts: Iterable[tuple[str, str]]) -> str:
    cards = (f"<section><h2>{escape(title)}</h2>{chart}</section>" for title, chart in titled_charts if chart)
    return f'<div class="cards">{"".join(cards)}</div>'


def _pattern_charts(table: PatternTable, whole_table: PatternTable) -> Iterator[tuple[str, str]]:
    if not len(table):
        return
    if table.kind is TableKind.DIFFERENCES:
        yield "Share of rows in each group", _pairs(table, "share", _PERCENT)
        if table.has_only_numbers("rate"):
            yield "Rate: the share of a pattern's rows that are in the group", _bars(table, "rate", _PERCENT)
    elif table.kind is TableKind.METRIC:
        yield "Contribution", _bars(table, "contribution", signed)
        if table.has_only_numbers("metric") and table.has_only_numbers("other_metric"):
            yield "The metric in each slice", _pairs(table, "metric", figure)
    elif table.kind is TableKind.RULES:
        yield "Confidence", _bars(table, "confidence", _PERCENT)
        if table.has_only_numbers("lift"):
            yield "Lift", _bars(table, "lift", figure)
    else:
        whole = "patterns" if table.counts is None else "slots"
        items, pairs = statistics.commonest(table, _TOP, whole_table)
        yield f"Commonest items, share of {whole}", charts.ranking(items, _PERCENT)
        yield f"Commonest pairs, share of {whole}", charts.ranking(pairs, _PERCENT)
        yield f"Share of {whole} by norm", charts.columns(statistics.norms(whole_table), _PERCENT)


def _sample_charts(sample: Sample) -> Iterator[tuple[str, str]]:
    ages = statistics.ages(sample)
    if ages:
        by_age, unit = ages
        yield f"Share of slots by age, in {unit}", charts.columns(by_age, _PERCENT)
    if sample.history:
        batches = [str(entry["batch"]) for entry in sample.history]
        for title, name in (("Rows by batch", "rows"), ("Slots replaced by batch", "replaced")):
            values = [entry[name] for entry in sample.history]
            yield title, charts.columns(Series(batches, values), figure)


def _first(table: PatternTable, count: int) -> PatternTable:
    return table.take(np.arange(min(len(table), count)))


def _series(table: PatternTable, name: str) -> Series:
    """Return one figure of the first patterns or rules."""
    table = _first(table, _MOST_DRAWN)
    *_, labels = pattern_columns(table).values()
    return Series(labels, table.figures[name].to_pylist())


def _bars(table: PatternTable, name: str, spell: charts.Spell) -> str:
    return charts.ranking(_series(table, name), spell)


def _pairs(table: PatternTable, name: str, spell: charts.Spell) -> str:
    """Draw a figure of the group beside that of the others."""
    return charts.paired(_series(table, name), _series(table, f"other_{name}"), ("the group", "the others"), spell)


def _comparison(table: PatternTable) -> str:
    """Name the two groups, if the file does."""
    captions = table.captions
    if not {"group", "others"} <= captions.keys():
        return ""
    return f'<p id="comparison">This is from {escape(caption_text(captions))}. The former is the group.</p>'


def _answer(section: Section) -> str:
    head = f'<h2>{escape(section.title)}</h2><p class="note">{escape(section.note)}</p>'
    if not section.table:
        body = ""
    elif section.table.kind is TableKind.DIFFERENCES:
        body = _pairs(section.table, "share", _PERCENT)
    else:
        body = f"<table>{_rows(section.table)}</table>"
    return f'<section class="answer">{head}{body}</section>'


def _rows(table: PatternTable) -> str:
    """Return the head and the body of an HTML table. Unlike in the terminal, the pattern comes first."""
    columns = pattern_columns(table)
    *figure_titles, pattern_title = columns
    titles = [pattern_title, *figure_titles]
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    lines = []
    for row in zip(*(columns[title] for title in titles), strict=True):
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in row)
        lines.append(f"<tr>{cells}</tr>\n")
    return f"<thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody>"


def _patterns(table: PatternTable) -> str:
    """Return the section that lists the patterns, with a box to search them."""
    note = ""
    if "estimate" in table.figures.column_names:
        note += "An estimate is a pattern's damped support, or its utility under hui and haui."
    if len(table) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS:,} of {len(table):,}; rps show exports them all."
    return f"""<section><h2>{"Rules" if table.kind is TableKind.RULES else "Patterns"}</h2><p class="note">{note}</p>
<p><input id="search" type="search" placeholder="Search for items" aria-label="Search for items">
<output id="shown"></output></p>
<table id="patterns">{_rows(_first(table, MOST_ROWS))}</table>
<p><button id="more" hidden>Show more</button></p></section>"""
