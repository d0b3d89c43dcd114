"""The prices at which a policy starts to buy and to sell."""

from collections.abc import Callable

import numpy as np

from rlmc._policy import Policy
from rlmc.support.checks import Array

SCAN, REACH = 49, 5.0


def trigger_prices(
    policy: Policy,
    step: int,
    levels: Array,
    line: Callable[[Array], Array],
    spot: Callable[[Array], Array],
) -> Array:
    """(levels, 2): buy below the first price, and sell above the second.

    `line` maps z to factors whose `spot` rises with z, which is scanned to ±5 and then refined. A
    trade made at every such price has an infinite trigger, and one made at none has NaN.
    """
    sides, tiny = np.array([1.0, -1.0])[:, None, None], 1e-7 * policy.problem.capacity[0]
    held = np.broadcast_to(levels[:, None], (2, len(levels), SCAN))
    z = sides * np.linspace(-REACH, REACH, SCAN) + 0 * held
    for refining in (False, True):
        trades = sides * policy.decide(step, line(z.ravel()), held.ravel()).reshape(z.shape) > tiny
        # The split that misplaces fewest points: a fit may stray at the ends of the scan.
        score = (2 * trades - 1).cumsum(axis=-1)
        last = score.argmax(axis=-1)[..., None]
        if not refining:
            never, always = score.max(axis=-1) <= 0, last[..., 0] == SCAN - 1
        edge = np.take_along_axis(z, last, -1)
        z = edge + sides * np.linspace(0, 2 * REACH / (SCAN - 1), SCAN)
    prices = spot(line(edge.ravel())).reshape(2, -1)
    return np.where(never, np.nan, np.where(always, sides[..., 0] * np.inf, prices)).T
