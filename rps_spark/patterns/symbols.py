"""A symbol is one integer for an item of a pattern: twice its code, plus one if it opens a step.

Symbols sort by code, so the two symbols of an item are neighbours. No item of an itemset opens a step.
"""

import numpy as np

from rps_spark.patterns.compiled import Codes, Flags, Ints, inlined


def symbols_of(codes: Codes | Ints, step_starts: Flags | None) -> Ints:
    doubled = codes.astype(np.int64) * 2
    return doubled if step_starts is None else doubled + step_starts


def codes_of(symbols: Ints) -> Ints:
    return symbols >> 1


def step_starts_of(symbols: Ints) -> Flags:
    return symbols & 1 == 1


@inlined
def symbol_of(code: int, opens: bool) -> int:
    return 2 * code + opens


@inlined
def code_of(symbol: int) -> int:
    # An unsigned shift shows the compiler that the code is not negative, which makes it a quicker index.
    return int(np.int64(np.uint64(symbol) >> np.uint64(1)))


@inlined
def opens_step(symbol: int) -> bool:
    return symbol & 1 == 1
