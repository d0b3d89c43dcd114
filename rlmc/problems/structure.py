"""Tests a problem's promises against plain calls, since a false one would give wrong values."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from rlmc.problems.dynamics import Candidates, Dynamics, StateBatch
from rlmc.support.arrays import Array

ARE_TRUSTED = ContextVar("ARE_TRUSTED", default=False)


@contextmanager
def trusted() -> Iterator[None]:
    """Skip the tests, for one of the package's own problems that it makes again and again."""
    before = ARE_TRUSTED.set(True)
    try:
        yield
    finally:
        ARE_TRUSTED.reset(before)


def check_broadcasts(dynamics: Dynamics, states: StateBatch, capacity: float) -> None:
    plain, promised = _plain(dynamics), replace(dynamics, additive=False)
    expected = [*plain.candidates(states), plain.terminal_reward(states.factors, states.inventory)]
    broken = ValueError(
        "broadcasts=True promises that the functions give the same for arrays with more axes and "
        "for an array of steps. They do not: index arrays as factors[..., 0] and use no `if` on "
        "the step, or drop it."
    )
    try:
        found = [
            *promised.candidates(states),
            promised.terminal_reward(states.factors, states.inventory),
        ]
        kept = _agree(found, expected, capacity)
    except (ValueError, TypeError, IndexError) as error:
        raise broken from error
    if not kept:
        raise broken


def check_additive(dynamics: Dynamics, states: StateBatch, capacity: float) -> None:
    promised = replace(dynamics, broadcasts=False)
    if not _agree(promised.candidates(states), _plain(dynamics).candidates(states), capacity):
        raise ValueError(
            "additive=True promises that rewards, control limits and moves ignore the inventory. "
            "They do not; drop it."
        )


def check_linear(dynamics: Dynamics, states: StateBatch, capacity: float) -> None:
    """A mix of the menu's controls must have the same mix of their effects."""
    plain = _plain(dynamics)
    candidates = plain.candidates(states)
    mix = _between_neighbours if candidates.controls.shape[-1] == 1 else _inside_the_box
    mixed = Candidates(*map(mix, candidates))
    if not _agree(mixed, plain.effects_of(states, mixed.controls), capacity):
        raise ValueError(
            "linear=True promises that the reward and the transition are affine in the control "
            "between the kinks. They do not; drop it."
        )


# The shares below are lopsided, so that no symmetry can hide a bend.
def _between_neighbours(listed: Array) -> Array:
    return 0.37 * listed[:-1] + 0.63 * listed[1:]


def _inside_the_box(listed: Array) -> Array:
    corner, sides = listed[:1], listed[1:] - listed[0]
    return corner + np.tensordot(np.linspace(0.37, 0.81, len(sides)), sides, 1)


def _plain(dynamics: Dynamics) -> Dynamics:
    return replace(dynamics, broadcasts=False, additive=False)


def _agree(found: Sequence[Array], expected: Sequence[Array], capacity: float) -> bool:
    """Up to rounding, which in a move is in proportion to the capacity."""
    for ours, plain in zip(found, expected, strict=True):
        size = np.abs(plain[np.isfinite(plain)]).max(initial=0.0)
        if not np.allclose(ours, plain, rtol=0, atol=1e-9 * size + 1e-12 * capacity):
            return False
    return True
