"""The ways to look at a pattern's history: by its rows, by their share, or by a metric."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import xlogy

from rps_spark.mining.changes.sums import TERM
from rps_spark.patterns.compiled import Flags, Floats

# Anscombe's offset, with which the root of a count has nearly one variance.
_OFFSET = 3 / 8
# A mean of fewer rows is too far from normal.
_FEWEST_FOR_A_MEAN = 5
_LATELY = 24
_MOST_DISPERSION = 0.1
# An item is novel while one period has this share of all its rows so far, and its score then has this weight.
_NOVEL_SHARE = 0.5
_NOVELTY = 2.0


class View(Protocol):
    """A figure for each period and series."""

    values: Floats
    """Of shape (periods, series), and NaN where it is not defined."""
    counts_rows: bool
    """Whether it is a number of rows, which a shift multiplies rather than adds to."""

    def deviation(self, period: int, values: Floats, expected: Floats) -> Floats:
        """Return by how many standard errors of independent rows some values of a period pass others."""

    def skew(self, period: int, values: Floats, expected: Floats, spreads: Floats) -> Floats:
        """Return factors for those deviations. Where rows come in bursts, a fall says more, and a rise less."""


class Views(NamedTuple):
    """Each series' own figure, the same beside that of all rows, and (periods, series) scores for being new."""

    own: View
    relative: View
    novelty: Floats


def _roots_of_doubt(table: Floats) -> Floats:
    """Return how many times as much counts vary since they are estimates. A series with no rows goes by all rows."""
    rows = table[TERM.rows]
    effects = np.divide(table[TERM.doubt], rows, out=np.zeros_like(rows), where=rows > 0)
    return np.sqrt(np.maximum(np.maximum(effects, effects[:, :1]), 1))


class Counts:
    """The number of rows."""

    counts_rows = True

    def __init__(self, table: Floats, knows_sizes: bool) -> None:
        self.values = table[TERM.rows]
        self.errors = _roots_of_doubt(table)
        if knows_sizes:
            self.errors[:, 0] = 1

    def deviation(self, period: int, values: Floats, expected: Floats) -> Floats:
        return (
            2
            * (np.sqrt(np.maximum(values, 0) + _OFFSET) - np.sqrt(np.maximum(expected, 0) + _OFFSET))
            / self.errors[period]
        )

    def skew(self, period: int, values: Floats, expected: Floats, spreads: Floats) -> Floats:
        return _skew(values, expected, spreads)


def _skew(counts: Floats, expected: Floats, spreads: Floats) -> Floats:
    """Return the slope of the negative binomial's transform over that of the root, between two counts."""
    roots, usual = (np.sqrt(np.maximum(np.nan_to_num(each), 0) + _OFFSET) for each in (counts, expected))
    dispersion = np.sqrt(np.clip((spreads**2 - 1) / usual**2, 0, _MOST_DISPERSION)) + 1e-6
    slopes = _ratio(
        np.abs(np.arcsinh(dispersion * roots) - np.arcsinh(dispersion * usual)), dispersion * np.abs(roots - usual), 0
    )
    return slopes * np.hypot(1, dispersion * usual)


class Shares:
    """The share of the period's rows."""

    counts_rows = False

    def __init__(self, table: Floats) -> None:
        rows = table[TERM.rows]
        self.sizes = rows[:, :1]
        self.values = np.divide(rows, rows[:, :1], out=np.full_like(rows, np.nan), where=rows[:, :1] > 0)
        self.errors = _roots_of_doubt(table)

    def deviation(self, period: int, values: Floats, expected: Floats) -> Floats:
        size = self.sizes[period]

        def angle(shares: Floats) -> Floats:
            return np.arcsin(np.sqrt((np.clip(shares, 0, 1) * size + _OFFSET) / (size + 2 * _OFFSET)))

        return 2 * np.sqrt(size) * (angle(values) - angle(expected)) / self.errors[period]

    def skew(self, period: int, values: Floats, expected: Floats, spreads: Floats) -> Floats:
        return _skew(values * self.sizes[period], expected * self.sizes[period], spreads)


