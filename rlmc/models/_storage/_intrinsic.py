"""The best plan when the prices are known.

It is a linear programme once two things are fixed: which piece of the ratchets each step lies in,
and the direction of any step at which buying and selling at once would pay. Where there is such a
choice, dynamic programming on a fine grid makes it, and the linear programme perfects the amounts.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from rlmc._kernels.grid import best_on_axis
from rlmc.models._storage._limits import Limits
from rlmc.support.checks import Array

GRID = 1_000


def best_plan(limits: Limits, margins: Array, final: float) -> tuple[float, Array]:
    """The value and the inventories, for cash per unit bought and sold (2, steps), and left."""
    both = (margins / abs(limits.gains)[:, None]).sum(axis=0) > 1e-12 * abs(margins).max()
    steps, caps = margins.shape[1], limits.caps.copy()
    piece = np.zeros(steps, int)
    if len(limits.levels) > 2 or both.any():
        held = _on_a_grid(limits, margins, final)
        rising = held[1:] > limits.keep * held[:-1]
        caps[0, both & ~rising] = caps[1, both & rising] = 0
        piece = np.searchsorted(limits.levels[1:-1], held[:-1], "right")
    return _within(limits, margins, final, caps, piece)


def _within(
    limits: Limits, margins: Array, final: float, caps: Array, piece: Array
) -> tuple[float, Array]:
    """The linear programme in (bought, sold, inventory), in units of the capacity."""
    steps, unit = len(piece), limits.capacity
    one, now, later = (
        sparse.eye_array(steps),
        sparse.eye_array(steps, steps + 1),
        sparse.eye_array(steps, steps + 1, k=1),
    )
    balance = sparse.hstack(
        [limits.gains[0] * one, limits.gains[1] * one, limits.keep * now - later]
    )
    slopes = (np.diff(limits.rates) / np.diff(limits.levels))[:, piece]
    tilts = [-sparse.diags_array(slope) @ now for slope in slopes]
    ratchets = sparse.block_array([[one, None, tilts[0]], [None, one, tilts[1]]])
    band = limits.band.copy()
    band[:-1] = band[:-1].clip(limits.levels[piece, None], limits.levels[piece + 1, None])
    band[0] = limits.store.start
    cash = np.concatenate([*margins, np.zeros(steps), [final]])
    friction = 1e-8 * (np.arange(len(cash)) < 2 * steps)  # of equal plans, take the calmest
    found = linprog(
        friction - cash / (abs(cash).max() or 1),
        A_ub=ratchets,
        b_ub=(limits.rates[:, piece] - slopes * limits.levels[piece]).ravel() / unit,
        A_eq=balance,
        b_eq=np.zeros(steps),
        bounds=np.vstack([np.outer(caps, [0, 1]), band]) / unit,
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not found.success:
        raise ValueError(
            f"No intrinsic plan was found ({found.message}). Loosen the store's limits."
        )
    return float(unit * cash @ found.x), unit * found.x[2 * steps :]


def _on_a_grid(limits: Limits, margins: Array, final: float) -> Array:
    steps, slack = margins.shape[1], 1e-9 * limits.capacity
    levels = np.union1d(
        np.linspace(limits.band.min(), limits.capacity, GRID + 1),
        limits.levels.clip(max=limits.capacity),
    )
    values = np.empty((steps + 1, len(levels)))

    def decide(step: int, held: Array) -> tuple[Array, Array]:
        amounts = np.array([limits.rate(1, step, held), 0 * held, limits.rate(0, step, held)])
        moves = amounts * [[limits.gains[1]], [0], [limits.gains[0]]] + (limits.keep - 1) * held
        rewards = amounts * [[margins[1, step]], [0], [margins[0, step]]]
        ahead = levels.clip(*limits.band[step + 1])[None], values[step + 1][None]
        at, value = best_on_axis(
            True, *ahead, rewards[..., None], moves[..., None, None], held[:, None, None], slack
        )
        return value[:, 0], held[0] + np.interp(at[0, 0, 0], range(3), moves[:, 0])

    values[-1] = final * levels.clip(*limits.band[-1])
    for step in reversed(range(1, steps)):
        values[step] = decide(step, levels.clip(*limits.band[step]))[0]
    plan = np.full(steps + 1, limits.store.start)
    for step in range(steps):
        plan[step + 1] = np.clip(
            decide(step, plan[step : step + 1].copy())[1], *limits.band[step + 1]
        )
    return plan
