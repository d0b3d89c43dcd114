"""What all solvers share: their interface, and resimulation for performance iteration."""

from typing import Any, NamedTuple

import numpy as np

from rlmc._decision import SLACK, Ahead, Choice, choose, is_quadratic
from rlmc._kernels.quadratic import roll_forward
from rlmc._menu import CHAIN, FINITE, menu, shape_of, terminal
from rlmc._policy import Continuation
from rlmc._problem import Problem
from rlmc.support.checks import Array, room_for

ITERATIONS = ("value", "performance")


class Fit(NamedTuple):
    continuation: Continuation
    decisions: int
    region: Array | None = None
    broken: float | None = None


class Solver:
    """Frozen settings that know how to fit a problem."""

    def _fit(self, problem: Problem, rng: np.random.Generator) -> Fit:
        raise NotImplementedError


def region(x: Array) -> Array:
    """The box (steps, 2, p) that holds the factor points x (steps + 1, M, p) at each decision."""
    columns = [x[:-1, :, d] for d in range(x.shape[2])]
    return np.array([[c.min(axis=1), c.max(axis=1)] for c in columns]).T


def scatter(problem: Problem, step: int, points: int, rng: np.random.Generator) -> Array:
    """Inventories (points, q), uniform between the step's limits."""
    low, high = problem._limits[step]
    draws = rng.random((points, len(low)))
    for column, least, most in zip(draws.T, low, high, strict=True):  # faster than broadcasting
        column *= most - least
        if least:
            column += least
    return draws


def final_reward(problem: Problem, x: Array, inventory: Array) -> Array:
    """The terminal reward at x (M, p) for inventory (levels, M, q): (levels, M)."""
    return terminal(problem, x[None, None, None], inventory[None, None])[0, 0]


class Resimulation:
    """Follows the policy fitted so far along the training paths x, counting its decisions.

    The factor paths never change, so what depends on them alone is computed once a step. For one
    additive inventory with a quadratic value that is everything, and a kernel does the rest.
    """

    def __init__(self, fit: Continuation, x: Array) -> None:
        self.fit, self.x, self.decisions = fit, x, 0
        problem, points = fit.problem, x.shape[1]
        self._w: Any = None
        self._menus: Any = None
        if len(fit.families) == 2:
            shape = (problem.steps, fit.tables.shape[1], points)
            room_for(3.0 * np.prod(shape), "Resimulating every path", "Use fewer paths.")
            self._w = np.empty(shape)
        self._compiled = (
            self._w is not None
            and problem.additive
            and len(problem.capacity) == 1
            and shape_of(problem) in (FINITE, CHAIN)
            and is_quadratic(fit.families[1])
        )

    def include(self, step: int) -> None:
        """Take in the policy of `step`, which has just been fitted."""
        problem = self.fit.problem
        if self._w is not None:
            self._w[step] = self.fit.ahead(step, self.x[step]).w
        if self._compiled:
            offered = menu(problem, step, self.x[step][None, None], np.zeros((1, 1, 1, 1)))
            parts = offered.rewards[:, 0, 0], offered.moves[:, 0, 0, :, 0]
            self._menus = self._menus or [np.empty((problem.steps, *a.shape)) for a in parts]
            for stored, part in zip(self._menus, parts, strict=True):
                stored[step] = part

    def choose(self, step: int, inventory: Array, paths: Any = slice(None)) -> Choice:
        """Decide on some paths for inventory (levels, paths, q)."""
        fit, x = self.fit, self.x[step, paths]
        self.decisions += len(inventory) * len(x)
        if self._w is None:
            return fit.choose(step, x, inventory[0])
        ahead = Ahead(fit.inventory_family(step + 1), self._w[step][:, paths])
        return choose(fit.problem, step, x, inventory, ahead)

    def profit(self, first: int, inventory: Array, paths: Any = slice(None)) -> Array:
        """What the policy earns from step `first` on, given inventory (levels, paths, q)."""
        problem = self.fit.problem
        if self._compiled:
            family: Any = self.fit.families[1]
            held, rows = inventory[0, :, 0].copy(), np.arange(self.x.shape[1])[paths]
            frame = 1.0, family.centre[0], family.scale[0]
            total = roll_forward(
                shape_of(problem) == CHAIN, first, self._w, *self._menus, rows, held, frame,
                problem._limits[..., 0].copy(), SLACK * problem.capacity[0],
            )  # fmt: skip
            if total.min() > -np.inf:  # else the loop below names the dead end
                self.decisions += (problem.steps - first) * len(rows)
                return total + final_reward(problem, self.x[-1, paths], held[None, :, None])
        total = 0.0
        for step in range(first, problem.steps):
            choice = self.choose(step, inventory, paths)
            total, inventory = total + choice.reward, choice.after
        return total + final_reward(problem, self.x[-1, paths], inventory)
