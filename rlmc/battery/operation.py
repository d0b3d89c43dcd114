"""The battery's state in a backtest. Each policy and benchmark trades through an `Operation`."""

import numpy as np

from rlmc.battery.setup import Setup
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING


class Operation:
    """One battery's run through the backtest, which enforces every limit and records the trades.

    Call `trade` once for each interval of the backtest, in order. Amounts are in MWh.

    Attributes:
        now: the interval of the next trade.
        held: the inventory as that interval begins.
        remaining_throughput: the energy that the allowance of cycles still lets leave the cells.
        bought: the amount bought at the grid in each interval. It is negative for a sale.
        inventory: the inventory at the end of each interval.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._store = setup, setup.store
        self.now = setup.first
        self.held = setup.battery.terms.start
        self.remaining_throughput = setup.daily_allowance
        self.bought, self.inventory = np.zeros((2, len(setup.test)))

    @property
    def kept(self) -> float:
        """The inventory after this interval's self-discharge, before any trade."""
        return self._store.retained[self.now] * self.held

    def purchase_limits(self) -> tuple[float, float]:
        """Return the least and the most that the battery may buy in this interval.

        The rates, the connection and the allowance are never exceeded. The inventory limits are
        met as nearly as those allow. For example, self-discharge during a gap in the prices can
        take the inventory below its minimum, and the battery then recharges as fast as it can.
        """
        store, site, now = self._store, self._setup.site, self.now
        if not self._setup.is_open[now]:
            return 0.0, 0.0
        most_in, most_out = store.rates(now, self.held)
        least, most = -min(most_out, self.remaining_throughput / -store.selling.gain), most_in
        if site:
            site_least, site_most = site.purchase_limits(now)
            least, most = max(least, site_least), min(most, site_most)
        to_lowest = self.to_reach(store.lowest[now + 1])
        to_highest = self.to_reach(store.highest[now + 1])
        return min(max(to_lowest, least), most), min(max(to_highest, least), most)

    def to_reach(self, inventory: float) -> float:
        """Return the amount to buy in order to end this interval with `inventory`."""
        change = inventory - self.kept
        return change / (self._store.buying.gain if change > 0 else -self._store.selling.gain)

    def trade(self, wanted: float) -> None:
        """Buy the allowed amount that is nearest to `wanted`, and move to the next interval."""
        setup, store = self._setup, self._store
        least, most = self.purchase_limits()
        bought = min(max(wanted, least), most)
        bought = bought if abs(bought) > ROUNDING * store.capacity else 0.0
        stored = bought * (store.buying.gain if bought > 0 else -store.selling.gain)
        self.held = min(max(self.kept + stored, 0.0), store.capacity)
        self.remaining_throughput = max(self.remaining_throughput + min(stored, 0.0), 0.0)
        self.bought[self.now - setup.first] = bought
        self.inventory[self.now - setup.first] = self.held

        self.now += 1
        if new_days := setup.day[self.now] - setup.day[self.now - 1]:
            self.remaining_throughput += new_days * setup.daily_allowance

    def buy_each(self, wanted: Array) -> "Operation":
        """Trade these amounts in consecutive intervals, as far as the limits allow."""
        for amount in wanted.tolist():
            self.trade(amount)
        return self

    def follow(self, inventories: Array) -> "Operation":
        """Trade towards these inventories in consecutive intervals, as far as the limits allow."""
        for inventory in inventories.tolist():
            self.trade(self.to_reach(inventory))
        return self


def revenues(setup: Setup, bought: Array) -> Array:
    """Return each interval's sales less purchases or, on a site, the saving on its bill."""
    steps = np.array(setup.test)
    prices = np.where(setup.is_open[steps], setup.series.prices[steps], 0.0)
    if setup.site is None:
        return 0.0 - bought * prices  # a plain minus sign would write -0.0 for no trade
    return setup.site.cash(steps, prices, bought) - setup.site.cash(steps, prices, 0.0)


def profits(setup: Setup, bought: Array) -> Array:
    """Return each interval's revenue, less wear and the store's other costs."""
    return revenues(setup, bought) + setup.store.margins(np.array(setup.test), 0.0).cash(bought)
