"""Regress-later Monte Carlo (the paper's Algorithm 3).

V(n+1, x, i) ≈ Σₖ αₖ φₖ(x, i),    V(n, x, i) = max_u  f + Σₖ αₖ E[φₖ(X', next inventory) | x]

Glasserman and Yu (2004) regress later for options. Balata and Palczewski (2017) add the inventory.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc.bases.basis import Basis, Variables, bind, check_basis
from rlmc.bases.polynomials import Polynomials
from rlmc.bases.regression import fit_products
from rlmc.policies.rules import TableRule
from rlmc.problems.autoregression import with_law
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.solvers.backward_paths import extend_backward, require_one_inventory
from rlmc.solvers.base import ITERATIONS, Fit, Solver, backwards, region_of, uniform_inventories
from rlmc.solvers.resimulation import resimulation
from rlmc.support.checks import count, one_of, set_frozen


@dataclass(frozen=True)
class RegressLater(Solver):
    """Regress-later as the paper runs it: simulated factors and uniform inventories.

    Args:
        basis: functions of the factors and the inventory.
        points: training points per step.
        iteration: "value" regresses the fitted value, "performance" the realised profit.
        backward_paths: in performance iteration, build inventory paths backwards (Algorithm 4)
            and resimulate only those that break. One inventory only.
    """

    basis: Basis = Polynomials()
    _: KW_ONLY
    points: int = 10_000
    iteration: str = "value"
    backward_paths: bool = False

    def __post_init__(self) -> None:
        check_basis(self.basis)
        one_of("iteration", self.iteration, ITERATIONS)
        set_frozen(self, points=count("points", self.points))
        if self.backward_paths and self.iteration == "value":
            raise ValueError("backward_paths replaces resimulation: add iteration='performance'.")

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        steps, points = problem.steps, self.points
        if self.backward_paths:
            require_one_inventory(problem, "Drop backward_paths=True to resimulate instead.")
        x = with_law(problem.process, "Regress-later").simulate(steps, points, rng)
        families, terms, sizes = bind(self.basis, problem, x, Variables.inventory_of(problem))
        of_factors, of_inventory = families
        rule = TableRule(problem, families, np.zeros((steps, *sizes[::-1])), later=True)
        forward = resimulation(rule, x) if self.iteration == "performance" else None

        inventory = uniform_inventories(problem, steps, points, rng)
        value = problem.dynamics.terminal_reward(x[steps], inventory)
        broken = 0
        for n in backwards(steps):
            later = of_factors.values(n + 1, x[n + 1]), of_inventory.values(n + 1, inventory)
            rule.tables[n] = fit_products(*later, terms, value)
            if n == 0:  # no regression needs the values at step 0
                break
            if forward is None:
                inventory = uniform_inventories(problem, n, points, rng)
                value = rule.choose(States(n, x[n], inventory)).value
                continue
            forward.include(n)
            if self.backward_paths:
                inventory, value, lost = extend_backward(forward, n, inventory, value, rng)
                broken += lost
            else:
                inventory = uniform_inventories(problem, n, points, rng)
                value = forward.profit(n, inventory, forward.all_paths)

        states = (steps - 1) * points
        return Fit(
            rule,
            decisions=forward.decisions if forward else states,
            region=region_of(x),
            broken=broken / max(states, 1) if self.backward_paths else None,
        )
