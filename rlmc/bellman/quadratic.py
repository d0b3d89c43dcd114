"""One inventory whose continuation is w₀ + w₁ z + w₂ z², as with the paper's polynomials.

The loops run over the states innermost and have no branches, so they vectorise. That also lets
`follow` resimulate whole paths at a few nanoseconds a decision.
"""

from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.polynomials import Monomials
from rlmc.bellman.choice import Best, Continuation, Position
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.limits import Limits
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import inline, kernel


class Frame(NamedTuple):
    """z = (carry · inventory + argument - centre) / scale.

    For a value of the next inventory, carry is 1 and the argument is the move. For a value of
    the control, carry is 0 and the argument is the control.
    """

    carry: float
    centre: float
    scale: float

    @classmethod
    def of(cls, family: Family, of_control: bool = False) -> "Frame":
        assert isinstance(family, Monomials)
        return cls(0.0 if of_control else 1.0, family.centre.item(), family.scale.item())


def is_quadratic(family: Family, variables: int) -> bool:
    return isinstance(family, Monomials) and family.is_quadratic and len(family.centre) == variables


def suits(states: States, continuation: Continuation) -> bool:
    return states.inventory.shape[1] == 1 and is_quadratic(continuation.family, variables=1)


def best(
    states: States,
    candidates: Candidates,
    continuation: Continuation,
    limits: Limits,
    continuous: bool,
) -> Best:
    """The best listed control or, if `continuous`, the best on the pieces between them."""
    arguments = candidates.controls if continuation.of_control else candidates.moves
    along, value = np.empty(len(states.inventory)), np.empty(len(states.inventory))
    (_best_on_pieces if continuous else _best_listed)(
        continuation.weights_by_state,
        Frame.of(continuation.family, continuation.of_control),
        candidates.rewards,
        candidates.moves[..., 0],
        arguments[..., 0],
        dense(states.inventory[:, 0]),
        limits.low[0],
        limits.high[0],
        limits.slack[0],
        along,
        value,
    )
    return Best(Position.on_line(along), value)


@inline
def _entry(listed: Array, b: int | np.uint32, s: int) -> float:
    """Of control b at state s, in an array (B, S or 1)."""
    return listed[b, 0] if listed.shape[1] == 1 else listed[b, s]


@kernel
def _best_listed(
    w: Array,
    frame: Frame,
    rewards: Array,
    moves: Array,
    arguments: Array,
    inventory: Array,
    low: float,
    high: float,
    slack: float,
    along: Array,
    value: Array,
) -> None:
    for s in range(len(inventory)):
        value[s], along[s] = -np.inf, 0.0
    for b in range(len(rewards)):
        for s in range(len(inventory)):
            after = inventory[s] + _entry(moves, b, s)
            z = (frame.carry * inventory[s] + _entry(arguments, b, s) - frame.centre) / frame.scale
            total = rewards[b, s] + w[0, s] + z * (w[1, s] + z * w[2, s])
            better = (total > value[s]) & (after >= low - slack) & (after <= high + slack)
            value[s] = total if better else value[s]
            along[s] = b if better else along[s]


@kernel
def _best_on_pieces(
    w: Array,
    frame: Frame,
    rewards: Array,
    moves: Array,
    arguments: Array,
    inventory: Array,
    low: float,
    high: float,
    slack: float,
    along: Array,
    value: Array,
) -> None:
    for s in range(len(inventory)):
        value[s], along[s] = -np.inf, 0.0
    for b in range(len(rewards) - 1):
        for s in range(len(inventory)):
            # The shares of the piece, from first to last, that keep the inventory within limits.
            start = inventory[s] + _entry(moves, b, s)
            span = _entry(moves, b + 1, s) - _entry(moves, b, s)
            bottom, top = min(start, start + span), max(start, start + span)
            feasible, flat = (top >= low - slack) & (bottom <= high + slack), abs(span) <= slack
            to_low = 0.0 if flat else (low - start) / span
            to_high = 1.0 if flat else (high - start) / span
            first = min(max(min(to_low, to_high), 0.0), 1.0)
            last = min(max(max(to_low, to_high), 0.0), 1.0)
            # Along the piece the objective is at_start + slope · share + bend · share².
            z = (frame.carry * inventory[s] + _entry(arguments, b, s) - frame.centre) / frame.scale
            dz = (_entry(arguments, b + 1, s) - _entry(arguments, b, s)) / frame.scale
            at_start = rewards[b, s] + w[0, s] + z * (w[1, s] + z * w[2, s])
            slope = rewards[b + 1, s] - rewards[b, s] + dz * (w[1, s] + 2.0 * z * w[2, s])
            bend = dz * dz * w[2, s]
            better_end = last if slope + bend * (first + last) > 0.0 else first
            share = min(max(-0.5 * slope / bend, first), last) if bend < 0.0 else better_end
            total = at_start + share * (slope + share * bend)
            better = (total > value[s]) & feasible
            value[s] = total if better else value[s]
            along[s] = b + share if better else along[s]


class Prepared(NamedTuple):
    """All that the decisions on M factor paths of an additive problem need, for N steps."""

    weights: Array  # (N, 3, M)
    rewards: Array  # (N, B, M)
    moves: Array  # (N, B, M or 1)
    lowest: Array  # (N + 1,)
    highest: Array
    slack: float
    frame: Frame
    continuous: bool


@kernel
def follow(prepared: Prepared, first: int, paths: Indices, inventory: Array) -> Array:
    """Decide from step `first` to the end, updating `inventory`. `paths` are distinct and sorted.

    Returns each path's total reward, which is -inf if it met a dead end.
    """
    size, options = len(paths), prepared.rewards.shape[1]
    spare_w = np.empty((3, size))
    spare_rewards, spare_moves = np.empty((options, size)), np.empty((options, size))
    along, value, total = np.empty(size), np.empty(size), np.zeros(size)
    for step in range(first, len(prepared.weights)):
        w = _columns(prepared.weights[step], paths, spare_w)
        rewards = _columns(prepared.rewards[step], paths, spare_rewards)
        moves = _columns(prepared.moves[step], paths, spare_moves)
        low, high = prepared.lowest[step + 1], prepared.highest[step + 1]
        given = w, prepared.frame, rewards, moves, moves, inventory, low, high, prepared.slack
        if prepared.continuous:
            _best_on_pieces(*given, along, value)
        else:
            _best_listed(*given, along, value)
        for s in range(size):
            b = np.uint32(along[s])
            move, reward = _entry(moves, b, s), rewards[b, s]
            if prepared.continuous:
                share, following = along[s] - b, min(b + 1, options - 1)
                move += share * (_entry(moves, following, s) - move)
                reward += share * (rewards[following, s] - reward)
            inventory[s] = min(max(inventory[s] + move, low), high)
            total[s] += reward if value[s] > -np.inf else -np.inf
    return total


@kernel
def _columns(table: Array, paths: Indices, spare: Array) -> Array:
    """table[:, paths], copied into `spare` only if that leaves something out."""
    if table.shape[1] == 1 or table.shape[1] == len(paths):
        return table
    for row in range(len(table)):
        for s in range(len(paths)):
            spare[row, s] = table[row, np.uint64(paths[s])]
    return spare
