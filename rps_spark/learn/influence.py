"""The patterns that weigh most for each label."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rps_spark.learn.features import Features
from rps_spark.learn.memory import Examples
from rps_spark.learn.predictor import Linear, Predictor, Vote
from rps_spark.patterns.compiled import Floats, Ints
from rps_spark.values.item_names import with_names
from rps_spark.writing.spelling import readable

PATTERNS_A_LABEL = 10
MOST_LABELS = 100


class _Pattern(NamedTuple):
    """A pattern as it is shown, with the gap under which it is matched."""

    text: str
    max_gap: int | None


def heaviest_patterns(
    vote: Vote, examples: Examples, labels: Sequence[Any], names: dict[str, str]
) -> list[dict[str, Any]]:
    """List the heaviest patterns of each of the commonest labels in turn, heaviest first."""
    commonest = np.sort(np.argsort(-np.bincount(examples.labels), kind="stable")[:MOST_LABELS])
    if len(commonest) < 2:
        return []
    totals: dict[int, dict[_Pattern, float]] = {label: defaultdict(float) for label in commonest.tolist()}
    for predictor, share in vote.voters:
        # A user's own estimator has no weights to show.
        if not isinstance(predictor.model, Linear):
            continue
        for label, weights in zip(totals, _weights(predictor, examples, commonest) * share, strict=True):
            for pattern, weight in _heaviest(predictor.features, weights, names):
                totals[label][pattern] += weight

    entries = []
    for label, of_label in totals.items():
        ranked = sorted(of_label.items(), key=lambda entry: -entry[1])
        for (text, max_gap), weight in ranked[:PATTERNS_A_LABEL]:
            entries.append({"label": labels[label], "pattern": text, "max_gap": max_gap, "weight": weight})
    return entries


def _heaviest(features: Features, weights: Floats, names: dict[str, str]) -> Iterator[tuple[_Pattern, float]]:
    """Give the features of highest positive weight, with their weights."""
    best = np.argsort(-weights, kind="stable")[:PATTERNS_A_LABEL]
    best = best[weights[best] > 0]
    patterns = with_names(features.patterns.take(best).without_unused_items(), names)
    texts = readable(patterns).to_pylist()
    for text, steps, weight in zip(texts, patterns.to_arrow().to_pylist(), weights[best].tolist(), strict=True):
        # A pattern of one step is the same under every gap, so its weights add up.
        has_gaps = patterns.step_starts is not None and len(steps) > 1
        yield _Pattern(text, features.max_gap if has_gaps else None), weight


def _weights(predictor: Predictor, examples: Examples, labels: Ints) -> Floats:
    """Weigh each pattern for each label. The shape is (labels, patterns).

    A weight is how much the pattern adds to the label's lead, times how much commoner it is in that label's rows.
    """
    matrix = predictor.matrix(examples.rows)
    membership = sparse.csr_matrix(examples.labels == labels[:, None], dtype=float)
    rows_within = np.asarray(membership.sum(axis=1))
    sums_within = (membership @ matrix).toarray()
    sums_outside = np.asarray(matrix.sum(axis=0)) - sums_within
    mean_within = sums_within / np.maximum(rows_within, 1)
    mean_outside = sums_outside / np.maximum(len(examples) - rows_within, 1)

    assert isinstance(predictor.model, Linear)
    slopes = predictor.model.slopes[:, labels].T
    lead = (slopes - slopes.mean(axis=0)) / predictor.margin
    return np.asarray(np.maximum(lead, 0) * np.maximum(mean_within - mean_outside, 0))
