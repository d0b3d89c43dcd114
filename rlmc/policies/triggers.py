"""Trigger prices: the price below which a policy buys, and the price above which it sells.

A fitted policy need not be monotone in the price, so plain bisection could settle on a stray trade.
The search therefore scans a range of prices, and takes the split into "trades" and "does not trade"
that misclassifies the fewest of them. It then repeats that within the interval around the split.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.tolerances import BESIDE_A_LEVEL

# A policy's decisions. It takes the indices of S states, (S,), and P prices for each, (S, P). It
# returns the amounts bought, (S, P), which are negative for a sale.
Purchases: TypeAlias = Callable[[Indices, Array], Array]

BUY, SELL = 1, -1
# A trade below this share of the capacity only moves between neighbouring grid levels, or is
# rounding error. It does not count as a trade.
SMALLEST_TRADE = BESIDE_A_LEVEL


@dataclass(frozen=True, kw_only=True)
class TriggerSearch:
    """A search for trigger prices, with its resolution.

    A policy that decides for many prices at once is searched fastest with many parts and few
    refinements. One that decides for a price at a time is searched fastest with two parts.

    Attributes:
        scan_points: the evenly spaced prices in the first scan.
        parts: the equal parts into which each refinement divides the interval around a trigger.
        refinements: how many times that interval is divided.
    """

    scan_points: int
    parts: int
    refinements: int

    def find(
        self, purchases: Purchases, states: int, lowest: float, highest: float, capacity: float
    ) -> Array:
        """Return the triggers (states, 2): buy below the first price, and sell above the second.

        Only prices from `lowest` to `highest` are tried. A trigger is NaN if the best split has the
        policy make that trade at none of them. If the best split has it trade at all of them, the
        trigger is +inf for buying and -inf for selling. Any variable that rises with the price may
        stand in for the price. `capacity` sets the smallest trade that counts.
        """
        scan = np.linspace(lowest, highest, self.scan_points)
        bought = purchases(np.arange(states), np.tile(scan, (states, 1)))
        smallest = SMALLEST_TRADE * capacity
        # Read the scan from the prices that favour the trade: upwards to buy, downwards to sell.
        buy_below = self._triggers(purchases, BUY, scan, bought, smallest)
        sell_above = self._triggers(purchases, SELL, scan[::-1], bought[:, ::-1], smallest)
        return np.column_stack([buy_below, sell_above])

    def _triggers(
        self, purchases: Purchases, side: int, scan: Array, bought: Array, smallest: float
    ) -> Array:
        """Return each state's trigger for one side, given what it `bought` along the `scan`."""
        trading = _best_split(side * bought > smallest)
        triggers = np.where(trading == 0, np.nan, side * np.inf)
        inside = np.flatnonzero((trading > 0) & (trading < len(scan)))
        if len(inside) == 0:
            return triggers

        # The policy trades at `last_trade`, and does not trade at `last_trade + spacing`.
        last_trade, spacing = scan[trading[inside] - 1], scan[1] - scan[0]
        for _ in range(self.refinements):
            spacing /= self.parts
            between = last_trade[:, None] + spacing * np.arange(1, self.parts)
            last_trade += spacing * _best_split(side * purchases(inside, between) > smallest)
        triggers[inside] = last_trade
        return triggers


def _best_split(trades: Mask) -> Indices:
    """Return each row's k for which "only the first k prices trade" is least often wrong."""
    trades_less_others = np.where(trades, 1, -1).cumsum(axis=1)
    return np.where(trades_less_others.max(axis=1) > 0, trades_less_others.argmax(axis=1) + 1, 0)
