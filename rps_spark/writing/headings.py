"""Say in words what an answer rests on: its rows, their time and their ageing, and what was left out."""

from collections.abc import Mapping
from typing import Any

from rps_spark.phrases import counted
from rps_spark.writing.terminal import figure

_LEFT_OUT = {"bad_rows": "bad", "long_rows": "too long", "late_rows": "late", "filtered_rows": "filtered out"}


def basis_text(summary: Mapping[str, Any]) -> str:
    """Say how an answer was had from its rows.

    >>> basis_text({"exact": False, "kept_rows": 20, "rows": 1500})
    'estimated from 20 of 1,500 rows'
    """
    rows = counted(summary["rows"], "row")
    if summary["exact"]:
        return f"exact, from {rows}"
    if summary["kept_rows"] >= summary["rows"]:
        return f"from all {rows}"
    return f"estimated from {summary['kept_rows']:,} of {rows}"


def coverage_text(summary: Mapping[str, Any]) -> str:
    """Say which time a summary covers, how its rows age, and which were left out. Each part starts with a semicolon."""
    parts = [_time_text(summary), _ageing_text(summary)]
    left_out = [f"{summary[name]:,} {kind}" for name, kind in _LEFT_OUT.items() if summary.get(name)]
    parts.append(f"left out: {', '.join(left_out)}" if left_out else "")
    return "".join(f"; {part}" for part in parts if part)


def moment_text(time: str | float) -> str:
    """Shorten a time of a summary.

    >>> [moment_text(time) for time in ("2024-03-25T00:00:00+01:00", "2024-03-25T14:30:05+00:00", 12)]
    ['2024-03-25', '2024-03-25 14:30', 'time 12']
    """
    return time[:16].replace("T", " ").removesuffix(" 00:00") if isinstance(time, str) else f"time {time:.12g}"


def _time_text(summary: Mapping[str, Any]) -> str:
    earliest, latest = summary.get("earliest_at"), summary.get("latest_at")
    if latest is None:
        return ""
    return f"up to {moment_text(latest)}" if earliest is None else f"{moment_text(earliest)} to {moment_text(latest)}"


def _ageing_text(summary: Mapping[str, Any]) -> str:
    window = f"only those in the --window {summary['window']} count" if summary.get("window") else ""
    if not summary.get("damped"):
        return window or ("not damped" if summary.get("latest_at") is not None else "")
    half_life = summary["half_life"]
    has_unit = isinstance(half_life, str) and half_life[-1].isalpha()
    damping = f"damped, with a half-life of {half_life if has_unit else f'{figure(float(half_life))} time steps'}"
    return ", and ".join(filter(None, [damping, window]))
