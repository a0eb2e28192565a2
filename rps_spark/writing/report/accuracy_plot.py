"""Accuracy by batch, with the learning batches marked, against the offline references."""

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


def accuracy_plot(summary: Mapping[str, Any], file_format: str) -> bytes:
    """Draw a classifier's summary, and return the image file's bytes."""
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    axes = figure.subplots()
    spans = [(batch - 0.5, 1) for batch in summary["learning_batches"]]
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color="#f8dcd8", label="learning batches")

    label = f"online {summary['model']}"
    if summary["average_accuracy"] is not None:
        label += f" ({summary['average_accuracy']:.3f})"
    axes.plot(summary["predicted_batches"], summary["accuracy"], "o-", color="black", markersize=4, label=label)

    baselines = summary.get("baselines", {})
    for rank, name in enumerate(sorted(baselines, key=baselines.get, reverse=True)):
        label = f"offline {name} ({baselines[name]:.3f})"
        axes.axhline(baselines[name], linestyle="--", linewidth=1, color=f"C{rank}", label=label)

    axes.set(xlabel="batch", ylabel="accuracy", xlim=(-0.5, max(summary["batches"], 1) - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
