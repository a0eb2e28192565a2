"""Which items go with each item, as recommendations learn and use it."""

from typing import NamedTuple

from rps_spark.patterns.compiled import Floats, Ints


class Votes(NamedTuple):
    """For each of some items, in order of falling support, its neighbours.

    shares: (items,) the share of the rows that has each.
    offsets: (items + 1,) where each item's neighbours start.
    codes, votes, confidences: (neighbours,) its place among the items, how strongly the item speaks for it, which is
        above 0, and the share of the item's rows that has it.
    """

    shares: Floats
    offsets: Ints
    codes: Ints
    votes: Floats
    confidences: Floats
