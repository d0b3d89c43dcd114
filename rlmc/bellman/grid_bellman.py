"""The Bellman step at every pair of an inventory level and a factor point:

    V(n, x, level) = max over u of  reward(n, x, level, u) + continuation(x, next inventory).

The continuation value is given at the next step's levels, and is linear between them.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bases.grids import Grid
from rlmc.bellman.choice import Continuation
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import Levels, check_levels, default_grid, uniform_grid
from rlmc.bellman.maximiser import ExactMaximiser, PreparedStep, dead_end
from rlmc.problems.dynamics import StateBatch, States
from rlmc.problems.problem import Problem, check_paths
from rlmc.support.arrays import Array, dense
from rlmc.support.deadline import Pace

# The problem's functions are called for about this many states at once, if they broadcast.
STATES_PER_CALL = 2**16
# A step needs memory for about this many floats for each pair of a level and a factor point.
FLOATS_PER_PAIR = 12


class CandidateBatch(NamedTuple):
    """The candidate controls' moves and rewards at consecutive steps, computed in one call.

    An axis along which nothing changes has length 1.
    """

    steps: range
    moves: Array  # (steps, B, L, M, q)
    rewards: Array  # (steps, B, L, M)

    def at(self, step: int) -> tuple[Array, Array]:
        """Return one step's moves (B, L, M, q) and rewards (B, L, M)."""
        n = step - self.steps.start
        return self.moves[min(n, len(self.moves) - 1)], self.rewards[min(n, len(self.rewards) - 1)]


