"""Two linear controls of two inventories.

A position (s, t) in the unit square moves the inventories linearly, so their limits cut the square
to a convex polygon. A quadratic continuation peaks at a vertex, on an edge or inside. One that is
linear on a grid's triangles peaks at a vertex, where an edge crosses the grid, or at a node.
"""

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bases.polynomials import Monomials
from rlmc.bellman import quadratic, reachable
from rlmc.bellman.choice import Best, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.maximiser import ExactMaximiser, PreparedStep
from rlmc.bellman.polygon_kernels import best_candidate, best_of_quadratic, crossings, outlines
from rlmc.bellman.search import Search
from rlmc.bellman.windows import Windows
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array, Indices, dense

# Room for this many candidates a state is tried first.
USUAL_CANDIDATES = 64


class Polygon(ExactMaximiser):
    def choose(self, states: States, continuation: Continuation) -> Choice:
        family = continuation.family
        if isinstance(family, Grid) or quadratic.is_quadratic(family, variables=2):
            return super().choose(states, continuation)
        return Search(self.problem).choose(states, continuation)

    def choose_by_product(
        self, states: States, family: Family, table: Array, features: Array
    ) -> Choice:
        """A state reaches few of a grid's many nodes, so only their weights are worked out."""
        if not isinstance(family, Grid):
            return super().choose_by_product(states, family, table, features)
        candidates, column = self.problem.dynamics.candidates(states), np.arange(features.shape[1])
        best = self._best_on_grid(states, candidates, family, table, features.T, column)
        return self.checked_choice(states, candidates, best)

    def best(self, states: States, candidates: Candidates, continuation: Continuation) -> Best:
        family, weights, column, of_control = continuation
        if isinstance(family, Grid):
            return self._best_on_grid(states, candidates, family, weights, np.empty((0, 0)), column)
        assert isinstance(family, Monomials)
        corners, limits = states.inventory + candidates.moves, self.problem.limits(states.step + 1)
        arguments = np.broadcast_to(candidates.controls, corners.shape) if of_control else corners
        along, across, value = best_of_quadratic(
            continuation.weights_by_state,
            candidates.rewards,
            dense((arguments - family.centre) / family.scale),
            *outlines(dense(corners), limits.low, limits.high, limits.slack),
        )
        return Best(Position(along, across), value)

    def critical_points(self, inventory: Array, moves: Array, ahead: Grid) -> CriticalPoints:
        corners = dense(inventory + moves)
        positions, counts = self._positions(corners, ahead)
        state, position = np.repeat(np.arange(len(inventory)), counts), Position(*positions)
        return CriticalPoints(state, position, position.read(corners, state))

    def _positions(self, corners: Array, ahead: Grid) -> tuple[Array, Indices]:
        """The candidates (2, n), and how many of them each state has."""
        low, high = ahead.nodes[[0, -1]]
        vertices, sides = outlines(corners, low, high, self.problem.slack)
        found = np.empty((2, USUAL_CANDIDATES * len(sides)))
        counts = crossings(corners, vertices, sides, *_triangles(ahead), found)
        if counts.sum() > found.shape[1]:
            found = np.empty((2, counts.sum()))
            crossings(corners, vertices, sides, *_triangles(ahead), found)
        return found[:, : counts.sum()], counts

    def _best_on_grid(
        self,
        states: States,
        candidates: Candidates,
        grid: Grid,
        table: Array,
        features: Array,
        column: Indices,
    ) -> Best:
        corners = dense(states.inventory + candidates.moves)
        (along, across), counts = self._positions(corners, grid)
        weights = dense(table), dense(features), column
        along, across, value = best_candidate(
            corners, candidates.rewards, along, across, counts, *_triangles(grid), *weights
        )
        return Best(Position(along, across), value)

    def prepare(self, levels: Grid, moves: Array, ahead: Grid, points: int) -> PreparedStep:
        unchanging = self.problem.additive and self.problem.band is None
        windows = Windows.fitting(levels, moves[:, 0]) if unchanging else None
        return windows or super().prepare(levels, moves, ahead, points)

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """The coarsest square lattice that holds the start, the limits and the corners' moves."""
        problem, corners = self.problem, reachable.constant(moves, self.problem.slack)
        if corners is None:
            return None
        middle = (corners[1] + corners[2]) / 2
        lengths = np.concatenate([*corners, middle, problem.start_inventory])
        return reachable.common_lattice(lengths, problem.capacity, most)


def _triangles(grid: Grid) -> tuple[Array, Array, bool]:
    """Its two axes, and whether the cells' diagonals run backwards."""
    a_knots, b_knots = grid.axes
    return a_knots, b_knots, bool(grid.flips[0] != grid.flips[1])
