"""Quasi-simulation of the inventory, which the paper reviews and Algorithm 4 descends from.

    E[V(n+1, X', i) | X = x] ≈ Σₖ αₖ φₖ(x, i),   on inventory paths that are built backwards.

The method is due to Carmona and Ludkovski (2010) and to Denault, Simonato and Stentoft (2013). This
is our reading of the paper's one-paragraph summary. It has not been checked against those authors'
code or results, so its values say nothing about their methods.

Denault et al. make one regression for each control, on the inventory that undoing the control
gives. If the store moves by fixed amounts and the polynomials have full degree, each of those
regressions is the one above with the inventory shifted.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc.bases.basis import Basis, check_basis
from rlmc.bases.polynomials import Polynomials
from rlmc.policies.regression import RegressNowRule
from rlmc.problems.problem import Problem
from rlmc.solvers.backward_paths import extend_backward, require_one_inventory
from rlmc.solvers.base import Fit, Solver, backwards, region_of, uniform_inventories
from rlmc.solvers.resimulation import resimulation
from rlmc.support.checks import count, set_frozen


@dataclass(frozen=True)
class QuasiSimulation(Solver):
    """Regress-now on the factors and the next inventory. It only needs to simulate the factors.

    A path that has no predecessor restarts at a random inventory, with the fitted value as its
    profit. The solver is for study only: on the paper's arbitrage problem it can earn less than
    `Myopic`.

    Args:
        basis: functions of the factors and the inventory. The problem must have one inventory.
        paths: simulated training paths.
        resimulate: find a restarted path's profit by following it to the end, as in Algorithm 4.
    """

    basis: Basis = Polynomials()
    _: KW_ONLY
    paths: int = 10_000
    resimulate: bool = False

    def __post_init__(self) -> None:
        check_basis(self.basis)
        set_frozen(self, paths=count("paths", self.paths))

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        require_one_inventory(problem, "Use RegressLater or ControlRandomisation.")
        steps = problem.steps
        x = problem.process.simulate(steps, self.paths, rng)
        basis = self.basis.scaled_to(problem, x)
        alpha = basis.zero_coefficients(steps)
        rule = RegressNowRule(problem, basis.families, alpha)  # it shares `alpha`
        resimulator = resimulation(rule, x)

        inventory = uniform_inventories(problem, steps, self.paths, rng)
        profit, broken = problem.dynamics.terminal_reward(x[steps], inventory), 0
        for n in backwards(steps):
            # The regressors are the factors at step n and the inventory at step n + 1.
            alpha[n] = basis.regress(n, x[n], inventory, profit)
            if n == 0:
                break
            resimulator.add_step(n)
            inventory, profit, lost = extend_backward(
                resimulator, n, inventory, profit, rng, self.resimulate
            )
            broken += lost

        share = broken / max((steps - 1) * self.paths, 1)
        return Fit(rule, decisions=resimulator.decisions, region=region_of(x), broken=share)
