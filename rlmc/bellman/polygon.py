"""Two linear controls of two inventories.

The controls are a position (s, t) in the unit square, on which the next inventories depend
linearly. So the limits on the inventories cut the square down to a convex polygon of admissible
controls. If the continuation value is quadratic, the objective peaks at a vertex, on an edge or
inside. If it is linear on the triangles of a grid, the objective peaks at a vertex, where an edge
crosses a line of the grid, or at a node. Any other continuation value needs a search.
"""

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bases.polynomials import Monomials
from rlmc.bellman import quadratic, reachable
from rlmc.bellman.choice import BestControl, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.coupling import common_lattice
from rlmc.bellman.maximiser import ExactMaximiser, PreparedStep
from rlmc.bellman.polygon_kernels import best_critical_point, best_of_quadratic, crossings, outlines
from rlmc.bellman.search import PatternSearch
from rlmc.bellman.windows import SlidingWindows
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.checks import check_memory

# Memory is first set aside for this many critical points a state. If there are more, they are
# listed a second time.
USUAL_CRITICAL_POINTS = 64
# A critical point needs memory for about this many floats, with its stencil.
FLOATS_PER_POINT = 24


class Polygon(ExactMaximiser):
    """Maximises over two linear controls of two inventories."""

    def choose(self, states: States, continuation: Continuation) -> Choice:
        family = continuation.family
        if isinstance(family, Grid) or quadratic.is_quadratic(family, variables=2):
            return super().choose(states, continuation)
        return PatternSearch(self.problem).choose(states, continuation)

    def choose_by_product(
        self, states: States, family: Family, coefficients: Array, expected: Array
    ) -> Choice:
        """Choose as `choose` does. On a grid, only the nodes within reach get their weights."""
        if not isinstance(family, Grid):
            return super().choose_by_product(states, family, coefficients, expected)
        candidates, column = self.problem.dynamics.candidates(states), np.arange(expected.shape[1])
        best = self._best_on_grid(states, candidates, family, coefficients, expected.T, column)
        return self.checked_choice(states, candidates, best, family)

    def best(
        self, states: States, candidates: Candidates, continuation: Continuation
    ) -> BestControl:
        family, weights, column, of_control = continuation
        if isinstance(family, Grid):
            no_expectations = np.empty((0, 0))  # the weights already include them
            return self._best_on_grid(states, candidates, family, weights, no_expectations, column)
        assert isinstance(family, Monomials)
        corners, limits = states.inventory + candidates.moves, self.problem.limits(states.step + 1)
        arguments = np.broadcast_to(candidates.controls, corners.shape) if of_control else corners
        along, across, value = best_of_quadratic(
            continuation.weights_by_state,
            candidates.rewards,
            dense((arguments - family.centre) / family.scale),
            *outlines(dense(corners), limits.low, limits.high, limits.slack),
        )
        return BestControl(Position(along, across), value)

    def critical_points(self, inventory: Array, moves: Array, next_grid: Grid) -> CriticalPoints:
        corners = dense(inventory + moves)
        positions, counts = self._positions(corners, next_grid)
        state, position = np.repeat(np.arange(len(inventory)), counts), Position(*positions)
        return CriticalPoints(state, position, position.read(corners, state))

    def _positions(self, corners: Array, next_grid: Grid) -> tuple[Array, Indices]:
        """Return the critical points' positions (2, n), and how many of them each state has (S,).

        `corners` (3, S, 2) are the next inventories under the three candidate controls.
        """
        low, high = next_grid.nodes[[0, -1]]
        vertices, vertex_counts = outlines(corners, low, high, self.problem.slack)
        found = np.empty((2, USUAL_CRITICAL_POINTS * len(vertex_counts)))
        counts = crossings(corners, vertices, vertex_counts, *_triangles(next_grid), found)
        if counts.sum() > found.shape[1]:
            check_memory(
                FLOATS_PER_POINT * float(counts.sum()),
                f"Comparing {counts.sum():,} controls on a grid of {next_grid.size:,} levels",
                "Use fewer levels.",
            )
            found = np.empty((2, counts.sum()))
            crossings(corners, vertices, vertex_counts, *_triangles(next_grid), found)
        return found[:, : counts.sum()], counts

    def _best_on_grid(
        self,
        states: States,
        candidates: Candidates,
        grid: Grid,
        coefficients: Array,
        expected: Array,
        column: Indices,
    ) -> BestControl:
        """Return each state's best critical point. `best_critical_point` explains the arrays."""
        corners = dense(states.inventory + candidates.moves)
        (along, across), counts = self._positions(corners, grid)
        weights = dense(coefficients), dense(expected), column
        along, across, value = best_critical_point(
            corners, candidates.rewards, along, across, counts, *_triangles(grid), *weights
        )
        return BestControl(Position(along, across), value)

    def prepare(self, levels: Grid, moves: Array, next_grid: Grid, points: int) -> PreparedStep:
        if self.problem.additive and self.problem.band is None:  # the same moves on the same grid
            windows = SlidingWindows.fitting(levels, moves[:, 0])
            if windows is not None:
                return windows
        return super().prepare(levels, moves, next_grid, points)

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """Return the coarsest lattice that holds the start, the limits and the moves."""
        problem, corners = self.problem, reachable.constant(moves, self.problem.slack)
        if corners is None:
            return None
        middle = (corners[1] + corners[2]) / 2
        return common_lattice(problem, np.vstack([corners, middle]), self.coupling(moves), most)


def _triangles(grid: Grid) -> tuple[Array, Array, bool]:
    """Return the grid's two axes, and whether the diagonals of its cells run backwards."""
    a_knots, b_knots = grid.axes
    return a_knots, b_knots, bool(grid.flips[0] != grid.flips[1])
