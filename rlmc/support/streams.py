"""Random streams. Fitting, evaluating and bounding never share paths, even under one seed."""

import numpy as np

from rlmc.support.checks import count

FIT, EVALUATE, BOUND, PROBE = range(4)


def stream(seed: int, purpose: int, batch: int = 0) -> np.random.Generator:
    sequence = np.random.SeedSequence(count("seed", seed, 0), spawn_key=(purpose, batch))
    return np.random.Generator(np.random.SFC64(sequence))
