"""Bellman steps on all pairs of factor points and grid levels.

Where the moves ignore the factors, each level's candidate decisions are listed once and reused
for every point and, while nothing changes, every step.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rlmc._decision import NO_POLYGONS, SLACK, Ahead, choose, require_admissible
from rlmc._grid import Grid
from rlmc._kernels.grid import stencils
from rlmc._kernels.menus import polygons
from rlmc._kernels.sweep import bellman, bellman_on_chain, runs, sweep
from rlmc._menu import CHAIN, POLYGON, SEARCH, Menu, dense, menu, shape_of, terminal
from rlmc._problem import Problem
from rlmc._windows import Windows
from rlmc.support.checks import Array
from rlmc.support.progress import counted
from rlmc.support.threads import in_parts, threads_for

# Where levels have many candidates and share their rewards, about this many values go in a loop.
RUN = 1024


class Lattice:
    """The grid's levels against factor points x (steps + 1, M, p), visited last step first."""

    def __init__(self, problem: Problem, grid: Grid, x: Array) -> None:
        self.problem, self.x, self._grid = problem, x, grid
        self._shape = shape_of(problem)
        self._first = self._last = problem.steps  # the steps that `_offered` covers
        self._offered: Any = None
        self._listed: tuple[Any, Any] = None, None

    def grid(self, step: int) -> Grid:
        banded = self.problem.band is not None
        return self._grid.within(self.problem._limits[step]) if banded else self._grid

    def terminal(self) -> Array:
        """The terminal reward: (levels, M)."""
        levels = self.grid(self.problem.steps).nodes
        return terminal(self.problem, self.x[-1][None, None, None], levels[None, None, :, None])[
            0, 0
        ]

    def steps(self) -> Iterator[int]:
        return counted(range(self.problem.steps)[::-1], "steps")

    def _menus(self, step: int) -> tuple[Menu, int]:
        """The menus of a run of steps that holds this one, and its place in the run."""
        if step < self._first:
            problem = self.problem
            pairs = self.x.shape[1] * (1 if problem.additive else len(self._grid.nodes))
            self._first = max(step - (2**16 // pairs if problem.broadcasts else 0), 0)
            self._last, steps = step, np.arange(self._first, step + 1)
            distinct = steps[:1] if problem.band is None or problem.additive else steps
            levels = np.array([self.grid(n).nodes for n in distinct])[:, :, None]
            self._offered = menu(problem, steps, self.x[self._first : step + 1, None], levels)
        return self._offered, step - self._first

    def _plan(self, step: int, moves: Array) -> Any:
        """How to maximise over moves (B, levels, 1, q): by windows if possible, else stencils."""
        problem = self.problem
        key = moves.tobytes(), problem._limits[step : step + 2].tobytes()
        if key != self._listed[0]:
            levels, slack, moves = self.grid(step).nodes, SLACK * problem.capacity, dense(moves)
            plan: Any = None
            outline = NO_POLYGONS
            if self._shape == POLYGON and problem.additive and problem.band is None:
                plan = Windows.fitting(self._grid, moves[:, 0, 0])
            if plan is None:
                if self._shape == POLYGON:
                    limits = problem._limits[step + 1].copy()
                    outline = polygons(dense(levels[:, None]), moves, limits, slack)
                ahead = self.grid(step + 1).arrays
                plan = stencils(self._shape, *ahead, moves, levels, slack, *outline)
                shared = problem.additive and len(plan[1]) > 8 * len(levels)
                longest = max(RUN // self.x.shape[1], 1) if shared else 1
                plan = *plan, runs(*plan, longest), longest
            self._listed = key, plan
        return self._listed[1]

    def maximise(self, step: int, w: Array) -> Array:
        """Best reward + continuation (levels, M), given the latter on the next step's levels."""
        problem, x, ahead = self.problem, self.x[step], self.grid(step + 1)
        levels = self.grid(step).nodes[:, None]
        if self._shape == SEARCH:
            return choose(problem, step, x, levels, Ahead(ahead, w)).value
        offered, n = self._menus(step)
        controls, moves, rewards = (a[:, min(n, a.shape[1] - 1), None] for a in offered)
        value = np.empty_like(w)
        if moves.shape[3] == 1 or (moves == moves[:, :, :, :1]).all():
            plan = self._plan(step, moves[:, 0, :, :1])
            if isinstance(plan, Windows):
                plan.maximise(w, rewards[:, 0, 0], value)
            else:
                in_parts(bellman, _work(plan, w), *plan, w, dense(rewards), 0, value)
        elif self._shape == CHAIN:
            tables = dense(rewards[:, 0]), dense(moves[:, 0, ..., 0]), SLACK * problem.capacity[0]
            work = 8 * len(moves) * w.size
            in_parts(bellman_on_chain, work, ahead.knots[0], levels.ravel(), w, *tables, value)
        else:
            own = Menu(*map(dense, (controls, moves, rewards)))
            value = choose(problem, step, x, levels, Ahead(ahead, w), own).value
        require_admissible(problem, step, x, levels, value)
        return value

    def regress(
        self, step: int, tables: Array, expected: Array, projection: Array, run: bool
    ) -> int:
        """Fill table step - 1 from table `step`, and return the earliest table filled.

        If `run` says that `expected` holds for earlier steps too, and the moves do not change,
        one kernel goes on through all the steps whose rewards are at hand.
        """
        if run and self._shape != SEARCH and self.problem.band is None:
            offered, n = self._menus(step)
            if offered.moves.shape[1] == offered.moves.shape[3] == 1 and step == self._last:
                plan, first = self._plan(step, offered.moves[:, 0]), max(step - n, 1)
                arrays = offered.rewards, expected, projection, tables
                small = not isinstance(plan, Windows) and threads_for(_work(plan, expected)) == 1
                if small and sweep(*plan, *arrays, first, step):
                    return first - 1
        np.matmul(self.maximise(step, tables[step] @ expected), projection, out=tables[step - 1])
        return step - 1

    def from_start(self, w: Array) -> Array:
        """As `maximise` at step 0, for the start inventory alone, which need not be a level."""
        start = self.problem.start_inventory[None, None]
        return choose(self.problem, 0, self.x[0], start, Ahead(self.grid(1), w)).value


def _work(plan: Any, w: Array) -> int:
    """Comparisons in a step."""
    return len(plan[1]) * w.shape[1]
