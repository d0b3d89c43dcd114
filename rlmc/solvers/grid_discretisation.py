"""Regression Monte Carlo on a grid of inventory levels (the paper's Algorithm 1).

E[V(n+1, X', λₗ) | X = x] ≈ Σₖ αₖₗ φₖ(x)  for each level λₗ, interpolated in between

Boogert and de Jong (2008) value gas storage in this way.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc.bases.basis import Basis, bind, check_basis
from rlmc.bases.polynomials import Polynomials
from rlmc.bases.regression import least_squares
from rlmc.bellman.grid_bellman import FLOATS_PER_PAIR, GridBellman
from rlmc.bellman.levels import (
    Levels,
    check_levels,
    uniform_or_reachable,
)
from rlmc.policies.rules import TableRule
from rlmc.problems.problem import Problem
from rlmc.solvers.base import ITERATIONS, Fit, Solver, backwards, region_of
from rlmc.solvers.resimulation import resimulation
from rlmc.support.checks import check_memory, count, one_of, set_frozen

# More reachable levels than this would take minutes, each with a regression of its own.
MOST_LEVELS = 50_000


@dataclass(frozen=True)
class GridDiscretisation(Solver):
    """One regress-now regression per inventory level. It only needs to simulate the factors.

    Args:
        basis: functions of the factors.
        paths: simulated training paths.
        levels: equally spaced levels per inventory, or None for those the store can reach.
        iteration: "value" regresses the fitted value, "performance" the realised profit.
    """

    basis: Basis = Polynomials()
    _: KW_ONLY
    paths: int = 1_000
    levels: Levels = 11
    iteration: str = "value"

    def __post_init__(self) -> None:
        check_basis(self.basis)
        one_of("iteration", self.iteration, ITERATIONS)
        set_frozen(self, paths=count("paths", self.paths), levels=check_levels(self.levels))

    def fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        grid = uniform_or_reachable(problem, self.levels, MOST_LEVELS)
        steps, levels = problem.steps, len(grid.nodes)
        x = problem.process.simulate(steps, self.paths, rng)
        (of_factors,), terms, (functions,) = bind(self.basis, problem, x)
        check_memory(
            float(levels) * (FLOATS_PER_PAIR * self.paths + steps * functions),
            f"{levels:,} levels on {self.paths:,} paths",
            "Use fewer levels or paths.",
        )
        tables, used = np.zeros((steps, levels, functions)), terms.ravel()
        rule = TableRule(problem, (of_factors, grid), tables, later=False)
        forward = resimulation(rule, x) if self.iteration == "performance" else None
        bellman = GridBellman(problem, x, grid)

        value = bellman.terminal()
        for n in backwards(steps):
            now = of_factors.values(n, x[n])
            tables[n][:, used] = least_squares(now[used], value)  # all levels at once
            if n == 0:
                break
            if forward is None:
                value = bellman.maximise(n, tables[n] @ now)
            else:
                forward.include(n)
                inventory = bellman.grid_at(n).nodes.repeat(self.paths, axis=0)
                profit = forward.profit(n, inventory, np.tile(forward.all_paths, levels))
                value = profit.reshape(levels, self.paths)

        decisions = forward.decisions if forward else (steps - 1) * value.size
        return Fit(rule, decisions=decisions, region=region_of(x))
