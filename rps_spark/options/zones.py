"""Instants as the clocks of a time zone show them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.patterns.compiled import Floats

# About 6,000 years, within which Arrow knows every zone.
_FURTHEST_SECONDS = 2e11


def local_seconds(times: Floats, zone: str) -> Floats:
    """Turn seconds since 1970 into those that a zone's clocks have counted since their own start of 1970."""
    whole = np.clip(np.nan_to_num(np.floor(times)), -_FURTHEST_SECONDS, _FURTHEST_SECONDS).astype(np.int64)
    local = pc.local_timestamp(pa.array(whole, pa.timestamp("s", zone))).cast(pa.int64()).to_numpy()
    return times + (local - whole)


def utc_seconds(local: Floats, zone: str) -> Floats:
    """Undo `local_seconds`. Of a time that came twice it gives the first, and of one that was skipped the next."""
    whole = np.clip(np.floor(local), -_FURTHEST_SECONDS, _FURTHEST_SECONDS).astype(np.int64)
    instants = pc.assume_timezone(pa.array(whole, pa.timestamp("s")), zone, ambiguous="earliest", nonexistent="latest")
    return local + (instants.cast(pa.int64()).to_numpy() - whole)
