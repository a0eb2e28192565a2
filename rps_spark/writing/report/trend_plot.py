"""The share of the rows that each pattern has, period by period."""

import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rps_spark.writing.pattern_table import PatternTable
from rps_spark.writing.terminal import pattern_columns

_MOST_LINES = 10
_LONGEST_LABEL = 70


def trend_plot(table: PatternTable, file_format: str) -> bytes:
    """Draw the first few series of a trend, with their intervals, and return the image file's bytes."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    frame = table.to_pandas()
    spelled = pattern_columns(table)
    named = [*list(spelled)[: 0 if table.keys is None else table.keys.num_columns], "pattern"]
    labels = np.array([" ".join(cells) for cells in zip(*(spelled[title] for title in named), strict=True)])
    series = list(dict.fromkeys(labels))
    for label in series[:_MOST_LINES]:
        own = frame[labels == label]
        # A dollar sign would start a formula, and an underscore in front would hide the label.
        text = " " + label[:_LONGEST_LABEL].replace("$", r"\$")
        (line,) = axes.plot(own["period"], own["share"], marker=".", markersize=3, linewidth=1, label=text)
        if "low" in own:
            low, high = (own[bound] / own["rows"] for bound in ("low", "high"))
            axes.fill_between(own["period"], low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(ylabel="share of rows", ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if series:
        title = f"the first {_MOST_LINES} of {len(series):,}" if len(series) > _MOST_LINES else None
        figure.legend(loc="outside lower center", ncols=2, frameon=False, title=title, fontsize="small")
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
