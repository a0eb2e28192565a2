"""The patterns that weigh most for each label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from rps_spark.learn.memory import Examples
from rps_spark.learn.predictor import Linear, Predictor, Vote
from rps_spark.patterns.compiled import Floats
from rps_spark.reading.text.item_names import with_names
from rps_spark.writing.spelling import readable

PATTERNS_A_LABEL, MOST_LABELS = 10, 100


def heaviest_patterns(
    vote: Vote, examples: Examples, labels: Sequence[Any], names: dict[str, str]
) -> list[dict[str, Any]]:
    """For each label in turn, the heaviest first. A user's own estimator has no weights to show."""
    chosen = np.sort(np.argsort(-np.bincount(examples.labels), kind="stable")[:MOST_LABELS])
    found: dict[int, dict[str, dict[str, Any]]] = {label: {} for label in chosen.tolist()}
    for voter, share in vote.voters if len(chosen) > 1 else ():
        if not isinstance(voter.model, Linear):
            continue
        for label, weights in zip(found, _weights(voter, examples, chosen) * share, strict=True):
            best = np.argsort(-weights, kind="stable")[:PATTERNS_A_LABEL]
            best = best[weights[best] > 0]
            patterns = with_names(voter.features.patterns.take(best).without_unused_items(), names)
            described = zip(readable(patterns).to_pylist(), patterns.to_arrow().to_pylist(), weights[best], strict=True)
            for text, items, weight in described:
                # A pattern of one step is the same under every gap, so its weights add up.
                gap = voter.features.max_gap if patterns.step_starts is not None and len(items) > 1 else None
                new = {"label": labels[label], "pattern": text, "max_gap": gap, "weight": 0.0}
                found[label].setdefault(f"{gap} {text}", new)["weight"] += float(weight)
    return [
        entry
        for entries in found.values()
        for entry in sorted(entries.values(), key=lambda entry: -entry["weight"])[:PATTERNS_A_LABEL]
    ]


def _weights(voter: Predictor, examples: Examples, labels: np.ndarray) -> Floats:
    """For each label and pattern: how much more it adds to that label's lead in rows of the label than in others."""
    matrix = voter.matrix(examples.rows)
    members = sparse.csr_matrix(examples.labels == labels[:, None], dtype=float)
    sizes, sums = np.asarray(members.sum(axis=1)), (members @ matrix).toarray()
    others = (np.asarray(matrix.sum(axis=0)) - sums) / np.maximum(len(examples) - sizes, 1)
    slopes = voter.model.slopes[:, labels].T
    lead = (slopes - slopes.mean(axis=0)) / voter.margin
    return np.asarray(np.maximum(lead, 0) * np.maximum(sums / np.maximum(sizes, 1) - others, 0))
