"""How many slots the new side of a merge replaces."""

from scipy.special import betainc


def replacement_count(k: int, p: float, x: float) -> int:
    """Return the largest n in 0..k with I_p(n, k - n + 1) >= x. It is Binomial(k, p) if x is uniform in (0, 1].

    The paper's Algorithm 2 first asks `p > x`. That gate makes a slot change with probability near
    p * p instead of p, so there is none here.

    >>> [replacement_count(10, 0.3, x) for x in (1.0, 0.5, 1e-9)]
    [0, 3, 10]
    """
    low = 0
    high = k
    while low < high:
        n = (low + high + 1) // 2
        if betainc(n, k - n + 1, p) >= x:
            low = n
        else:
            high = n - 1
    return low
