"""Regress-later Monte Carlo (the paper's Algorithm 3).

V(n+1, x, i) ≈ Σₖ αₖ φₖ(x, i),    V(n, x, i) = max_u  f + Σₖ αₖ E[φₖ(X', next inventory) | x]
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc._bases import Basis, Polynomials, bind, check_basis
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._processes import simulate, with_law
from rlmc._regression import fit_products
from rlmc._solvers.backward_paths import extend_backward
from rlmc._solvers.base import ITERATIONS, Fit, Resimulation, Solver, final_reward, region, scatter
from rlmc.support.checks import count, one_of, settle
from rlmc.support.progress import counted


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
        settle(self, points=count("points", self.points))
        if self.backward_paths and self.iteration == "value":
            raise ValueError("backward_paths replaces resimulation: add iteration='performance'.")

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        steps, points = problem.steps, self.points
        if self.backward_paths and len(problem.capacity) > 1:
            raise ValueError(
                f"Backward paths need a single inventory, and this problem has "
                f"{len(problem.capacity)}: the paper's Lemma 1 finds a predecessor only on a "
                "line. Drop backward_paths=True to resimulate instead."
            )
        x = simulate(with_law(problem.process, "Regress-later"), steps, points, rng)
        (factors, levels), terms, sizes = bind(self.basis, problem, x, groups=2)
        fit = Continuation(problem, (factors, levels), np.zeros((steps, *sizes[::-1])), later=True)
        forward = Resimulation(fit, x) if self.iteration == "performance" else None

        inventory = scatter(problem, steps, points, rng)
        value = final_reward(problem, x[steps], inventory[None])[0]
        broken = 0
        for n in counted(range(steps)[::-1], "steps"):
            later = factors.values(n + 1, x[n + 1]), levels.values(n + 1, inventory)
            fit.tables[n] = fit_products(*later, terms, value)
            if n == 0:  # no regression needs the values at step 0
                break
            if forward is None:
                inventory = scatter(problem, n, points, rng)
                value = fit.choose(n, x[n], inventory).value[0]
                continue
            forward.include(n)
            if self.backward_paths:
                inventory, value, lost = extend_backward(forward, n, inventory, value, rng)
                broken += lost
            else:
                inventory = scatter(problem, n, points, rng)
                value = forward.profit(n, inventory[None])[0]

        states = (steps - 1) * points
        share = broken / max(states, 1) if self.backward_paths else None
        return Fit(fit, forward.decisions if forward else states, region(x), share)
