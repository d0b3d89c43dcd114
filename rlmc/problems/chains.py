"""Factors that move among finitely many states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc.problems.autoregression import ByStep
from rlmc.problems.chain_tails import ChainTails
from rlmc.problems.processes import Process
from rlmc.support.arrays import Array, Indices
from rlmc.support.checks import finite, set_frozen
from rlmc.support.tolerances import ROUNDING

# This many rows of factors are compared with all the states at once, which bounds the memory.
ROWS_AT_ONCE = 256


class Transition(NamedTuple):
    """The states that a chain may reach in one step, and the probabilities of reaching them."""

    states: Array  # (J, p): the next step's states
    chances: Array  # probabilities: (present states, J), or (1, J) if one row serves them all


@dataclass(frozen=True, eq=False)
class MarkovChain(Process):
    """Factors that take one of a few states at each step, or are drawn from history.

    Args:
        start: the p factors at step 0.
        states: the J states, as numbers or as rows of p numbers. It may be a function of the step,
            which is called for steps 1 and later.
        chances: the transition matrix, whose row i holds the probabilities of moving from state i
            to each state; `start` must then be one of the states. For independent draws, give just
            J probabilities. It may be a function of the step n, for the transition to step n + 1.
            By default the draws are independent and uniform.
        names: the factors' names in trajectories.
    """

    start: Array
    states: ByStep
    chances: ByStep | None
    names: tuple[str, ...]
    _transitions: dict[int, Transition] = field(init=False, repr=False)
    _tails: dict[int, ChainTails] = field(init=False, repr=False)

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
        set_frozen(self, states=states, chances=chances, _transitions={}, _tails={})
        self.move(0)  # so that a mistake shows at once

    def move(self, step: int) -> Transition:
        """Return the transition from `step` to step + 1."""
        if not (callable(self.states) or callable(self.chances)):
            step = min(step, 1)  # every step but the first, which leaves `start`, is the same
        if step not in self._transitions:
            self._transitions[step] = self._read_transition(step)
        return self._transitions[step]

    def states_at(self, step: int) -> Array:
        """Return the states (J, p) of `step`. At step 0 the only state is `start`."""
        return self.move(step - 1).states if step else self.start[None]

    def place(self, step: int, factors: Array) -> Indices:
        """Return the index (M,), among the states of `step`, of each row of factors (M, p).

        If several states are equal, the first is taken. A row that is no state raises a ValueError.
        """
        return _state_numbers(self.states_at(step), factors, f"at step {step}")

    def chances_from(self, step: int, factors: Array) -> Array:
        """Return the next states' probabilities (M, J), given the factors (M, p) at `step`.

        The result may be read-only.
        """
        chances = self.move(step).chances
        if len(chances) == 1:
            return np.broadcast_to(chances, (len(factors), chances.shape[1]))
        rows = self.place(step, factors)
        if np.array_equal(rows, np.arange(len(chances))):  # a large matrix is not worth copying
            return np.broadcast_to(chances, chances.shape)
        return chances[rows]

    def advance(self, step: int, factors: Array, rng: np.random.Generator) -> Array:
        states, chances = self.move(step)
        rows = np.zeros(len(factors), np.int64)
        if len(chances) > 1:
            rows = self.place(step, factors)
        if len(chances) > len(factors):  # add up only the rows that are needed
            chances, rows = chances[rows], np.arange(len(factors))
        cumulative = chances.cumsum(axis=1)
        uniforms = rng.random(len(factors)) * cumulative[rows, -1]  # the total may round below 1
        return states[_first_above(cumulative, rows, uniforms)]

    def tails(self, steps: int) -> ChainTails | None:
        if steps not in self._tails:
            states = [self.states_at(step) for step in range(steps + 1)]
            self._tails[steps] = ChainTails(states, [self.move(n).chances for n in range(steps)])
        return self._tails[steps] if self._tails[steps].has_rare_events else None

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
        """Return factors (len(at), points, p) that cycle through the states of each step in `at`.

        A problem's functions need not be defined at any other factors.
        """
        return np.array([np.resize(self.states_at(n), (points, len(self.start))) for n in at])

    def fingerprint(self, steps: int, at: Sequence[int]) -> Array:
        return np.concatenate([part.ravel() for step in range(steps) for part in self.move(step)])

    def check_draws(self, steps: int) -> None:
        """Check nothing, since this class makes its own draws."""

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
        if wrong.any():
            row = wrong.argmax()
            raise ValueError(
                f"{name}: row {row} must hold probabilities that sum to 1, got {chances[row]}. "
                "Each row is the state that is left, and each column the one that is reached."
            )
        return Transition(states, chances if len(chances) == 1 else self._by_state(step, chances))

    def _by_state(self, step: int, chances: Array) -> Array:
        """Return the transition matrix out of `step`, after checking it against that step's states.

        At step 0 only the row of `start` is returned.
        """
        before = self._read_states(step or 1)
        if len(before) != len(chances):
            raise ValueError(
                f"chances at step {step} must have one row, or one for each of the {len(before)} "
                f"states that may be left, got {len(chances)}."
            )
        first_alike = _state_numbers(before, before, "")
        repeats = np.flatnonzero(first_alike != np.arange(len(before)))
        disagrees = (chances[repeats] != chances[first_alike[repeats]]).any(axis=1)
        if disagrees.any():
            state = repeats[disagrees.argmax()]
            raise ValueError(
                f"At step {step} the states {first_alike[state]} and {state} are both "
                f"{before[state]}, but have different probabilities. Add a factor that tells "
                "them apart."
            )
        return chances if step else chances[_state_numbers(before, self.start[None], "of start")]


def _first_above(cumulative: Array, rows: Indices, levels: Array) -> Indices:
    """Return (M,) where each of these `rows` first exceeds its level, by bisection."""
    first, width = np.zeros(len(rows), np.int64), cumulative.shape[1]
    while width > 1:
        half = width // 2
        first += half * (cumulative[rows, first + half - 1] <= levels)
        width -= half
    return first


def _state_numbers(states: Array, factors: Array, whose: str) -> Indices:
    """Return the index (M,) in `states` (J, p) of each row of factors (M, p).

    A row that is no state raises a ValueError. `whose`, such as "at step 3", describes the factors
    in its message.
    """
    sizes = np.abs(states).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    # Look the rows up by a weighted sum, whose weights make it unlikely that two states share one.
    weights = np.exp(1 / (1 + np.arange(len(sizes)))) / sizes
    keys, wanted = (sum(rows.T * weights[:, None]) for rows in (states, factors))
    order = np.argsort(keys, kind="stable")
    numbers = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(states) - 1)]
    inexact = np.flatnonzero((states[numbers] != factors).any(axis=1))
    for first in range(0, len(inexact), ROWS_AT_ONCE):
        rows = inexact[first : first + ROWS_AT_ONCE]
        numbers[rows] = _nearest_states(states, factors[rows], sizes, whose)
    return numbers


def _nearest_states(states: Array, factors: Array, sizes: Array, whose: str) -> Indices:
    """Do as `_state_numbers` by comparing each row with every state, which allows for rounding."""
    distances = np.zeros((len(factors), len(states)))
    for of_states, of_factors, size in zip(states.T, factors.T, sizes, strict=True):
        distances += np.abs(of_factors[:, None] - of_states) / size
    is_no_state = distances.min(axis=1) > ROUNDING
    if is_no_state.any():
        row = is_no_state.argmax()
        raise ValueError(
            f"The factors {factors[row]} {whose} are none of the chain's states. The nearest is "
            f"{states[distances[row].argmin()]}. Use one of the states."
        )
    return distances.argmin(axis=1)
