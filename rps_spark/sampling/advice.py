"""What users should be told about a sample before they trust it."""

from collections.abc import Sequence

import numpy as np

from rps_spark.option_names import option
from rps_spark.patterns.compiled import Ints
from rps_spark.patterns.limits import kept_items
from rps_spark.phrases import counted
from rps_spark.sampling.estimates import Estimates
from rps_spark.sampling.kept_rows import KeptRows
from rps_spark.sampling.row_lengths import LONGEST
from rps_spark.sampling.sample import Sample

HEAVY_SHARE = 0.2
# In a handful of rows, each has a large share as a matter of course.
HEAVY_TIMES_MEAN = 5
FEW_ROWS = 100
FEW_ROWS_SHARE = 0.05
TINY_ROWS_SHARE = 0.001
SINGLETON_SHARE = 0.9
TOP = 20
MOST_LUCK = 1.4
WIDEST_INTERVAL = 0.3
_KEYS_THAT_LOOK_UNIQUE = 20


def why_no_kept_rows() -> str:
    return f"this sample has no kept rows from its past (it began in state format 1, or with {option('keep_rows', 0)})"


def advice(sample: Sample, counts: Ints, estimates: Estimates) -> list[str]:
    """Return the warnings for a sample, given each distinct pattern's count of slots and its estimate."""
    if sample.reservoir.slots is None:
        return [*sample.tally.change_warnings(), _why_empty(sample)]
    if sample.kept is None:
        figures = _from_counts(sample, counts, estimates)
    else:
        figures = [
            *_no_room_to_keep(sample.kept, sample.settings.keep_rows),
            *too_few_kept(len(sample.kept), estimates),
        ]
    return [*sample.tally.input_warnings(), *_ignores_utilities(sample), *long_rows_dominate(sample), *figures]


def long_rows_dominate(sample: Sample) -> list[str]:
    """Warn if one row, or a few long ones, hold much of the weight."""
    summary = sample.summary()
    lengths = sample.reservoir.mass.lengths
    share = summary["heaviest_row_share"] or 0
    if share >= HEAVY_SHARE and share * sample.tally.rows >= HEAVY_TIMES_MEAN:
        return [
            f"one row of {counted(summary['heaviest_row_norm'], 'item')} holds {share:.1%} of the weight, so about "
            f"that share of the sample comes from it. {_how_to_even_out(option('max_row_norm'))}"
        ]
    rows_above, shares_above = map(_in_longer_classes, lengths)
    few = max(min(FEW_ROWS, FEW_ROWS_SHARE * sample.tally.rows), TINY_ROWS_SHARE * sample.tally.rows)
    found = np.flatnonzero((shares_above > 0.5) & (rows_above <= few))
    if not len(found):
        return []
    # Of the limits that leave out the same rows, the highest.
    at = found[rows_above[found] == rows_above[found[0]]][-1]
    limit = option("max_row_norm", int(LONGEST[at]))
    rows = f"{counted(rows_above[at], 'row')} of more than {counted(LONGEST[at], 'item')}"
    verb, pronoun = ("holds", "it") if rows_above[at] == 1 else ("hold", "them")
    return [
        f"the {rows} {verb} {shares_above[at]:.1%} of the weight, so about that share of the sample comes from "
        f"{pronoun}. {_how_to_even_out(limit)}"
    ]


def _in_longer_classes(values: Sequence[float]) -> np.ndarray:
    """Add up, for each class of length but the last, the values of all the classes after it."""
    return np.cumsum(values[::-1])[::-1][1:]


def _how_to_even_out(limit: str) -> str:
    return f"To even this out, leave long rows out with {limit}, or lower {option('max_norm')}."


def _no_room_to_keep(kept: KeptRows, keep_rows: int) -> list[str]:
    """Warn if the limit on the kept rows' items leaves room for under half as many rows as were asked for."""
    room = kept_items(keep_rows)
    items = int(kept.facts.norms.sum())
    if kept.is_whole or 2 * len(kept) >= keep_rows or 2 * items < room:
        return []
    return [
        f"the rows have {items // len(kept):,} items on average, so only {len(kept):,} are kept: "
        f"{option('keep_rows', keep_rows)} makes room for {room:,} items. Raise it to keep more."
    ]


