"""Say in words what an answer rests on: its rows, their time and their ageing, and what was left out."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rps_spark.phrases import counted
from rps_spark.writing.terminal import figure, signed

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


def caption_text(captions: Mapping[str, Any]) -> str:
    """Say what a comparison sets against what."""
    by = f" by {captions['metric_name']}" if captions.get("metric_name") else ""
    among = f", of those where {captions['where']}" if captions.get("where") else ""
    return f"comparing {captions.get('group')} with {captions.get('others')}{by}{among}"


def groups_text(summary: Mapping[str, Any]) -> str:
    """Say how many rows a comparison's groups have."""

    def rows(name: str) -> str:
        return f"{summary[name]:,.0f}{_interval_text(summary, name, '{:,.0f}'.format)}"

    return (
        f"a group of {rows('group_rows')} against {rows('other_rows')} other{'s' * (round(summary['other_rows']) != 1)}"
    )


def metric_text(summary: Mapping[str, Any]) -> str:
    """Say what a comparison's metric comes to, with the interval of each estimate."""
    # A large mean with a small spread needs more digits.
    spell = partial(figure, beside=summary.get("change"))
    start = f"{summary['metric_name']} is {spell(summary['metric'])}{_interval_text(summary, 'metric', spell)}"
    if "change" not in summary:
        return f"{start} in all rows"
    others = spell(summary["other_metric"]) + _interval_text(summary, "other_metric", spell)
    change = signed(summary["change"]) + _interval_text(summary, "change", signed)
    return f"{start} in the group and {others} among the others: {change}"


def _interval_text(summary: Mapping[str, Any], name: str, spell: Callable[[float], str]) -> str:
    if f"{name}_low" not in summary:
        return ""
    return f" ({spell(summary[f'{name}_low'])} to {spell(summary[f'{name}_high'])})"


def explained_text(summary: Mapping[str, Any]) -> str | None:
    """Say how much a comparison's findings explain together, if that is known."""
    share = summary.get("explained")
    if share is None or not summary["patterns"]:
        return None
    if "metric" not in summary:
        return f"together these explain {share:.0%} of the significant differences that the search has met"
    if "change" not in summary:
        return f"together these explain {share:.0%} of the metric's variance"
    offset = ", so the other rows went the other way" if share > 1.05 else ""
    return (
        f"together the slices that went with the change have {summary['explaining_rows']:.0%} of the rows, and explain "
        f"{share:.0%} of it{offset}"
    )
