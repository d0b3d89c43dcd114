"""Puts a case's calendar, store and prices together as a problem."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.problem import Problem, Recipe
from rlmc.storage.cases.calendar import Dates
from rlmc.storage.cases.case_errors import validated
from rlmc.storage.model.cycles import Allowance
from rlmc.storage.model.landmarks import landmarks, lattice, ratchet_levels
from rlmc.storage.model.planner import StorePlan, best_plan, plan_along
from rlmc.storage.model.prices import FactorPrices, OwnPaths
from rlmc.storage.model.schedule import store_of
from rlmc.support.arrays import Array


class Contract:
    """Attributes:
    dates: when the steps begin.
    store, prices: what is traded, and at what.
    problem: the two as a problem for any solver.
    """

    def __init__(self, sections: Mapping[str, object]) -> None:
        case = validated(sections)
        self.dates = Dates.of(case.calendar)
        self.store = store = store_of(case, self.dates)
        self._allowance = Allowance.of(store)
        has_paths = case.price.paths is not None
        self.prices = (OwnPaths if has_paths else FactorPrices)(case.price, self.dates)
        levels = None if self._allowance else lattice(store)
        self.problem = store.problem(
            self.prices.process,
            self.prices.spot,
            left_over=lambda x: self.left_over(self.prices.spot(store.steps, x)),
            landmarks=self._landmarks() if levels is None and not self._allowance else None,
            lattice=levels,
        )
        if self._allowance:
            self.problem = self._allowance.added_to(self.problem, ratchet_levels(store))
        if not has_paths:
            arguments = case.model_dump(mode="json", exclude_defaults=True)
            self.problem = self.problem.made_by(Recipe("storage", arguments))

    @cached_property
    def intrinsic(self) -> StorePlan:
        """The best plan at the forward prices."""
        forward, left_over = self.prices.forward[:-1], self.left_over(self.prices.forward[-1])
        if self._allowance:
            return self._allowance.best_plan(forward, float(left_over))
        return best_plan(self.store, forward, float(left_over))

    def at_the_forwards(self) -> Problem:
        """Under `max_cycles`: the problem with no randomness, whose best policy is a plan."""
        assert self._allowance
        forward, certain = self.prices.forward, Autoregression(0.0, slope=0.0, covariance=0.0)
        single = self.store.problem(
            certain,
            lambda step, x: forward[step] + x[..., 0],
            left_over=lambda x: self.left_over(forward[-1]),
            landmarks=None,
        )
        return self._allowance.added_to(single, ratchet_levels(self.store))

    def offer_plan(self, inventory: Array) -> None:
        """It becomes the intrinsic plan if it earns more."""
        forward = self.prices.forward
        plan = plan_along(self.store, inventory, forward[:-1], float(self.left_over(forward[-1])))
        if plan.value > self.intrinsic.value:
            self.intrinsic = plan._replace(bound=max(plan.value, self.intrinsic.bound))

    def left_over(self, spot: Array) -> Array:
        """What a unit is worth after the last step."""
        store = self.store
        bid = spot - store.selling.premiums[-1]
        return bid * store.discounts.settled[-1] * (store.terms.end == "spot")

    def _landmarks(self) -> Array:
        if self.prices.random:
            return landmarks(self.store)
        # With the plan's levels, the solver finds the plan exactly.
        return np.append(landmarks(self.store), self.intrinsic.inventory)
