"""The rules that run a user's code: a continuation value, or the decision itself."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bellman.choice import BestControl, Choice, Continuation, Position
from rlmc.bellman.grid_bellman import GridBellman, checked_continuation, grid_at
from rlmc.bellman.kinds import maximiser_for
from rlmc.policies.base import Rule
from rlmc.problems.calls import UserFunction
from rlmc.problems.controls import Finite
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem, check_problem
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import ROUNDING


class GreedyRule(Rule):
    """Maximises reward + your continuation value, which is given on the levels of a `GridBellman`.

    Args:
        bellman: supplies the problem and the inventory levels.
        continuation: (step, factors (M, p)) -> (L, M): the expected value at step + 1 of holding
            each level, given the factors at `step`.
    """

    def __init__(
        self, bellman: GridBellman, continuation: Callable[[int, Array], ArrayLike]
    ) -> None:
        if not callable(continuation):
            raise TypeError(
                f"continuation must be a function of (step, factors), got {continuation!r:.80}."
            )
        self.problem = bellman.problem
        self._grid = bellman.grid
        self._continuation = continuation

    @property
    def weights_per_state(self) -> int:
        return len(self._grid.nodes)

    def choose(self, states: States) -> Choice:
        step, factors, _ = states
        given = self._continuation(step, factors.copy())
        weights = checked_continuation(given, step, len(self._grid.nodes), len(factors))
        continuation = Continuation.by_state(grid_at(self.problem, self._grid, step + 1), weights)
        return maximiser_for(self.problem).choose(states, continuation)

    def check(self) -> None:
        """Decide once, so that a mistake in your function shows when the policy is made."""
        self.choose(self.problem.start_state)


class DirectRule(Rule):
    """Takes the controls that your function gives. It has no estimate of the value.

    Args:
        problem: the problem that it decides.
        decide: (step, factors (M, p), inventory (M, q)) -> admissible controls (M, q').
    """

    def __init__(self, problem: Problem, decide: Callable[[int, Array, Array], ArrayLike]) -> None:
        check_problem(problem)
        self.problem = problem
        self._decide = UserFunction("decide", decide, len(problem.controls.names), broadcasts=False)

    def choose(self, states: States) -> Choice:
        controls = self._decide(*states)
        _refuse(
            ~self._is_a_control(states, controls),
            states,
            controls,
            "is not among the problem's controls",
        )
        effects = self.problem.dynamics.effects_of(states, controls[None])
        _refuse(effects.rewards[0] == -np.inf, states, controls, "has a reward of -inf")
        limits = self.problem.limits(states.step + 1)
        is_outside = ~limits.allow(states.inventory + effects.moves[0])
        _refuse(is_outside, states, controls, f"takes the inventory outside {limits}")
        best = BestControl(
            Position.on_line(np.zeros(len(controls))), np.full(len(controls), np.nan)
        )
        return Choice(states, effects, best, limits)

    def check(self) -> None:
        """Decide once, so that a mistake in your function shows when the policy is made."""
        self.choose(self.problem.start_state)

    def _is_a_control(self, states: States, controls: Array) -> Mask:
        """Whether each control is one of a finite set, or lies between `low` and `high`."""
        if isinstance(offered := self.problem.controls, Finite):
            distances = np.abs(controls[:, None] - offered.values).max(axis=2)
            return distances.min(axis=1) <= ROUNDING * np.abs(offered.values).max()
        low, *_, high = self.problem.dynamics.breakpoints(states)
        rounding = ROUNDING * np.maximum(np.abs(low), np.abs(high))
        return np.all((low - rounding <= controls) & (controls <= high + rounding), axis=1)


def _refuse(is_wrong: Mask, states: States, controls: Array, fault: str) -> None:
    if is_wrong.any():
        s = int(is_wrong.argmax())
        raise ValueError(
            f"decide() chose the control {controls[s]} at step {states.step} for factors "
            f"{states.factors[s]} and inventory {states.inventory[s]}, which {fault}. Return "
            "admissible controls only."
        )
