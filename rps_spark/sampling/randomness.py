"""Independent random streams that depend only on the seed and on where they are used."""

import hashlib
from enum import IntEnum

import numpy as np


class Stage(IntEnum):
    """Where random numbers are used. The values are part of the seed, so changing one changes the draws."""

    PARTITION = 0
    TREE = 1
    ROOT = 2
    DRIVER = 3
    STATE = 4
    LEARNER = 5
    SHUFFLE = 6
    THINNING = 7
    KEYS = 8
    KEPT_ROWS = 9


def generator(seed: int, batch: int, stage: Stage, part: int = 0) -> np.random.Generator:
    """Return the random stream of one part of one stage of a batch.

    Nothing is carried from batch to batch, so a replayed batch draws what it drew before.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch, int(stage), part)))


def fingerprint_of(*parts: object) -> int:
    """Hash some numbers and texts, in the same way in every process."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest())


def seed_of(*parts: object) -> int:
    """Derive a seed from another and from what it is for."""
    return fingerprint_of(*parts) % 2**48
