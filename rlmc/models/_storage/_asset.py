"""Puts a case's calendar, limits and prices together as a problem."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rlmc._problem import Continuous, Problem
from rlmc._results import AccuracyWarning
from rlmc.models._storage._calendar import boundaries, discounts
from rlmc.models._storage._case import validated
from rlmc.models._storage._intrinsic import best_plan
from rlmc.models._storage._limits import Limits
from rlmc.models._storage._prices import FactorPrices, OwnPaths
from rlmc.support.checks import Array, settle


class Asset:
    def __init__(self, sections: Mapping[str, Any]) -> None:
        self.case = case = validated(sections)
        self.dates = boundaries(case.calendar)
        self.limits = Limits(case.store, self.dates)
        self.prices = (FactorPrices if case.price.paths is None else OwnPaths)(
            case.price, self.dates
        )
        self._on_the_day, self._settled = discounts(case.discount, self.dates)
        store = case.store
        self._costs = [store.inject_cost, store.withdraw_cost] + store.wear_cost * abs(
            self.limits.gains
        )
        self.problem = self._problem()
        if case.price.paths is None:
            settle(
                self.problem,
                _recipe=("storage", case.model_dump(mode="json", exclude_defaults=True)),
            )
        landmarks = self.limits.levels[1:-1]  # the value bends or jumps at a ratchet
        if store.end == "free":  # and sharply where there is just time to sell everything
            sales = -self.limits.gains[1] * self.limits.rate(
                1, np.arange(self.problem.steps), store.capacity
            )
            landmarks = np.append(landmarks, self.limits.band[-1, 0] + sales[::-1].cumsum())
        if not self.prices.random:  # with the plan's levels, the solver finds the plan exactly
            landmarks = np.append(landmarks, self.intrinsic[1])
        settle(self.problem, _landmarks=landmarks)
        if self.limits.holes:
            warnings.warn(
                f"The ratchets are so steep that on {self.limits.holes[0]} the inventories that "
                "can still meet the limits have a hole. The store is kept to one side of it, so "
                "the value, the intrinsic value and the bound may all be too low.",
                AccuracyWarning,
                stacklevel=3,
            )

    def _margins(self, step: Any, spot: Array) -> tuple[Array, Array]:
        """The discounted cash for a unit bought, and for a unit sold."""
        worth, now = spot * self._settled[step], self._on_the_day[step]
        return -worth - self._costs[0] * now, worth - self._costs[1] * now

    def _final(self, spot: Array) -> Array:
        return spot * self._settled[-1] * (self.case.store.end == "spot")

    def _problem(self) -> Problem:
        store, limits, spot = self.case.store, self.limits, self.prices.spot
        steps, (gain, loss) = len(self.dates) - 1, abs(limits.gains)

        def reward(step: Any, x: Array, inventory: Array, u: Array) -> Array:
            bought, sold = self._margins(step, spot(step, x))
            return bought * u[..., 0].clip(min=0) - sold * u[..., 0].clip(max=0)

        def end(side: int) -> Any:
            sign = 1 - 2 * side
            if not store.ratchets and np.ptp(limits.caps[side]) == 0:
                return sign * limits.caps[side, 0]
            return lambda step, x, i: sign * limits.rate(side, step, i[..., 0])[..., None]

        return Problem(
            steps=steps,
            process=self.prices.process,
            controls=Continuous(end(1), end(0), linear=True, kinks=[0.0], names=["bought"]),
            transition=lambda step, i, u: limits.keep * i + u * np.where(u > 0, gain, loss),
            reward=reward,
            terminal=lambda x, i: self._final(spot(steps, x)) * i[..., 0],
            capacity=limits.capacity,
            start_inventory=store.start,
            band=limits.band if (limits.band != [0, limits.capacity]).any() else None,
            inventory_names=["inventory"],
            details=lambda step, x, i, u: {"spot": spot(step, x)},
            broadcasts=True,
            additive=not store.ratchets and limits.keep == 1,
        )

    @cached_property
    def intrinsic(self) -> tuple[float, Array]:
        """The best value at the forward prices, and that plan's inventories (steps + 1,)."""
        forward = self.prices.forward
        margins = self._margins(np.arange(len(forward) - 1), forward[:-1])
        return best_plan(self.limits, np.array(margins), float(self._final(forward[-1])))
