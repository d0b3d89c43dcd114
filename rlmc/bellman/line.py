"""One linear control of several inventories, such as a store and its allowance of cycles.

As the control rises, the next inventories trace a polyline whose corners are the candidate
controls. If the continuation value is given on a grid, the corners are tried, and so is each point
at which the polyline crosses a knot of some axis. Its crossings of the cells' diagonals are not
tried, so a peak on a diagonal is missed. Any other continuation value needs a search.
"""

from collections.abc import Callable

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman import reachable
from rlmc.bellman.choice import BestControl, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.maximiser import ExactMaximiser, within
from rlmc.bellman.search import PatternSearch
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array


class Line(ExactMaximiser):
    """Maximises over one linear control that moves several inventories."""

    node_allowance = 2.25  # a finer grid is affordable: a line meets far fewer nodes than a polygon

    def choose(self, states: States, continuation: Continuation) -> Choice:
        if isinstance(continuation.family, Grid):
            return super().choose(states, continuation)
        return PatternSearch(self.problem).choose(states, continuation)

    def choose_by_product(
        self, states: States, family: Family, coefficients: Array, expected: Array
    ) -> Choice:
        """Choose as `choose` does. On a grid, only the nodes within reach get their weights."""
        if not isinstance(family, Grid):
            return super().choose_by_product(states, family, coefficients, expected)

        def continuation_at(points: CriticalPoints) -> Array:
            return family.mix_products(coefficients, expected[:, points.state], 0, points.after)

        candidates = self.problem.dynamics.candidates(states)
        best = self._best_of(states, candidates, family, continuation_at)
        return self.checked_choice(states, candidates, best)

    def best(
        self, states: States, candidates: Candidates, continuation: Continuation
    ) -> BestControl:
        grid, weights, column, _ = continuation
        assert isinstance(grid, Grid)

        def continuation_at(points: CriticalPoints) -> Array:
            return grid.combine_each(weights, column[points.state], 0, points.after)

        return self._best_of(states, candidates, grid, continuation_at)

    def _best_of(
        self,
        states: States,
        candidates: Candidates,
        grid: Grid,
        continuation_at: Callable[[CriticalPoints], Array],
    ) -> BestControl:
        """Return each state's best critical point, given a function for the continuation values."""
        size = len(states.inventory)
        points = self.critical_points(states.inventory, candidates.moves, grid)
        totals = points.position.reward(candidates, points.state) + continuation_at(points)
        along, value = np.zeros(size), np.full(size, -np.inf)
        np.maximum.at(value, points.state, totals)
        is_best = totals == value[points.state]
        along[points.state[is_best]] = points.position.along[is_best]
        return BestControl(Position.on_line(along), value)

    def critical_points(self, inventory: Array, moves: Array, next_grid: Grid) -> CriticalPoints:
        return along_a_line(inventory, moves, next_grid, self.problem.slack)

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        """Return the coarsest square lattice that holds the start, the limits and the moves."""
        problem = self.problem
        corners = reachable.constant(moves, problem.slack)
        if corners is None:
            return None
        lengths = np.concatenate([*corners, problem.start_inventory])
        return reachable.common_lattice(lengths, problem.capacity, most)


def along_a_line(inventory: Array, moves: Array, next_grid: Grid, slack: Array) -> CriticalPoints:
    """Return the polyline's corners and its crossings of knots, from the inventories (S, q).

    `moves` (B, S or 1, q) are the candidates'. Points that lead outside `next_grid` are left out.
    """
    corners = (inventory + moves).swapaxes(0, 1)  # (S, B, q): where the candidates lead
    size, count, width = corners.shape
    along, after = [np.indices((size, count))[1]], [corners]
    starts, ends = corners[:, :-1, None], corners[:, 1:, None]  # the two ends of each piece
    for axis, knots in enumerate(map(np.unique, next_grid.axes)):
        start, end = starts[..., axis], ends[..., axis]
        # The knots strictly inside each piece, padded with NaN to one length: (S, pieces, knots).
        first = knots.searchsorted(np.minimum(start, end) + slack[axis] / 2, "right")
        stop = knots.searchsorted(np.maximum(start, end) - slack[axis] / 2)
        index = first + np.arange((stop - first).max(initial=0))
        knot = np.where(index < stop, knots.take(index, mode="clip"), np.nan)
        share = (knot - start) / (end - start)
        crossing = starts + share[..., None] * (ends - starts)
        crossing[..., axis] = knot
        along.append((np.arange(count - 1)[:, None] + share).reshape(size, -1))
        after.append(crossing.reshape(size, -1, width))
    all_along, all_after = np.hstack(along), np.hstack(after)
    allowed = within(next_grid, all_after, slack)  # this also drops the padding
    state = np.repeat(np.arange(size), allowed.sum(axis=1))
    return CriticalPoints(state, Position.on_line(all_along[allowed]), all_after[allowed])
