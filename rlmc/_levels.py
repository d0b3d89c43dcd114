"""Where to put the levels of an inventory grid."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np

from rlmc._decision import SLACK, overshoot
from rlmc._grid import Grid
from rlmc._menu import CHAIN, FINITE, POLYGON, menu, shape_of
from rlmc._problem import Problem
from rlmc.support.checks import Array, count, room_for

Levels = int | Sequence[int] | None


def check_levels(levels: Any) -> Any:
    if levels is None:
        return None
    if isinstance(levels, list | tuple | np.ndarray):
        return tuple(count("levels", n, 2) for n in levels)
    return count("levels", levels, 2)


def sample_moves(problem: Problem) -> Array:
    """The menu's moves at a few steps and states: (B, steps, 1, points, q), or fewer if equal."""
    return menu(problem, *problem._sample).moves


def flips(problem: Problem, moves: Array | None = None) -> Any:
    """Turn the cells' diagonals along a transfer between inventories, if a control makes one."""
    q = len(problem.capacity)
    if q == 1:
        return np.zeros(1, bool)
    moves = sample_moves(problem) if moves is None else moves
    base = moves.mean(axis=0) if shape_of(problem) == FINITE else moves[0]
    steps = ((moves - base) / problem.capacity).reshape(-1, q)
    together = steps[:, 0] @ steps
    return together < -1e-9 * together[0]


def uniform(problem: Problem, levels: int | Sequence[int], moves: Array | None = None) -> Grid:
    q = len(problem.capacity)
    counts = [levels] * q if isinstance(levels, int) else list(levels)
    if len(counts) != q:
        raise ValueError(
            f"levels must be one number, or one for each of {q} inventories: {levels}."
        )
    nodes = float(np.prod(counts, dtype=float))
    room_for(50 * q * nodes, f"A grid of {nodes:,.0f} inventory levels", "Use fewer levels.")
    axes = [np.linspace(0, top, n) for top, n in zip(problem.capacity, counts, strict=True)]
    return Grid.of(axes, flips(problem, moves))


def reachable(problem: Problem, most: int, moves: Array | None = None) -> Grid | None:
    """The grid of levels that the store can visit, or None if there are more than `most`.

    With finite controls these are the levels reached from the start. With linear ones they are
    those that the ends and kinks of the control link to the start or to a limit. Either way
    the moves must not depend on the factors.
    """
    shape = shape_of(problem)
    moves = sample_moves(problem) if moves is None else moves
    slack = SLACK * problem.capacity
    constant = (np.ptp(moves, axis=(1, 2, 3)) <= slack).all()
    steps = moves[:, 0, 0, 0]
    axes: Any = None
    if shape == FINITE and problem.additive and problem.broadcasts and moves.shape[1] == 1:
        ends = zip(problem.start_inventory, problem.capacity, strict=True)
        axes = [
            _closure([start], steps[:, d], 0.0, top, most) for d, (start, top) in enumerate(ends)
        ]
    elif shape == FINITE:
        axes = _follow(problem, most)
    elif shape == CHAIN and constant:
        bottom, top = problem._limits.min(), problem._limits.max()
        seeds = [bottom, *problem.start_inventory, *np.unique(problem._limits[[0, -1]]), top]
        axes = [_closure(seeds, np.append(steps, -steps), bottom, top or problem.capacity[0], most)]
    elif shape == POLYGON and constant:
        axes = _common_lattice(problem, steps, most)
    if axes is None or any(axis is None for axis in axes):
        return None
    axes = [
        distinct([0.0, *axis, top], top) for axis, top in zip(axes, problem.capacity, strict=True)
    ]
    return Grid.of(axes, flips(problem, moves)) if np.prod([len(a) for a in axes]) <= most else None


def distinct(values: Any, top: float) -> Array:
    ordered = np.sort(values).clip(0, top)
    kept = ordered[np.append(True, ordered[1:] - ordered[:-1] > 10 * SLACK * top)]
    kept[-1] = top
    return kept


def _closure(
    seeds: list[float], moves: Array, bottom: float, top: float, most: int
) -> list[float] | None:
    unit, steps = float(SLACK * top), set(moves.tolist())
    found = {round(seed / unit): float(seed) for seed in seeds}
    queue = list(found.values())
    for level in queue:
        for after in (level + move for move in steps):
            key = round(after / unit)
            if bottom - unit <= after <= top + unit and not found.keys() & {key - 1, key, key + 1}:
                found[key] = after
                queue.append(after)
        if len(queue) > most:
            return None
    return queue


def _follow(problem: Problem, most: int) -> list[Array] | None:
    """Try every control from every level reached so far, step by step."""
    states, x = problem.start_inventory[None], problem.process.start[None, None, None]
    seen = states
    for step in range(problem.steps):
        after = states + menu(problem, step, x, states[None, :, None]).moves[:, 0, :, 0]
        states = _distinct_rows(after[overshoot(problem, step, after) == 0], problem.capacity)
        seen = _distinct_rows(np.concatenate([seen, states]), problem.capacity)
        if len(seen) > most or not len(states):
            return None
    return list(seen.T)


def _distinct_rows(rows: Array, capacity: Array) -> Array:
    return rows[np.unique(np.rint(rows / (SLACK * capacity)), axis=0, return_index=True)[1]]


def _common_lattice(problem: Problem, moves: Array, most: int) -> list[Array] | None:
    """The coarsest square lattice that holds the start, the limits and the corners' moves."""
    middle = (moves[1] + moves[2]) / 2
    lengths = np.concatenate([*moves, middle, problem.start_inventory, problem.capacity])
    shares = lengths / problem.capacity.max()
    cells = lcm(*(Fraction(share).limit_denominator(most).denominator for share in shares))
    if cells > most or np.abs(shares * cells - np.rint(shares * cells)).max() > 1e-7:
        return None
    counts = np.rint(shares[-2:] * cells).astype(int) + 1
    return [np.linspace(0, top, n) for top, n in zip(problem.capacity, counts, strict=True)]


def reachable_or(problem: Problem, levels: Levels, most: int) -> Grid:
    """Equally spaced `levels` or, without them, the reachable ones."""
    grid = reachable(problem, most) if levels is None else uniform(problem, levels)
    if grid is None:
        raise ValueError(
            f"The inventory does not stay on a lattice of at most {most:,} levels. Pass levels=... "
            "to interpolate on an equally spaced grid."
        )
    return grid
