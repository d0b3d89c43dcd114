"""Backward construction of inventory paths (the paper's Algorithm 4).

Find y with transition(n, y, u*(n, Xₙ, y)) = Yₙ₊₁. The path's realised profit from step n + 1 on
then still holds, and the profit from step n is that plus one reward.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rlmc._menu import FINITE, call, corners, menu, shape_of
from rlmc._solvers.base import Resimulation, scatter
from rlmc.support.checks import Array

# A predecessor must land this close to the path, as a share of the capacity.
RESIDUAL = 1e-10


def extend_backward(
    forward: Resimulation, step: int, after: Array, profit: Array, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Return the inventories (M, 1) at `step`, their profits, and how many paths broke."""
    problem = forward.fit.problem
    find = _finite_predecessors if shape_of(problem) == FINITE else _continuous_predecessors
    inventory, reward = find(forward, step, after[:, 0], rng)
    inventory, profit = inventory[:, None], profit + reward
    broken = np.flatnonzero(np.isnan(reward))
    if len(broken):
        inventory[broken] = scatter(problem, step, len(broken), rng)
        profit[broken] = forward.profit(step, inventory[broken][None], broken)[0]
    return inventory, profit, len(broken)


def _finite_predecessors(
    forward: Resimulation, step: int, target: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Undo each control, and keep a level from which the policy does reach the target."""
    problem, x = forward.fit.problem, forward.x[step]
    low, high = problem._limits[step, :, 0]
    tolerance, size = RESIDUAL * problem.capacity[0], len(target)
    if problem.additive:
        moves = menu(problem, step, x[None, None, :1], np.zeros((1, 1, 1, 1))).moves
        tries = (target - moves[:, 0, 0, :, 0]).clip(low, high)
    else:
        controls = corners(problem, step, x, x)[:, 0, 0, 0]

        def miss(y: Array, rows: Any) -> Array:
            state = y.reshape(1, 1, 1, -1, 1), controls[rows // size][None, None, None]
            after = call(problem, "transition", problem.transition, step, state, 1)
            return after.ravel() - target[rows % size]

        guesses = np.tile(target.clip(low, high), len(controls))
        tries = _roots(miss, guesses, low, high, tolerance).reshape(-1, size)
    choice = forward.choose(step, tries[..., None])
    lands = np.abs(choice.after[..., 0] - target) <= tolerance
    # Where several predecessors exist, taking the first would push the paths one way.
    pick = (lands * (1 + rng.random(lands.shape))).argmax(axis=0), np.arange(size)
    return tries[pick], np.where(lands[pick], choice.reward[pick], np.nan)


def _continuous_predecessors(
    forward: Resimulation, step: int, target: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Bracket the root, then check its residual, because the control map can jump."""
    problem = forward.fit.problem
    tolerance = RESIDUAL * problem.capacity[0]
    reward = np.full(len(target), np.nan)

    def miss(y: Array, rows: Any) -> Array:
        choice = forward.choose(step, y[None, :, None], rows)
        residual = choice.after[0, :, 0] - target[rows]
        reward[rows] = np.where(np.abs(residual) <= tolerance, choice.reward[0], np.nan)
        return residual

    low, high = problem._limits[step, :, 0]
    # Where a whole interval of levels leads to the target, as when the store empties, random
    # guesses spread the paths over it. Any fixed guess would pile them up.
    return _roots(miss, rng.uniform(low, high, len(target)), low, high, tolerance), reward


def _roots(
    miss: Callable[[Array, Any], Array], found: Array, low: float, high: float, tolerance: float
) -> Array:
    """Solve increasing equations by the Illinois method, improving the guesses in `found`.

    scipy's elementwise find_root costs more per iteration than the decisions that it would ask
    for, which would decide the timing of Algorithm 4.
    """
    rows = np.arange(len(found))
    at_a = miss(found, rows)
    rows = rows[np.abs(at_a) > tolerance]
    if not len(rows):
        return found
    a, at_a, b = found[rows], at_a[rows], np.where(at_a[rows] < 0, high, low)
    at_b = miss(b, rows)
    found[rows] = b
    for _ in range(60):
        going = (np.abs(at_b) > tolerance) & (at_a * at_b < 0) & (np.abs(b - a) > tolerance)
        if not going.any():
            break
        rows, a, at_a, b, at_b = (v[going] for v in (rows, a, at_a, b, at_b))
        found[rows] = c = b - at_b * (b - a) / (at_b - at_a)
        at_c = miss(c, rows)
        crossed = at_c * at_b < 0
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c, at_c
    return found
