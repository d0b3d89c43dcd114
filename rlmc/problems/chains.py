"""Factors that move among finitely many states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc.problems.autoregression import ByStep
from rlmc.problems.processes import Process
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import finite, set_frozen
from rlmc.support.tolerances import ROUNDING


class Transition(NamedTuple):
    """From one step to the next."""

    states: Array  # (J, p), those of the next step
    chances: Array  # (this step's states, J), or (1, J) if the draw is independent


@dataclass(frozen=True, eq=False)
class MarkovChain(Process):
    """Factors that take one of a few states at each step, or are drawn from history.

    Args:
        start: the p factors at step 0.
        states: J numbers or J rows of p numbers, or a function that gives them for a step from 1.
        chances: a matrix whose row i holds the chances of moving from state i to each state, or
            J chances for independent draws, or a function that gives either for the move out of
            a step. By default the states are drawn independently, and equally often.
        names: the factors' names in trajectories.
    """

    start: Array
    states: ByStep
    chances: ByStep | None
    names: tuple[str, ...]
    _transitions: dict[int, Transition] = field(init=False, repr=False)

    has_law = True
    has_finite_states = True

    def __init__(
        self,
        start: ArrayLike,
        states: ByStep,
        chances: ByStep | None = None,
        *,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(start, names=names)
        set_frozen(self, states=states, chances=chances, _transitions={})
        self.move(0)  # so that a mistake shows at once

    def move(self, step: int) -> Transition:
        """The way from `step` to step + 1."""
        if not (callable(self.states) or callable(self.chances)):
            step = min(step, 1)
        if step not in self._transitions:
            self._transitions[step] = self._read_transition(step)
        return self._transitions[step]

    def states_at(self, step: int) -> Array:
        return self.move(step - 1).states if step else self.start[None]

    def place(self, step: int, factors: Array) -> Indices:
        """The state at each of the factors (M, p), by number. Equal states count as the first."""
        return _place(self.states_at(step), factors, f"at step {step}")

    def chances_from(self, step: int, factors: Array) -> Array:
        """Of each next state: (M, J)."""
        chances = self.move(step).chances
        if len(chances) == 1:
            return np.broadcast_to(chances, (len(factors), chances.shape[1]))
        return chances[self.place(step, factors)]

    def advance(self, step: int, factors: Array, rng: np.random.Generator) -> Array:
        drawn = pick(self.chances_from(step, factors), rng.random((len(factors), 1)))
        return self.move(step).states[drawn[:, 0]]

    def is_certain(self, steps: int) -> bool:
        return all(len(self.move(step).states) == 1 for step in range(steps))

    def has_same_law(self, other: Process, steps: int) -> bool:
        if not isinstance(other, MarkovChain):
            return False
        pairs = ((self.move(step), other.move(step)) for step in range(steps))
        return all(
            np.array_equal(ours.states, theirs.states)
            and np.array_equal(ours.chances, theirs.chances)
            for ours, theirs in pairs
        )

    def sample_factors(
        self, steps: int, at: Indices, points: int, rng: np.random.Generator
    ) -> Array:
        """Return the steps' own states, since a problem's functions need to know no others."""
        return np.array([np.resize(self.states_at(n), (points, len(self.start))) for n in at])

    def fingerprint(self, steps: int, at: Sequence[int]) -> Array:
        return np.concatenate([part.ravel() for step in range(steps) for part in self.move(step)])

    def check_draws(self, steps: int) -> None:
        """They are the library's own."""

    def _read_states(self, step: int) -> Array:
        given, p = self.states, len(self.start)
        states = finite(f"states at step {step}", given(step) if callable(given) else given)
        if states.ndim < 2 and p == 1:
            states = states.reshape(-1, 1)
        if states.ndim != 2 or states.shape[1] != p or not len(states):
            raise ValueError(
                f"states at step {step} must have a row for each state and a column for each of "
                f"the {p} factor(s) in start, got shape {states.shape}."
            )
        return states

    def _read_transition(self, step: int) -> Transition:
        states, given = self._read_states(step + 1), self.chances
        if given is None:
            return Transition(states, np.full((1, len(states)), 1 / len(states)))
        name = f"chances at step {step}"
        chances = np.atleast_2d(finite(name, given(step) if callable(given) else given))
        if chances.ndim != 2 or chances.shape[1] != len(states):
            raise ValueError(
                f"{name} must have a column for each of the {len(states)} next states, got shape "
                f"{chances.shape}."
            )
        wrong = (chances < 0).any(axis=1) | (np.abs(chances.sum(axis=1) - 1) > ROUNDING)
        for row in np.flatnonzero(wrong):
            raise ValueError(
                f"{name}: row {row} must hold probabilities that sum to 1, got {chances[row]}. "
                "Each row is the state that is left, and each column the one that is reached."
            )
        return Transition(states, chances if len(chances) == 1 else self._by_state(step, chances))

    def _by_state(self, step: int, chances: Array) -> Array:
        before = self._read_states(step or 1)
        if len(before) != len(chances):
            raise ValueError(
                f"chances at step {step} must have one row, or one for each of the {len(before)} "
                f"states that may be left, got {len(chances)}."
            )
        first_alike = _place(before, before, "")
        for state in np.flatnonzero((chances != chances[first_alike]).any(axis=1)):
            raise ValueError(
                f"At step {step} the states {first_alike[state]} and {state} are both "
                f"{before[state]}, but have different chances. Add a factor that tells them apart."
            )
        return chances if step else chances[_place(before, self.start[None], "of start")]


def pick(chances: Array, uniforms: Array) -> Indices:
    """The outcomes (M, S) that uniforms (M, S) in [0, 1) select, with a row of chances for each."""
    edges = chances.cumsum(axis=1)
    return (uniforms[:, :, None] * edges[:, None, -1:] >= edges[:, None, :]).sum(axis=2)


def _place(states: Array, factors: Array, whose: str) -> Indices:
    distances = np.zeros((len(factors), len(states)))
    for ours, theirs in zip(states.T, factors.T, strict=True):
        distances += np.abs(theirs[:, None] - ours) / (np.abs(ours).max() or 1.0)
    for row in np.flatnonzero(distances.min(axis=1) > ROUNDING):
        raise ValueError(
            f"The factors {factors[row]} {whose} are none of the chain's states. The nearest is "
            f"{states[distances[row].argmin()]}. Use one of the states."
        )
    return distances.argmin(axis=1)
