"""The interface of a rolling-horizon policy, which both price models implement.

The backtest solves a problem over the next few days, trades by its solution for about a day, and
then solves again. Each solution is a `RollingHorizonPolicy`. As the prices arrive, it gives the
continuation value of the inventory in each interval.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from rlmc.battery.horizon import ContinuationValue, Horizon
from rlmc.policies.triggers import TriggerSearch
from rlmc.support.arrays import Array, Indices

# The plausible prices are those that leave this probability in each tail of the model's forecast.
TAIL_PROBABILITY = 0.01
# The policy decides for one price at a time, so bisection is cheapest. It locates a trigger price
# to 1/1536 of the plausible range.
SEARCH = TriggerSearch(scan_points=13, parts=2, refinements=7)


class PriceObservation(NamedTuple):
    """How an observed price compares with the model."""

    forecast: float  # the price that was forecast on the day before
    innovation: float  # the one-step forecast error in standard deviations; NaN with no price


class PriceForecast(NamedTuple):
    """The forecast for one future interval."""

    step: int  # the interval's step in the horizon
    likeliest: float  # the model's median price
    lowest: float  # the lowest plausible price
    highest: float  # the highest plausible price
    continuation_at: Callable[[float], ContinuationValue]  # given the price in that interval


class RollingHorizonPolicy(ABC):
    """The solution of one horizon. Call `observe` for each interval in turn, skipping none."""

    horizon: Horizon

    @abstractmethod
    def observe(self, interval: int, price: float) -> PriceObservation:
        """Update the model's state with an interval's price, which is NaN if it is missing."""

    @abstractmethod
    def continuation(self, interval: int) -> ContinuationValue:
        """Return the continuation value in `interval`, which must be the last one observed."""

    @abstractmethod
    def forecasts(self, first: int) -> Iterator[PriceForecast]:
        """Yield forecasts for a day or more. `first` must be the next interval to be observed."""

    def triggers(self, forecast: PriceForecast, inventories: Array) -> Array:
        """Return two trigger prices for each of the inventories: (inventories, 2).

        The policy charges below the first price, and discharges above the second. A trigger is NaN
        if the trade is made at no plausible price, and infinite if it is made at every one.
        """
        feasible = [self.horizon.feasible_trades(forecast.step, held) for held in inventories]
        continuation_at = cache(forecast.continuation_at)  # the inventories share each price

        def purchases(states: Indices, prices: Array) -> Array:
            bought = [
                [feasible[state].best(price, continuation_at(price)) for price in own_prices]
                for state, own_prices in zip(states, prices, strict=True)
            ]
            return np.array(bought)

        capacity = self.horizon.store.capacity
        return SEARCH.find(purchases, len(feasible), forecast.lowest, forecast.highest, capacity)
