"""A reservoir of instances: what a chunk, a partition or a whole batch boils down to."""

from dataclasses import dataclass, field

import numpy as np

from rps_spark.sampling.reservoir import Reservoir, Side, merge
from rps_spark.sampling.settings import Settings
from rps_spark.sampling.tally import Tally


@dataclass(frozen=True)
class Shortlist:
    """k instances picked by weight, independently, with the total that they stand for."""

    reservoir: Reservoir = field(default_factory=Reservoir)
    tally: Tally = field(default_factory=Tally)

    def merged(self, side: Side, tally: Tally, settings: Settings, rng: np.random.Generator) -> "Shortlist":
        tally = self.tally + tally
        return Shortlist(merge(self.reservoir, side, settings.k, settings.rate, rng).reservoir, tally)