def too_few_kept(kept_rows: int, estimates: Estimates) -> list[str]:
    """Warn if even the highest estimates have wide intervals."""
    best = np.argsort(-estimates.estimate)[:TOP]
    margins = (estimates.high - estimates.low)[best] / 2
    if not len(best) or np.median(margins) <= WIDEST_INTERVAL * np.median(estimates.estimate[best]):
        return []
    return [
        f"even the highest estimates are rough, since few of the {counted(kept_rows, 'kept row')} hold these patterns. "
        f"Mind their intervals, and raise {option('keep_rows')} for narrower ones."
    ]


def cannot_rank(counts: Ints) -> list[str]:
    """Warn if these counts of slots are too small to rank their patterns."""
    once = int((counts == 1).sum())
    if len(counts) > 1 and once >= SINGLETON_SHARE * len(counts):
        reason = f"{once:,} of the {len(counts):,} patterns were drawn only once, so the sample cannot rank them"
    elif len(counts) > TOP and _luck(counts) > MOST_LUCK:
        reason = "the most drawn patterns owe their counts largely to luck, so the sample cannot rank them"
    else:
        return []
    return [f"{reason} and their estimates are too high. For true figures, run rps top or rps support on the input."]


def _luck(counts: Ints) -> float:
    """Split the slots in two, and return how much more often one half draws its favourites than the other does."""
    half = np.random.default_rng(0).binomial(counts, 0.5)
    favourites = np.argsort(-half, kind="stable")[:TOP]
    return float(half[favourites].sum() / max((counts - half)[favourites].sum(), 1))


def _from_counts(sample: Sample, counts: Ints, estimates: Estimates) -> list[str]:
    warnings = cannot_rank(counts)
    if not warnings and not sample.measure.uses_utilities and estimates.estimate.max() > 1.05 * sample.tally.rows:
        warnings = [f"some estimates pass the number of rows, {sample.tally.rows:,}, since counts of slots are noisy."]
    if sample.settings.keep_rows:
        warnings.append(
            f"{why_no_kept_rows()}, so its estimates come from counts of slots. A new state gives better ones."
        )
    return warnings


def _ignores_utilities(sample: Sample) -> list[str]:
    if not sample.tally.has_utilities or sample.measure.name not in ("area", "decay"):
        return []
    return [
        f"{option('measure', sample.measure.name)} ignores the utilities that these rows have, and counts rows "
        f"instead. To use them, give {option('measure', 'hui')}, or {option('measure', 'haui')}, which favours short "
        "patterns more."
    ]


def _why_empty(sample: Sample) -> str:
    tally = sample.tally
    if tally.rows and sample.settings.window:
        return (
            f"the sample is empty: no row in the latest {option('window', sample.settings.window)} has a pattern that "
            "counts."
        )
    if tally.rows:
        utility = " and a utility above zero" if sample.measure.uses_utilities else ""
        return (
            f"the sample is empty: in {counted(tally.rows, 'row')} there is no pattern of "
            f"{option('min_norm', sample.settings.min_norm)} or more items{utility}."
        )
    if tally.filtered_rows and not (tally.bad_rows or tally.long_rows):
        return f"the sample is empty: of {counted(tally.filtered_rows, 'line')} read, none passes {option('where')}."
    if tally.bad_rows or tally.long_rows:
        return f"the sample is empty: every row was left out ({tally.bad_rows:,} bad, {tally.long_rows:,} too long)."
    return "the sample is empty: the input has no rows."


def nearly_unique(keys: int, rows: int) -> list[str]:
    """Warn if most keys have a single row."""
    if keys < _KEYS_THAT_LOOK_UNIQUE or rows >= 2 * keys:
        return []
    return [
        f"the key of {option('by')} is nearly unique: {keys:,} keys in {rows:,} rows. Check that it is no id, and no "
        "time that is finer than you meant."
    ]
