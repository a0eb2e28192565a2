"""Our re-implementations of the paper's two baselines, in plain Python, from their descriptions.

Both sample itemsets by frequency with no norm limit, and both read and check less than rps_spark does.
"""

import heapq
import math
import random
from collections.abc import Iterable


def _subset(items: list[str], number: int) -> list[str]:
    return [item for bit, item in enumerate(items) if number >> bit & 1]


def two_step(lines: Iterable[str], k: int, rng: random.Random) -> list[list[str]]:
    """Boley, Lucchese, Paurat and Gärtner: pick a row by its number of subsets, then one of them. Holds all rows."""
    rows = [line for line in lines if line.strip()]
    chosen = rng.choices(rows, [2 ** len(set(line.split())) - 1 for line in rows], k=k)
    return [
        _subset(items, rng.randrange(1, 2 ** len(items))) for items in (sorted(set(line.split())) for line in chosen)
    ]


def respat(lines: Iterable[str], k: int, damping: float, batch_size: int, rng: random.Random) -> list[list[str]]:
    """Giacometti and Soulet: keep the k occurrences with the best keys, jumping over each row's numbered subsets.

    An occurrence of weight w has the key Exp(1) / w. The heap holds minus its logarithm, so that the
    worst key is on top and old weights cannot overflow. This samples occurrences without replacement.
    """
    heap: list[tuple[float, list[str]]] = []
    hazard = rng.expovariate(1)
    for index, line in enumerate(lines):
        items = list(set(line.split()))
        log_weight, number, last = damping * (index // batch_size), 0, 2 ** len(items) - 1
        while len(heap) < k and number < last:
            number += 1
            heapq.heappush(heap, (log_weight - math.log(rng.expovariate(1)), _subset(items, number)))
        while number < last:
            # Each occurrence beats the worst key with probability 1 - exp(-rate).
            rate = math.exp(min(log_weight - heap[0][0], 700))
            if hazard > rate * (last - number):
                hazard -= rate * (last - number)
                break
            number += max(math.ceil(hazard / rate), 1)
            key = -math.log1p(math.expm1(-rate) * (1 - rng.random()))
            heapq.heapreplace(heap, (log_weight - math.log(key), _subset(items, number)))
            hazard = rng.expovariate(1)
    return [pattern for _, pattern in heap]
