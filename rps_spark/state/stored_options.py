"""Which options a stream runs with, given those in its state and those asked for now."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from rps_spark.errors import StateError
from rps_spark.reading.options import Reading
from rps_spark.sampling.sample import law_change
from rps_spark.sampling.settings import Settings
from rps_spark.state.snapshot import Snapshot


def inherited(options: Mapping[str, Any], stored: Snapshot) -> dict[str, Any]:
    """An option that is not given keeps its stored value; `on_bad_row` is decided anew on each run."""
    given = {name: value for name, value in options.items() if value is not None}
    kept = asdict(stored.sample.settings)
    # A sample saved from elsewhere may be continued from input of another form.
    kept |= asdict(stored.reading) if stored.cursor else {"time_col": stored.reading.time_col}
    replaced = {"on_bad_row", *(("damping", "half_life") if given.keys() & {"damping", "half_life"} else ())}
    replaced |= {"alpha"} if given.get("measure", "decay") != "decay" else set()
    return {name: value for name, value in kept.items() if name not in replaced} | given


def check_same_law(stored: Snapshot, settings: Settings, reading: Reading, where: str) -> None:
    old, new = stored.sample.settings.law(), settings.law()
    if stored.cursor:
        old, new = old | stored.reading.law(), new | reading.law()
    elif bool(stored.reading.time_col) != bool(reading.time_col):
        old["--time-col"], new["--time-col"] = stored.reading.time_col, reading.time_col
    # With no item seen yet, the measure was still open.
    old["--measure"] = old["--measure"] or new["--measure"]
    if change := law_change(old, new, "{} was {} and is now {}"):
        raise StateError(
            f"{where} was sampled under another law: {change}. "
            "Leave the option out to keep the stored value, or use a new --state."
        )


def check_same_source(stored: Snapshot, source: str | None, where: str) -> None:
    if stored.cursor and stored.cursor.source and source and stored.cursor.source != source:
        raise StateError(
            f"{where} follows {stored.cursor.source}, and its checkpoint knows nothing of {source}. "
            "Give the same INPUT, or use a new --state."
        )
