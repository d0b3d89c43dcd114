"""Combine a case's calendar, store and prices into a `Problem`."""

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
from rlmc.storage.model.prices import prices_of
from rlmc.storage.model.schedule import store_of
from rlmc.support.arrays import Array


class Contract:
    """A case with one store or swing contract, built from the sections of a case file.

    Attributes:
        dates: when the steps begin.
        store: the rates, costs and limits by step.
        prices: the model of the spot price.
        problem: the store and the prices as a problem that any solver takes.
    """

    def __init__(self, sections: Mapping[str, object]) -> None:
        case = validated(sections)
        self.dates = Dates.of(case.calendar)
        self.store = store = store_of(case, self.dates)
        self._allowance = Allowance.of(store)
        self.prices = prices_of(case.price, self.dates)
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
        if case.price.paths is None:  # a policy file can then rebuild the problem from the case
            arguments = case.model_dump(mode="json", exclude_defaults=True)
            self.problem = self.problem.made_by(Recipe("storage", arguments))

    @cached_property
    def intrinsic(self) -> StorePlan:
        """The intrinsic plan: the best plan at today's forward prices.

        Under `max_cycles` it may fall short of the best, by at most its `bound` less its `value`.
        """
        forward, left_over = self.prices.forward[:-1], self.left_over(self.prices.forward[-1])
        if self._allowance:
            return self._allowance.best_plan(forward, float(left_over))
        return best_plan(self.store, forward, float(left_over))

    def at_the_forwards(self) -> Problem:
        """Return the deterministic problem in which the spot prices equal the forward prices.

        It is only for a store with `max_cycles`, whose intrinsic plan may not be optimal. Solving
        this problem gives another plan, for `offer_plan`.
        """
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
        """Replace the intrinsic plan by `inventory`, (steps + 1,), if that earns more."""
        forward = self.prices.forward
        plan = plan_along(self.store, inventory, forward[:-1], float(self.left_over(forward[-1])))
        if plan.value > self.intrinsic.value:
            self.intrinsic = plan._replace(bound=max(plan.value, self.intrinsic.bound))

    def left_over(self, spot: Array) -> Array:
        """Return the discounted value of a unit that is left after the last step."""
        if self.store.terms.end == "spot":
            return self.store.final_sale(spot)
        return np.zeros_like(spot, dtype=float)

    def _landmarks(self) -> Array:
        if self.prices.random:
            return landmarks(self.store)
        # Prices are certain. With the intrinsic plan's levels on its grid, the solver is exact.
        return np.append(landmarks(self.store), self.intrinsic.inventory)
