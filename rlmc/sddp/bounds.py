"""The martingale of a `CutRule`, and the upper bound of a linear problem.

With a penalty that is linear in the inventory, a controller who sees a whole path solves one linear
programme. The penalty's mean is exactly zero under the factors' own law, so the bound holds for
the problem as stated, whatever nodes the fit had.

The penalty at each step is a mix of planes. It must follow on from the last step's mix, or
foresight would profit from their disagreement: each plane hands its weight to the cuts that bound
the programme which made it.

The bound is an information relaxation (Brown, Smith and Sun, 2010).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rlmc.bellman.choice import Choice
from rlmc.policies.rules import Rule
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.dynamics import States
from rlmc.sddp.feasibility import Region
from rlmc.sddp.foresight import WholePaths
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule import CutRule
from rlmc.support.arrays import Array, distinct_rows

# Planes are measured at this many states at once, which bounds the memory.
AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class CutMartingale:
    rule: CutRule

    def follow(self, rule: Rule, states: States, next_factors: Array) -> tuple[Choice, Array]:
        """A rule's choice, and the increments that follow it."""
        choice, planes = rule.choose(states), self.rule.planes[states.step]
        points = np.column_stack([np.ones(len(next_factors)), choice.after])
        parts = np.split(points, range(AT_ONCE, len(points), AT_ONCE))
        by_node = np.hstack([(planes @ part.T).min(axis=1) for part in parts]).T
        surprises = self.rule.nodes.surprises(states.step, states.factors, next_factors)
        return choice, (surprises * by_node).sum(axis=1)

    def penalties(self, x: Array) -> Array:
        """On the paths x: (steps, M, 1 + q), to be charged on (1, the next inventory)."""
        rule, nodes, problem = self.rule, self.rule.nodes, self.rule.problem
        start = States(0, x[0, :1], problem.start_inventory[None])
        weights, found = rule.solved(start).weights.repeat(x.shape[1], axis=0), []
        for step, (planes, parents) in enumerate(zip(rule.planes, rule.parents, strict=True)):
            surprises = nodes.surprises(step, x[step], x[step + 1])
            found.append(np.einsum("mj,jmd->md", surprises, weights @ planes))
            shares = nodes.shares(step + 1, x[step + 1])
            weights = (weights[:, :, None] * shares[:, None]).reshape(len(shares), -1) @ parents
        return np.array(found)

    @property
    def certain_regions(self) -> list[Region] | None:
        """The rule's, if every policy that is always feasible must keep to them.

        They allow for the factors' extremes at any step, which only a normal shock in every
        direction can bring.
        """
        process, steps = self.rule.problem.process, self.rule.problem.steps
        if any(region.is_cautious for region in self.rule.regions):
            return None
        if isinstance(process, Autoregression):
            shocks = [np.linalg.matrix_rank(process.law(n).covariances).max() for n in range(steps)]
            spreads = process.moments(steps).covariances[1:]
            if (shocks < np.linalg.matrix_rank(spreads)).any():
                return None
        return self.rule.regions


class Foreseen(NamedTuple):
    profits: Array
    relaxed: str  # where a path gained from a reward that is not concave, if one did


def best_profits(problem: LinearProblem, martingale: CutMartingale | None, x: Array) -> Foreseen:
    """The most that foresight earns on each of the paths x (steps + 1, M, p), less the penalty."""
    distinct, back = distinct_rows(np.hstack(list(x)))
    x = x[:, distinct]
    whole = WholePaths(problem, x, martingale.certain_regions if martingale else None)
    if martingale:
        whole.charge(martingale.penalties(x))
    found = whole.solve()
    return Foreseen(whole.values(found)[back], whole.first_excess(found))
