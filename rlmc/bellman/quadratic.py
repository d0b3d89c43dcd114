"""The maximisation for one inventory whose continuation value is a quadratic, as in the paper.

At state s the continuation value is  w[0, s] + w[1, s] z + w[2, s] z²,  where z is the next
inventory, centred and scaled as in the basis.

The innermost loops run over the states. They use `&` and `a if test else b` where an `if` statement
might be expected, so that they have no branches and vectorise. That lets `follow` resimulate whole
paths in a few nanoseconds a decision.
"""

from typing import NamedTuple

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.polynomials import Monomials
from rlmc.bellman.choice import BestControl, Continuation, Position
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.limits import Limits
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import inline, kernel


class ScaledVariable(NamedTuple):
    """The variable of the quadratic:  z = (carry · inventory + argument - centre) / scale.

    Usually the continuation value is a function of the next inventory: `carry` is 1, and the
    argument is the move. Under control randomisation it is a function of the control: `carry` is 0,
    and the argument is the control.
    """

    carry: float
    centre: float
    scale: float

    @classmethod
    def of(cls, family: Family, of_control: bool = False) -> "ScaledVariable":
        assert isinstance(family, Monomials)
        return cls(0.0 if of_control else 1.0, family.centre.item(), family.scale.item())


def is_quadratic(family: Family, variables: int) -> bool:
    """Whether `family` holds the monomials of a quadratic in that many variables."""
    return isinstance(family, Monomials) and family.is_quadratic and len(family.centre) == variables


def suits(states: States, continuation: Continuation) -> bool:
    """Whether `best` applies: there is one inventory, and the continuation value is quadratic."""
    return states.inventory.shape[1] == 1 and is_quadratic(continuation.family, variables=1)


