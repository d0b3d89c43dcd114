"""Control randomisation (the paper's Algorithm 2, after Kharroubi, Langrené and Pham).

E[V(n+1, X', I') | x, i, u] ≈ Σₖ αₖ φₖ(x, i, u)  along paths driven by a random control
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from rlmc._bases import Basis, Polynomials, bind, check_basis
from rlmc._decision import Ahead, choose, overshoot
from rlmc._families import Monomials
from rlmc._menu import FINITE, Menu, control_box, menu, offer, shape_of
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc._processes import simulate
from rlmc._regression import fit_products
from rlmc._solvers.base import ITERATIONS, Fit, Resimulation, Solver, final_reward, region, scatter
from rlmc.support.checks import Array, count, number, one_of, room_for, settle
from rlmc.support.progress import counted


@dataclass(frozen=True)
class ControlRandomisation(Solver):
    """Regress-now with the control as a regressor. It only needs to simulate the factors.

    Args:
        basis: functions of the factors, the inventory and the control.
        paths: simulated training paths; their inventories start uniformly.
        iteration: "value" regresses the fitted value, "performance" the realised profit.
        runs: the first run draws the control uniformly among the admissible ones. Each further
            run re-centres it on the policy of the run before.
        explore: in those further runs, the chance of a uniform control in place of the policy's.
    """

    basis: Basis = Polynomials()
    _: KW_ONLY
    paths: int = 10_000
    iteration: str = "value"
    runs: int = 1
    explore: float = 0.5

    def __post_init__(self) -> None:
        check_basis(self.basis)
        one_of("iteration", self.iteration, ITERATIONS)
        number("explore", self.explore, 0, 1, strict=True)
        settle(self, paths=count("paths", self.paths), runs=count("runs", self.runs))

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        width = len(problem.process.start) + len(problem.capacity) + len(problem.controls.names)
        what = f"{self.paths:,} paths of {problem.steps:,} steps"
        room_for((problem.steps + 200.0) * self.paths * width, what, "Use fewer paths.")
        x = simulate(problem.process, problem.steps, self.paths, rng)
        fit, decisions = None, 0
        for _ in range(self.runs):
            inventory, control = self._wander(problem, x, fit, rng)
            decisions += 0 if fit is None else problem.steps * self.paths
            fit, made = self._regress(problem, x, inventory, control)
            decisions += made
        assert fit is not None
        return Fit(fit, decisions, region(x))

    def _wander(
        self, problem: Problem, x: Array, guide: Continuation | None, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Drive the inventories (steps + 1, M, q) forward with random controls (steps, M, q')."""
        inventory = np.empty((problem.steps + 1, self.paths, len(problem.capacity)))
        control = np.empty((problem.steps, self.paths, len(problem.controls.names)))
        inventory[0] = scatter(problem, 0, self.paths, rng)
        for n in range(problem.steps):
            control[n], inventory[n + 1] = _random_control(problem, n, x[n], inventory[n], rng)
            if guide is not None:
                choice = guide.choose(n, x[n], inventory[n])
                follow = rng.random((self.paths, 1)) >= self.explore
                np.copyto(control[n], choice.control[0], where=follow)
                np.copyto(inventory[n + 1], choice.after[0], where=follow)
        return inventory, control

    def _regress(
        self, problem: Problem, x: Array, inventory: Array, control: Array
    ) -> tuple[Continuation, int]:
        steps = problem.steps
        families, terms, sizes = bind(self.basis, problem, x, groups=3, controls=control)
        fit = Continuation(problem, families, np.zeros((steps, *sizes[::-1])), later=False)
        forward = Resimulation(fit, x) if self.iteration == "performance" else None
        # Only the products of inventory and control functions that the basis uses are formed.
        used, which = np.unique(terms[:, 1:], axis=0, return_inverse=True)
        pairs = np.column_stack([terms[:, 0], which])

        value = final_reward(problem, x[steps], inventory[steps][None])[0]
        for n in counted(range(steps)[::-1], "steps"):
            state = x[n], inventory[n], control[n]
            now, held, chosen = (f.values(n, s) for f, s in zip(families, state, strict=True))
            table = fit_products(now, held[used[:, 0]] * chosen[used[:, 1]], pairs, value)
            fit.tables[n, used[:, 1], used[:, 0]] = table
            if n == 0:
                break
            if forward is None:
                value = fit.choose(n, x[n], inventory[n]).value[0]
            else:
                value = forward.profit(n, inventory[n][None])[0]
        return fit, forward.decisions if forward else (steps - 1) * self.paths


def _random_control(
    problem: Problem, step: int, x: Array, inventory: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """An admissible control, drawn uniformly, and the inventory that it leads to."""
    size, q = inventory.shape
    nothing = Monomials.quadratic(np.zeros(q), np.ones(q))
    ahead = Ahead(nothing, np.zeros((len(nothing.powers), size)))
    if shape_of(problem) == FINITE:  # the best of random rewards is a uniform choice
        offered = menu(problem, step, x[None, None], inventory[None, None])
        lottery = rng.random((len(offered.rewards), 1, 1, size))
        lottery[offered.rewards == -np.inf] = -np.inf
        choice = choose(problem, step, x, inventory[None], ahead, Menu(*offered[:2], lottery))
        return choice.control[0], choice.after[0]
    control, after = np.empty((size, len(problem.controls.names))), np.empty((size, q))
    rows = np.arange(size)
    for _ in range(12):
        state = x[rows][None, None, None], inventory[rows][None, None, None]
        low, *_, high = control_box(problem, step, *state)
        drawn = low + (high - low) * rng.random((len(rows), control.shape[1]))
        offered = offer(problem, step, *state, drawn)
        control[rows], after[rows] = drawn[0, 0, 0], inventory[rows] + offered.moves[0, 0, 0]
        rows = rows[(overshoot(problem, step, after[rows]) > 0) | np.isinf(offered.rewards.ravel())]
        if not len(rows):
            break
    else:  # the admissible set is too thin to hit: take the myopic control
        choice = choose(
            problem, step, x[rows], inventory[rows][None], Ahead(nothing, ahead.w[:, rows])
        )
        control[rows], after[rows] = choice.control[0], choice.after[0]
    return control, after.clip(*problem._limits[step + 1])
