"""Bring a snapshot of any earlier format to today's, step by step. It then takes the one ordinary path."""

from collections.abc import Callable
from typing import Any

from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.respelling import Cells, may_be_spelled_otherwise, respelled, with_inferred
from rps_spark.state.taken import Taken

Stored = tuple[Cells, dict[str, Any]]
"""A snapshot's cells and facts, as `unpack_columns` gives them."""


def migrated(cells: Cells, facts: dict[str, Any], version: int) -> Stored:
    """Return what a snapshot that was written in this format `version` would hold in today's."""
    for step in _STEPS[version - 1 :]:
        cells, facts = step(cells, facts)
    return (cells, facts) if "types" in facts["reading"] else with_todays_spelling(cells, facts)


def _from_format_1(cells: Cells, facts: dict[str, Any]) -> Stored:
    """Move the currency in among the other options."""
    return cells, facts | {"reading": {"currency": facts.get("currency")} | facts["reading"]}


def _from_format_2(cells: Cells, facts: dict[str, Any]) -> Stored:
    """Give each value its one spelling."""
    cells, schema = respelled(cells, with_inferred(cells, InputSchema.of(**facts["reading"])))
    return cells, facts | {"reading": schema.as_options()}


def _from_format_3(cells: Cells, facts: dict[str, Any]) -> Stored:
    """Say what a stream has not recorded: which files it took, and which sessions have ended."""
    facts = dict(facts)
    if facts["reading"].get("max_future") == "1d":
        # The default was stored as if it had been given.
        facts["reading"] = facts["reading"] | {"max_future": None}
    if facts["cursor"]:
        # Only a stream's batches have a time at which they ended.
        began_as_sample = any("at" not in entry for entry in facts["history"])
        taken = Taken(files=None, table_start=facts.get("table_start"), has_other_rows=began_as_sample)
        _, facts["taken"] = taken.as_stored()
    if "open_sessions" in facts:
        facts["open_sessions"] = {"horizon": facts.get("watermark", {}).get("reached")} | facts["open_sessions"]
    return cells, facts


def with_todays_spelling(cells: Cells, facts: dict[str, Any]) -> Stored:
    """Join the items that were kept apart before columns had types: two forms of an accent, or of a date."""
    options = {name: value for name, value in facts["reading"].items() if name != "borrows_decimal"}
    if may_be_spelled_otherwise(cells):
        cells, schema = respelled(cells, InputSchema.of(**options))
        options = schema.as_options()
    return cells, facts | {"reading": options}


_STEPS: tuple[Callable[[Cells, dict[str, Any]], Stored], ...] = (_from_format_1, _from_format_2, _from_format_3)
