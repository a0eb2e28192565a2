"""The best rules by enumeration, from their definitions."""

from functools import cache
from itertools import combinations
from math import comb

from scipy.stats import binom, hypergeom


def ends_of(pattern, row, max_gap):
    """The steps of a row in which an occurrence of a pattern ends. Both are tuples of sets."""
    ends = [step for step, items in enumerate(row) if pattern[0] <= items]
    for wanted in pattern[1:]:
        reach = len(row) if max_gap is None else max_gap + 1
        ends = [
            step for step, items in enumerate(row) if wanted <= items and any(0 < step - end <= reach for end in ends)
        ]
    return ends


def parts_of(pattern, fewest, most):
    """Each way to keep some of a pattern's items, with the steps that it keeps."""
    places = [(step, item) for step, items in enumerate(pattern) for item in sorted(items)]
    for norm in range(fewest, most + 1):
        for chosen in combinations(places, norm):
            steps = sorted({step for step, _ in chosen})
            yield tuple(frozenset(item for at, item in chosen if at == step) for step in steps), steps


def all_rules(rows, max_norm, max_gap=None):
    """Map each (antecedent, consequent) to its figures, and to whether it beats all its parts."""
    are_sequences = any(isinstance(step, list) for row in rows for step in row)
    rows = [tuple(map(frozenset, row if are_sequences else [row])) for row in rows]
    later_steps = [step for row in rows for step in row[1:]]

    @cache
    def support(pattern):
        return sum(bool(ends_of(pattern, row, max_gap)) for row in rows) if pattern else len(rows)

    def joint(antecedent, item):
        if are_sequences or not antecedent:
            return support((*antecedent, frozenset([item])))
        return support((antecedent[0] | {item},))

    def expected(antecedent, item):
        if max_gap is None:
            return support(antecedent) * joint((), item) / len(rows)
        share = sum(item in step for step in later_steps) / len(later_steps)
        total = 0
        for row in rows:
            ends = ends_of(antecedent, row, max_gap)
            total += 1 - (1 - share) ** sum(
                any(0 < step - end <= max_gap + 1 for end in ends) for step in range(len(row))
            )
        return total

    def against(antecedent, item, part):
        hits = joint(antecedent, item)
        if max_gap is not None and not part:
            return binom.sf(hits - 1, support(antecedent), expected(antecedent, item) / support(antecedent))
        all_hits = hits + min(joint(part, item) - hits, support(part) - support(antecedent))
        return hypergeom.sf(hits - 1, support(part), all_hits, support(antecedent))

    found = {}
    items = {item for row in rows for step in row for item in step}
    for antecedent in {part for row in rows for part, _ in parts_of(row, 1, max_norm - 1)}:
        for item in items if are_sequences else items - antecedent[0]:
            hits = joint(antecedent, item)
            if not hits:
                continue
            parts = [
                part
                for part, steps in parts_of(antecedent, 1, sum(map(len, antecedent)) - 1)
                if max_gap is None or steps == list(range(steps[0], len(antecedent)))
            ]
            found[antecedent, item] = {
                "support": hits,
                "confidence": hits / support(antecedent),
                "lift": hits / expected(antecedent, item),
                "leverage": (hits - expected(antecedent, item)) / len(rows),
                "tail": against(antecedent, item, ()),
                "beats_its_parts": all(against(antecedent, item, part) < 0.05 for part in parts),
            }
    return found


def rules_tried(norm, items, are_sequences, required, consequents):
    """How many rules of a norm a question is charged with."""
    free = max(norm - max(required, consequents > 0), 1)
    if are_sequences:
        return items**free * 2 ** (free - 1) * norm**required * max(consequents, 1)
    return comb(items, free) * (norm if norm > 2 else 1) * max(consequents, 1)
