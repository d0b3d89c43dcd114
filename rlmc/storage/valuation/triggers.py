"""The spot prices at which a store's policy starts to buy and to sell."""

from collections.abc import Callable

import numpy as np

from rlmc.policies.policy import Policy
from rlmc.policies.triggers import TriggerSearch
from rlmc.support.arrays import Array, Indices

# Prices are searched to this many standard deviations on either side of their usual level.
STANDARD_DEVIATIONS = 5.0
# The policy decides for many prices at once, so one fine refinement is cheapest. It locates a
# trigger to 0.004 standard deviations.
SEARCH = TriggerSearch(scan_points=49, parts=48, refinements=1)


def trigger_prices(
    policy: Policy,
    step: int,
    levels: Array,
    factors_at: Callable[[Array], Array],
    spot: Callable[[Array], Array],
    obliged: float = 0.0,
) -> Array:
    """Return the two trigger prices in each of S states, as an array (S, 2).

    The policy buys below the first price, and sells above the second. A trigger is infinite if the
    trade is made at every price searched, and NaN if at none.

    Args:
        levels: (S, q), the inventories of each state.
        factors_at: maps standard scores z, (M,), to the price factors, (M, p).
        spot: maps those factors to the spot price, which must rise with z.
        obliged: an amount that the contract forces to be sold. It does not count as a trade.
    """

    def purchases(states: Indices, scores: Array) -> Array:
        inventories = levels[states].repeat(scores.shape[1], axis=0)
        bought = policy.decide(step, factors_at(scores.ravel()), inventories) + obliged
        return bought.reshape(scores.shape)

    capacity = policy.problem.capacity[0]
    scores = SEARCH.find(
        purchases, len(levels), -STANDARD_DEVIATIONS, STANDARD_DEVIATIONS, capacity
    )
    is_finite = np.isfinite(scores)
    prices = spot(factors_at(np.where(is_finite, scores, 0.0).ravel()))
    return np.where(is_finite, prices.reshape(scores.shape), scores)
