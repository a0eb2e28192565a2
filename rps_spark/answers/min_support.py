"""Which patterns a report may show: those that enough rows are known to have, so that none gives a person away."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from rps_spark.mining.significance import LEVEL
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.patterns.matching.matcher import Matcher
from rps_spark.patterns.rows import Rows
from rps_spark.sampling.estimates import TAIL
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.tasks.python_rows import every_row
from rps_spark.values.item_names import with_names
from rps_spark.writing.pattern_table import PatternTable, TableKind, has_sound_estimates


def common_enough(table: PatternTable, sample: Sample | None, min_support: int) -> PatternTable:
    """Return the lines whose pattern at least `min_support` rows have, going by a state's sample or by the figures."""
    if min_support <= 1 or not len(table):
        return table
    if sample is None:
        is_common = _by_figures(table, min_support)
    elif sample.kept is not None:
        is_common = _kept_supports(table, sample) >= min_support
    else:
        is_common = _by_interval(table, "estimate", min_support) & (not sample.measure.uses_utilities)
    return table.take(np.flatnonzero(is_common))


def _kept_supports(table: PatternTable, sample: Sample) -> Floats:
    """Count the kept rows that have each pattern, whatever their weights."""
    assert sample.kept is not None
    rows = with_names(replace(sample.kept.rows(), utilities=None), sample.tally.names)
    supports, _ = Matcher.of(_whole_patterns(table), sample.settings.max_gap).totals(rows)
    return supports


def _whole_patterns(table: PatternTable) -> Rows:
    """Return the patterns, and of each rule both sides together."""
    if table.kind is not TableKind.RULES:
        return table.patterns
    rules = zip(table.patterns.to_arrow().to_pylist(), table.figures["consequent"].to_pylist(), strict=True)
    are_sequences = table.patterns.step_starts is not None
    return every_row([[*before, after] if are_sequences else before + after for before, after in rules], InputSchema())


def _by_figures(table: PatternTable, min_support: int) -> Flags:
    """Judge the lines of a file. One that does not say how many rows have its pattern does not pass."""
    is_estimated = table.is_numeric("low")
    if table.is_numeric("other_support"):
        has_rows = _figure(table, "support") + _figure(table, "other_support") >= min_support
        # A single kept row may stand for many, but is never significant.
        return has_rows & (_figure(table, "p_value") < LEVEL) if is_estimated else has_rows
    if table.kind is TableKind.RULES and is_estimated:
        return _by_interval(table, "support", min_support)
    for name in filter(table.is_numeric, ("support", "freq")):
        return _figure(table, name) >= min_support
    is_from_kept_rows = table.counts is None or has_sound_estimates(table)
    if is_estimated and table.is_numeric("estimate") and is_from_kept_rows and not _are_utilities(table):
        return _by_interval(table, "estimate", min_support)
    return np.zeros(len(table), np.bool_)


def _by_interval(table: PatternTable, name: str, min_support: int) -> Flags:
    """Pass an estimated support whose interval is above the bound, and as narrow as so many draws would make it."""
    low = _figure(table, "low")
    # Halfway to the interval of one draw fewer, since rows differ in weight.
    draws = min_support - 0.5
    return (low >= min_support - 1e-6) & (low >= _figure(table, name) * gammaincinv(draws, TAIL) / draws)


def _are_utilities(table: PatternTable) -> bool:
    """Tell whether some itemset's estimate is above that of a part of it, as no support is."""
    if table.patterns.step_starts is not None:
        return False
    estimates = _figure(table, "estimate")
    for run, matches, _ in Matcher.of(table.patterns).runs(table.patterns):
        wholes = np.repeat(estimates[run.start : run.stop], np.diff(matches.offsets))
        if (wholes > estimates[matches.patterns] * (1 + 1e-6)).any():
            return True
    return False


def _figure(table: PatternTable, name: str) -> Floats:
    return np.asarray(table.figures[name].to_numpy(), np.float64)
