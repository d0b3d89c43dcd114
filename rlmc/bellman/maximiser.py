"""A maximiser knows one kind of control. Every solver and policy decides through one of them."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman.choice import Best, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.stencils import Stencils
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array


class Maximiser(ABC):
    """Methods that take `moves` get those of the menu at the problem's sample states."""

    continuous: ClassVar[bool] = True
    node_allowance: ClassVar[float] = 1.0  # multiplies the default grid on several axes

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def choose(self, states: States, continuation: Continuation) -> Choice:
        """The best control at each of S states. It is an error if one has no admissible control."""

    def choose_by_product(
        self, states: States, family: Family, table: Array, features: Array
    ) -> Choice:
        """As `choose`, where the continuation's weights are table (J, K) @ features (K, S)."""
        # A kernel on a grid reads one state's weights together, and any other one function's.
        weights = (features.T @ table.T).T if isinstance(family, Grid) else table @ features
        return self.choose(states, Continuation.by_state(family, weights))

    @property
    def assumption(self) -> str:
        """What must hold for it to find the best control on a grid, if anything."""
        return ""

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """For each inventory, levels on which nothing need be interpolated, if there are few."""
        return None

    def bending_levels(self, moves: Array, most: int) -> Array | None:
        """Failing those, a few levels of a single inventory at which the value is sure to bend."""
        return None

    def base_move(self, moves: Array) -> Array:
        """The move from which to measure the directions in which controls move the inventories."""
        return moves[0]

    def reward_differences(self, rewards: Array) -> Array:
        """The differences between a menu's rewards (B, ...) on which a decision turns."""
        return rewards[-1:] - rewards[:-1]

    def totals(self, states: States, candidates: Candidates, continuation: Continuation) -> Array:
        """Reward + continuation (B, S) of each listed control; -inf if it is not admissible."""
        limits, shape = self.problem.limits(states.step + 1), candidates.rewards.shape
        after = states.inventory + candidates.moves
        argument = candidates.controls if continuation.of_control else limits.clip(after)
        points = np.broadcast_to(argument, (*shape, argument.shape[-1])).reshape(
            -1, argument.shape[-1]
        )
        family, weights, column, _ = continuation
        later = family.combine_each(weights, np.tile(column, shape[0]), states.step + 1, points)
        return np.where(
            limits.overshoot(after) > 0, -np.inf, candidates.rewards + later.reshape(shape)
        )

    def best_listed(
        self, states: States, candidates: Candidates, continuation: Continuation
    ) -> Best:
        totals = self.totals(states, candidates, continuation)
        return Best(Position.on_line(totals.argmax(axis=0)), totals.max(axis=0))

    def checked_choice(self, states: States, candidates: Candidates, best: Best) -> Choice:
        if not best.value.min() > -np.inf:
            stuck = int(np.argmin(best.value > -np.inf))
            raise dead_end(
                self.problem, states.step, states.factors[stuck], states.inventory[stuck]
            )
        return Choice(states, candidates, best, self.problem.limits(states.step + 1))


class PreparedStep(Protocol):
    """A Bellman step on a grid, prepared for moves that are the same at every factor point."""

    def maximise(self, rewards: Array, continuation: Array) -> Array:
        """Values (L, M) from rewards (B, L or 1, M) and the continuation (L, M) at the nodes."""


class ExactMaximiser(Maximiser):
    """For controls whose menu tells all that they can do, so that the best is found exactly."""

    def choose(self, states: States, continuation: Continuation) -> Choice:
        return self.choose_from(self.problem.dynamics.candidates(states), states, continuation)

    def choose_from(
        self, candidates: Candidates, states: States, continuation: Continuation
    ) -> Choice:
        """As `choose`, from a menu that the caller has made or changed."""
        return self.checked_choice(states, candidates, self.best(states, candidates, continuation))

    @abstractmethod
    def best(self, states: States, candidates: Candidates, continuation: Continuation) -> Best: ...

    @abstractmethod
    def critical_points(self, inventory: Array, moves: Array, ahead: Grid) -> CriticalPoints:
        """For inventories (S, q) with moves (B, S or 1, q). `ahead` spans just what is allowed."""

    def prepare(self, levels: Grid, moves: Array, ahead: Grid, points: int) -> PreparedStep:
        """Prepare the step from `levels`, with moves (B, L or 1, q), for this many points."""
        critical_points = self.critical_points(levels.nodes, moves, ahead)
        return Stencils(critical_points, ahead, points, same_rewards=self.problem.additive)

    def values_on_grid(
        self, levels: Grid, moves: Array, rewards: Array, ahead: Grid, continuation: Array
    ) -> Array | None:
        """The values (L, M) for moves (B, L or 1, M, q) that vary by point, if there is a way."""
        return None


def within(grid: Grid, inventory: Array, slack: Array) -> Array:
    """Whether each of the inventories (..., q) lies on the grid."""
    above, below = inventory >= grid.knots[:, 0] - slack, inventory <= grid.knots[:, -1] + slack
    inside = np.all(above & below, axis=-1)
    for bottom, top in grid.holes:
        inside &= (inventory[..., 0] <= bottom + slack) | (inventory[..., 0] >= top - slack)
    return inside


def dead_end(problem: Problem, step: int, factors: Array, inventory: Array) -> ValueError:
    limits = problem.limits(step + 1)
    return ValueError(
        f"No admissible control at step {step} for factors {factors} and inventory {inventory}: "
        f"each is forbidden or takes the inventory outside {limits}. Add a "
        "control that is always allowed, such as doing nothing, or narrow the problem's band to "
        "the states that have one."
    )
