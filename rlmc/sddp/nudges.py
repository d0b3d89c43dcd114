"""Decides whether a Benders cut is made at its trial point, or just beside it.

The duals are not unique at a kink, so a cut is first made at the point that `CutPool.nudged` gives.
If the policy returns to the trial point, that cut may have missed a kink between the two, such as
the edge of a penalty. Only a cut at the point itself is sure to be tight there.
"""

from collections import Counter

import numpy as np

from rlmc.sddp.cut_pool import CutPool
from rlmc.support.arrays import Array


class Nudges:
    """Counts the times that each trial point of one pool is tried.

    Args:
        decimals: two points are the same if they agree to this many decimals of the units.
    """

    def __init__(self, pool: CutPool, decimals: int) -> None:
        self._pool, self._decimals = pool, decimals
        self._times_tried: Counter[tuple[int, bytes]] = Counter()

    def where_to_cut(self, step: int, trial_points: Array) -> Array:
        """Return a step's incoming inventories (T, q), each nudged on its odd-numbered tries."""
        in_units = trial_points / self._pool.problem.stage.inventory_units
        rounded = in_units.round(self._decimals) + 0.0  # -0.0 has other bytes than 0.0
        keys = [(step, point.tobytes()) for point in rounded]
        self._times_tried.update(keys)
        is_nudged = np.array([self._times_tried[key] % 2 == 1 for key in keys])
        return np.where(is_nudged[:, None], self._pool.nudged(step, trial_points), trial_points)
