"""One control of one inventory, whose reward and move are linear between the candidate controls.

If the continuation value is linear between knots, the objective is piecewise linear. The best
control is then a candidate, or leads to a knot. If the continuation value is quadratic, the peak on
each piece has a closed form, which is used unless the problem has holes. All else needs a search.
"""

from functools import partial

import numpy as np

from rlmc.bases.boxes import Boxes
from rlmc.bases.grids import Grid
from rlmc.bellman import quadratic, reachable
from rlmc.bellman.choice import BestControl, Choice, Continuation, CriticalPoints, Position
from rlmc.bellman.line import along_a_line
from rlmc.bellman.maximiser import ExactMaximiser
from rlmc.bellman.search import PatternSearch
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.limits import Limits
from rlmc.support.arrays import Array, Indices, dense
from rlmc.support.compiled import cell_of, kernel, share_of
from rlmc.support.threads import in_parts
from rlmc.support.tolerances import BESIDE_A_LEVEL

# One piece costs about this many comparisons at one level and one factor point. The estimate
# decides whether a step is worth sharing among the cores.
WORK_PER_PIECE = 8


class PiecewiseLinear(ExactMaximiser):
    """Maximises over one linear control of one inventory."""

    def choose(self, states: States, continuation: Continuation) -> Choice:
        if isinstance(boxes := continuation.family, Boxes):
            grid = _grid_along(boxes, self.problem.limits(states.step + 1))
            at_knots = boxes.combine(continuation.weights, 0, grid.nodes)
            continuation = Continuation(grid, at_knots, continuation.column)
        has_closed_form = quadratic.suits(states, continuation) and not self.problem.holes
        if isinstance(continuation.family, Grid) or has_closed_form:
            return super().choose(states, continuation)
        return PatternSearch(self.problem).choose(states, continuation)

    def best(
        self, states: States, candidates: Candidates, continuation: Continuation
    ) -> BestControl:
        family, limits = continuation.family, self.problem.limits(states.step + 1)
        if not isinstance(family, Grid):
            return quadratic.best(states, candidates, continuation, limits, continuous=True)
        along, value = best_on_axis(
            family.knots[0],
            family.holes,
            dense(continuation.weights.T),
            continuation.column,
            candidates.rewards,
            candidates.moves[..., 0],
            dense(states.inventory[:, 0]),
            limits.slack[0],
        )
        return BestControl(Position.on_line(along), value)

    def critical_points(self, inventory: Array, moves: Array, next_grid: Grid) -> CriticalPoints:
        return along_a_line(inventory, moves, next_grid, self.problem.slack)

    def values_on_grid(
        self, levels: Grid, moves: Array, rewards: Array, next_grid: Grid, continuation: Array
    ) -> Array | None:
        if len(next_grid.holes):
            return None
        values = np.empty_like(continuation)
        fill = partial(
            _values_on_grid,
            next_grid.knots[0],
            levels.knots[0],
            continuation,
            rewards,
            dense(moves[..., 0]),
            self.problem.slack[0],
            values,
        )
        work = WORK_PER_PIECE * len(moves) * values.size
        in_parts(fill, len(values), work)
        return values

    def reachable_axes(self, moves: Array, most: int) -> list[Array] | None:
        axis = reachable.linked_to_limits(self.problem, moves, most)
        return None if axis is None else [axis]

    def bending_levels(self, moves: Array, most: int) -> Array | None:
        """Return the levels that moves at the full rates link to the start or to a limit.

        The value function has kinks there, even if the control's own kinks move with the factors.
        """
        return reachable.linked_to_limits(self.problem, moves[[0, -1]], most)

    def reward_differences(self, rewards: Array) -> Array:
        return rewards[-1:] - rewards[:1]


def _grid_along(boxes: Boxes, limits: Limits) -> Grid:
    """Return a grid on which the piecewise-affine functions of `boxes` are linear between knots.

    They may jump at the edge between two boxes, so each edge gets a knot just to either side.
    """
    (cuts,) = boxes.cuts_at(0)
    offset = BESIDE_A_LEVEL * boxes.scale
    knots = np.concatenate([limits.low, limits.high, cuts - offset, cuts + offset, *limits.holes])
    return Grid.of([limits.clip(np.sort(knots))]).within(limits)


