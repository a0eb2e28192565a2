"""Synthetic sales of a shop, a line for each, with quiet weekends."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")
TIMED = ("--columns", "city,product", "--time-col", "at", "--period", "1d")


def day(number):
    return START + pd.Timedelta(days=number)


def sales(days=60, rows=400, growth=0, seed=0):
    """The last day has not reached its end."""
    rng = np.random.default_rng(seed)
    numbers = np.arange(days + 1)
    sizes = rng.poisson(rows * (1 + growth * numbers) * np.where(numbers % 7 >= 5, 0.5, 1))
    count = sizes.sum()
    frame = pd.DataFrame(
        {
            "day": np.repeat(numbers, sizes),
            "at": START
            + pd.to_timedelta(np.repeat(numbers, sizes) * 1440 + rng.integers(1440, size=count), unit="min"),
            "city": rng.choice(["Oslo", "Rome", "Lima", "Pune"], count),
            "product": rng.choice(["tea", "jam", "oil", "rye", "fig"], count),
            "price": rng.normal(10, 2, count).round(2),
        }
    )
    return frame[frame["at"] < day(days + 0.1)].copy()


def with_more(frame, days, condition, times=3):
    """The same sales, but for those that meet a condition on some days, which come more often."""
    extra = frame[frame["day"].isin(days)].query(condition)
    return pd.concat([frame, *[extra] * (times - 1)]).sort_values("day", kind="stable")


def findings(lines):
    """The day that each finding began on, its items, and its change."""
    return [
        ((pd.Timestamp(line["since"]).tz_localize(None) - START).days, sorted(line["items"]), line["change"])
        for line in lines
    ]
