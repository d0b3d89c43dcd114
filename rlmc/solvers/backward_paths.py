"""Backward construction of inventory paths (the paper's Algorithm 4).

Find y with transition(n, y, u*(n, Xₙ, y)) = Yₙ₊₁. The path's realised profit from step n + 1 on
then still holds, and the profit from step n is that plus one reward.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rlmc.problems.controls import Finite
from rlmc.problems.problem import Problem
from rlmc.solvers.base import uniform_inventories
from rlmc.solvers.resimulation import Resimulation
from rlmc.support.arrays import Array, Indices

# A predecessor must land this close to the path, as a share of the capacity.
RESIDUAL = 1e-10
# Enough for halving alone to reach that residual, where the control map jumps.
MOST_ITERATIONS = 60


class Extended(NamedTuple):
    inventory: Array  # (M, 1)
    profit: Array  # (M,), from this step to the end
    broken: int  # how many paths had no predecessor, and began anew


def require_one_inventory(problem: Problem, remedy: str) -> None:
    if len(problem.capacity) > 1:
        raise ValueError(
            f"Backward paths need a single inventory, and this problem has "
            f"{len(problem.capacity)}: the paper's Lemma 1 finds a predecessor only on a line. "
            + remedy
        )


def extend_backward(
    resimulator: Resimulation,
    step: int,
    after: Array,
    profit: Array,
    rng: np.random.Generator,
    resimulate: bool = True,
) -> Extended:
    """Extend to `step` the paths that hold `after` (M, 1) at step + 1 and then earn `profit`.

    A path that begins anew is resimulated to the end, or else takes the fitted value.
    """
    problem = resimulator.problem
    if isinstance(problem.controls, Finite):
        levels, reward = _undo_each_control(resimulator, problem.controls, step, after[:, 0], rng)
    else:
        levels, reward = _bracket_a_root(resimulator, step, after[:, 0], rng)
    inventory, profit = levels[:, None], profit + reward
    broken = np.flatnonzero(np.isnan(reward))
    if len(broken):
        inventory[broken] = uniform_inventories(problem, step, len(broken), rng)
        anew = step, inventory[broken], broken
        profit[broken] = (
            resimulator.profit(*anew) if resimulate else resimulator.choose(*anew).value
        )
    return Extended(inventory, profit, len(broken))


def _undo_each_control(
    resimulator: Resimulation, controls: Finite, step: int, target: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each path's predecessor and its reward, which is NaN where it has none."""
    problem, size = resimulator.problem, len(target)
    limits, tolerance = problem.limits(step), RESIDUAL * problem.capacity.item()
    control, path = np.divmod(np.arange(len(controls.values) * size), size)  # all pairs

    def miss(level: Array, pairs: Indices) -> Array:
        chosen = controls.values[control[pairs]]
        after = problem.dynamics.next_inventory(step, level[:, None], chosen)
        return after[:, 0] - target[path[pairs]]

    if problem.additive:
        moves = problem.dynamics.next_inventory(step, np.zeros((1, 1)), controls.values)
        tries = limits.clip(target - moves).ravel()
    else:
        tries = _roots(miss, limits.clip(target)[path], limits.low[0], limits.high[0], tolerance)
    choice = resimulator.choose(step, tries[:, None], path)
    lands = np.abs(choice.after[:, 0] - target[path]) <= tolerance
    # Where several predecessors exist, taking the first would push the paths one way.
    lottery = (lands * (1 + rng.random(len(lands)))).reshape(-1, size)
    picked = lottery.argmax(axis=0) * size + np.arange(size)
    return tries[picked], np.where(lands[picked], choice.reward[picked], np.nan)


def _bracket_a_root(
    resimulator: Resimulation, step: int, target: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The same for a continuous control. The residual is checked, because the rule can jump."""
    problem, reward = resimulator.problem, np.full(len(target), np.nan)
    (low,), (high,), *_ = limits = problem.limits(step)
    tolerance = RESIDUAL * problem.capacity.item()

    def miss(level: Array, paths: Indices) -> Array:
        choice = resimulator.choose(step, limits.clip(level[:, None]), paths)  # out of any hole
        residual = choice.after[:, 0] - target[paths]
        found = (np.abs(residual) <= tolerance) & limits.allow(level[:, None])
        reward[paths] = np.where(found, choice.reward, np.nan)
        return residual

    # Where a whole interval of levels leads to the target, as when the store empties, random
    # guesses spread the paths over it. Any fixed guess would pile them up.
    return _roots(miss, rng.uniform(low, high, len(target)), low, high, tolerance), reward


def _roots(
    miss: Callable[[Array, Indices], Array], found: Array, low: float, high: float, tolerance: float
) -> Array:
    """Solve increasing equations by the Illinois method, improving the guesses in `found`.

    scipy's elementwise find_root costs more per iteration than the decisions that it would ask
    for, which would decide the timing of Algorithm 4.
    """
    rows = np.arange(len(found))
    at_guess = miss(found, rows)
    rows = rows[np.abs(at_guess) > tolerance]
    if not len(rows):
        return found
    # Each root is bracketed by the latest point b and an earlier one a.
    a, at_a = found[rows], at_guess[rows]
    found[rows] = b = np.where(at_a < 0, high, low)
    at_b = miss(b, rows)
    for _ in range(MOST_ITERATIONS):
        going = (np.abs(at_b) > tolerance) & (at_a * at_b < 0) & (np.abs(b - a) > tolerance)
        if not going.any():
            break
        rows, a, at_a, b, at_b = (v[going] for v in (rows, a, at_a, b, at_b))
        found[rows] = secant = b - at_b * (b - a) / (at_b - at_a)
        at_secant = miss(secant, rows)
        crossed = at_secant * at_b < 0
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = secant, at_secant
    return found