@kernel
def best_on_axis(
    knots: Array,
    holes: Array,
    weights: Array,
    column: Indices,
    rewards: Array,
    moves: Array,
    inventory: Array,
    slack: float,
) -> tuple[Array, Array]:
    """Return the best position (S,) and its value (S,), for a continuation value on a grid.

    `weights` (columns, knots) holds the continuation values at the knots, and state s uses row
    `column[s]`. `rewards` is (B, S) and `moves` is (B, S or 1).
    """
    along, value = np.empty(len(inventory)), np.empty(len(inventory))
    for s in range(len(inventory)):
        row, best, best_along = column[s], -np.inf, 0.0
        start, start_cell = 0.0, 0
        for b in range(len(moves)):
            end, reward = inventory[s] + moves[b, min(s, moves.shape[1] - 1)], rewards[b, s]
            cell = cell_of(knots, len(knots), end)
            if b > 0 and end != start:  # try the knots between candidates b - 1 and b
                bottom, top, per_unit = min(start, end), max(start, end), 1.0 / (end - start)
                slope = (reward - rewards[b - 1, s]) * per_unit
                for j in range(min(cell, start_cell), max(cell, start_cell) + 2):
                    total = reward + slope * (knots[j] - end) + weights[row, j]
                    better = (total > best) & (knots[j] > bottom) & (knots[j] < top)
                    best = total if better else best
                    best_along = b + (knots[j] - end) * per_unit if better else best_along
            # Try candidate b itself.
            share = share_of(knots, cell, end)
            left, right = weights[row, cell], weights[row, cell + 1]
            total = reward + left + share * (right - left)
            allowed = knots[0] - slack <= end <= knots[-1] + slack
            for h in range(len(holes)):
                allowed &= not holes[h, 0] + slack < end < holes[h, 1] - slack
            if total > best and allowed:
                best, best_along = total, float(b)
            start, start_cell = end, cell
        along[s], value[s] = best_along, best
    return along, value


@kernel
def _values_on_grid(
    knots: Array,
    levels: Array,
    continuation: Array,
    rewards: Array,
    moves: Array,
    slack: float,
    out: Array,
    first: int,
    stop: int,
) -> None:
    """Fill rows `first` to `stop` of `out` (L, M) with the values at each level and factor point.

    Where a piece of the control overlaps a cell of the grid, the objective is linear, so it peaks
    at one end of the overlap. No factor point needs a search or a branch of its own, so the loops
    over the points vectorise.

    Args:
        knots: the next step's levels, (L,), at which `continuation` (L, M) is given.
        levels: this step's levels, (L,).
        rewards, moves: those of the candidate controls, (B, L or 1, M).
    """
    points, pieces = continuation.shape[1], len(moves) - 1
    same_at_all_levels = moves.shape[1] == 1 and rewards.shape[1] == 1
    # On each piece the reward is intercept + slope · move, for moves from `least` to `most`.
    least, most = np.empty((pieces, points)), np.empty((pieces, points))
    intercept, slope = np.empty((pieces, points)), np.empty((pieces, points))
    least_of_all, most_of_all = np.empty(pieces), np.empty(pieces)  # over all the points
    for level in range(first, stop):
        move_row, reward_row = min(level, moves.shape[1] - 1), min(level, rewards.shape[1] - 1)
        if level == first or not same_at_all_levels:
            for b in range(pieces):
                lowest, highest = np.inf, -np.inf
                for m in range(points):
                    start, end = moves[b, move_row, m], moves[b + 1, move_row, m]
                    rise = rewards[b + 1, reward_row, m] - rewards[b, reward_row, m]
                    flat = abs(end - start) <= slack  # one move only, which earns the better end
                    least[b, m], most[b, m] = min(start, end), max(start, end)
                    slope[b, m] = 0.0 if flat else rise / (end - start)
                    to_zero = max(rise, 0.0) if flat else -slope[b, m] * start
                    intercept[b, m] = rewards[b, reward_row, m] + to_zero
                    lowest, highest = min(lowest, least[b, m]), max(highest, most[b, m])
                least_of_all[b], most_of_all[b] = lowest - slack, highest + slack

        for m in range(points):
            out[level, m] = -np.inf
        # The cells within reach. Knots may repeat, so the first of them may lie further down.
        first_cell = cell_of(knots, len(knots), levels[level] + least_of_all.min())
        last_cell = cell_of(knots, len(knots), levels[level] + most_of_all.max())
        while first_cell > 0 and knots[first_cell] >= levels[level] + least_of_all.min():
            first_cell -= 1
        for j in range(first_cell, last_cell + 1):
            # The moves that lead to the two ends of cell j.
            left, right = knots[j] - levels[level], knots[j + 1] - levels[level]
            if left == right and knots[0] < knots[-1]:  # an empty cell, beside others that are not
                continue
            per_unit = 1.0 / (right - left) if right > left else 0.0
            for b in range(pieces):
                if right < least_of_all[b] or left > most_of_all[b]:
                    continue
                for m in range(points):
                    low, high = max(least[b, m], left), min(most[b, m], right)
                    continuation_slope = (continuation[j + 1, m] - continuation[j, m]) * per_unit
                    total_slope = continuation_slope + slope[b, m]
                    at_zero = intercept[b, m] + continuation[j, m] - continuation_slope * left
                    total = at_zero + max(total_slope * low, total_slope * high)
                    out[level, m] = max(out[level, m], total if low <= high + slack else -np.inf)