class Amounts:
    """A figure of a metric, with the standard errors that its rows have had so far."""

    counts_rows = False

    def __init__(self, values: Floats, errors: Floats) -> None:
        self.values = values
        self.errors = errors

    def deviation(self, period: int, values: Floats, expected: Floats) -> Floats:
        return (values - expected) / self.errors[period]

    def skew(self, period: int, values: Floats, expected: Floats, spreads: Floats) -> Floats:
        return np.ones(len(values))


def _ratio(values: Floats, divisors: Floats, otherwise: float = np.nan) -> Floats:
    values, divisors = np.broadcast_arrays(values, divisors)
    return np.divide(values, divisors, out=np.full(values.shape, float(otherwise)), where=divisors > 0)


def _variances_before(squares: Floats, rows: Floats) -> Floats:
    """Return the variance of a row in all earlier periods. A series starts as if it had a few rows like all others."""
    squares, rows = (np.vstack([each[:1], np.cumsum(each, axis=0)[:-1]]) for each in (squares, rows))
    usual = _ratio(squares[:, :1], rows[:, :1], 0)
    return (squares + _FEWEST_FOR_A_MEAN * usual) / (rows + _FEWEST_FOR_A_MEAN)


def of_metric(table: Floats, is_sum: bool, unit: float) -> Views:
    """Look at each slice's metric. `unit` is far below any real difference.

    A mean or a ratio is given less the rate of all periods.
    """
    rows, excess, denominators = table[[TERM.rows, TERM.excess, TERM.denominator]]
    doubts = _roots_of_doubt(table)
    if is_sum:
        variances = _variances_before(table[TERM.squared_excess], rows)
        usual_rows = np.maximum(rows, np.cumsum(rows, axis=0) / np.arange(1, len(rows) + 1)[:, None])
        errors = np.sqrt(variances * np.maximum(usual_rows, 1)) * doubts + unit
        sizes = rows[:, :1]
        return Views(Amounts(excess, errors), Amounts(_ratio(excess, sizes), errors / np.maximum(sizes, 1)), 0 * rows)
    rates = _ratio(excess, denominators, 0)
    squares = table[TERM.squared_excess] - 2 * rates * table[TERM.product] + rates**2 * table[TERM.squared_denominator]
    variances = _variances_before(np.maximum(squares, 0), np.maximum(rows - 1, 0))
    errors = _ratio(np.sqrt(variances * rows), denominators, np.inf) * doubts + unit
    is_defined = (rows >= _FEWEST_FOR_A_MEAN * doubts**2) & (denominators > 0)
    values = np.where(is_defined, rates, np.nan)
    # A slice that seldom has a value has no usual one.
    before = np.cumsum(is_defined, axis=0) - is_defined
    lately = before - before[np.maximum(np.arange(len(rows)) - _LATELY, 0)]
    errors[lately < np.minimum(np.arange(len(rows)), _LATELY)[:, None] / 3] = np.inf
    return Views(Amounts(values, errors), Amounts(values - values[:, :1], errors), 0 * rows)


def of_rows(table: Floats, is_item: Flags, knows_sizes: bool) -> Views:
    """Look at each slice's rows. A state `knows_sizes` of its periods exactly, unless a condition narrows them."""
    return Views(Counts(table, knows_sizes), Shares(table), _novelty(table, is_item))


def _novelty(table: Floats, is_item: Flags) -> Floats:
    """Score each item that has hardly had rows so far, by how unlikely it is that most of them come in one period."""
    rows = table[TERM.rows]
    so_far = np.cumsum(rows, axis=0)
    expected = so_far * _ratio(rows[:, :1], so_far[:, :1], 0)
    evidence = xlogy(rows, _ratio(rows, expected, 1)) + xlogy(
        so_far - rows, _ratio(so_far - rows, so_far - expected, 1)
    )
    is_novel = is_item & (rows > np.maximum(expected, 1)) & (rows >= _NOVEL_SHARE * so_far)
    return _NOVELTY * np.sqrt(2 * np.maximum(evidence, 0)) / _roots_of_doubt(table) * is_novel
