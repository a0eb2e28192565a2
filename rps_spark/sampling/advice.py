"""What users should be told about a sample before they trust it."""

from rps_spark.patterns.compiled import Ints
from rps_spark.sampling.sample import Sample

HEAVY_SHARE = 0.2
# In a handful of rows, each has a large share as a matter of course.
HEAVY_TIMES_MEAN = 5
SINGLETON_SHARE = 0.9


def advice(sample: Sample, counts: Ints) -> list[str]:
    """Warnings, given how often each distinct pattern was drawn."""
    return [_why_empty(sample)] if sample.reservoir.slots is None else one_row_dominates(sample) + cannot_rank(counts)


def one_row_dominates(sample: Sample) -> list[str]:
    summary = sample.summary()
    share = summary["heaviest_row_share"] or 0
    if share < HEAVY_SHARE or share * sample.tally.rows < HEAVY_TIMES_MEAN:
        return []
    return [
        f"one row of {summary['heaviest_row_norm']:,} items holds {share:.1%} of the weight, so about that "
        "share of the sample comes from it. To even this out, leave long rows out with --max-row-norm, "
        "or lower --max-norm."
    ]


def cannot_rank(counts: Ints) -> list[str]:
    once = int((counts == 1).sum())
    if len(counts) < 2 or once < SINGLETON_SHARE * len(counts):
        return []
    return [
        f"{once:,} of the {len(counts):,} patterns were drawn only once, so the sample cannot rank them and "
        "their estimates are far too high. For a ranking, try a lower --max-norm, --measure decay or a larger -k."
    ]


def _why_empty(sample: Sample) -> str:
    tally = sample.tally
    if tally.rows:
        utility = " and a utility above zero" if sample.measure.uses_utilities else ""
        return (
            f"the sample is empty: none of the {tally.rows:,} rows has a pattern of "
            f"--min-norm {sample.settings.min_norm} or more items{utility}."
        )
    if tally.bad_rows or tally.long_rows:
        return f"the sample is empty: every row was left out ({tally.bad_rows:,} bad, {tally.long_rows:,} too long)."
    return "the sample is empty: the input has no rows."
