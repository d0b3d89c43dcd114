"""Ways to list the levels that a store can visit. Each gives up, with None, beyond `most`."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

import numpy as np

from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.tolerances import BESIDE_A_LEVEL, ROUNDING


def constant(moves: Array, slack: Array) -> Array | None:
    """The moves (B, q) if they are the same at all the sample states of moves (B, ..., q)."""
    by_state = moves.reshape(len(moves), -1, moves.shape[-1])
    return by_state[:, 0] if (np.ptp(by_state, axis=1) <= slack).all() else None


def by_repeating(
    seeds: Sequence[float], moves: Array, bottom: float, top: float, most: int
) -> Array | None:
    """The levels of one inventory that any sequence of these moves reaches from the seeds."""
    rounding, steps = float(ROUNDING * top), set(moves.ravel().tolist())
    found = {round(seed / rounding): float(seed) for seed in seeds}
    levels = list(found.values())
    for level in levels:  # which grows as it goes
        for after in (level + move for move in steps):
            key = round(after / rounding)
            is_new = key not in found and key - 1 not in found and key + 1 not in found
            if is_new and bottom - rounding <= after <= top + rounding:
                found[key] = after
                levels.append(after)
        if len(levels) > most:
            return None
    return np.array(levels)


def linked_to_limits(problem: Problem, moves: Array, most: int) -> Array | None:
    """The levels of one inventory that these moves, if constant, link to the start or a limit."""
    if (steps := constant(moves, problem.slack)) is None:
        return None
    bottom, top = problem.lowest.min(), problem.highest.max()
    at_either_end = np.unique([problem.lowest[[0, -1]], problem.highest[[0, -1]]])
    seeds = [bottom, *problem.start_inventory, *at_either_end, top]
    return by_repeating(seeds, np.append(steps, -steps), bottom, top or problem.capacity[0], most)


def by_following(problem: Problem, most: int) -> list[Array] | None:
    """Try every finite control from every level reached so far, step by step."""

    def distinct(rows: Array) -> Array:
        return rows[np.unique(np.rint(rows / problem.slack), axis=0, return_index=True)[1]]

    seen = current = problem.start_inventory[None]
    for step in range(problem.steps):
        any_factors = problem.process.start[None]  # they do not affect a finite control's move
        after = current + problem.dynamics.candidates(States(step, any_factors, current)).moves
        current = distinct(after[problem.limits(step + 1).overshoot(after) == 0])
        seen = distinct(np.concatenate([seen, current]))
        if len(seen) > most or not len(current):
            return None
    return list(seen.T)


def common_lattice(lengths: Array, capacity: Array, most: int) -> list[Array] | None:
    """Equally spaced axes whose one spacing divides all these lengths and the capacities."""
    shares = np.append(lengths, capacity) / capacity.max()
    cells = lcm(*(Fraction(share).limit_denominator(most).denominator for share in shares))
    if cells > most or np.abs(shares * cells - np.rint(shares * cells)).max() > BESIDE_A_LEVEL:
        return None
    return [np.linspace(0, top, round(cells * top / capacity.max()) + 1) for top in capacity]
