"""The optimisation problem of one solve, and the best trade in one interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from rlmc.battery.asset import Battery
from rlmc.battery.setup import Setup
from rlmc.battery.site import BatterySite
from rlmc.problems.calls import Step
from rlmc.problems.controls import Continuous, OfState
from rlmc.problems.problem import Problem
from rlmc.problems.processes import Process
from rlmc.problems.structure import trusted
from rlmc.storage.model.asset import Store
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import ARITHMETIC

# If a battery takes more intervals than this to fill, its value function has too many kinks to
# place a grid level at each.
MOST_KINKS = 10
# A slow battery's horizon is extended by at most this many periods, to limit the time of a solve.
MOST_EXTRA_PERIODS = 5


def extra_periods(battery: Battery, slots: int) -> int:
    """Return the number of periods by which to lengthen a horizon for a slow battery.

    It is the number of whole periods in twice `battery.duration`, up to `MOST_EXTRA_PERIODS`.
    """
    return min(int(2 * battery.duration / slots), MOST_EXTRA_PERIODS)


class ContinuationValue(NamedTuple):
    """The expected value of the inventory left by an interval's trade. It is piecewise linear."""

    levels: Array  # (L,), inventories in MWh
    values: Array  # (L,), the value at each level


@dataclass(frozen=True, eq=False)
class FeasibleTrades:
    """The range of amounts that the battery may buy in one step, in MWh at the grid.

    Attributes:
        step: the index into the arrays of `store` and `site`.
        kept: the inventory at the end of the step if nothing is traded.
        least, most: the ends of the range. A negative amount is a sale.
        shadow_price: a cost for each MWh that leaves the cells, on top of the costs of `store`.
    """

    store: Store
    site: BatterySite | None
    step: int
    kept: float
    least: float
    most: float
    shadow_price: float = 0.0

    def best(self, price: float, continuation: ContinuationValue) -> float:
        """Return the amount that maximises this step's cash plus the continuation value.

        That sum is piecewise linear, so its maximum is at a kink or at an end of the range.
        """
        store, site, least, most = self.store, self.site, self.least, self.most
        if least == most:
            return least
        kinks = site.kinks(self.step) if site else []
        to_levels = store.bought_for(continuation.levels - self.kept)
        candidates = np.concatenate([[0.0, least, most, *kinks], to_levels]).clip(least, most)

        stored = store.stored(candidates)
        totals = np.interp(self.kept + stored, continuation.levels, continuation.values)
        totals += self.shadow_price * np.minimum(stored, 0)
        if site:  # the site pays for the energy, which leaves only the battery's own costs
            totals += site.cash(self.step, price, candidates)
            totals += store.margins(self.step, 0.0).cash(candidates)
        else:
            totals += store.margins(self.step, price).cash(candidates)

        best = totals.argmax()
        if totals[best] - totals[0] <= ARITHMETIC * abs(totals[best]):
            return candidates[0]  # a tie goes to the smallest trade
        return candidates[best]


@dataclass(frozen=True, eq=False)
class Horizon:
    """The intervals that one solve covers, as they are expected to be at the time of the solve.

    Attributes:
        first: the interval that is step 0.
        store: the battery in these intervals. Its selling costs include the shadow price.
        site: the forecast of the site's generation and demand, if there is a site.
        shadow_price: the cost that a limit on cycles puts on each MWh that leaves the cells.
    """

    battery: Battery
    first: int
    store: Store
    site: BatterySite | None
    shadow_price: float

    @classmethod
    def of(
        cls, setup: Setup, intervals: range, known: int, shadow_price: float, is_open: Mask
    ) -> "Horizon":
        """Build the horizon of `intervals`, using only what was observed before interval `known`.

        `is_open` says which of the intervals are expected to have a price.
        """
        first, stop = intervals.start, intervals.stop
        store = setup.store.during(first, stop).with_shadow_price(shadow_price)
        # Limits on the inventory were computed as if every interval were open. Closing some
        # intervals could make those limits impossible to meet.
        if not store.is_banded:
            store.buying.caps[~is_open] = store.selling.caps[~is_open] = 0.0
        site = None
        if setup.site:
            site = setup.site.forecast(min(known, first), first, stop, setup.series.slots)
        return cls(setup.battery, first, store, site, shadow_price)

    def terminal_unit_value(self, mean_price: float) -> float:
        """Return the value of each MWh that is left in the cells when the horizon ends.

        It is the net proceeds of selling that MWh at `mean_price`, or 0 if those are negative.
        """
        received = self.store.margins(self.store.steps - 1, mean_price).received
        return max(float(received) / -self.store.selling.gain, 0.0)

    def feasible_trades(self, step: int, held: float) -> FeasibleTrades:
        """Return the trades that the rates, the site and the inventory limits allow in a step."""
        store = self.store
        most_in, most_out = store.rates(step, held)
        if self.site:
            least, most = self.site.purchase_limits(step)
            most_in, most_out = min(most_in, most), min(most_out, -least)
        kept = store.retained[step] * held
        next_limits = np.array([store.lowest[step + 1], store.highest[step + 1]])
        least, most = store.bought_for(next_limits - kept).clip(-most_out, most_in).tolist()
        return FeasibleTrades(store, self.site, step, kept, least, most)

    @trusted()  # checking the declared structure would take a fifth of a backtest's time
    def problem(
        self, process: Process, spot: Callable[[Step, Array], Array], terminal_unit_value: float
    ) -> Problem:
        """Return the control problem in which the price is `spot(step, factors)`."""
        without_site = self.store.problem(
            process, spot, lambda x: terminal_unit_value, self._kink_inventories()
        )
        site = self.site
        if site is None:
            return without_site

        def reward(step: Step, x: Array, i: Array, u: Array) -> Array:
            bought = u[..., 0]
            less_own_costs = self.store.margins(step, 0.0).cash(bought)
            return site.cash(step, spot(step, x), bought) + less_own_costs

        def kink(number: int) -> OfState:
            # Adding 0 * i gives the kink the shape of the inventories.
            return lambda step, x, i: 0 * i + np.asarray(site.kinks(step)[number])[..., None]

        controls = without_site.controls
        assert isinstance(controls, Continuous)
        kinks: list[float | OfState] = [0.0, *map(kink, range(len(site.kinks(0))))]
        controls = Continuous(controls.low, controls.high, linear=True, kinks=kinks)
        return replace(without_site, controls=controls, reward=reward)

    def _kink_inventories(self) -> Array | None:
        """Return the inventories at which the value function has kinks, or None if too many do.

        They lie a whole number of full-power trades above empty or below full.
        """
        battery = self.battery
        if battery.duration > MOST_KINKS:
            return None
        most_in, most_out = battery.fastest
        full_power_moves = np.abs(self.store.stored(np.array([most_in, -most_out])))
        numbers_of_trades = np.arange(ceil(battery.duration) + 1)
        distances = np.outer(full_power_moves, numbers_of_trades)
        above_empty = battery.terms.minimum + distances
        below_full = battery.capacity - distances
        return np.append(above_empty, below_full)
