"""The prices at which a store's policy starts to buy and to sell."""

from collections.abc import Callable

import numpy as np

from rlmc.policies.policy import Policy
from rlmc.support.arrays import Array

# Prices are scanned at this many points, to this many deviations either side of their usual level.
SCAN, REACH = 49, 5.0
# A trade smaller than this share of the capacity is none.
NO_TRADE = 1e-7


def trigger_prices(
    policy: Policy,
    step: int,
    levels: Array,
    factors_at: Callable[[Array], Array],
    spot: Callable[[Array], Array],
    obliged: float = 0.0,
) -> Array:
    """(levels, 2): buy below the first price, and sell above the second.

    `factors_at` maps deviations z to factors whose `spot` rises with z. A trade made at every
    scanned price has an infinite trigger, and one made at none has NaN. A sale that is `obliged`
    counts as none. With several inventories, `levels` has a row for each state.
    """

    def trigger(sign: int) -> Array:
        """For buying (1) or selling (-1). Each scan runs from the prices that favour the trade."""

        def scores(z: Array) -> Array:
            """Trades less abstentions so far. Its peak is the split that misplaces fewest."""
            bought = (
                policy.decide(step, factors_at(z.ravel()), levels.repeat(SCAN, axis=0)) + obliged
            )
            trades = sign * bought.reshape(z.shape) > NO_TRADE * policy.problem.capacity[0]
            return np.where(trades, 1, -1).cumsum(axis=1)

        scan = sign * np.linspace(-REACH, REACH, SCAN)
        coarse = scores(np.tile(scan, (len(levels), 1)))
        last_trade = coarse.argmax(axis=1)
        fine_scan = scan[last_trade, None] + np.linspace(0, scan[1] - scan[0], SCAN)
        edge = fine_scan[np.arange(len(levels)), scores(fine_scan).argmax(axis=1)]
        never, always = coarse.max(axis=1) <= 0, last_trade == SCAN - 1
        return np.select([never, always], [np.nan, sign * np.inf], spot(factors_at(edge)))

    return np.column_stack([trigger(1), trigger(-1)])
