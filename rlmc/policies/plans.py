"""The rule that follows a plan made in advance, such as a store's intrinsic plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman.choice import BestControl, Choice, Continuation
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.policies.base import SavedRule, StorableRule
from rlmc.problems.dynamics import States
from rlmc.problems.limits import Limits
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array


@dataclass(frozen=True, eq=False)
class PlanRule(StorableRule):
    """Steers the first inventory as near as it can to `plan` (steps + 1,), whatever the factors.

    It has no estimate of the value, so its choices' values are NaN.
    """

    problem: Problem
    plan: Array

    def choose(self, states: States) -> Choice:
        maximiser = maximiser_for(self.problem)
        assert isinstance(maximiser, ExactMaximiser)
        limits, size = self.problem.limits(states.step + 1), len(states.factors)
        candidates = self.problem.dynamics.candidates(states)
        # With no rewards, the best control is the one that ends nearest to the plan.
        unpaid = candidates._replace(rewards=np.zeros_like(candidates.rewards))
        nearness = _minus_distance(self.plan[states.step + 1], limits, size)
        position = maximiser.choose_from(unpaid, states, nearness).best.position
        return Choice(states, candidates, BestControl(position, np.full(size, np.nan)), limits)

    def check(self) -> None:
        if self.plan.shape != (self.problem.steps + 1,):
            raise ValueError("The plan does not have an inventory for each step.")

    def saved(self) -> SavedRule:
        return SavedRule({"plan": self.plan})

    @classmethod
    def recognises(cls, saved: SavedRule) -> bool:
        return "plan" in saved.arrays

    @classmethod
    def restored(cls, problem: Problem, saved: SavedRule, own_families: Sequence[Family]) -> Self:
        return cls(problem, saved.arrays["plan"])


def _minus_distance(target: float, limits: Limits, states: int) -> Continuation:
    """Return -|first inventory - target| as a continuation value that all the states share."""
    first, *others = np.column_stack([limits.low, limits.high])
    knots = np.sort(np.concatenate([first, [target], *limits.holes]).clip(*first))
    grid = Grid.of([knots, *others]).within(limits)
    return Continuation(grid, -np.abs(grid.nodes[:, :1] - target), np.zeros(states, np.int64))
