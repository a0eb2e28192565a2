"""One HTML page that needs no network. Users' text reaches it only through `escape`."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from rps_spark.sampling.advice import cannot_rank
from rps_spark.sampling.sample import Sample
from rps_spark.writing.pattern_table import PatternTable, full_summary, has_sound_estimates, ranking_of, select
from rps_spark.writing.report import charts, statistics
from rps_spark.writing.report.statistics import Series
from rps_spark.writing.spelling import readable
from rps_spark.writing.terminal import figure, pattern_columns

MOST_ROWS = 20_000
_TOP = 10
_NO_STATE = '<p class="note">A patterns file holds no options or batches. Report on a state to see those.</p>'
_PERCENT = "{:.1%}".format


class Section(NamedTuple):
    """A short answer from the kept rows, or only a note on why there is none."""

    title: str
    note: str
    table: PatternTable | None = None


def render(table: PatternTable, sample: Sample | None, name: str, answers: Sequence[Section] = ()) -> str:
    style, script = (files(__package__).joinpath(asset).read_text("utf-8") for asset in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    warnings = full_summary(sample, table)["warnings"] if sample else []
    if not sample and table.counts is not None and not has_sound_estimates(table):
        warnings = cannot_rank(table.counts)
    cards = (f"<section><h2>{escape(title)}</h2>{chart}</section>" for title, chart in _charts(table, sample))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>Pattern sample: {escape(name)}</title><style>{style}</style></head><body>
<h1>Pattern sample <small>{escape(name)}</small></h1>
{_facts("totals", _totals(table, sample))}
{_facts("options", _options(sample)) if sample else _NO_STATE}
{"".join(f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>' for warning in warnings)}
{"".join(map(_answer, answers))}
<div class="cards">{"".join(cards)}</div>
{_patterns(select(table, sort=ranking_of(table, sample)))}
<script>{script}</script></body></html>
"""


def _facts(kind: str, facts: dict[str, str]) -> str:
    entries = (f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in facts.items())
    return f'<dl class="{kind}">{"".join(entries)}</dl>'


def _totals(table: PatternTable, sample: Sample | None) -> dict[str, str]:
    totals = {"distinct patterns": figure(len(table))}
    if sample is None:
        return totals | ({} if table.counts is None else {"slots": figure(int(table.counts.sum()))})
    summary, counted = sample.summary(), ("rows", "kept_rows", "bad_rows", "long_rows", "late_rows", "batches")
    totals |= {name.replace("_", " "): figure(summary[name]) for name in counted}
    if sample.log_total is not None:
        totals |= {"log Z": f"{sample.log_total:.4f}", "heaviest row": f"{summary['heaviest_row_share']:.2%}"}
    return totals


def _options(sample: Sample) -> dict[str, str]:
    given = {
        name.replace("_", " "): str(value) for name, value in sample.settings.as_options().items() if value is not None
    }
    if "half life" in given:
        del given["damping"]
    return {"language": sample.tally.language or "none yet", **given}


def _charts(table: PatternTable, sample: Sample | None) -> Iterator[tuple[str, str]]:
    if table.holds_differences:
        yield "Share of rows in each group", _shares(table)
    elif len(table):
        whole = "patterns" if table.counts is None else "slots"
        items, pairs = statistics.commonest(table, _TOP)
        yield f"Commonest items, share of {whole}", charts.ranking(items, _PERCENT)
        yield f"Commonest pairs, share of {whole}", charts.ranking(pairs, _PERCENT)
        yield f"Share of {whole} by norm", charts.columns(statistics.norms(table), _PERCENT)
    if sample and (ages := statistics.ages(sample)):
        yield f"Share of slots by age, in {ages[1]}", charts.columns(ages[0], _PERCENT)
    if sample and sample.history:
        batches = [str(entry["batch"]) for entry in sample.history]
        for title, name in (("Rows by batch", "rows"), ("Slots replaced by batch", "replaced")):
            yield title, charts.columns(Series(batches, [entry[name] for entry in sample.history]), figure)


def _shares(table: PatternTable) -> str:
    table = table.take(np.arange(min(len(table), 5 * _TOP)))
    labels = readable(table.patterns).to_pylist()
    group, others = (Series(labels, table.figures[name].to_pylist()) for name in ("share", "other_share"))
    return charts.paired(group, others, ("the group", "the others"), _PERCENT)


def _answer(section: Section) -> str:
    body = f"<table>{_rows(section.table)}</table>" if section.table else ""
    body = _shares(section.table) if section.table and section.table.holds_differences else body
    head = f'<h2>{escape(section.title)}</h2><p class="note">{escape(section.note)}</p>'
    return f'<section class="answer">{head}{body}</section>'


def _rows(table: PatternTable) -> str:
    *figures, patterns = pattern_columns(table).items()
    titles, cells = zip(patterns, *figures, strict=True)
    rows = (
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>\n" for row in zip(*cells, strict=True)
    )
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    return f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"


def _patterns(table: PatternTable) -> str:
    cut = (
        f" These are the first {MOST_ROWS:,} of {len(table):,}; rps show exports them all."
        if len(table) > MOST_ROWS
        else ""
    )
    meaning = (
        "An estimate is a pattern's damped support, or its utility under hui and haui."
        if "estimate" in table.figures.column_names
        else ""
    )
    return f"""<section><h2>Patterns</h2><p class="note">{meaning}{cut}</p>
<p><input id="search" type="search" placeholder="Search for items" aria-label="Search for items">
<output id="shown"></output></p>
<table id="patterns">{_rows(table.take(np.arange(min(len(table), MOST_ROWS))))}</table>
<p><button id="more" hidden>Show more</button></p></section>"""
