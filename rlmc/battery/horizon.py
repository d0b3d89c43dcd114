"""The intervals that one solve looks at, and the best trade in one of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from rlmc.battery.asset import Battery
from rlmc.battery.setup import Setup
from rlmc.battery.site import Site
from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous, OfState
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process
from rlmc.problems.structure import trusted
from rlmc.storage.model.asset import Store
from rlmc.support.arrays import Array, Mask

# A battery that takes more intervals than this to fill has too many bends to give each a level.
MOST_BENDS = 10
# Beyond the day in hand and the next, a slow battery plans at most this many days more.
MOST_FURTHER_CYCLES = 5
# Trades whose worths differ by less than this share tie, and the smallest is made.
TIE = 1e-12


def further_cycles(battery: Battery, slots: int) -> int:
    """The whole days that it takes to fill and to empty."""
    return min(int(2 * battery.duration / slots), MOST_FURTHER_CYCLES)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Its step 0 is the interval `first`. The site is a forecast, and `toll` is among the costs."""

    battery: Battery
    first: int
    store: Store
    site: Site | None
    toll: float

    @classmethod
    def of(cls, setup: Setup, steps: range, known: int, toll: float, is_open: Mask) -> "Horizon":
        """As seen before the interval `known`. It expects no price where not `is_open`."""
        store = setup.store.during(steps.start, steps.stop).with_toll(toll)
        if not store.is_banded:  # a band rests on being able to trade
            store.buying.caps[~is_open] = store.selling.caps[~is_open] = 0.0
        known, per_day = min(known, steps.start), setup.series.slots
        site = setup.site and setup.site.forecast(known, steps.start, steps.stop, per_day)
        return cls(setup.battery, steps.start, store, site, toll)

    def worth_at_the_end(self, mean_price: float) -> float:
        """What a unit in the cells would fetch."""
        received = self.store.margins(self.store.steps - 1, mean_price).received
        return max(float(received) / -self.store.selling.gain, 0.0)

    @trusted()  # the tests would take a fifth of a backtest's time
    def problem(
        self, process: Process, spot: Callable[[Step, Array], Array], worth: float
    ) -> Problem:
        alone = self.store.problem(process, spot, lambda x: worth, self._bends())
        if (site := self.site) is None:
            return alone

        def reward(step: Step, x: Array, i: Array, u: Array) -> Array:
            bought = u[..., 0]
            return site.cash(step, spot(step, x), bought) + self.store.margins(step, 0.0).cash(
                bought
            )

        def kink(number: int) -> OfState:
            return lambda step, x, i: 0 * i + np.asarray(site.kinks(step)[number])[..., None]

        controls = alone.controls
        assert isinstance(controls, Continuous)
        kinks: list[float | OfState] = [0.0, *map(kink, range(len(site.kinks(0))))]
        controls = Continuous(controls.low, controls.high, linear=True, kinks=kinks)
        return replace(alone, controls=controls, reward=reward)

    def _bends(self) -> Array | None:
        """The value bends where trades at full power lead, from empty and from full."""
        battery, (most_in, most_out) = self.battery, self.battery.fastest
        if battery.duration > MOST_BENDS:
            return None
        moves = np.abs(self.store.stored(np.array([most_in, -most_out])))
        distances = np.outer(moves, np.arange(ceil(battery.duration) + 1))
        return np.append(battery.terms.minimum + distances, battery.capacity - distances)


@dataclass(frozen=True, eq=False)
class Offer:
    """What the battery may do in one step of a store and a site."""

    store: Store
    site: Site | None
    step: int
    kept: float  # the inventory if it does nothing
    least: float
    most: float
    toll: float = 0.0  # beyond the store's costs

    def best(self, price: float, levels: Array, later: Array) -> float:
        """The amount to buy, where the inventory that it leaves is worth `later` at the levels."""
        store, least, most = self.store, self.least, self.most
        if least == most:
            return least
        kinks = self.site.kinks(self.step) if self.site else []
        to_levels = store.bought_for(levels - self.kept)
        bought = np.concatenate([[0.0, least, most, *kinks], to_levels]).clip(least, most)
        stored = store.stored(bought)
        totals = np.interp(self.kept + stored, levels, later) + self.toll * np.minimum(stored, 0)
        if self.site:
            totals += self.site.cash(self.step, price, bought)
        totals += store.margins(self.step, 0.0 if self.site else price).cash(bought)
        best = totals.argmax()
        return bought[0 if totals[best] - totals[0] <= TIE * abs(totals[best]) else best]
