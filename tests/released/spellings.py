"""The rows from which release 0.2.0 made what is in spellings-0.2.0."""

import numpy as np
import pandas as pd

ROWS = 40
LINES = "order,sku\n" + "".join(f"{order},1.0\n{order},2.0\n" for order in range(5)) + "9,1\n"


def typed():
    odd = np.arange(ROWS) % 2
    days = pd.to_datetime("2024-01-13") + pd.to_timedelta(odd, "D")
    return pd.DataFrame(
        {
            "shop_id": odd + 1,
            "member": odd == 1,
            "day": days,
            "at": (days + pd.Timedelta("10h")).tz_localize("Europe/Paris"),
            "month": pd.PeriodIndex.from_ordinals(648 + odd, freq="M"),
            "wait": pd.to_timedelta(odd + 1, "D"),
            "rate": ((odd + 1) / 3).astype(np.float32),
            "paid": odd == 0,
        }
    )


def as_csv(has_blank):
    """With a blank id, pandas writes the others as floats."""
    frame = typed()[["shop_id", "member", "day", "paid"]]
    if has_blank:
        frame = frame.assign(shop_id=frame["shop_id"].mask(frame.index == 0))
    return frame.to_csv(index=False, date_format="%d/%m/%Y")
