"""Puts a case's calendar, store and prices together as a problem."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from rlmc.models.store.band import store_on_calendar
from rlmc.models.store.calendar import boundaries, discounts
from rlmc.models.store.case_errors import validated
from rlmc.models.store.planner import Plan, best_plan
from rlmc.models.store.prices import FactorPrices, OwnPaths
from rlmc.problems.problem import Recipe
from rlmc.support.arrays import Array
from rlmc.support.warnings import AccuracyWarning


class Contract:
    """Attributes:
    dates: when each step begins, and when the last one ends.
    store, prices: what is traded, and at what.
    problem: the two as a problem for any solver.
    """

    def __init__(self, sections: Mapping[str, object]) -> None:
        case = validated(sections)
        self.dates = boundaries(case.calendar)
        store, holes = store_on_calendar(case.store, self.dates)
        self.store = replace(store, discounts=discounts(case.discount, self.dates))
        has_paths = case.price.paths is not None
        self.prices = (OwnPaths if has_paths else FactorPrices)(case.price, self.dates)
        self.problem = self.store.problem(
            self.prices.process,
            self.prices.spot,
            left_over=lambda x: self._left_over(self.prices.spot(store.steps, x)),
            landmarks=self._landmarks(),
        )
        if not has_paths:
            arguments = case.model_dump(mode="json", exclude_defaults=True)
            self.problem = self.problem.made_by(Recipe("storage", arguments))
        if holes:
            warnings.warn(
                f"The ratchets are so steep that on {holes[0]} the inventories that "
                "can still meet the limits have a hole. The store is kept to one side of it, so "
                "the value, the intrinsic value and the bound may all be too low.",
                AccuracyWarning,
                stacklevel=3,
            )

    @cached_property
    def intrinsic(self) -> Plan:
        """The best plan at the forward prices."""
        forward = self.prices.forward
        return best_plan(self.store, forward[:-1], float(self._left_over(forward[-1])))

    def _left_over(self, spot: Array) -> Array:
        """What a unit is worth after the last step."""
        return spot * self.store.discounts.settled[-1] * (self.store.terms.end == "spot")

    def _landmarks(self) -> Array:
        store = self.store
        found = [store.buying.levels[1:-1]]  # the value bends or jumps at a ratchet
        if store.terms.end == "free":  # and sharply where there is just time to sell everything
            sales = store.selling.most(np.arange(store.steps), store.terms.capacity)
            found.append(store.lowest[-1] + (-store.selling.gain * sales)[::-1].cumsum())
        if not self.prices.random:  # with the plan's levels, the solver finds the plan exactly
            found.append(self.intrinsic.inventory)
        return np.concatenate(found)
