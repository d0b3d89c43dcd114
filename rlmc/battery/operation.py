"""One battery going through the test. Every policy and yardstick trades through one of these."""

import numpy as np

from rlmc.battery.setup import Setup
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING


class Operation:
    """It must trade in each interval of the test, in order.

    Attributes:
        held: the inventory now.
        bank: the MWh that may still leave the cells.
        bought, inventory: by interval of the test; the inventory is at its end.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._store, self.now = setup, setup.store, setup.first
        self.held, self.bank = setup.battery.terms.start, setup.daily_allowance
        self.bought, self.inventory = np.zeros((2, len(setup.test)))

    @property
    def kept(self) -> float:
        """What self-discharge leaves of the inventory in this interval."""
        return self._store.retained[self.now] * self.held

    def room(self) -> tuple[float, float]:
        """The least and the most that it may buy now.

        Rates, the connection and the allowance are physical. A least charge yields to them, as it
        must after self-discharge in a gap, and is then made up at once.
        """
        store, site, now = self._store, self._setup.site, self.now
        if not self._setup.is_open[now]:
            return 0.0, 0.0
        most_in, most_out = store.rates(now, self.held)
        least, most = -min(most_out, self.bank / -store.selling.gain), most_in
        if site:
            lowest, highest = site.room(now)
            least, most = max(least, lowest), min(most, highest)
        low, high = (self.to_reach(limit[now + 1]) for limit in (store.lowest, store.highest))
        return min(max(low, least), most), min(max(high, least), most)

    def to_reach(self, inventory: float) -> float:
        change = inventory - self.kept
        return change / (self._store.buying.gain if change > 0 else -self._store.selling.gain)

    def trade(self, wanted: float) -> None:
        """Buy the nearest amount that is allowed, and go on to the next interval."""
        setup, store, (least, most) = self._setup, self._store, self.room()
        bought = min(max(wanted, least), most)
        bought = bought if abs(bought) > ROUNDING * store.capacity else 0.0
        stored = bought * (store.buying.gain if bought > 0 else -store.selling.gain)
        self.held = min(max(self.kept + stored, 0.0), store.capacity)
        self.bank = max(self.bank + min(stored, 0.0), 0.0)
        self.bought[self.now - setup.first], self.inventory[self.now - setup.first] = (
            bought,
            self.held,
        )
        self.now += 1
        if days := setup.day[self.now] - setup.day[self.now - 1]:
            self.bank += days * setup.daily_allowance

    def buy_each(self, wanted: Array) -> "Operation":
        for amount in wanted.tolist():
            self.trade(amount)
        return self

    def follow(self, inventories: Array) -> "Operation":
        for inventory in inventories.tolist():
            self.trade(self.to_reach(inventory))
        return self


def revenues(setup: Setup, bought: Array) -> Array:
    """By interval of the test: sales less purchases or, on a site, the fall in its bill."""
    steps = np.array(setup.test)
    prices = np.where(setup.is_open[steps], setup.series.prices[steps], 0.0)
    if setup.site is None:
        return 0.0 - bought * prices
    return setup.site.cash(steps, prices, bought) - setup.site.cash(steps, prices, 0.0)


def profits(setup: Setup, bought: Array) -> Array:
    """The same, less wear and the store's other costs."""
    return revenues(setup, bought) + setup.store.margins(np.array(setup.test), 0.0).cash(bought)