class GridBellman:
    """The maximisation of a backward recursion, at L inventory levels and M factor points a step.

    Args:
        x: the factor points (steps + 1, M, p), such as `problem.process.simulate` returns.
        levels: the number of equally spaced levels of each inventory, or a `Grid`. By default the
            levels are those that `LocalRegressLater` would use.
        thoroughness: multiplies the number of controls that are tried, if they must be searched.

    Attributes:
        grid: the levels. `grid.nodes` (L, q) lists them. If the problem has a band, `grid_at` gives
            the levels of a particular step.
    """

    def __init__(
        self, problem: Problem, x: Array, levels: Levels | Grid = None, *, thoroughness: int = 1
    ) -> None:
        check_paths(problem, x)
        if not isinstance(levels, Grid):
            counts = check_levels(levels)
            levels = default_grid(problem) if counts is None else uniform_grid(problem, counts)
        self.problem, self.x, self.grid = problem, x, levels
        self._maximiser = maximiser_for(problem, thoroughness)
        self._batch: CandidateBatch | None = None
        self._prepared: dict[tuple[bytes, ...], PreparedStep] = {}
        self._serves_the_batch: PreparedStep | None = None  # if all its steps have the same moves

    def grid_at(self, step: int) -> Grid:
        """Return the grid at the start of `step`, with its levels moved into the problem's band."""
        return grid_at(self.problem, self.grid, step)

    def terminal(self) -> Array:
        """Return the terminal reward at each level and factor point: (L, M)."""
        levels = self.grid_at(self.problem.steps).nodes
        return self.problem.dynamics.terminal_reward(self.x[-1][None], levels[:, None])

    def maximise(self, step: int, continuation: ArrayLike) -> Array:
        """Return the values (L, M) at `step`.

        `continuation` (L, M) is the continuation value at each of the next step's levels, for each
        of this step's factor points.
        """
        checked, levels = self._checked(step, continuation), self.grid_at(step)
        values = self._on_whole_grid(step, checked)
        if values is None:
            return self.maximise_from(step, levels.nodes, checked)
        if not values.min() > -np.inf:
            level, point = np.argwhere(~(values > -np.inf))[0]
            raise dead_end(self.problem, step, self.x[step, point], levels.nodes[level])
        return values

    def maximise_from(self, step: int, inventories: Array, continuation: Array) -> Array:
        """Return the values (n, M) at any `inventories` (n, q), which need not be levels.

        `continuation` is as for `maximise`. The states are decided one by one, which is slower.
        """
        next_grid, points = self.grid_at(step + 1), self.x.shape[1]
        values = np.empty((len(inventories), points))
        at_once = self._maximiser.states_per_choice
        height, width = min(len(inventories), at_once), max(at_once // len(inventories), 1)
        blocks = list(product(range(0, len(inventories), height), range(0, points, width)))
        # One step of a search can be long. At least the earlier steps must follow it.
        pace = Pace(len(blocks), later=step)
        for done, (top, first) in enumerate(blocks, start=1):
            rows, some = slice(top, top + height), slice(first, first + width)
            held, factors, weights = inventories[rows], self.x[step, some], continuation[:, some]
            level, point = np.divmod(np.arange(len(held) * len(factors)), len(factors))
            states = States(step, factors[point], held[level])
            choice = self._maximiser.choose(states, Continuation(next_grid, weights, point))
            values[rows, some] = choice.value.reshape(len(held), -1)
            pace.check(done)
        return values

    def recurse(self, tables: Array, expected: Array, projection: Array) -> bool:
        """Fill `tables`, the coefficients of each step, backwards from the last, and return True.

            tables[n - 1] = maximise(n, tables[n] @ expected) @ projection

        `tables` is (steps, L, K), with its last step given. `expected` is (K, M), and `projection`
        is (M, K). The method is kept for programs that call it. New ones should write the loop.
        """
        for n in reversed(range(1, self.problem.steps)):
            tables[n - 1] = self.maximise(n, tables[n] @ expected) @ projection
        return True

    def _on_whole_grid(self, step: int, continuation: Array) -> Array | None:
        """Return the values (L, M) by a method for the whole grid, or None if none applies."""
        maximiser = self._maximiser
        if not isinstance(maximiser, ExactMaximiser):
            return None
        moves, rewards = self._batch_with(step).at(step)
        if self._serves_the_batch:
            return self._serves_the_batch.maximise(rewards, continuation)
        at_first_point = moves[:, :, :1]
        if moves.shape == at_first_point.shape or (moves == at_first_point).all():
            prepared = self._prepared_step(maximiser, step, moves[:, :, 0])
            if len(self._batch_with(step).moves) == 1 and self.problem.band is None:
                self._serves_the_batch = prepared
            return prepared.maximise(rewards, continuation)
        levels, next_grid = self.grid_at(step), self.grid_at(step + 1)
        return maximiser.values_on_grid(levels, moves, rewards, next_grid, continuation)

    def _prepared_step(self, maximiser: ExactMaximiser, step: int, moves: Array) -> PreparedStep:
        """Return a prepared step, reusing the last one while the moves and limits stay the same."""
        limits = *self.problem.limits(step), *self.problem.limits(step + 1)
        key = tuple(part.tobytes() for part in (moves, *limits))
        if key not in self._prepared:
            levels, next_grid = self.grid_at(step), self.grid_at(step + 1)
            self._prepared = {key: maximiser.prepare(levels, moves, next_grid, self.x.shape[1])}
        return self._prepared[key]

    def _batch_with(self, step: int) -> CandidateBatch:
        """Return the candidates of `step`, in a batch with the steps that the recursion needs next.

        Step 0 is seldom needed, so it is a batch of its own.
        """
        if self._batch is None or step not in self._batch.steps:
            problem = self.problem
            states_per_step = self.x.shape[1]
            if not problem.additive:  # each level then has its own rewards and moves
                states_per_step *= len(self.grid.nodes)
            earlier = STATES_PER_CALL // states_per_step if problem.broadcasts else 0
            steps = range(max(step - earlier, min(step, 1)), step + 1)
            if problem.band is not None and not problem.additive:
                levels = np.array([self.grid_at(n).nodes for n in steps])
            else:  # one step's levels serve for all
                levels = np.array([self.grid_at(step).nodes])
            by_step_level_and_point = StateBatch(
                step=np.arange(steps.start, steps.stop).reshape(-1, 1, 1),
                factors=self.x[steps.start : steps.stop, None],
                inventory=levels[:, :, None],
            )
            _, moves, rewards = problem.dynamics.candidates(by_step_level_and_point)
            self._serves_the_batch = None
            self._batch = CandidateBatch(
                steps, dense(moves.swapaxes(0, 1)), dense(rewards.swapaxes(0, 1))
            )
        return self._batch

    def _checked(self, step: int, continuation: ArrayLike) -> Array:
        """Return the continuation values as a float array (L, M), after checking both arguments.

        Kernels check no index, and their maxima pass over a NaN.
        """
        if not 0 <= step < self.problem.steps:
            raise ValueError(f"step must be from 0 to {self.problem.steps - 1}, got {step}.")
        return checked_continuation(continuation, step, len(self.grid.nodes), self.x.shape[1])


def checked_continuation(given: ArrayLike, step: int, levels: int, points: int) -> Array:
    """Return the `given` continuation values as a contiguous float array (levels, points).

    Raises a ValueError, which names `step`, if they have another shape or hold NaN or infinity.
    """
    values = dense(np.asarray(given, float))
    if values.shape != (levels, points):
        raise ValueError(
            f"The continuation at step {step} must have shape ({levels}, {points}), a row per "
            f"level and a column per factor point, got {values.shape}. In a rule's continuation "
            "function, compute it from the `factors` argument."
        )
    if not np.isfinite(values.sum()):
        raise ValueError(
            f"The continuation at step {step} holds NaN or infinity. It must be finite at every "
            "level; look for an empty average or an overflow."
        )
    return values


def grid_at(problem: Problem, grid: Grid, step: int) -> Grid:
    """Return the grid at the start of `step`, with its levels moved into the problem's band."""
    return grid if problem.band is None else grid.within(problem.limits(step))
