"""Tests of a problem's declared structure: `broadcasts`, `additive` and `linear`.

A false declaration would give wrong values with no other sign. So each test calls the user's
functions twice on sample states, once relying on the declaration and once not, and compares the
results.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from rlmc.problems.dynamics import Candidates, Dynamics, StateBatch
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING

# A move is a difference of inventories, so it may be off by this many floating-point numbers at
# their size.
FLOATS_IN_A_MOVE = 64

ARE_TRUSTED = ContextVar("ARE_TRUSTED", default=False)


@contextmanager
def trusted() -> Iterator[None]:
    """Skip this file's tests for the problems that are made inside the block.

    It is for a problem that the package itself builds many times over.
    """
    before = ARE_TRUSTED.set(True)
    try:
        yield
    finally:
        ARE_TRUSTED.reset(before)


def check_broadcasts(dynamics: Dynamics, states: StateBatch) -> None:
    plain, declared = _plain(dynamics), replace(dynamics, additive=False)
    expected = plain.candidates(states)
    at_the_end = plain.terminal_reward(states.factors, states.inventory)
    refusal = ValueError(
        "broadcasts=True declares that the functions also accept arrays with more axes and an "
        "array of steps, but on those they fail or give other results. Index arrays as "
        "factors[..., 0] and use no `if` on the step, or leave out broadcasts=True."
    )
    try:
        agrees = _agree(declared.candidates(states), expected, states) and _are_close(
            declared.terminal_reward(states.factors, states.inventory), at_the_end
        )
    except (ValueError, TypeError, IndexError) as error:
        raise refusal from error
    if not agrees:
        raise refusal


def check_additive(dynamics: Dynamics, states: StateBatch) -> None:
    declared = replace(dynamics, broadcasts=False)
    if not _agree(declared.candidates(states), _plain(dynamics).candidates(states), states):
        raise ValueError(
            "additive=True declares that the reward, the limits on the control and the change in "
            "inventory do not depend on the inventory, but one of them does. Leave out "
            "additive=True."
        )


def check_linear(dynamics: Dynamics, states: StateBatch) -> None:
    """Raise a ValueError unless the reward and the move are affine between the candidates."""
    plain = _plain(dynamics)
    candidates = plain.candidates(states)
    mix = _between_neighbours if candidates.controls.shape[-1] == 1 else _inside_the_box
    mixed = Candidates(*map(mix, candidates))
    if not _agree(mixed, plain.effects_of(states, mixed.controls), states):
        raise ValueError(
            "linear=True declares that the reward and the transition are affine in the control "
            "between the kinks, but one of them is not. List the missing kinks, or leave out "
            "linear=True."
        )


# The weights below are uneven, so that a symmetric function cannot pass for an affine one.
def _between_neighbours(listed: Array) -> Array:
    return 0.37 * listed[:-1] + 0.63 * listed[1:]


def _inside_the_box(listed: Array) -> Array:
    corner, sides = listed[:1], listed[1:] - listed[0]
    return corner + np.tensordot(np.linspace(0.37, 0.81, len(sides)), sides, 1)


def _plain(dynamics: Dynamics) -> Dynamics:
    """Return the dynamics without their declared structure."""
    return replace(dynamics, broadcasts=False, additive=False)


def _agree(found: Candidates, expected: Candidates, states: StateBatch) -> bool:
    """Whether the two are equal up to rounding, with each control and inventory in its own unit."""
    controls = zip(found.controls.T, expected.controls.T, strict=True)
    held = np.abs(states.inventory).reshape(-1, found.moves.shape[-1]).max(axis=0)
    moves = zip(found.moves.T, expected.moves.T, FLOATS_IN_A_MOVE * np.spacing(held), strict=True)
    pairs = [*controls, *moves, (found.rewards, expected.rewards)]
    return all(_are_close(*pair) for pair in pairs)


def _are_close(found: Array, expected: Array, allowance: float = 0.0) -> bool:
    """Whether the arrays differ by no more than their rounding plus the `allowance`."""
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return np.allclose(found, expected, rtol=0, atol=ROUNDING * size + allowance)
