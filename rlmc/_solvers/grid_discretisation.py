"""Regression Monte Carlo on a grid of inventory levels (the paper's Algorithm 1).

E[V(n+1, X', λₗ) | X = x] ≈ Σₖ αₖₗ φₖ(x)  for each level λₗ, interpolated in between
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc._bases import Basis, Polynomials, bind, check_basis
from rlmc._lattice import Lattice
from rlmc._levels import Levels, check_levels, reachable_or
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._processes import simulate
from rlmc._regression import least_squares
from rlmc._solvers.base import ITERATIONS, Fit, Resimulation, Solver, region
from rlmc.support.checks import count, one_of, room_for, settle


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
        settle(self, paths=count("paths", self.paths), levels=check_levels(self.levels))

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        grid = reachable_or(problem, self.levels, most=50_000)
        steps, size = problem.steps, len(grid.nodes)
        x = simulate(problem.process, steps, self.paths, rng)
        (factors,), terms, (functions,) = bind(self.basis, problem, x, groups=1)
        room_for(
            float(size) * (12 * self.paths + steps * functions),
            f"{size:,} levels on {self.paths:,} paths",
            "Use fewer levels or paths.",
        )
        fit = Continuation(
            problem, (factors, grid), np.zeros((steps, size, functions)), later=False
        )
        forward = Resimulation(fit, x) if self.iteration == "performance" else None
        lattice, used = Lattice(problem, grid, x), terms[:, 0]

        value = lattice.terminal()
        for n in lattice.steps():
            now = factors.values(n, x[n])
            fit.tables[n][:, used] = least_squares(now[used], value)  # all levels at once
            if n == 0:
                break
            if forward is None:
                value = lattice.maximise(n, fit.tables[n] @ now)
            else:
                forward.include(n)
                value = forward.profit(n, lattice.grid(n).nodes[:, None])

        return Fit(fit, forward.decisions if forward else (steps - 1) * value.size, region(x))
