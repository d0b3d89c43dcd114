"""A rule maps states to controls. It is what a solver fits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman.choice import Best, Choice, Continuation, Position
from rlmc.bellman.grid_bellman import GridBellman, checked_continuation, grid_at
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.problems.autoregression import with_law
from rlmc.problems.calls import UserFunction
from rlmc.problems.controls import Finite
from rlmc.problems.dynamics import States
from rlmc.problems.problem import Problem, check_problem
from rlmc.sddp.nodes import ChainStates
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import ROUNDING

# States are decided in batches of about this many weights, which stay in the processor's cache.
WEIGHTS_PER_BATCH, FEWEST_PER_BATCH = 2**20, 64
# At a kink the value has no one slope, so it is taken this share of the way towards the middle.
NUDGE = 1e-3


class Rule(ABC):
    problem: Problem

    @abstractmethod
    def choose(self, states: States) -> Choice:
        """Decide at S states of one step."""

    def water_values(self, states: States) -> Array:
        """The value's slopes (S, q), on the side of each inventory that has the more room."""
        low, high, *_ = self.problem.limits(states.step)
        nudges = NUDGE * (high - low) * np.where(states.inventory <= (low + high) / 2, 1, -1)
        here, slopes = self.choose(states).value, np.full(nudges.shape, np.nan)
        for d in np.flatnonzero(high > low):
            moved = states.inventory + nudges * (np.arange(len(low)) == d)
            slopes[:, d] = (self.choose(states._replace(inventory=moved)).value - here) / nudges[
                :, d
            ]
        return slopes

    @property
    def weights_per_state(self) -> int:
        return 1

    def batches(self, size: int) -> list[slice]:
        """Split `size` states into batches for `choose`."""
        most = max(WEIGHTS_PER_BATCH // self.weights_per_state, FEWEST_PER_BATCH)
        return [slice(start, start + most) for start in range(0, size, most)]


@dataclass(frozen=True, eq=False)
class TableRule(Rule):
    """Maximises reward + a continuation that has a table of coefficients for each step.

    Attributes:
        families: of the factors (K functions), of the inventory (J) and, under control
            randomisation, of the control (U). The inventory is then the current one.
        tables: (steps, J, K), or (steps, U, J, K).
        later: whether table n is the value at step n + 1, whose conditional expectation is the
            continuation. Otherwise it is the continuation itself.
    """

    problem: Problem
    families: tuple[Family, ...]
    tables: Array
    later: bool

    @property
    def weights_per_state(self) -> int:
        return self.tables.shape[-2]

    def choose(self, states: States) -> Choice:
        if len(self.families) == 3:
            return self.choose_given(states, self._of_control(states))
        if self.later:
            return self.choose_expecting(states, self.expected(states.step, states.factors))
        return self.choose_given(states, self.continuation(states.step, states.factors))

    def choose_expecting(self, states: States, expected: Array) -> Choice:
        """Under regress-later, for a caller who has `expected` already."""
        family, table = self.inventory_family(states.step + 1), self.tables[states.step]
        return maximiser_for(self.problem).choose_by_product(states, family, table, expected)

    def choose_given(self, states: States, continuation: Continuation) -> Choice:
        return maximiser_for(self.problem).choose(states, continuation)

    def continuation(self, step: int, factors: Array) -> Continuation:
        """As a function of the next inventory, at each of the factors (M, p)."""
        if self.later:
            weights = self.tables[step] @ self.expected(step, factors)
        else:
            weights = self.families[0].combine(self.tables[step].T, step, factors).T
        return Continuation.by_state(self.inventory_family(step + 1), weights)

    def expected(self, step: int, factors: Array) -> Array:
        """The conditional expectations (K, M) of the next step's functions of the factors."""
        if isinstance(states := self.families[0], ChainStates):
            return states.padded(states.chances(step, factors))
        law = with_law(self.problem.process, "Regress-later").law(step)
        return self.families[0].expected(step, factors, law)

    def inventory_family(self, step: int) -> Family:
        family = self.families[1]
        return grid_at(self.problem, family, step) if isinstance(family, Grid) else family

    def _of_control(self, states: States) -> Continuation:
        (step, factors, inventory), (of_factors, of_inventory, of_control) = states, self.families
        by_control_and_inventory = self.tables[step] @ of_factors.values(step, factors)
        held = of_inventory.values(step, inventory)
        weights = np.einsum("ujm,jm->um", by_control_and_inventory, held)
        return Continuation.by_state(of_control, weights, of_control=True)


@dataclass(frozen=True, eq=False)
class PlanRule(Rule):
    """Steers the first inventory towards a fixed plan (steps + 1,), whatever the factors."""

    problem: Problem
    plan: Array

    def choose(self, states: States) -> Choice:
        maximiser, limits = maximiser_for(self.problem), self.problem.limits(states.step + 1)
        assert isinstance(maximiser, ExactMaximiser)
        target, size = self.plan[states.step + 1], len(states.factors)
        first, *others = np.column_stack([limits.low, limits.high])
        bends = np.sort(np.concatenate([first, [target], *limits.holes]).clip(*first))
        grid = Grid.of([bends, *others]).within(limits)
        distance = np.abs(grid.nodes[:, :1] - target)
        nearness = Continuation(grid, -distance, np.zeros(size, np.int64))
        candidates = self.problem.dynamics.candidates(states)
        nearest = maximiser.choose_from(
            candidates._replace(rewards=0 * candidates.rewards), states, nearness
        )
        return Choice(
            states, candidates, Best(nearest.best.position, np.full(size, np.nan)), limits
        )


class GreedyRule(Rule):
    """Maximises reward + your continuation value, which is given on the levels of a `GridBellman`.

    Args:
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
        self.problem, self._grid, self._continuation = bellman.problem, bellman.grid, continuation

    @property
    def weights_per_state(self) -> int:
        return len(self._grid.nodes)

    def choose(self, states: States) -> Choice:
        step, factors, _ = states
        given = self._continuation(step, factors.copy())
        weights = checked_continuation(given, step, len(self._grid.nodes), len(factors))
        continuation = Continuation.by_state(grid_at(self.problem, self._grid, step + 1), weights)
        return maximiser_for(self.problem).choose(states, continuation)


class DirectRule(Rule):
    """Takes the controls that your function gives. It has no opinion of the value.

    Args:
        decide: (step, factors (M, p), inventory (M, q)) -> admissible controls (M, q').
    """

    def __init__(self, problem: Problem, decide: Callable[[int, Array, Array], ArrayLike]) -> None:
        check_problem(problem)
        self.problem = problem
        self._decide = UserFunction("decide", decide, len(problem.controls.names), broadcasts=False)

    def choose(self, states: States) -> Choice:
        controls, limits = self._decide(*states), self.problem.limits(states.step + 1)
        self._refuse(~self._offered(states, controls), states, controls, "is not on offer")
        candidates = self.problem.dynamics.effects_of(states, controls[None])
        self._refuse(candidates.rewards[0] == -np.inf, states, controls, "has a reward of -inf")
        outside = limits.overshoot(states.inventory + candidates.moves[0]) > 0
        fault = f"takes the inventory outside {limits}"
        self._refuse(outside, states, controls, fault)
        best = Best(Position.on_line(np.zeros(len(controls))), np.full(len(controls), np.nan))
        return Choice(states, candidates, best, limits)

    def _offered(self, states: States, controls: Array) -> Mask:
        if isinstance(offered := self.problem.controls, Finite):
            distances = np.abs(controls[:, None] - offered.values).max(axis=2)
            return distances.min(axis=1) <= ROUNDING * np.abs(offered.values).max()
        low, *_, high = self.problem.dynamics.breakpoints(states)
        rounding = ROUNDING * np.maximum(np.abs(low), np.abs(high))
        return np.all((low - rounding <= controls) & (controls <= high + rounding), axis=1)

    def _refuse(self, wrong: Mask, states: States, controls: Array, fault: str) -> None:
        if wrong.any():
            s = int(wrong.argmax())
            raise ValueError(
                f"decide() chose the control {controls[s]} at step {states.step} for factors "
                f"{states.factors[s]} and inventory {states.inventory[s]}, which {fault}. Return "
                "admissible controls only."
            )
