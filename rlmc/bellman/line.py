"""One linear control of several inventories, such as a store and its allowance of cycles.

As the control rises, the next inventories trace a polyline whose corners are the candidate
controls. If the continuation value is given on a grid, the corners are tried, and so is each point
at which the polyline passes from one simplex to another: at a knot of some axis, or at a diagonal
of a cell. The objective is linear between them. Any other continuation value needs a search.
"""

from collections.abc import Callable

import numpy as np

from rlmc.bases.family import Family
from rlmc.bases.grids import Grid
from rlmc.bellman import reachable
from rlmc.bellman.choice import BestControl, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.coupling import common_lattice
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.bellman.polygon_kernels import diagonal_crossing
from rlmc.bellman.search import PatternSearch
from rlmc.problems.dynamics import Candidates, States
from rlmc.support.arrays import Array, Indices, Mask, dense
from rlmc.support.compiled import cell_of, inline, kernel
from rlmc.support.tolerances import ARITHMETIC, ROUNDING

# Memory is first set aside for this many critical points a state. If there are more, they are
# listed a second time.
USUAL_CRITICAL_POINTS = 24
# A knot within this share of the slack from a corner is that corner. It is less than the margin by
# which a level lies beside a jump, since such a level may be far better than the corner.
AT_A_CORNER = ARITHMETIC / ROUNDING / 2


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
        return self.checked_choice(states, candidates, best, family)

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
        """Return the coarsest lattice that holds the start, the limits and the moves."""
        problem = self.problem
        corners = reachable.constant(moves, problem.slack)
        if corners is None:
            return None
        return common_lattice(problem, corners, self.coupling(moves), most)


def along_a_line(inventory: Array, moves: Array, next_grid: Grid, slack: Array) -> CriticalPoints:
    """Return the polyline's corners and its crossings, from the inventories (S, q).

    `moves` (B, S or 1, q) are the candidates'. Points that lead outside `next_grid` are left out.
    """
    corners = dense((inventory + moves).swapaxes(0, 1))  # (S, B, q): where the candidates lead
    grid = next_grid.knots, next_grid.sizes, next_grid.flips, next_grid.holes
    room = USUAL_CRITICAL_POINTS * len(corners)
    while True:
        along, after = np.empty(room), np.empty((room, corners.shape[2]))
        counts = _list_points(corners, *grid, slack, along, after)
        found = counts.sum()
        if found < room:
            state = np.repeat(np.arange(len(corners)), counts)
            return CriticalPoints(state, Position.on_line(along[:found]), after[:found])
        room = found + 1


@kernel
def _list_points(
    corners: Array,
    knots: Array,
    sizes: Indices,
    flips: Mask,
    holes: Array,
    slack: Array,
    along: Array,
    after: Array,
) -> Indices:
    """Write the critical points into `along` and `after`, and return each state's number (S,).

    `knots`, `sizes`, `flips` and `holes` are the next grid's. Points that do not fit into the
    arrays are still counted.
    """
    size, count, width = corners.shape
    counts, n, last = np.empty(size, np.int64), 0, len(along) - 1
    first_cell, last_cell = np.empty(width, np.int64), np.empty(width, np.int64)
    for s in range(size):
        before = n
        for b in range(count):
            _place(corners, s, b, 0.0, along, after, min(n, last))
            n += _is_allowed(after, min(n, last), knots, holes, slack)

        for b in range(count - 1):
            for d in range(width):  # the crossings of knots
                start, end = corners[s, b, d], corners[s, b + 1, d]
                apart = AT_A_CORNER * slack[d]
                bottom, top = min(start, end) + apart, max(start, end) - apart
                first_cell[d] = cell_of(knots[d], sizes[d], bottom)
                last_cell[d] = cell_of(knots[d], sizes[d], top)
                for j in range(first_cell[d], last_cell[d] + 2):
                    knot, row = knots[d, j], min(n, last)
                    is_repeated = j > first_cell[d] and knot == knots[d, j - 1]
                    if bottom < knot < top and not is_repeated:
                        _place(corners, s, b, (knot - start) / (end - start), along, after, row)
                        after[row, d] = knot
                        n += _is_allowed(after, row, knots, holes, slack)

            for d in range(width):  # the crossings of diagonals, in the plane of axes d and e
                for e in range(d):
                    for i in range(first_cell[d], last_cell[d] + 1):
                        across, by_across = _advance(corners, s, b, d, knots, i, flips[d])
                        for j in range(first_cell[e], last_cell[e] + 1):
                            up, by_up = _advance(corners, s, b, e, knots, j, flips[e])
                            share = diagonal_crossing(across, by_across, up, by_up, False)
                            if ROUNDING < share < 1.0 - ROUNDING:
                                _place(corners, s, b, share, along, after, min(n, last))
                                n += _is_allowed(after, min(n, last), knots, holes, slack)
        counts[s] = n - before
    return counts


@inline
def _place(
    corners: Array, state: int, b: int, share: float, along: Array, after: Array, row: int
) -> None:
    """Write into `row` the point that lies `share` of the way from corner b to the next."""
    along[row] = b + share
    for d in range(corners.shape[2]):
        start = corners[state, b, d]
        after[row, d] = start + share * (corners[state, b + 1, d] - start) if share else start


@inline
def _is_allowed(after: Array, row: int, knots: Array, holes: Array, slack: Array) -> bool:
    """Whether the inventories in `row` lie between the grid's ends and in no hole."""
    allowed = True
    for d in range(after.shape[1]):
        allowed &= knots[d, 0] - slack[d] <= after[row, d] <= knots[d, -1] + slack[d]
    for h in range(len(holes)):
        allowed &= not holes[h, 0] + slack[0] < after[row, 0] < holes[h, 1] - slack[0]
    return allowed


@inline
def _advance(
    corners: Array, state: int, b: int, axis: int, knots: Array, cell: int, is_flipped: bool
) -> tuple[float, float]:
    """Return how far along a cell piece b starts, and how far it runs, in lengths of that cell.

    Both are 0 for a cell of no length, which has no diagonal to cross.
    """
    length = knots[axis, cell + 1] - knots[axis, cell]
    if length <= 0.0:
        return 0.0, 0.0
    start = (corners[state, b, axis] - knots[axis, cell]) / length
    run = (corners[state, b + 1, axis] - corners[state, b, axis]) / length
    return (1.0 - start, -run) if is_flipped else (start, run)