def best(
    states: States,
    candidates: Candidates,
    continuation: Continuation,
    limits: Limits,
    continuous: bool,
) -> BestControl:
    """Return the best candidate control or, if `continuous`, the best on the pieces between them.

    `limits` are those on the next inventory.
    """
    arguments = candidates.controls if continuation.of_control else candidates.moves
    along, value = np.empty(len(states.inventory)), np.empty(len(states.inventory))
    fill = _best_on_pieces if continuous else _best_candidate
    fill(
        continuation.weights_by_state,
        ScaledVariable.of(continuation.family, continuation.of_control),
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
    return BestControl(Position.on_line(along), value)


@inline
def _entry(by_candidate: Array, b: int | np.uint32, s: int) -> float:
    """Return the entry for candidate b at state s, from an array (B, S or 1)."""
    return by_candidate[b, 0] if by_candidate.shape[1] == 1 else by_candidate[b, s]


@kernel
def _best_candidate(
    w: Array,
    variable: ScaledVariable,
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
    """Fill `along` (S,) with each state's best candidate, and `value` (S,) with the maximum.

    Args:
        w: the quadratic's weights, (3, S).
        rewards: those of the B candidate controls, (B, S).
        moves, arguments: their moves, and their arguments for `variable`. Both are (B, S or 1).
        inventory: the present inventory, (S,).
        low, high: the limits on the next inventory, which may be passed by `slack`.
    """
    carry, centre, scale = variable
    for s in range(len(inventory)):
        value[s], along[s] = -np.inf, 0.0
    for b in range(len(rewards)):
        for s in range(len(inventory)):
            after = inventory[s] + _entry(moves, b, s)
            z = (carry * inventory[s] + _entry(arguments, b, s) - centre) / scale
            # This is the Bellman equation's reward + continuation value.
            total = rewards[b, s] + w[0, s] + z * (w[1, s] + z * w[2, s])
            admissible = (after >= low - slack) & (after <= high + slack)
            better = (total > value[s]) & admissible
            value[s] = total if better else value[s]
            along[s] = b if better else along[s]


@kernel
def _best_on_pieces(
    w: Array,
    variable: ScaledVariable,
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
    """Do as `_best_candidate` does, but maximise over the whole piece between two candidates.

    `along` gets b + share, for a control that is that share of the way from candidate b to b + 1.
    """
    carry, centre, scale = variable
    for s in range(len(inventory)):
        value[s], along[s] = -np.inf, 0.0
    for b in range(len(rewards) - 1):
        for s in range(len(inventory)):
            # The shares from `first` to `last` of the piece keep the inventory within its limits.
            start = inventory[s] + _entry(moves, b, s)
            span = _entry(moves, b + 1, s) - _entry(moves, b, s)
            bottom, top = min(start, start + span), max(start, start + span)
            feasible = (top >= low - slack) & (bottom <= high + slack)
            flat = abs(span) <= slack  # the whole piece leads to one inventory
            to_low = 0.0 if flat else (low - start) / span
            to_high = 1.0 if flat else (high - start) / span
            first = min(max(min(to_low, to_high), 0.0), 1.0)
            last = min(max(max(to_low, to_high), 0.0), 1.0)
            # Along the piece the objective is at_start + slope · share + curvature · share².
            z = (carry * inventory[s] + _entry(arguments, b, s) - centre) / scale
            dz = (_entry(arguments, b + 1, s) - _entry(arguments, b, s)) / scale
            at_start = rewards[b, s] + w[0, s] + z * (w[1, s] + z * w[2, s])
            slope = rewards[b + 1, s] - rewards[b, s] + dz * (w[1, s] + 2.0 * z * w[2, s])
            curvature = dz * dz * w[2, s]
            # A concave objective peaks where its derivative is 0, and any other at an end.
            better_end = last if slope + curvature * (first + last) > 0.0 else first
            share = (
                min(max(-0.5 * slope / curvature, first), last) if curvature < 0.0 else better_end
            )
            total = at_start + share * (slope + share * curvature)
            better = (total > value[s]) & feasible
            value[s] = total if better else value[s]
            along[s] = b + share if better else along[s]


class ResimulationData(NamedTuple):
    """Everything that `follow` needs to decide at N steps on M factor paths.

    The problem must be additive, so that its rewards and moves hold for any inventory.
    """

    weights: Array  # (N, 3, M): those of the quadratic
    rewards: Array  # (N, B, M): those of the candidate controls
    moves: Array  # (N, B, M or 1)
    lowest: Array  # (N + 1,): the limits on the inventory
    highest: Array
    slack: float
    variable: ScaledVariable
    continuous: bool  # whether the controls between the candidates are allowed too


@kernel
def follow(data: ResimulationData, first: int, paths: Indices, inventory: Array) -> Array:
    """Return each path's total reward from step `first` on, under the best control at every step.

    The total leaves out the terminal reward. It is -inf if the path met a state with no admissible
    control. `paths` are distinct and sorted indices. `inventory` has an entry for each, and is
    updated in place to the final inventory.
    """
    size, count = len(paths), data.rewards.shape[1]
    spare_w = np.empty((3, size))
    spare_rewards, spare_moves = np.empty((count, size)), np.empty((count, size))
    along, value, total = np.empty(size), np.empty(size), np.zeros(size)
    for step in range(first, len(data.weights)):
        w = _columns(data.weights[step], paths, spare_w)
        rewards = _columns(data.rewards[step], paths, spare_rewards)
        moves = _columns(data.moves[step], paths, spare_moves)
        low, high = data.lowest[step + 1], data.highest[step + 1]
        arguments = w, data.variable, rewards, moves, moves, inventory, low, high, data.slack
        if data.continuous:
            _best_on_pieces(*arguments, along, value)
        else:
            _best_candidate(*arguments, along, value)
        for s in range(size):
            b = np.uint32(along[s])
            move, reward = _entry(moves, b, s), rewards[b, s]
            if data.continuous:
                share, following = along[s] - b, min(b + 1, count - 1)
                move += share * (_entry(moves, following, s) - move)
                reward += share * (rewards[following, s] - reward)
            inventory[s] = min(max(inventory[s] + move, low), high)
            total[s] += reward if value[s] > -np.inf else -np.inf
    return total


@kernel
def _columns(array: Array, paths: Indices, spare: Array) -> Array:
    """Return array[:, paths], copied into `spare`.

    The array itself is returned if it has one column for all paths, or if `paths` lists them all.
    """
    if array.shape[1] == 1 or array.shape[1] == len(paths):
        return array
    for row in range(len(array)):
        for s in range(len(paths)):
            spare[row, s] = array[row, np.uint64(paths[s])]
    return spare
